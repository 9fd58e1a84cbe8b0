//! The quadrature mirror filter bank, between pairs of 16 kHz samples and `[low, high]` band samples.

use crate::clip;

/// The most pairs filtered in one call: 10 ms.
pub(super) const BLOCK: usize = 80;

/// The even taps of the 24-tap filter, scaled by 2¹³. It is symmetric, so the odd taps are these reversed.
const TAPS: [i16; 12] = [3, -11, 12, 32, -210, 951, 3876, -805, 362, -156, 53, -11];
const HISTORY: usize = TAPS.len() - 1;

/// The delay lines of the filter's two branches.
#[derive(Clone, Debug, Default)]
pub(super) struct Qmf([[i16; HISTORY]; 2]);

impl Qmf {
    pub(super) fn split(&mut self, pairs: &[[i16; 2]], bands: &mut [[i16; 2]]) {
        let [first, second] = self.filter(pairs, |pair| pair);
        for ((band, first), second) in bands.iter_mut().zip(first).zip(second) {
            *band = [((second + first) >> 14) as i16, ((second - first) >> 14) as i16];
        }
    }

    /// Band samples have 15 bits, so their sum and difference fit in 16.
    pub(super) fn join(&mut self, bands: &[[i16; 2]], pairs: &mut [[i16; 2]]) {
        let [sums, differences] = self.filter(bands, |[low, high]| [low + high, low - high]);
        for ((pair, sum), difference) in pairs.iter_mut().zip(sums).zip(differences) {
            *pair = [clip(difference >> 11), clip(sum >> 11)];
        }
    }

    /// Always filters a whole block, since loops of fixed length vectorise best; only as many outputs
    /// as there were inputs mean anything.
    #[inline]
    fn filter(&mut self, input: &[[i16; 2]], feed: impl Fn([i16; 2]) -> [i16; 2]) -> [[i32; BLOCK]; 2] {
        let mut lines = [[0; HISTORY + BLOCK]; 2];
        for (i, &pair) in input.iter().take(BLOCK).enumerate() {
            [lines[0][HISTORY + i], lines[1][HISTORY + i]] = feed(pair);
        }
        for (line, history) in lines.iter_mut().zip(&mut self.0) {
            line[..HISTORY].copy_from_slice(history);
            history.copy_from_slice(&line[input.len()..][..HISTORY]);
        }
        let mut sums = [[0; BLOCK]; 2];
        for (k, (&even, &odd)) in TAPS.iter().zip(TAPS.iter().rev()).enumerate() {
            for ((sums, line), tap) in sums.iter_mut().zip(&lines).zip([even, odd]) {
                for (sum, &sample) in sums.iter_mut().zip(&line[k..]) {
                    *sum += i32::from(sample) * i32::from(tap);
                }
            }
        }
        sums
    }
}
