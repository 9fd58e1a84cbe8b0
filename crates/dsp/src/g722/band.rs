//! The ADPCM coders of the two bands: six bits a sample for the lower, two for the higher.

use super::kernels::{Zeros, low_interval};
use crate::clip;

/// Output level of the six-bit quantiser for each of its 30 intervals, in 2⁻¹⁵ of the step size.
const LOW_LEVELS: [i32; 30] = [
    136, 432, 728, 1040, 1360, 1688, 2032, 2400, 2776, 3168, 3576, 4008, 4464, 4944, 5456, 6000, 6576, 7192,
    7856, 8576, 9360, 10232, 11192, 12280, 13512, 14984, 16704, 19008, 21904, 24808,
];
/// The lower band adapts to a code's top four bits alone, so that the other two can be used for data.
pub(super) const LOW_COARSE_LEVELS: [i32; 16] =
    [0, -20456, -12896, -8968, -6288, -4240, -2584, -1200, 20456, 12896, 8968, 6288, 4240, 2584, 1200, 0];
pub(super) const LOW_GROWTH: [i32; 16] =
    [-60, 3042, 1198, 538, 334, 172, 58, -30, 3042, 1198, 538, 334, 172, 58, -30, -60];
pub(super) const LOW_MAX_LOG_STEP: i32 = 18432;

/// The code for each interval, for a positive difference and for a negative one.
const LOW_CODES: [[u8; 32]; 2] = {
    let mut codes = [[0; 32]; 2];
    let mut interval = 0;
    while interval < 30 {
        codes[0][interval as usize] = 61 - interval;
        codes[1][interval as usize] = if interval < 2 { 63 - interval } else { 33 - interval };
        interval += 1;
    }
    codes
};

/// The signed level of each code. No encoder sends 0 to 3; they decode as the smallest negative level.
pub(super) const LOW_LEVEL_OF_CODE: [i32; 64] = {
    let mut levels = [-LOW_LEVELS[0]; 64];
    let mut interval = 0;
    while interval < 30 {
        levels[LOW_CODES[0][interval] as usize] = LOW_LEVELS[interval];
        levels[LOW_CODES[1][interval] as usize] = -LOW_LEVELS[interval];
        interval += 1;
    }
    levels
};

/// The boundary between the higher band's two intervals, in 2⁻¹² of the step size.
pub(super) const HIGH_THRESHOLD: i32 = 564;
pub(super) const HIGH_LEVELS: [i32; 4] = [-7408, -1616, 7408, 1616];
pub(super) const HIGH_GROWTH: [i32; 4] = [798, -214, 798, -214];
pub(super) const HIGH_MAX_LOG_STEP: i32 = 22528;

/// One octave of step sizes: 2048 · 2^(i/32).
pub(super) const OCTAVE: [i32; 32] = [
    2048, 2093, 2139, 2186, 2233, 2282, 2332, 2383, 2435, 2489, 2543, 2599, 2656, 2714, 2774, 2834, 2896,
    2960, 3025, 3091, 3158, 3228, 3298, 3371, 3444, 3520, 3597, 3676, 3756, 3838, 3922, 4008,
];

