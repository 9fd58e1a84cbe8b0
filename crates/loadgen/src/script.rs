//! What each leg says, and when.

use std::ops::Range;

use rtpmesh_dsp::Encoder;

use crate::plan::{Codec, Plan, Topology};
use crate::speech::{Random, speech};
use crate::{FRAME_SAMPLES, FRAME_TICKS, PAYLOAD_BYTES};

const HEADER_BYTES: usize = 12;
pub type Packet = [u8; HEADER_BYTES + PAYLOAD_BYTES];

/// In a conference, a member talks for a burst at the start of its turn; then the room is quiet.
const TURN_FRAMES: usize = 25;
const BURST_FRAMES: usize = 15;

/// A listener's microphone is about 50 dB down: never digital silence, which a mixer could skip.
const BACKGROUND_DIVISOR: i16 = 256;

/// The frames in which a conference member talks.
pub(crate) fn bursts(plan: &Plan, leg: usize) -> impl Iterator<Item = Range<usize>> {
    let size = plan.group_size();
    // Groups are staggered, so the same share of the legs is talking at every moment.
    let first = leg / size % TURN_FRAMES + leg % size * TURN_FRAMES;
    (first..plan.frames() - BURST_FRAMES).step_by(size * TURN_FRAMES).map(|start| start..start + BURST_FRAMES)
}

/// A leg's whole run at 16 kHz. It is made again for checking, which saves holding it.
pub(crate) fn audio(plan: &Plan, leg: usize) -> Vec<i16> {
    let voice = speech(leg as u64, plan.frames() * FRAME_SAMPLES);
    if !matches!(plan.topology, Topology::Conference(_)) {
        return voice;
    }
    let mut pcm: Vec<i16> = voice.iter().map(|sample| sample / BACKGROUND_DIVISOR).collect();
    for burst in bursts(plan, leg) {
        let samples = burst.start * FRAME_SAMPLES..burst.end * FRAME_SAMPLES;
        pcm[samples.clone()].copy_from_slice(&voice[samples]);
    }
    pcm
}

/// Encodes 16 kHz audio as one RTP stream.
pub(crate) fn packets(audio: &[i16], codec: Codec, seed: u64) -> Vec<Packet> {
    let mut random = Random::new(!seed);
    let (ssrc, sequence, timestamp) = (random.bits() as u32, random.bits() as u16, random.bits() as u32);
    let mut encoder = Encoder::new(codec.dsp());
    let pcm: Vec<i16> = audio.iter().step_by(codec.step()).copied().collect();

    (0u32..)
        .zip(pcm.chunks_exact(FRAME_SAMPLES / codec.step()))
        .map(|(index, frame)| {
            let mut packet = [0; _];
            packet[..2].copy_from_slice(&[0x80, codec.payload_type()]);
            packet[2..4].copy_from_slice(&sequence.wrapping_add(index as u16).to_be_bytes());
            packet[4..8].copy_from_slice(&timestamp.wrapping_add(index * FRAME_TICKS).to_be_bytes());
            packet[8..12].copy_from_slice(&ssrc.to_be_bytes());
            encoder.encode(frame, &mut packet[HEADER_BYTES..]);
            packet
        })
        .collect()
}

/// Everything one leg sends.
pub fn leg_packets(plan: &Plan, leg: usize) -> Vec<Packet> {
    packets(&audio(plan, leg), plan.codecs[leg], leg as u64)
}

/// The order in which legs send within each 20 ms. It is shuffled because real phones in one call
/// have unrelated phases, and neighbours would share a wake-up.
pub fn sending_order(plan: &Plan) -> Vec<usize> {
    let mut random = Random::new(0);
    let mut order: Vec<usize> = (0..plan.legs()).collect();
    order.sort_by_cached_key(|_| random.bits());
    order
}

/// The timestamp and payload of a packet like ours: a bare header and one frame in `codec`.
pub(crate) fn parse(packet: &Packet, codec: Codec) -> Option<(u32, &[u8])> {
    let timestamp = u32::from_be_bytes([packet[4], packet[5], packet[6], packet[7]]);
    (packet[0] == 0x80 && packet[1] & 0x7f == codec.payload_type()).then_some((timestamp, payload(packet)))
}

pub(crate) fn payload(packet: &Packet) -> &[u8] {
    &packet[HEADER_BYTES..]
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_two_payloads_are_alike() {
        let plan =
            Plan { codecs: vec![Codec::Pcmu; 20], topology: Topology::Bridge, warmupms: 400, windowms: 2000 };
        let packets: Vec<Packet> = (0..20).flat_map(|leg| leg_packets(&plan, leg)).collect();
        assert_eq!(packets.iter().map(payload).collect::<HashSet<_>>().len(), 20 * plan.frames());
    }
}
