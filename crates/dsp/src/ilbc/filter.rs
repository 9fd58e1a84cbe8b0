//! The filters and correlations that the rest of the codec is made of.

use super::{ORDER, SUBFRAME};

/// A(z) = 1 + a₁z⁻¹ + … + a₁₀z⁻¹⁰, without the leading 1.
pub(super) type Lpc = [f32; ORDER];

/// Moves the roots of A(z) towards the origin, which widens the formants.
pub(super) fn widen(lpc: &Lpc, factor: f32) -> Lpc {
    let mut scale = 1.0;
    lpc.map(|a| {
        scale *= factor;
        a * scale
    })
}

/// Keeps a filter's memory clear of subnormal numbers, which are slow, and of any overflow that a forged
/// frame could cause, which would be permanent.
fn tame(value: f32) -> f32 {
    if (1e-6..1e9).contains(&value.abs()) { value } else { 0.0 }
}

/// 1/A(z). The memory is past output, newest first, so the coefficients may change between calls.
#[derive(Clone, Debug, Default)]
pub(super) struct AllPole([f32; ORDER]);

impl AllPole {
    /// What the next output would be with no input.
    #[inline]
    pub fn ringing(&self, lpc: &Lpc) -> f32 {
        // Oldest first, so that only the last step waits for the previous output.
        lpc.iter().zip(&self.0).rev().fold(0.0, |sum, (a, past)| sum - a * past)
    }

    #[inline]
    pub fn step(&mut self, lpc: &Lpc, input: f32) -> f32 {
        let output = input + self.ringing(lpc);
        self.0 = std::array::from_fn(|i| if i == 0 { output } else { self.0[i - 1] });
        output
    }

    pub fn run(&mut self, lpc: &Lpc, samples: &mut [f32]) {
        let mut filter = self.clone();
        for sample in samples {
            *sample = filter.step(lpc, *sample);
        }
        self.0 = filter.0.map(tame);
    }
}

/// A second-order high-pass filter.
#[derive(Clone, Debug)]
pub(super) struct HighPass {
    /// The numerator is symmetric, so its third coefficient is its first.
    zeros: [f32; 2],
    poles: [f32; 2],
    memory: [f32; 2],
}

impl HighPass {
    /// 90 Hz, before the encoder (§3.1).
    pub const INPUT: Self =
        Self { zeros: [0.927_274_36, -1.854_494_1], poles: [-1.905_946_5, 0.911_402_4], memory: [0.0; 2] };
    /// 65 Hz, after the decoder (§4.8).
    pub const OUTPUT: Self =
        Self { zeros: [0.939_805_8, -1.879_583_4], poles: [-1.933_073_5, 0.935_892], memory: [0.0; 2] };

    pub fn run(&mut self, samples: &mut [f32]) {
        let Self { zeros, poles, mut memory } = *self;
        for sample in samples {
            let input = *sample;
            *sample = zeros[0] * input + memory[0];
            memory =
                [zeros[1] * input + memory[1] - poles[0] * *sample, zeros[0] * input - poles[1] * *sample];
        }
        self.memory = memory.map(tame);
    }
}

/// A(z) over one subframe. `input` starts [`ORDER`] samples before it.
pub(super) fn whiten(lpc: &Lpc, input: &[f32], out: &mut [f32; SUBFRAME]) {
    let taps: [f32; ORDER + 1] = std::array::from_fn(|i| if i < ORDER { lpc[ORDER - 1 - i] } else { 1.0 });
    correlate(input, &taps, out);
}

/// Sets `out[i]` to the dot product of `pattern` and `signal[i..]`, which must be at least as long.
pub(super) fn correlate(signal: &[f32], pattern: &[f32], out: &mut [f32]) {
    match out.len() {
        20.. => correlate_by::<20>(signal, pattern, out),
        _ => out.iter_mut().enumerate().for_each(|(i, out)| *out = dot(pattern, &signal[i..])),
    }
}

/// Works on `N` outputs at once, which vectorises without reordering any sum. The last group overlaps
/// the one before instead of being short.
fn correlate_by<const N: usize>(signal: &[f32], pattern: &[f32], out: &mut [f32]) {
    for at in (0..out.len()).step_by(N) {
        let at = at.min(out.len() - N);
        let mut sums = [0.0; N];
        for (window, weight) in signal[at..].windows(N).zip(pattern) {
            for lane in 0..N {
                sums[lane] += weight * window[lane];
            }
        }
        out[at..at + N].copy_from_slice(&sums);
    }
}

/// The dot product, as far as the shorter slice goes.
#[inline]
pub(super) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let len = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..len].as_chunks::<8>(), b[..len].as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

#[inline]
pub(super) fn energy(samples: &[f32]) -> f32 {
    dot(samples, samples)
}

/// How much of `target`'s energy a positive multiple of the start of `candidate` accounts for.
pub(super) fn likeness(target: &[f32], candidate: &[f32]) -> f32 {
    let cross = dot(target, candidate).max(0.0);
    cross * cross / energy(&candidate[..target.len()]).max(f32::MIN_POSITIVE)
}
