//! What 16 ms of audio at 8 kHz holds: a cheap look for a key, and a close one to tell it from a voice.

use std::array::from_fn;
use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;

use super::{FREQUENCIES, KEYPAD};
use crate::dot::dot;

pub(super) const RATE: u32 = 8000;
pub(super) const LEN: usize = 128;
/// Frequency is measured by how far the phase moves in this many samples: unambiguous to ±125 Hz.
const LAG: usize = 32;
/// What is left beside the two sines is measured from 187 to 3375 Hz, every 62.5 Hz.
const FIRST_BIN: usize = 3;
pub(super) const BINS: usize = 52;

/// A cosine and a sine.
type Wave<const N: usize> = [[f32; N]; 2];

struct Tables {
    plain: [Wave<LEN>; 8],
    /// Tapered, so that one sine does not disturb the phase of the other.
    tapered: [Wave<{ LEN - LAG }>; 8],
    bins: [Wave<LEN>; BINS],
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| Tables {
    plain: FREQUENCIES.map(|hertz| wave(radians(hertz))),
    tapered: FREQUENCIES.map(|hertz| taper(wave(radians(hertz)))),
    bins: from_fn(|bin| taper(wave(TAU * (FIRST_BIN + bin) as f32 / LEN as f32))),
});

/// Builds the shared tables now, so that the packet path never has to.
pub(super) fn prepare() {
    LazyLock::force(&TABLES);
}

/// The strongest row and column. Powers are mean squares.
#[derive(Clone, Copy)]
pub(super) struct Glance {
    pub code: u8,
    /// The two frequencies, as places in [`FREQUENCIES`].
    tones: [usize; 2],
    /// At exactly those frequencies, so up to 3 dB short for a key that is out of tune.
    pub powers: [f32; 2],
    pub total: f32,
}

/// The two sines that best fit the audio.
pub(super) struct Fit {
    /// How far each is from its nominal frequency, as a fraction of it.
    pub detuning: [f32; 2],
    pub powers: [f32; 2],
    rest: [f32; LEN],
}

pub(super) struct Window([f32; LEN]);

impl Window {
    /// Takes out any DC offset.
    pub fn new(audio: &[f32; LEN]) -> Self {
        let mean = dot(audio, &[1.0 / LEN as f32; LEN]);
        Self(audio.map(|sample| sample - mean))
    }

    /// `None` if the power is below `least`.
    pub fn glance(&self, least: f32) -> Option<Glance> {
        let total = mean_square(&self.0);
        if total < least {
            return None;
        }
        let powers = TABLES.plain.each_ref().map(|wave| power(correlate(&self.0, wave)));
        let strongest = |first: usize| {
            (first..first + 4).fold(first, |best, tone| if powers[tone] > powers[best] { tone } else { best })
        };
        let tones = [strongest(0), strongest(4)];
        let code = KEYPAD[4 * tones[0] + tones[1] - 4];
        Some(Glance { code, tones, powers: tones.map(|tone| powers[tone]), total })
    }

    pub fn fit(&self, glance: &Glance) -> Fit {
        let nominal = glance.tones.map(|tone| radians(FREQUENCIES[tone]));
        let detuning: [f32; 2] = from_fn(|i| {
            let [early, late] = [0, LAG].map(|start| {
                let [cos, sin] = correlate(&self.0[start..], &TABLES.tapered[glance.tones[i]]);
                cos.atan2(sin)
            });
            let expected = nominal[i] * LAG as f32;
            ((late - early - expected + PI).rem_euclid(TAU) - PI) / expected
        });

        // The sines overlap a little in so short a window; a second round takes out what that leaves.
        let waves: [Wave<LEN>; 2] = from_fn(|i| wave(nominal[i] * (1.0 + detuning[i])));
        let (mut rest, mut amplitudes) = (self.0, [[0.0; 2]; 2]);
        for i in [0, 1, 0, 1] {
            let [cos, sin] = correlate(&rest, &waves[i]);
            for (index, sample) in rest.iter_mut().enumerate() {
                *sample -= cos * waves[i][0][index] + sin * waves[i][1][index];
            }
            amplitudes[i] = [amplitudes[i][0] + cos, amplitudes[i][1] + sin];
        }
        Fit { detuning, powers: amplitudes.map(power), rest }
    }
}

impl Fit {
    /// The power of everything but the two sines.
    pub fn rest(&self) -> f32 {
        mean_square(&self.rest)
    }

    /// The same by frequency, scaled so that a sine shows its own power.
    pub fn rest_spectrum(&self) -> [f32; BINS] {
        TABLES.bins.each_ref().map(|wave| power(correlate(&self.rest, wave)))
    }
}

fn radians(hertz: u32) -> f32 {
    TAU * hertz as f32 / RATE as f32
}

fn wave<const N: usize>(step: f32) -> Wave<N> {
    let (turn_sin, turn_cos) = step.sin_cos();
    let (mut cosines, mut sines, mut cos, mut sin) = ([0.0; N], [0.0; N], 1.0, 0.0);
    for point in cosines.iter_mut().zip(&mut sines) {
        (*point.0, *point.1) = (cos, sin);
        (cos, sin) = (cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin);
    }
    [cosines, sines]
}

/// Applies a Hann window whose mean is 1.
fn taper<const N: usize>(wave: Wave<N>) -> Wave<N> {
    wave.map(|part| from_fn(|index| part[index] * (1.0 - (TAU * (index as f32 + 0.5) / N as f32).cos())))
}

/// The amplitudes of the cosine and of the sine in the first `N` samples.
fn correlate<const N: usize>(audio: &[f32], wave: &Wave<N>) -> [f32; 2] {
    [dot(audio, &wave[0]), dot(audio, &wave[1])].map(|sum| sum * (2.0 / N as f32))
}

fn power([cos, sin]: [f32; 2]) -> f32 {
    (cos * cos + sin * sin) / 2.0
}

fn mean_square(audio: &[f32; LEN]) -> f32 {
    dot(audio, audio) / LEN as f32
}
