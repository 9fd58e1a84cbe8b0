//! Takes the roughness out of voiced speech by nudging each 10 ms of excitation towards the average of
//! the pitch cycles around it (§4.6).

use super::filter::{correlate, dot, energy};
use super::{MAX_SAMPLES, Mode, best, nearest};

const BLOCK: usize = 80;
const BLOCKS: usize = 8;
const HISTORY: usize = BLOCKS * BLOCK;
/// The weights of the cycles one, two and three periods away: a Hann window.
const WEIGHTS: [f32; 3] = [0.853_553_4, 0.5, 0.146_446_6];
/// A block may change by this share of its energy.
const MAX_CHANGE: f32 = 0.05;
/// How far from its expected place a cycle is looked for.
const SLOP: usize = 2;

/// Interpolators for no, one, two and three quarters of a sample.
const QUARTERS: [[f32; 7]; 4] = [
    [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0],
    [0.015_625, -0.076_904, 0.288_33, 0.862_061, -0.106_445, 0.018_799, -0.015_625],
    [0.023_682, -0.124_268, 0.601_563, 0.601_563, -0.124_268, 0.023_682, -0.023_682],
    [0.018_799, -0.106_445, 0.862_061, 0.288_33, -0.076_904, 0.015_625, -0.018_799],
];
/// Comes before halving the rate for the pitch search.
const LOW_PASS: [f32; 7] = [-0.066_65, 0.125, 0.316_65, 0.414_063, 0.316_65, 0.125, -0.066_65];
/// The zeros on each side of the history, for those filters to run into.
const MARGIN: usize = 3;

#[derive(Clone, Debug)]
pub(super) struct Enhancer {
    padded: [f32; MARGIN + HISTORY + MARGIN],
    /// The pitch period of each block of the history.
    periods: [f32; BLOCKS],
}

impl Enhancer {
    pub fn new() -> Self {
        Self { padded: [0.0; MARGIN + HISTORY + MARGIN], periods: [40.0; BLOCKS] }
    }

    /// The latest 80 ms of excitation, as it was pushed.
    pub fn history(&self) -> &[f32] {
        &self.padded[MARGIN..][..HISTORY]
    }

    /// Adds a frame and finds its pitch.
    pub fn push(&mut self, frame: &[f32]) {
        /// In samples at half rate.
        const MIN_LAG: usize = 10;
        const MAX_LAG: usize = 59;
        const LAGS: usize = MAX_LAG - MIN_LAG + 1;

        let history = &mut self.padded[MARGIN..][..HISTORY];
        history.copy_within(frame.len().., 0);
        history[HISTORY - frame.len()..].copy_from_slice(frame);

        let mut smooth = [0.0; 2 * MAX_LAG + MAX_SAMPLES];
        let len = 2 * MAX_LAG + frame.len();
        correlate(&self.padded[HISTORY - len..], &LOW_PASS, &mut smooth[..len]);
        let halved: [f32; MAX_LAG + MAX_SAMPLES / 2] = std::array::from_fn(|i| smooth[2 * i]);
        let squares = halved.map(|x| x * x);

        let added = frame.len() / BLOCK;
        self.periods.copy_within(added.., 0);
        for (block, period) in self.periods[BLOCKS - added..].iter_mut().enumerate() {
            let at = block * BLOCK / 2;
            let (mut crosses, mut energies) = ([0.0; LAGS], [0.0; LAGS]);
            correlate(&halved[at..], &halved[at + MAX_LAG..][..BLOCK / 2], &mut crosses);
            correlate(&squares[at..], &[1.0; BLOCK / 2], &mut energies);
            let scores = crosses.iter().zip(energies).rev();
            let lag =
                best(scores.map(|(cross, energy)| cross.max(0.0).powi(2) / energy.max(f32::MIN_POSITIVE)));
            *period = (2 * (MIN_LAG + lag)) as f32;
        }
    }

    /// Lets `mend` rework what is still unplayed from before the frame just pushed. It is given those
    /// samples, the frame and the frame's period, and returns the period that it gave them.
    pub fn mend(&mut self, mode: Mode, mend: impl FnOnce(&mut [f32], &[f32], usize) -> usize) {
        let first = HISTORY - mode.samples();
        let (before, frame) = self.padded[MARGIN..][..HISTORY].split_at_mut(first);
        let period = mend(&mut before[first - mode.delay()..], frame, self.periods[first / BLOCK] as usize);
        self.periods[first / BLOCK - 1] = period as f32;
    }

