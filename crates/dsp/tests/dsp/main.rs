mod codecs;
mod conceal;
mod conference;
mod dtmf;
mod levels;
mod opus;
mod resample;
mod tone;
mod wav;

use std::f64::consts::TAU;

fn sine(rate: u32, frequency: f64, amplitude: f64, len: usize) -> Vec<i16> {
    (0..len)
        .map(|i| (amplitude * (TAU * frequency * i as f64 / f64::from(rate)).sin()).round() as i16)
        .collect()
}

/// The amplitude at one frequency, and the amplitude of a sine as strong as everything else.
/// The audio must hold a whole number of cycles.
fn analyse(audio: &[i16], rate: u32, frequency: f64) -> (f64, f64) {
    let mean = |term: &dyn Fn(f64, f64) -> f64| {
        let angle = |i: usize| TAU * frequency * i as f64 / f64::from(rate);
        audio.iter().enumerate().map(|(i, &x)| term(x.into(), angle(i))).sum::<f64>() / audio.len() as f64
    };
    let amplitude = 2.0 * mean(&|x, angle| x * angle.sin()).hypot(mean(&|x, angle| x * angle.cos()));
    (amplitude, (2.0 * mean(&|x, _| x * x) - amplitude * amplitude).max(0.0).sqrt())
}

fn decibels(ratio: f64) -> f64 {
    20.0 * ratio.log10()
}

/// White noise, close to Gaussian and the same on every run.
fn noise(rms: f64, len: usize) -> Vec<i16> {
    let mut seed = 1u64;
    let mut uniform = || {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (seed >> 32) as f64 / 2f64.powi(32) - 0.5
    };
    (0..len).map(|_| (rms * 3f64.sqrt() * (0..4).map(|_| uniform()).sum::<f64>()) as i16).collect()
}