/// SCALEL and SCALEH: the step size for each 64th logarithmic step. The lower band starts two octaves in.
const STEPS: [i16; 353] = {
    let mut steps = [0; 353];
    let mut i = 0;
    while i < steps.len() {
        steps[i] = ((OCTAVE[i % 32] << (i / 32) >> 10) * 4) as i16;
        i += 1;
    }
    steps
};
const LOW_FIRST_STEP: usize = 64;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Band {
    pub predictor: Predictor,
    pub log_step: i32,
    pub step: i32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct LowBand(pub Band);

impl Default for LowBand {
    fn default() -> Self {
        Self(Band { step: STEPS[LOW_FIRST_STEP].into(), ..Band::default() })
    }
}

impl LowBand {
    /// QUANTL.
    #[inline(always)]
    pub(super) fn encode(&mut self, sample: i16) -> u8 {
        let (negative, magnitude) = self.0.predictor.error(sample);
        let interval = low_interval(magnitude, self.0.step as i16);
        let code = LOW_CODES.as_flattened()[usize::from(negative) * 32 + interval];
        self.adapt(code);
        code
    }

    /// INVQBL.
    #[inline(always)]
    pub(super) fn decode(&mut self, code: u8) -> i16 {
        let sample =
            self.0.predictor.reconstruct((self.0.step * LOW_LEVEL_OF_CODE[usize::from(code % 64)]) >> 15);
        self.adapt(code);
        sample
    }

    /// INVQAL and LOGSCL.
    #[inline(always)]
    fn adapt(&mut self, code: u8) {
        let coarse = usize::from(code % 64 / 4);
        self.0.predictor.update((self.0.step * LOW_COARSE_LEVELS[coarse]) >> 15);
        self.0.log_step = (((self.0.log_step * 127) >> 7) + LOW_GROWTH[coarse]).clamp(0, LOW_MAX_LOG_STEP);
        self.0.step = STEPS[LOW_FIRST_STEP + self.0.log_step as usize / 64].into();
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct HighBand(pub Band);

impl Default for HighBand {
    fn default() -> Self {
        Self(Band { step: STEPS[0].into(), ..Band::default() })
    }
}

impl HighBand {
    /// QUANTH.
    #[inline(always)]
    pub(super) fn encode(&mut self, sample: i16) -> u8 {
        let (negative, magnitude) = self.0.predictor.error(sample);
        let small = i32::from(magnitude) < (self.0.step * HIGH_THRESHOLD) >> 12;
        let code = u8::from(!negative) << 1 | u8::from(small);
        self.adapt(code);
        code
    }

    #[inline(always)]
    pub(super) fn decode(&mut self, code: u8) -> i16 {
        let sample = self.0.predictor.reconstruct(self.difference(code));
        self.adapt(code);
        sample
    }

    /// INVQAH.
    #[inline(always)]
    fn difference(&self, code: u8) -> i32 {
        (self.0.step * HIGH_LEVELS[usize::from(code % 4)]) >> 15
    }

    /// LOGSCH.
    #[inline(always)]
    fn adapt(&mut self, code: u8) {
        self.0.predictor.update(self.difference(code));
        let growth = HIGH_GROWTH[usize::from(code % 4)];
        self.0.log_step = (((self.0.log_step * 127) >> 7) + growth).clamp(0, HIGH_MAX_LOG_STEP);
        self.0.step = STEPS[self.0.log_step as usize / 64].into();
    }
}

/// Predicts a band's next sample with two poles and six zeros.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Predictor {
    pub zeros: Zeros,
    pub poles: [i32; 2],
    /// The previous reconstructed sample, doubled.
    pub previous: i32,
    /// The signs (0 or -1) of the last two samples as reconstructed without the poles.
    pub signs: [i32; 2],
    pub zero_estimate: i32,
    pub estimate: i32,
}

impl Predictor {
    /// SUBTRA: whether the sample is below the estimate, and the ones' complement distance from it.
    #[inline(always)]
    fn error(&self, sample: i16) -> (bool, i16) {
        let error = i32::from(sample) - self.estimate;
        (error < 0, (error ^ (error >> 31)).min(i16::MAX.into()) as i16)
    }

    /// RECONS and LIMIT.
    #[inline(always)]
    fn reconstruct(&self, difference: i32) -> i16 {
        (self.estimate + difference).clamp(-16384, 16383) as i16
    }

    /// PARREC, UPPOL2, UPPOL1, FILTEP and PREDIC.
    #[inline(always)]
    fn update(&mut self, difference: i32) {
        let sign = (self.zero_estimate + difference) >> 31;
        let [flipped1, flipped2] = self.signs.map(|earlier| earlier ^ sign);
        self.signs = [sign, self.signs[0]];

        let [a1, a2] = self.poles;
        let pull = negate_if(!flipped1, a1.clamp(-8191, 8191)) >> 5;
        let a2 = (((a2 * 127) >> 7) + pull + negate_if(flipped2, 128)).clamp(-12288, 12288);
        let stable = 15360 - a2;
        let a1 = (((a1 * 255) >> 8) + negate_if(flipped1, 192)).min(stable).max(-stable);
        self.poles = [a1, a2];

        let latest = i32::from(clip((self.estimate + difference) * 2));
        let pole_estimate = ((a1 * latest) >> 15) + ((a2 * self.previous) >> 15);
        self.previous = latest;
        self.zero_estimate = self.zeros.update(difference as i16);
        self.estimate = clip(pole_estimate + self.zero_estimate).into();
    }
}

/// `mask` is 0 or -1. Signs in speech are too random to branch on.
#[inline(always)]
fn negate_if(mask: i32, value: i32) -> i32 {
    (value ^ mask) - mask
}
