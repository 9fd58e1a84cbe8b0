mod codecs;
mod conceal;
mod levels;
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
