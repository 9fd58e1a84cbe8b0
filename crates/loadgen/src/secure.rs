//! SRTP for a leg. Packets are sealed before the run and opened after it, so the pace does not suffer.

use rtpmesh_rtp::srtp::{MasterKey, Opener, Sealer, Suite};

use crate::Error;
use crate::packet::Packet;
use crate::trace::Arrival;

fn master(key: &[u8]) -> Result<MasterKey, Error> {
    MasterKey::new(Suite::Aes128Sha80, key)
        .ok_or_else(|| Error::Refused("an SRTP key must be 30 bytes".into()))
}

pub fn seal(packets: &[Packet], key: &[u8]) -> Result<Vec<Packet>, Error> {
    let mut sealer = Sealer::new(&master(key)?);
    let sealed = packets.iter().copied().map(|mut packet| {
        let length = packet.len();
        let length = sealer.seal_rtp(&mut packet.buffer, length)?;
        packet.cut(length)
    });
    sealed.collect::<Option<_>>().ok_or_else(|| Error::Refused("a packet has no room for its tag".into()))
}

/// What is not authentic, plain RTP included, becomes malformed.
pub fn open(arrivals: &mut [Arrival], key: &[u8]) -> Result<(), Error> {
    let mut opener = Opener::new(&master(key)?);
    for arrival in arrivals {
        arrival.packet = arrival.packet.and_then(|packet| {
            let mut plain = Packet::EMPTY;
            let length = opener.open_rtp(&packet, &mut plain.buffer).ok()?;
            plain.cut(length)
        });
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::Codec;
    use crate::{FRAME_SAMPLES, script, speech};

    #[test]
    fn only_packets_sealed_with_the_key_are_opened() {
        let plain = script::packets(&speech::speech(0, 3 * FRAME_SAMPLES), Codec::Pcmu, 0);
        let (ours, other) = (seal(&plain, &[1; 30]).unwrap(), seal(&plain, &[2; 30]).unwrap());
        let mut arrivals =
            [ours[0], other[1], plain[2]].map(|packet| Arrival { at: 0, packet: Some(packet) });
        open(&mut arrivals, &[1; 30]).unwrap();
        let opened = arrivals.each_ref().map(|arrival| arrival.packet.as_deref());
        assert_eq!(opened, [Some(&*plain[0]), None, None]);
    }
}
