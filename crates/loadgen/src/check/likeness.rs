//! Compares received audio with the 16 kHz original. Each received sample spans `step` of the original's.

pub struct Tolerance {
    correlation: f64,
    level_db: f64,
}

/// Leaves room for two codecs and a resampler in a row, which stay above 0.95.
pub const WAVEFORM: Tolerance = Tolerance { correlation: 0.9, level_db: 2.0 };

/// Opus keeps what is heard and not the waveform, and its high-pass filter turns the phase of low voices.
pub const PERCEPTUAL: Tolerance = Tolerance { correlation: 0.7, level_db: 3.0 };

/// A wrong candidate is usually known for one after this many samples.
const GLANCE: usize = 16;

fn pairs(heard: &[i16], said: &[i16], step: usize) -> impl Iterator<Item = (i64, i64)> {
    heard.iter().zip(said.iter().step_by(step)).map(|(&heard, &said)| (heard.into(), said.into()))
}

/// Whether `heard` is the start of `said`, in shape and in level.
pub fn matches(heard: &[i16], said: &[i16], step: usize) -> bool {
    matches_within(&WAVEFORM, heard, said, step)
}

pub fn matches_within(tolerance: &Tolerance, heard: &[i16], said: &[i16], step: usize) -> bool {
    let (mut product, mut heard_energy, mut said_energy) = (0, 0, 0);
    for (heard, said) in pairs(heard, said, step) {
        product += heard * said;
        heard_energy += heard * heard;
        said_energy += said * said;
    }
    let (heard_energy, said_energy) = (heard_energy as f64, said_energy as f64);
    // Silence gives NaN, which fails both comparisons.
    product as f64 / (heard_energy * said_energy).sqrt() >= tolerance.correlation
        && (10.0 * (heard_energy / said_energy).log10()).abs() <= tolerance.level_db
}

/// The candidate whose pieces of heard and said audio line up best, by their squared difference.
pub fn closest<'a, T, Pieces>(candidates: impl Iterator<Item = (T, Pieces)>, step: usize) -> Option<T>
where
    Pieces: IntoIterator<Item = (&'a [i16], &'a [i16])>,
{
    let (mut best, mut least) = (None, i64::MAX);
    'candidates: for (candidate, pieces) in candidates {
        let mut distance = 0;
        for (heard, said) in pieces {
            for (heard, said) in heard.chunks(GLANCE).zip(said.chunks(GLANCE * step)) {
                distance += pairs(heard, said, step).map(|(heard, said)| (heard - said).pow(2)).sum::<i64>();
                if distance >= least {
                    continue 'candidates;
                }
            }
        }
        (best, least) = (Some(candidate), distance);
    }
    best
}

pub fn rms(pcm: &[i16]) -> f64 {
    (pcm.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>() / pcm.len() as f64).sqrt()
}
