//! Follows key presses through overlapping windows, one every 5 ms.

use super::window::{self, BINS, Fit, Glance, LEN, RATE, Window};
use crate::Resampler;

const HOP: usize = 40;
/// Clean windows that make a press. A tone of 23 ms gives at most three, and one of 40 ms six.
const WINDOWS_TO_PRESS: u8 = 5;
/// Windows in a row without the key that end it. A 10 ms drop-out gives at most five, a 40 ms pause seven.
const WINDOWS_TO_RELEASE: u8 = 6;

/// The least power of each sine: −37 dBm0.
const LEAST_POWER: f32 = 52_000.0;
/// The column's power over the row's. Q.24 asks for −8 to +4 dB; this is −10 to +7 dB.
const TWIST: std::ops::RangeInclusive<f32> = 0.1..=5.0;
/// Halfway between the 1.5% that must pass and the 3.5% that must not.
const MAX_DETUNING: f32 = 0.025;
/// The share of a window's power that the nominal frequencies need, to be worth a fit or to stay held.
const LEAST_SHARE: f32 = 0.35;
/// The share of a clean window's power that may lie outside the two sines.
const MAX_REST: f32 = 0.2;
/// Two harmonics of a voice can pass for a key, but they come with a third, whereas noise is spread thin.
const MAX_THIRD_TONE: f32 = 0.01;
/// A held key that fades to this share of its power is over, even if an echo or a codec rings on.
const FADED: f32 = 0.1;

/// What a frame held.
#[derive(Clone, Copy, PartialEq, Eq, Default, Debug)]
pub struct Detection {
    /// A key that has just been confirmed, 30 to 40 ms into its tone. Each press is reported once.
    pub pressed: Option<u8>,
    /// Whether a confirmed key was down in this frame. It stays so for about 35 ms after the tone, so
    /// that neither a drop-out nor the tone's last samples escape muting.
    pub sounding: bool,
}

/// Finds key presses in one stream.
#[derive(Clone, Debug)]
pub struct Detector {
    resampler: Option<Resampler>,
    audio: [f32; LEN],
    filled: usize,
    candidate: Option<Candidate>,
    held: Option<Held>,
}

#[derive(Clone, Debug)]
struct Candidate {
    code: u8,
    windows: u8,
    missed: u8,
    /// Summed over the windows: the power of the two sines, and the spectrum of the rest.
    power: f32,
    rest: [f32; BINS],
}

#[derive(Clone, Debug)]
struct Held {
    code: u8,
    power: f32,
    missed: u8,
}

impl Detector {
    /// The rate is clamped to [`Resampler::RATES`].
    pub fn new(rate: u32) -> Self {
        window::prepare();
        let resampler = (rate != RATE).then(|| Resampler::new(rate, RATE));
        Self { resampler, audio: [0.0; LEN], filled: LEN - HOP, candidate: None, held: None }
    }

    /// Takes the next frame, silence included. Frames of up to 60 ms cannot hold two valid presses.
    pub fn process(&mut self, frame: &[i16]) -> Detection {
        let mut found = Detection { pressed: None, sounding: self.held.is_some() };
        let Some(mut resampler) = self.resampler.take() else {
            self.listen(frame, &mut found);
            return found;
        };
        // The lowest rate is 4 kHz, so a piece at most doubles.
        let mut narrow = [0; 2 * 320 + 2];
        for piece in frame.chunks(320) {
            let len = resampler.process(piece, &mut narrow);
            self.listen(&narrow[..len], &mut found);
        }
        self.resampler = Some(resampler);
        found
    }

    fn listen(&mut self, mut audio: &[i16], found: &mut Detection) {
        while !audio.is_empty() {
            let (piece, later) = audio.split_at(audio.len().min(LEN - self.filled));
            for (to, &from) in self.audio[self.filled..].iter_mut().zip(piece) {
                *to = from.into();
            }
            (audio, self.filled) = (later, self.filled + piece.len());
            if self.filled == LEN {
                if let Some(code) = self.step() {
                    *found = Detection { pressed: Some(code), sounding: true };
                }
                self.audio.copy_within(HOP.., 0);
                self.filled -= HOP;
            }
        }
    }

    /// Judges a full window, and returns the key if it completes a press.
    fn step(&mut self) -> Option<u8> {
        let window = Window::new(&self.audio);
        let glance = window.glance(LEAST_POWER).filter(is_promising);
        if let Some(held) = &mut self.held {
            if glance.is_some_and(|seen| seen.code == held.code && sum(seen.powers) > FADED * held.power) {
                (held.missed, self.candidate) = (0, None);
                return None;
            }
            held.missed += 1;
            self.held.take_if(|held| held.missed == WINDOWS_TO_RELEASE);
        }

        let glance = glance.filter(|seen| self.held.as_ref().is_none_or(|held| held.code != seen.code));
        let clean = glance.map(|seen| (seen, window.fit(&seen))).filter(|(seen, fit)| is_clean(seen, fit));
        let Some((Glance { code, .. }, fit)) = clean else {
            self.candidate.as_mut()?.missed += 1;
            self.candidate.take_if(|candidate| candidate.missed == WINDOWS_TO_RELEASE);
            return None;
        };
        self.candidate.take_if(|candidate| candidate.code != code);
        let candidate = self.candidate.get_or_insert_with(|| Candidate::new(code));
        candidate.add(&fit);
        if !candidate.is_key() {
            return None;
        }
        (self.candidate, self.held) = (None, Some(Held { code, power: sum(fit.powers), missed: 0 }));
        Some(code)
    }
}

impl Candidate {
    fn new(code: u8) -> Self {
        Self { code, windows: 0, missed: 0, power: 0.0, rest: [0.0; BINS] }
    }

    fn add(&mut self, fit: &Fit) {
        // Old windows count for less and less, so that a bad start does not spoil a long tone.
        let keep = if self.windows < WINDOWS_TO_PRESS { 1.0 } else { 0.7 };
        self.power = keep * self.power + sum(fit.powers);
        for (total, power) in self.rest.iter_mut().zip(fit.rest_spectrum()) {
            *total = keep * *total + power;
        }
        (self.windows, self.missed) = (self.windows.saturating_add(1), 0);
    }

    fn is_key(&self) -> bool {
        self.windows >= WINDOWS_TO_PRESS && self.rest.iter().all(|&rest| rest < MAX_THIRD_TONE * self.power)
    }
}

fn is_promising(glance: &Glance) -> bool {
    // Most of speech ends here, by having nearly all its power in one of the two bands.
    let [row, column] = glance.powers;
    row + column > LEAST_SHARE * glance.total && row.min(column) > 0.02 * glance.total
}

fn is_clean(glance: &Glance, fit: &Fit) -> bool {
    let [row, column] = fit.powers;
    row.min(column) > LEAST_POWER
        && TWIST.contains(&(column / row))
        && fit.detuning.iter().all(|detuning| detuning.abs() < MAX_DETUNING)
        && fit.rest() < MAX_REST * glance.total
}

fn sum([row, column]: [f32; 2]) -> f32 {
    row + column
}