    /// Writes a frame that ends [`Mode::delay`] samples before the history does.
    pub fn enhance(&self, mode: Mode, out: &mut [f32]) {
        let first = HISTORY - mode.delay() - out.len();
        for (i, out) in out.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
            let at = first + i * BLOCK;
            out.copy_from_slice(&self.history()[at..][..BLOCK]);
            nudge(out, &self.neighbours(at));
        }
    }

    /// The weighted sum of up to three cycles on each side of the block at `at`.
    fn neighbours(&self, at: usize) -> [f32; BLOCK] {
        const HALF: f32 = BLOCK as f32 / 2.0;

        let centres = || (0..BLOCKS).map(|block| (block * BLOCK) as f32 + HALF);
        let mut sum = [0.0; BLOCK];

        let mut place = at as f32;
        let mut period = self.periods[nearest(centres(), place + HALF)];
        for weight in WEIGHTS {
            let expected = place - period;
            if expected < SLOP as f32 {
                break;
            }
            period = self.periods[nearest(centres(), expected + HALF - period)];
            place = self.add_cycle(at, expected, weight, &mut sum);
        }

        // A block's period points back in time, so going forward we want the block that points at us.
        let mut place = at as f32;
        for weight in WEIGHTS {
            let origins = centres().zip(self.periods).map(|(centre, period)| centre - period);
            let expected = place + self.periods[nearest(origins, place + HALF)];
            if expected >= (HISTORY - BLOCK - SLOP) as f32 {
                break;
            }
            place = self.add_cycle(at, expected, weight, &mut sum);
        }
        sum
    }

    /// Finds, to a quarter of a sample, the stretch near `expected` that is most like the block at `at`, and
    /// adds it to `sum`. Returns the place from which to look for the next.
    fn add_cycle(&self, at: usize, expected: f32, weight: f32, sum: &mut [f32; BLOCK]) -> f32 {
        const PLACES: usize = 2 * SLOP + 1;

        let history = self.history();
        let centre = (expected - 0.5) as usize;
        let first = centre.saturating_sub(SLOP);
        let places = (centre + SLOP + 1).min(HISTORY - BLOCK) - first;
        let mut crosses = [0.0; SLOP + PLACES + SLOP];
        correlate(&history[first..], &history[at..][..BLOCK], &mut crosses[SLOP..][..places]);
        let quarters = best(crosses.windows(PLACES).take(places).flat_map(|around| {
            QUARTERS.map(|taps| (0..PLACES).map(|i| around[i] * taps[PLACES - i]).sum::<f32>())
        }));

        let whole = quarters.div_ceil(4);
        let mut cycle = [0.0; BLOCK];
        correlate(&self.padded[first + whole..], &QUARTERS[4 * whole - quarters], &mut cycle);
        sum.iter_mut().zip(cycle).for_each(|(sum, sample)| *sum += weight * sample);
        // The extra sample offsets the rounding down of `centre`.
        first as f32 + quarters as f32 / 4.0 + 1.0
    }
}

/// Turns `block` as far towards the shape of `model` as [`MAX_CHANGE`] allows, keeping its energy (§4.6.3).
fn nudge(block: &mut [f32; BLOCK], model: &[f32; BLOCK]) {
    /// The cosine of the angle through which a block may turn.
    const MIN_COSINE: f32 = 1.0 - MAX_CHANGE / 2.0;

    let (own, other) = (energy(block).sqrt(), energy(model).sqrt());
    if own < 1.0 || other < 1.0 {
        return;
    }
    let cosine = dot(block, model) / (own * other);
    let (kept, added) = if cosine >= MIN_COSINE {
        (0.0, 1.0)
    } else if cosine > -MIN_COSINE {
        let added = ((1.0 - MIN_COSINE * MIN_COSINE) / (1.0 - cosine * cosine)).sqrt();
        (MIN_COSINE - added * cosine, added)
    } else {
        return;
    };
    let added = added * own / other;
    block.iter_mut().zip(model).for_each(|(sample, model)| *sample = kept * *sample + added * model);
}
