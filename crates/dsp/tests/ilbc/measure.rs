//! How alike two signals are, in decibels.

use std::f64::consts::{PI, TAU};

use rtpmesh_dsp::ilbc::Mode;

const SEGMENT: usize = 160;

pub fn power(audio: &[i16]) -> f64 {
    audio.iter().map(|&x| f64::from(x).powi(2)).sum::<f64>() / audio.len() as f64
}

pub fn snr(reference: &[i16], audio: &[i16]) -> f64 {
    assert_eq!(reference.len(), audio.len());
    let noise: f64 = reference.iter().zip(audio).map(|(&a, &b)| (f64::from(a) - f64::from(b)).powi(2)).sum();
    10.0 * (power(reference) * audio.len() as f64 / noise).log10()
}

/// The mean of a measure over the 20 ms segments in which the reference is above -50 dBFS.
fn over_speech(reference: &[i16], audio: &[i16], measure: impl Fn(&[i16], &[i16]) -> f64) -> f64 {
    let segments = reference.chunks_exact(SEGMENT).zip(audio.chunks_exact(SEGMENT));
    let values: Vec<_> = segments.filter(|(a, _)| power(a) > 1e4).map(|(a, b)| measure(a, b)).collect();
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn segmental_snr(reference: &[i16], audio: &[i16]) -> f64 {
    over_speech(reference, audio, |a, b| snr(a, b).clamp(-10.0, 60.0))
}

/// The RMS difference in level over sixteen 200 Hz bands from 200 to 3400 Hz. Both are floored
/// 40 dB below the reference's strongest band, as synthetic speech has valleys far too deep to hear.
pub fn spectral_distance(reference: &[i16], audio: &[i16]) -> f64 {
    let basis = |bin: usize, i: usize| {
        let (angle, window) =
            (TAU * (bin * i) as f64 / SEGMENT as f64, (PI * i as f64 / SEGMENT as f64).sin());
        [angle.sin(), angle.cos()].map(|x| x * window * window)
    };
    let bins: Vec<Vec<_>> = (4..68).map(|bin| (0..SEGMENT).map(|i| basis(bin, i)).collect()).collect();
    let level = |band: &[Vec<[f64; 2]>], segment: &[i16]| {
        let part = |bin: &[[f64; 2]], k: usize| {
            bin.iter().zip(segment).map(|(b, &x)| b[k] * f64::from(x)).sum::<f64>()
        };
        band.iter().map(|bin| part(bin, 0).powi(2) + part(bin, 1).powi(2)).sum::<f64>()
    };
    over_speech(reference, audio, |a, b| {
        let bands: Vec<_> = bins.chunks(4).map(|band| (level(band, a), level(band, b))).collect();
        let floor = bands.iter().fold(0.0, |peak, band| band.0.max(peak)) / 1e4;
        let squares = bands.iter().map(|(a, b)| (10.0 * (a.max(floor) / b.max(floor)).log10()).powi(2));
        (squares.sum::<f64>() / bands.len() as f64).sqrt()
    })
}

/// What a flawless codec would put out: the source, delayed, after the two high-pass filters of RFC 3951.
/// Their phase shift alone would otherwise swamp any SNR.
pub fn ideal(mode: Mode, source: &[i16]) -> Vec<i16> {
    let mut audio = vec![0.0; mode.delay()];
    audio.extend(source[..source.len() - mode.delay()].iter().map(|&x| f64::from(x)));
    for [b0, b1, a1, a2] in
        [[0.92727436, -1.8544941, -1.9059465, 0.9114024], [0.93980581, -1.8795834, -1.9330735, 0.93589199]]
    {
        let (mut w1, mut w2) = (0.0, 0.0);
        for x in &mut audio {
            let w = *x - a1 * w1 - a2 * w2;
            (*x, w1, w2) = (b0 * (w + w2) + b1 * w1, w, w1);
        }
    }
    audio.into_iter().map(|x| x.round() as i16).collect()
}
