//! Streaming sample-rate conversion with a polyphase windowed-sinc filter.
//!
//! The response is flat to 7/16 of the lower rate (3.5 kHz at 8 kHz, 7 kHz at 16 kHz) and at least 60 dB
//! down from half of it. The delay is about 32 samples of the lower rate: 4 ms at 8 kHz, 2 ms at 16 kHz.

mod filter;

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::fir::GROUP;
use filter::{BLOCK, Filter};

/// A sample type that can be resampled: `i16`, or `i32` for sums of up to 24 significant bits.
pub trait Sample: Copy {
    fn to_f32(self) -> f32;
    /// Rounds to nearest and saturates.
    fn from_f32(value: f32) -> Self;
}

impl Sample for i16 {
    #[inline]
    fn to_f32(self) -> f32 {
        self.into()
    }

    #[inline]
    fn from_f32(value: f32) -> Self {
        // Adding 1.5 × 2^23 leaves the rounded value in the low bits. Unlike a cast, that vectorises.
        (value.clamp(-32768.0, 32767.0) + 12_582_912.0).to_bits() as i16
    }
}

impl Sample for i32 {
    #[inline]
    fn to_f32(self) -> f32 {
        self as f32
    }

    #[inline]
    fn from_f32(value: f32) -> Self {
        (value + 0.5f32.copysign(value)) as i32
    }
}

/// Converts one mono stream from one rate to another, at unity gain.
#[derive(Clone, Debug)]
pub struct Resampler {
    rates: (u32, u32),
    /// Absent when the rates are equal.
    filter: Option<Arc<Filter>>,
    /// The last `taps - 1` input samples, then room for a block of new ones and for a group to overrun it.
    window: Box<[f32]>,
    /// The next output falls `phase / up` of a sample after the input sample `ahead` places on.
    ahead: usize,
    phase: usize,
}

impl Resampler {
    /// The rates supported, in Hz.
    pub const RATES: RangeInclusive<u32> = 4000..=192_000;

    /// A rate outside [`RATES`](Self::RATES) is taken as the nearest one inside.
    pub fn new(from: u32, to: u32) -> Self {
        let [from, to] = [from, to].map(|rate| rate.clamp(*Self::RATES.start(), *Self::RATES.end()));
        let filter = (from != to).then(|| Filter::shared(from, to));
        let window = vec![0.0; filter.as_ref().map_or(0, |filter| filter.taps - 1 + BLOCK + GROUP)].into();
        Self { rates: (from, to), filter, window, ahead: 0, phase: 0 }
    }

    /// The input and output rates.
    pub fn rates(&self) -> (u32, u32) {
        self.rates
    }

    /// The shortest run of input samples that gives a whole number of output samples, and that number.
    pub fn period(&self) -> (usize, usize) {
        self.filter.as_ref().map_or((1, 1), |filter| (filter.down, filter.up))
    }

    /// How far the output lags the input, in input samples. The filter reaches as far to either side.
    pub fn delay(&self) -> usize {
        self.filter.as_ref().map_or(0, |filter| filter.taps / 2)
    }

    /// The most output that `input` samples can give.
    pub fn max_output(&self, input: usize) -> usize {
        let (down, up) = self.period();
        input.saturating_mul(up).div_ceil(down)
    }

    /// What each frame touches, for a caller that wants to prefetch it.
    pub fn memory(&self) -> &[f32] {
        &self.window
    }

    /// Forgets the audio so far.
    pub fn reset(&mut self) {
        self.window.fill(0.0);
        (self.ahead, self.phase) = (0, 0);
    }

    /// Like [`reset`](Self::reset), but the output then lines up with the input instead of lagging it.
    /// The end of the audio comes out once [`delay`](Self::delay) further samples have gone in.
    pub fn reset_aligned(&mut self) {
        self.reset();
        self.ahead = self.delay();
    }

    /// Consumes all of `input` and returns the number of samples written. Output that does not fit is
    /// dropped. Input of a whole number of [periods](Self::period) gives output of the same duration.
    pub fn process<S: Sample>(&mut self, input: &[S], out: &mut [S]) -> usize {
        let Some(filter) = self.filter.as_deref() else {
            let count = input.len().min(out.len());
            out[..count].copy_from_slice(&input[..count]);
            return count;
        };
        let history = filter.taps - 1;
        let mut written = 0;
        for block in input.chunks(BLOCK) {
            for (slot, sample) in self.window[history..].iter_mut().zip(block) {
                *slot = sample.to_f32();
            }
            let (window, count, out) = (&self.window[..], block.len(), &mut out[written..]);
            // The ratios between the rates of calls have paths of their own.
            let made = match (filter.up, filter.down) {
                (2, 1) => filter.multiply::<S, 2>(window, count, &mut self.ahead, out),
                (3, 1) => filter.multiply::<S, 3>(window, count, &mut self.ahead, out),
                (6, 1) => filter.multiply::<S, 6>(window, count, &mut self.ahead, out),
                (1, 2) => filter.divide::<S, 2>(window, count, &mut self.ahead, out),
                (1, 3) => filter.divide::<S, 3>(window, count, &mut self.ahead, out),
                (1, 6) => filter.divide::<S, 6>(window, count, &mut self.ahead, out),
                _ => filter.step(window, count, &mut self.ahead, &mut self.phase, out),
            };
            written += made.min(out.len());
            self.ahead -= block.len();
            self.window.copy_within(block.len()..block.len() + history, 0);
        }
        written
    }
}
