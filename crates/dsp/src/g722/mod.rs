//! ITU-T G.722 at 64 kbit/s: a filter bank splits 16 kHz audio into two bands, each coded by ADPCM.
//!
//! It is written here, not taken from a crate, because it is most of the cost of a transcoded call and
//! its speed depends on the layout: the filter bank runs over whole blocks, the quantiser and the predictor
//! run in vector lanes without branches, and several streams can share the lanes of one vector. Names in
//! capitals are the Recommendation's blocks.

mod band;
mod kernels;
#[cfg(target_arch = "x86_64")]
mod lanes;
mod qmf;

use band::{HighBand, LowBand};
use qmf::{BLOCK, Qmf};

/// The most streams that are worked on together.
pub const LANES: usize = 8;
/// With fewer streams than this, each alone is quicker.
#[cfg(target_arch = "x86_64")]
const FEWEST_LANES: usize = 3;

/// 20 ms, as samples and as a payload.
pub type Frame = [i16; 320];
pub type Codes = [u8; 160];

/// What an encoder or a decoder remembers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stream {
    qmf: Qmf,
    low: LowBand,
    high: HighBand,
}

impl Stream {
    pub(crate) fn encode(&mut self, pcm: &[i16], out: &mut [u8]) -> usize {
        let pairs = pcm.as_chunks::<2>().0;
        let count = pairs.len().min(out.len());
        let mut bands = [[0; 2]; BLOCK];
        for (pairs, codes) in pairs[..count].chunks(BLOCK).zip(out[..count].chunks_mut(BLOCK)) {
            self.qmf.split(pairs, &mut bands);
            for (code, &[low, high]) in codes.iter_mut().zip(&bands) {
                *code = self.low.encode(low) | self.high.encode(high) << 6;
            }
        }
        count
    }

    pub(crate) fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> usize {
        let pairs = out.as_chunks_mut::<2>().0;
        let count = pairs.len().min(payload.len());
        let mut bands = [[0; 2]; BLOCK];
        for (codes, pairs) in payload[..count].chunks(BLOCK).zip(pairs[..count].chunks_mut(BLOCK)) {
            for (band, &code) in bands.iter_mut().zip(codes) {
                *band = [self.low.decode(code & 0x3F), self.high.decode(code >> 6)];
            }
            self.qmf.join(&bands[..codes.len()], pairs);
        }
        count * 2
    }
}

/// Encodes a frame of each stream.
pub fn encode_many(streams: &mut [Stream], frames: &[Frame; LANES], payloads: &mut [Codes; LANES]) {
    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code)]
    if suits_lanes(streams) {
        // SAFETY: the processor has just been found to have AVX2.
        return unsafe { lanes::encode(streams, frames, payloads) };
    }
    for ((stream, frame), payload) in streams.iter_mut().zip(frames).zip(payloads) {
        stream.encode(frame, payload);
    }
}

/// Decodes a payload of each stream.
pub fn decode_many(streams: &mut [Stream], payloads: &[Codes; LANES], frames: &mut [Frame; LANES]) {
    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code)]
    if suits_lanes(streams) {
        // SAFETY: the processor has just been found to have AVX2.
        return unsafe { lanes::decode(streams, payloads, frames) };
    }
    for ((stream, payload), frame) in streams.iter_mut().zip(payloads).zip(frames) {
        stream.decode(payload, frame);
    }
}

#[cfg(target_arch = "x86_64")]
fn suits_lanes(streams: &[Stream]) -> bool {
    (FEWEST_LANES..=LANES).contains(&streams.len()) && std::arch::is_x86_feature_detected!("avx2")
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// Noise, square waves and constants at any level, in runs long enough to drive the coders to their limits.
    fn signal((kind, seed): (u8, u32)) -> impl FnMut() -> i16 {
        let (mut state, mut at) = (seed, 0);
        move || {
            (state, at) = (state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223), at + 1);
            let square = if at / (1 + seed % 40) % 2 == 0 { i16::MAX } else { i16::MIN };
            [(state >> 16) as i16, square, (seed >> 8) as i16][usize::from(kind % 3)]
                >> (kind / 3 % 24).saturating_sub(8)
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(60))]

        /// A stream is served now with others and now alone, and the decoder is also given codes that no encoder makes.
        #[test]
        fn streams_together_give_the_bits_of_each_alone(runs in vec((any::<[(u8, u32); LANES]>(), 1..=LANES, 1..12), 1..8)) {
            let (mut together, mut alone) = ([[Stream::default(); LANES]; 2], [[Stream::default(); LANES]; 2]);
            for (kinds, count, length) in runs {
                let mut signals = kinds.map(signal);
                for _ in 0..length {
                    let frames: [Frame; LANES] = signals.each_mut().map(|next| std::array::from_fn(|_| next()));
                    let (mut payloads, mut decoded) = ([[0; 160]; LANES], [[0; 320]; LANES]);
                    encode_many(&mut together[0][..count], &frames, &mut payloads);
                    let received = std::array::from_fn(|lane| match lane % 2 {
                        0 => payloads[lane],
                        _ => std::array::from_fn(|at| (frames[lane][at] >> 8) as u8),
                    });
                    decode_many(&mut together[1][..count], &received, &mut decoded);
                    for lane in 0..count {
                        let (mut payload, mut frame) = ([0; 160], [0; 320]);
                        alone[0][lane].encode(&frames[lane], &mut payload);
                        alone[1][lane].decode(&received[lane], &mut frame);
                        prop_assert_eq!((payloads[lane], decoded[lane]), (payload, frame));
                    }
                }
            }
        }
    }
}
