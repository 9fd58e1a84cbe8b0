//! Streaming sample-rate conversion with a polyphase windowed-sinc filter.
//!
//! The response is flat to 7/16 of the lower rate (3.5 kHz at 8 kHz, 7 kHz at 16 kHz) and at least 60 dB
//! down from half of it. The delay is about 32 samples of the lower rate: 4 ms at 8 kHz, 2 ms at 16 kHz.

use std::f64::consts::PI;
use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use crate::dot::{LANES, dot};

/// The filter's length in samples of the lower rate.
const SPAN: usize = 64;
/// Midway between the edges of the pass band and the stop band, as a fraction of the lower rate.
const CUTOFF: f64 = 15.0 / 32.0;
/// The Kaiser window's shape, for a stop band 65 dB down.
const BETA: f64 = 6.2;
/// Filter phases per sample of the lower rate. A ratio that needs more takes the nearest one, with an
/// error below the stop band, which bounds a table at about 1 MiB.
const MAX_PHASES: usize = 4096;
/// Input samples converted to float at a time.
const BLOCK: usize = 160;
/// Filters between these rates are built once for the process.
const SHARED_RATES: [u32; 4] = [8000, 16000, 24000, 48000];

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
        (value + 0.5f32.copysign(value)) as i16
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
    /// The last `taps - 1` input samples, then room for a block of new ones.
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
        let window = vec![0.0; filter.as_ref().map_or(0, |filter| filter.taps - 1 + BLOCK)].into();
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
        let (stride, phase_stride) = (filter.down / filter.up, filter.down % filter.up);
        let (mut ahead, mut phase, mut written) = (self.ahead, self.phase, 0);

        for block in input.chunks(BLOCK) {
            for (slot, sample) in self.window[history..].iter_mut().zip(block) {
                *slot = sample.to_f32();
            }
            while ahead < block.len() {
                if let Some(slot) = out.get_mut(written) {
                    *slot = S::from_f32(dot(filter.row(phase), &self.window[ahead..][..filter.taps]));
                    written += 1;
                }
                ahead += stride;
                phase += phase_stride;
                if phase >= filter.up {
                    phase -= filter.up;
                    ahead += 1;
                }
            }
            ahead -= block.len();
            self.window.copy_within(block.len()..block.len() + history, 0);
        }
        (self.ahead, self.phase) = (ahead, phase);
        written
    }
}

/// The coefficients for making `up` output samples from every `down` input samples.
#[derive(Debug)]
struct Filter {
    up: usize,
    down: usize,
    taps: usize,
    phases: usize,
    /// One row of `taps` for each phase.
    rows: Box<[f32]>,
}

impl Filter {
    fn shared(from: u32, to: u32) -> Arc<Self> {
        const COUNT: usize = SHARED_RATES.len();
        static FILTERS: [[OnceLock<Arc<Filter>>; COUNT]; COUNT] =
            [const { [const { OnceLock::new() }; COUNT] }; COUNT];

        let design = || Arc::new(Self::design(from as usize, to as usize));
        match [from, to].map(|rate| SHARED_RATES.iter().position(|&shared| shared == rate)) {
            [Some(from), Some(to)] => FILTERS[from][to].get_or_init(design).clone(),
            _ => design(),
        }
    }

    fn design(from: usize, to: usize) -> Self {
        let (lower, common) = (from.min(to), gcd(from, to));
        let (up, down) = (to / common, from / common);
        let taps = (SPAN * from).div_ceil(lower).next_multiple_of(LANES);
        let phases = up.min((MAX_PHASES * lower).div_ceil(from));
        let cutoff = CUTOFF * lower as f64 / from as f64;
        let half = (taps / 2) as f64;
        // `row` rounds a phase down, so a row that serves several sits in the middle of them.
        let centring = if phases < up { 0.5 } else { 0.0 };

        let mut rows = Vec::with_capacity(phases * taps);
        for phase in 0..phases {
            let centre = half - 1.0 + (phase as f64 + centring) / phases as f64;
            let row: Vec<f64> = (0..taps)
                .map(|tap| tap as f64 - centre)
                .map(|distance| sinc(2.0 * cutoff * distance) * kaiser(distance / half))
                .collect();
            let gain: f64 = row.iter().sum();
            rows.extend(row.iter().map(|weight| (weight / gain) as f32));
        }
        Self { up, down, taps, phases, rows: rows.into() }
    }

    #[inline]
    fn row(&self, phase: usize) -> &[f32] {
        let row = if self.phases == self.up { phase } else { phase * self.phases / self.up };
        &self.rows[row * self.taps..][..self.taps]
    }
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

fn sinc(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) }
}

/// The Kaiser window over -1 to 1, unscaled: the power series of the Bessel function I₀.
fn kaiser(x: f64) -> f64 {
    let quarter_square = BETA * BETA * (1.0 - x * x) / 4.0;
    (1..=16).rev().fold(1.0, |tail, k| 1.0 + tail * (quarter_square / f64::from(k * k)))
}
