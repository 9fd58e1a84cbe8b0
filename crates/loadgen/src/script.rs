//! What each leg says, and when.

use std::ops::Range;

use rtpmesh_dsp::{Encoder, OpusSettings, opus};

use crate::FRAME_SAMPLES;
use crate::packet::{HEADER_BYTES, Packet};
use crate::plan::{Codec, Plan, Topology};
use crate::speech::{Random, speech};

pub(crate) const PROMPTS: usize = 10;

/// A little over 3 s and no whole number of frames, so the loop's seam falls inside a packet.
const PROMPT_SAMPLES: usize = 50_000;

/// Beyond any leg's, so that an echo cannot pass for a prompt.
const FIRST_PROMPT_PLACE: usize = 100_000;

const PHONE_OPUS: OpusSettings = OpusSettings { bitrate: 32_000, complexity: 3, fec: false };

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
    let voice = speech(leg, plan.frames() * FRAME_SAMPLES);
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

/// One pass of a prompt, at 16 kHz.
pub(crate) fn prompt(index: usize) -> Vec<i16> {
    speech(FIRST_PROMPT_PLACE + index, PROMPT_SAMPLES)
}

/// Encodes 16 kHz audio as one RTP stream.
pub(crate) fn packets(audio: &[i16], codec: Codec, seed: u64) -> Vec<Packet> {
    let mut random = Random::new(!seed);
    let (ssrc, sequence, timestamp) = (random.bits() as u32, random.bits() as u16, random.bits() as u32);
    let mut encode = encoder(codec);
    let pcm: Vec<i16> = audio.iter().step_by(codec.step()).copied().collect();

    (0u32..)
        .zip(pcm.chunks_exact(FRAME_SAMPLES / codec.step()))
        .map(|(index, frame)| {
            let mut packet = Packet::EMPTY;
            packet.buffer[..2].copy_from_slice(&[0x80, codec.payload_type()]);
            packet.buffer[2..4].copy_from_slice(&sequence.wrapping_add(index as u16).to_be_bytes());
            packet.buffer[4..8]
                .copy_from_slice(&timestamp.wrapping_add(index * codec.frame_ticks()).to_be_bytes());
            packet.buffer[8..12].copy_from_slice(&ssrc.to_be_bytes());
            let length = encode(frame, &mut packet.buffer[HEADER_BYTES..]);
            packet.cut(HEADER_BYTES + length).expect("the payload was written within the buffer")
        })
        .collect()
}

type Encode = Box<dyn FnMut(&[i16], &mut [u8]) -> usize>;

fn encoder(codec: Codec) -> Encode {
    if codec == Codec::Opus {
        let mut encoder = opus::Encoder::new(16_000, 1, PHONE_OPUS).expect("Opus has this format");
        return Box::new(move |pcm, out| encoder.encode(pcm, out).expect("Opus has this frame length"));
    }
    let mut encoder = Encoder::new(codec.dsp());
    Box::new(move |pcm, out| encoder.encode(pcm, out))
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

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_two_payloads_are_alike() {
        let plan =
            Plan { codecs: vec![Codec::Pcmu; 20], topology: Topology::Bridge, warmupms: 400, windowms: 2000 };
        let packets: Vec<Packet> = (0..20).flat_map(|leg| leg_packets(&plan, leg)).collect();
        assert_eq!(packets.iter().map(Packet::payload).collect::<HashSet<_>>().len(), 20 * plan.frames());
    }
}
