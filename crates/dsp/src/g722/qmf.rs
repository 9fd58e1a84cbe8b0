//! The quadrature mirror filter bank, between pairs of 16 kHz samples and `[low, high]` band samples.

use super::kernels::{GROUP, PAIRS, Taps, filter};
use crate::clip;

/// The most pairs filtered in one call: 10 ms.
pub(super) const BLOCK: usize = 80;

/// The even taps of the 24-tap filter, scaled by 2¹³. It is symmetric, so the odd taps are these reversed.
const EVEN_TAPS: [i16; PAIRS] = [3, -11, 12, 32, -210, 951, 3876, -805, 362, -156, 53, -11];
pub(super) const HISTORY: usize = PAIRS - 1;

/// The sum and the difference of the filter's two branches.
pub(super) const SPLIT: [Taps; 2] = [taps(1, 1), taps(-1, 1)];
/// Each branch alone.
pub(super) const JOIN: [Taps; 2] = [taps(0, 1), taps(1, 0)];

const fn taps(even: i16, odd: i16) -> Taps {
    let mut taps = [[0; 2]; PAIRS];
    let mut k = 0;
    while k < PAIRS {
        taps[k] = [even * EVEN_TAPS[k], odd * EVEN_TAPS[HISTORY - k]];
        k += 1;
    }
    taps
}

/// The filter's delay line.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Qmf(pub [[i16; 2]; HISTORY]);

impl Qmf {
    pub(super) fn split(&mut self, pairs: &[[i16; 2]], bands: &mut [[i16; 2]]) {
        let [lows, highs] = self.run(pairs, |pair| pair, &SPLIT);
        for ((band, low), high) in bands.iter_mut().zip(&lows).zip(&highs) {
            *band = [(low >> 14) as i16, (high >> 14) as i16];
        }
    }

    /// Band samples have 15 bits, so their sum and difference fit in 16.
    pub(super) fn join(&mut self, bands: &[[i16; 2]], pairs: &mut [[i16; 2]]) {
        let [firsts, seconds] = self.run(bands, |[low, high]| [low + high, low - high], &JOIN);
        for ((pair, first), second) in pairs.iter_mut().zip(&firsts).zip(&seconds) {
            *pair = [clip(first >> 11), clip(second >> 11)];
        }
    }

    /// Always filters a whole block; only as many outputs as there were inputs mean anything.
    #[inline(always)]
    fn run(
        &mut self,
        input: &[[i16; 2]],
        feed: impl Fn([i16; 2]) -> [i16; 2],
        taps: &[Taps; 2],
    ) -> [[i32; BLOCK]; 2] {
        let mut line = [[0; 2]; HISTORY + BLOCK];
        line[..HISTORY].copy_from_slice(&self.0);
        for (slot, &pair) in line[HISTORY..].iter_mut().zip(input) {
            *slot = feed(pair);
        }
        self.0.copy_from_slice(&line[input.len()..][..HISTORY]);

        let mut sums = [[0; BLOCK]; 2];
        for start in (0..BLOCK).step_by(GROUP) {
            let window = &line[start..][..HISTORY + GROUP];
            sums[0][start..][..GROUP].copy_from_slice(&filter(window, &taps[0]));
            sums[1][start..][..GROUP].copy_from_slice(&filter(window, &taps[1]));
        }
        sums
    }
}
