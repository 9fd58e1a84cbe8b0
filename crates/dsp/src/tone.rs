//! Call-progress tones from a description such as `400+450*0.5/0:400/200`.
//!
//! A description is `segment/segment/…:ms/ms/…`. Each segment starts at phase 0 and takes the next
//! duration, cycling through them; surplus durations are ignored.
//!
//! | Segment | Sound |
//! |---|---|
//! | `F` | A sine of F Hz; `0` is silence |
//! | `F+G+…` | A sum of sines, which saturates |
//! | `F~G` | A linear sweep |
//! | `FxG` | F, amplitude-modulated by G to a depth of 90% |
//! | then `*A` or `*A~B` | The gain of each sine, or a ramp; 1, the default, is full scale |

use std::f64::consts::TAU;

/// The rate of the rendered audio, in Hz.
pub const RATE: u32 = 8000;
/// The longest tone, in milliseconds: ten minutes.
pub const MAX_DURATION_MS: u32 = 600_000;
/// The most sines in one sum.
pub const MAX_SINES: usize = 16;

const MAX_FREQUENCY: f64 = RATE as f64 / 2.0;
const MODULATION_DEPTH: f64 = 0.9;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ToneError {
    #[error("a tone needs ':' between its segments and its durations, as in \"400+450/0:400/200\"")]
    NoDurations,
    #[error("{0:?} is not a frequency from 0 to {MAX_FREQUENCY} Hz")]
    Frequency(String),
    #[error("{0:?} is not a gain of 0 or more")]
    Gain(String),
    #[error("{0:?} is not a duration in milliseconds")]
    Duration(String),
    #[error("a segment can sum at most {MAX_SINES} frequencies")]
    TooManySines,
    #[error("a tone can last at most {MAX_DURATION_MS} ms")]
    TooLong,
}

/// Renders a description as mono audio at [`RATE`].
pub fn render(description: &str) -> Result<Vec<i16>, ToneError> {
    let (segments, durations) = description.split_once(':').ok_or(ToneError::NoDurations)?;
    let segments = segments.split('/').map(Segment::parse).collect::<Result<Vec<_>, _>>()?;
    let durations = durations.split('/').take(segments.len()).map(duration).collect::<Result<Vec<_>, _>>()?;

    let durations = durations.iter().cycle().take(segments.len());
    if durations.clone().sum::<f64>() > f64::from(MAX_DURATION_MS) {
        return Err(ToneError::TooLong);
    }
    let mut audio = Vec::new();
    for (segment, milliseconds) in segments.iter().zip(durations) {
        segment.render((milliseconds * f64::from(RATE) / 1000.0) as usize, &mut audio);
    }
    Ok(audio)
}

enum Wave {
    Sum(Vec<f64>),
    Sweep { from: f64, to: f64 },
    Modulated { carrier: f64, by: f64 },
}

struct Segment {
    wave: Wave,
    /// At the start and at the end.
    gain: (f64, f64),
}

impl Segment {
    fn parse(text: &str) -> Result<Self, ToneError> {
        let (wave, gains) = text.split_once('*').unwrap_or((text, "1"));
        let (first_gain, last_gain) = gains.split_once('~').unwrap_or((gains, gains));
        let wave = if let Some((from, to)) = wave.split_once('~') {
            Wave::Sweep { from: frequency(from)?, to: frequency(to)? }
        } else if let Some((carrier, by)) = wave.split_once('x') {
            Wave::Modulated { carrier: frequency(carrier)?, by: frequency(by)? }
        } else if wave.split('+').count() > MAX_SINES {
            return Err(ToneError::TooManySines);
        } else {
            Wave::Sum(wave.split('+').map(frequency).collect::<Result<_, _>>()?)
        };
        Ok(Self { wave, gain: (gain(first_gain)?, gain(last_gain)?) })
    }

    fn render(&self, length: usize, audio: &mut Vec<i16>) {
        audio.extend((0..length).map(|i| {
            let progress = i as f64 / length as f64;
            let sine = |frequency: f64| (TAU * frequency * i as f64 / f64::from(RATE)).sin();
            let level = match self.wave {
                Wave::Sum(ref frequencies) => frequencies.iter().copied().map(sine).sum(),
                // The phase is the integral of the frequency, so it follows the mean so far.
                Wave::Sweep { from, to } => sine(from + (to - from) * progress / 2.0),
                Wave::Modulated { carrier, by } => {
                    sine(carrier) * (1.0 + MODULATION_DEPTH * sine(by)) / (1.0 + MODULATION_DEPTH)
                }
            };
            let gain = self.gain.0 + (self.gain.1 - self.gain.0) * progress;
            (level * gain * f64::from(i16::MAX)).round() as i16
        }));
    }
}

fn frequency(text: &str) -> Result<f64, ToneError> {
    number(text).filter(|&hertz| hertz <= MAX_FREQUENCY).ok_or_else(|| ToneError::Frequency(text.into()))
}

fn gain(text: &str) -> Result<f64, ToneError> {
    number(text).ok_or_else(|| ToneError::Gain(text.into()))
}

fn duration(text: &str) -> Result<f64, ToneError> {
    number(text).ok_or_else(|| ToneError::Duration(text.into()))
}

fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0)
}
