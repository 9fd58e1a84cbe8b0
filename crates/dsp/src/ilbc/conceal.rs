//! Excitation for lost frames (§4.5, which leaves the method to the implementer).

use super::filter::{energy, likeness};
use super::{Mode, best};

const MIN_PERIOD: usize = 20;
const MAX_PERIOD: usize = 147;
/// The excitation kept from before a loss.
const KEPT: usize = 160;
/// A loss is played at full level for 20 ms, then fades to nothing by 160 ms.
const HOLD: usize = 160;
const SILENT: usize = 1280;

/// A run of lost frames: the last pitch cycle over again, mixed with noise as far as it was unvoiced.
#[derive(Clone, Debug)]
pub(super) struct Loss {
    past: [f32; KEPT],
    period: usize,
    /// From 0 for all noise to 1 for all pitch.
    voicing: f32,
    elapsed: usize,
    seed: u32,
}

impl Loss {
    pub fn after(history: &[f32]) -> Self {
        const MATCHED: usize = 80;

        let at = history.len() - MATCHED;
        let score = |period: usize| likeness(&history[at..], &history[at - period..]);
        let period = MIN_PERIOD + best((MIN_PERIOD..=MAX_PERIOD).map(score));
        let correlation = (score(period) / energy(&history[at..]).max(f32::MIN_POSITIVE)).sqrt();
        Self {
            past: std::array::from_fn(|i| history[history.len() - KEPT + i]),
            // One short cycle repeated exactly would buzz.
            period: if 2 * period <= KEPT { 2 * period } else { period },
            // The best of this many periods reaches about 0.3 on pure noise.
            voicing: ((correlation - 0.25) / 0.25).clamp(0.0, 1.0),
            elapsed: 0,
            seed: 1,
        }
    }

    pub fn fill(&mut self, out: &mut [f32]) {
        // The two parts are uncorrelated, so it is their powers that must add up to 1.
        let (pitch, noise) = (self.voicing.sqrt(), (1.0 - self.voicing).sqrt());
        let cycle = &self.past[KEPT - self.period..];
        for out in out {
            self.seed = self.seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            let random = cycle[((self.seed >> 16) as usize * cycle.len()) >> 16];
            let level = ((SILENT - self.elapsed) as f32 / (SILENT - HOLD) as f32).min(1.0);
            *out = level * (pitch * cycle[self.elapsed % cycle.len()] + noise * random);
            self.elapsed = SILENT.min(self.elapsed + 1);
        }
    }
}

/// Fades the end of a loss, which the enhancer has not played yet, into a backward continuation of the
/// frame that ended it, so that their pitch pulses line up. Returns that frame's period, refined from `rough`.
pub(super) fn rejoin(unplayed: &mut [f32], frame: &[f32], rough: usize) -> usize {
    /// The samples over which a limited continuation rises to meet the frame.
    const RISE: f32 = 10.0;

    let len = unplayed.len();
    let period =
        rough - 1 + best((rough - 1..=rough + 1).map(|period| likeness(&frame[..len], &frame[period..])));
    let mut backward = [0.0; Mode::Ms30.delay()];
    for (before, out) in backward[..len].iter_mut().enumerate() {
        *out = frame[period - 1 - before % period];
    }
    // The frame may be an onset, which must not be heard early.
    let limit = (2.0 * (energy(unplayed) / energy(&backward).max(f32::MIN_POSITIVE)).sqrt()).min(1.0);
    for (before, (sample, backward)) in unplayed.iter_mut().rev().zip(backward).enumerate() {
        let gain = limit + (1.0 - limit) * (1.0 - (before + 1) as f32 / RISE).max(0.0);
        let share = 1.0 - (before + 1) as f32 / (len + 1) as f32;
        *sample += share * (gain * backward - *sample);
    }
    period
}
