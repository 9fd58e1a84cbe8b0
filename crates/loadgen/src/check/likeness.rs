//! Compares received audio with the 16 kHz original. Each received sample spans `step` of the original's.

/// Leaves room for two codecs and a resampler in a row, which stay above 0.95.
const MIN_CORRELATION: f64 = 0.9;
const MAX_LEVEL_ERROR_DB: f64 = 2.0;

fn pairs(heard: &[i16], said: &[i16], step: usize) -> impl Iterator<Item = (i64, i64)> {
    heard.iter().zip(said.iter().step_by(step)).map(|(&heard, &said)| (heard.into(), said.into()))
}

/// Whether `heard` is the start of `said`, in shape and in level.
pub fn matches(heard: &[i16], said: &[i16], step: usize) -> bool {
    let (mut product, mut heard_energy, mut said_energy) = (0, 0, 0);
    for (heard, said) in pairs(heard, said, step) {
        product += heard * said;
        heard_energy += heard * heard;
        said_energy += said * said;
    }
    let (heard_energy, said_energy) = (heard_energy as f64, said_energy as f64);
    // Silence gives NaN, which fails both comparisons.
    product as f64 / (heard_energy * said_energy).sqrt() >= MIN_CORRELATION
        && (10.0 * (heard_energy / said_energy).log10()).abs() <= MAX_LEVEL_ERROR_DB
}

/// The squared difference, least where two streams line up.
pub fn distance(heard: &[i16], said: &[i16], step: usize) -> i64 {
    pairs(heard, said, step).map(|(heard, said)| (heard - said).pow(2)).sum()
}

pub fn rms(pcm: &[i16]) -> f64 {
    (pcm.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>() / pcm.len() as f64).sqrt()
}
