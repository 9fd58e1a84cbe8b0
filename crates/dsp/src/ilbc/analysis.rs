//! Finds the LPC filter of a stretch of speech (§3.2.1, §3.2.2).

use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;

use super::filter::{Lpc, dot, widen};
use super::lsf::{self, Lsf};
use super::{Mode, ORDER};

const WINDOW: usize = 240;
/// The speech that the analysis looks at, ending with the current frame.
pub(super) const HISTORY: usize = 300;

#[derive(Debug)]
pub(super) struct Analyser {
    symmetric: [f32; WINDOW],
    /// Peaks just before its end, so that the codec needs no look-ahead.
    late: [f32; WINDOW],
    /// Smooths the spectrum by 60 Hz, over a noise floor 40 dB down.
    lag: [f32; ORDER + 1],
}

impl Analyser {
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Analyser> = LazyLock::new(|| Analyser {
            symmetric: std::array::from_fn(|i| (PI * (i + 1) as f32 / 241.0).sin().powi(2)),
            late: std::array::from_fn(|i| match i {
                ..220 => (PI * (i + 1) as f32 / 441.0).sin().powi(2),
                _ => (PI * (i - 220) as f32 / 40.0).cos(),
            }),
            lag: std::array::from_fn(|i| match i {
                0 => 1.0001,
                _ => (-0.5 * (TAU * 60.0 / 8000.0 * i as f32).powi(2)).exp(),
            }),
        });
        &SHARED
    }

    /// A 20 ms frame uses only the first set.
    pub fn analyse(&self, mode: Mode, speech: &[f32; HISTORY]) -> [Lsf; 2] {
        let late = self.spectrum(&speech[HISTORY - WINDOW..], &self.late);
        match mode {
            Mode::Ms20 => [late, late],
            Mode::Ms30 => [self.spectrum(speech, &self.symmetric), late],
        }
    }

    fn spectrum(&self, speech: &[f32], window: &[f32; WINDOW]) -> Lsf {
        let windowed: [f32; WINDOW] = std::array::from_fn(|i| speech[i] * window[i]);
        let correlation = std::array::from_fn(|i| f64::from(dot(&windowed, &windowed[i..]) * self.lag[i]));
        lsf::from_lpc(&widen(&levinson_durbin(&correlation), 0.9025))
    }
}

fn levinson_durbin(correlation: &[f64; ORDER + 1]) -> Lpc {
    let mut lpc = [0.0; ORDER];
    let mut error = correlation[0];
    for order in 0..ORDER {
        let unexplained =
            correlation[order + 1] + (0..order).map(|i| lpc[i] * correlation[order - i]).sum::<f64>();
        // Silence, or rounding that would make the filter unstable.
        if error <= unexplained.abs().max(1e-6) {
            break;
        }
        let (reflection, shorter) = (-unexplained / error, lpc);
        for i in 0..order {
            lpc[i] += reflection * shorter[order - 1 - i];
        }
        lpc[order] = reflection;
        error += reflection * unexplained;
    }
    lpc.map(|a| a as f32)
}
