//! Packet-loss concealment by repeating the last pitch period.

use crate::dot::{LANES, dot};
use crate::{Resampler, Sample};

/// Pitch is sought between 400 Hz and 67 Hz. A higher pitch matches at a multiple of its period.
const SHORTEST_PERIOD_US: usize = 2500;
const LONGEST_PERIOD_US: usize = 15_000;
/// The stretch of recent audio that a candidate period must predict.
const MATCH_US: usize = 10_000;
const CROSSFADE_US: usize = 4000;
/// A repeated period soon sounds like a buzz, so it fades between these two times.
const FULL_LEVEL_US: usize = 20_000;
const SILENT_US: usize = 80_000;

#[derive(Clone, Copy, Debug)]
enum State {
    /// There is nothing to continue: no audio yet, or it has faded out.
    Silent,
    Live,
    /// `elapsed` samples of the continuation have been played.
    Continuing {
        elapsed: usize,
    },
}

/// Hides gaps in one stream, without delaying it. Pass every frame through, in order.
#[derive(Clone, Debug)]
pub struct Concealer {
    rate: usize,
    state: State,
    /// The most recent output, oldest first.
    history: Box<[f32]>,
    /// The audio being repeated, in the first `period` places.
    cycle: Box<[f32]>,
    period: usize,
}

impl Concealer {
    /// A rate outside [`Resampler::RATES`] is taken as the nearest one inside.
    pub fn new(rate: u32) -> Self {
        let rate = rate.clamp(*Resampler::RATES.start(), *Resampler::RATES.end()) as usize;
        let longest = samples(rate, LONGEST_PERIOD_US);
        Self {
            rate,
            state: State::Silent,
            history: vec![0.0; longest + samples(rate, MATCH_US).next_multiple_of(LANES)].into(),
            cycle: vec![0.0; longest].into(),
            period: longest,
        }
    }

    /// What each frame touches, for a caller that wants to prefetch it.
    pub fn memory(&self) -> &[f32] {
        &self.history
    }

    /// Records a real frame. Straight after concealed audio or a splice, its first 4 ms are
    /// cross-faded in place; otherwise it is left as it is.
    pub fn heard(&mut self, frame: &mut [i16]) {
        if let State::Continuing { elapsed } = self.state {
            let length = samples(self.rate, CROSSFADE_US).min(frame.len());
            for (i, sample) in frame[..length].iter_mut().enumerate() {
                let share = (i + 1) as f32 / (length + 1) as f32;
                let blend = sample.to_f32() * share + self.continuation(elapsed + i) * (1.0 - share);
                *sample = i16::from_f32(blend);
            }
        }
        self.state = State::Live;
        self.remember(frame);
    }

    /// Fills a missing frame: at full level for 20 ms, then fading to nothing at 80 ms.
    /// Returns false, with the frame zeroed, after that or if nothing has been heard.
    pub fn conceal(&mut self, frame: &mut [i16]) -> bool {
        self.splice();
        match self.state {
            State::Continuing { elapsed } if elapsed < samples(self.rate, SILENT_US) => {
                for (i, sample) in frame.iter_mut().enumerate() {
                    *sample = i16::from_f32(self.continuation(elapsed + i));
                }
                self.state = State::Continuing { elapsed: elapsed + frame.len() };
                self.remember(frame);
                return true;
            }
            State::Continuing { .. } => {
                self.history.fill(0.0);
                self.state = State::Silent;
            }
            State::Silent | State::Live => {}
        }
        frame.fill(0);
        false
    }

    /// Notes that audio was skipped, so that the next frame heard is faded in without a click.
    pub fn splice(&mut self) {
        if !matches!(self.state, State::Live) {
            return;
        }
        self.period = self.find_period();
        let start = self.history.len() - self.period;
        // The cycle follows the last sample heard, and then its own end, which is that same sample.
        // Easing out the difference from its true predecessor smooths both joins.
        let step = self.history[self.history.len() - 1] - self.history[start - 1];
        let ease = (self.period / 2) as f32;
        for (i, (slot, sample)) in self.cycle.iter_mut().zip(&self.history[start..]).enumerate() {
            *slot = sample + step * (1.0 - (i + 1) as f32 / ease).max(0.0);
        }
        self.state = State::Continuing { elapsed: 0 };
    }

    fn continuation(&self, elapsed: usize) -> f32 {
        let (full, silent) = (samples(self.rate, FULL_LEVEL_US), samples(self.rate, SILENT_US));
        let gain = (silent.saturating_sub(elapsed) as f32 / (silent - full) as f32).min(1.0);
        self.cycle[elapsed % self.period] * gain
    }

    /// The lag at which the latest audio best matches what came before it.
    fn find_period(&self) -> usize {
        let (shortest, longest) = (samples(self.rate, SHORTEST_PERIOD_US), self.cycle.len());
        let latest = &self.history[longest..];
        let likeness = |lag: usize| {
            let earlier = &self.history[longest - lag..][..latest.len()];
            dot(latest, earlier) / (dot(earlier, earlier) + 1.0).sqrt()
        };
        let best = |from: usize, to: usize, step: usize| {
            let scores = (from..=to).step_by(step).map(|lag| (lag, likeness(lag)));
            scores.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(longest, |(lag, _)| lag)
        };
        // Searching first at 8 kHz resolution keeps the cost linear in the rate.
        let step = self.rate.div_ceil(8000);
        let coarse = best(shortest, longest, step);
        best((coarse + 1 - step).max(shortest), (coarse + step - 1).min(longest), 1)
    }

    fn remember(&mut self, frame: &[i16]) {
        let fresh = &frame[frame.len().saturating_sub(self.history.len())..];
        self.history.copy_within(fresh.len().., 0);
        let start = self.history.len() - fresh.len();
        for (slot, sample) in self.history[start..].iter_mut().zip(fresh) {
            *slot = sample.to_f32();
        }
    }
}

fn samples(rate: usize, microseconds: usize) -> usize {
    (rate as u64 * microseconds as u64 / 1_000_000) as usize
}
