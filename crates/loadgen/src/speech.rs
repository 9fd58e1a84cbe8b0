//! Speech-like audio from a seed: glottal pulses or noise through three formants, syllable by syllable.
//!
//! It is rendered at 16 kHz with next to nothing above 3 kHz, so every second sample is the same
//! audio at 8 kHz. It never pauses, so any frame can be told from any other.
//!
//! Rendering minutes for each of thousands of legs would take longer than the run. So one tape of many
//! voices is rendered, and every leg plays it from a place of its own.

use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;

const RATE: f32 = 16_000.0;
const FORMANTS_HZ: [(f32, f32); 3] = [(300.0, 800.0), (900.0, 1900.0), (2100.0, 2700.0)];
const FORMANT_WIDTH_HZ: f32 = 130.0;

const VOICES: u64 = 100;
const VOICE_SAMPLES: usize = 4 * RATE as usize;

/// About 0.618 of the tape, which spreads any number of places evenly. It is even, to keep the 8 kHz
/// samples, and no whole number of frames, so legs that pass over the same audio cut it differently.
const STRIDE: usize = 3_955_418;

static TAPE: LazyLock<Vec<i16>> = LazyLock::new(|| (0..VOICES).flat_map(voice).collect());

/// SplitMix64, so that a seed gives the same run on every machine.
pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    }

    pub fn between(&mut self, low: f32, high: f32) -> f32 {
        low + (high - low) * (self.bits() >> 40) as i32 as f32 / (1 << 24) as f32
    }
}

struct Resonator {
    feedback: [f32; 2],
    past: [f32; 2],
}

impl Resonator {
    fn new(hz: f32) -> Self {
        let radius = (-PI * FORMANT_WIDTH_HZ / RATE).exp();
        Self { feedback: [2.0 * radius * (TAU * hz / RATE).cos(), -radius * radius], past: [0.0; 2] }
    }

    fn filter(&mut self, input: f32) -> f32 {
        let output = input + self.feedback[1] * self.past[1] + self.feedback[0] * self.past[0];
        self.past = [output, self.past[0]];
        output
    }
}

pub fn speech(place: usize, samples: usize) -> Vec<i16> {
    let mut pcm = Vec::with_capacity(samples);
    let mut rest = &TAPE[place * STRIDE % TAPE.len()..];
    while pcm.len() < samples {
        pcm.extend_from_slice(&rest[..rest.len().min(samples - pcm.len())]);
        rest = &TAPE;
    }
    pcm
}

fn voice(seed: u64) -> Vec<i16> {
    let mut random = Random::new(seed);
    let pitch_hz = random.between(90.0, 240.0);
    let mut pcm = Vec::new();
    while pcm.len() < VOICE_SAMPLES {
        let sound = syllable(&mut random, pitch_hz);
        let rms = (sound.iter().map(|x| x * x).sum::<f32>() / sound.len() as f32).sqrt();
        let gain = random.between(2000.0, 4000.0) / rms;
        pcm.extend(sound.iter().enumerate().map(|(i, x)| {
            let progress = i as f32 / sound.len() as f32;
            (x * gain * (0.4 + 2.4 * progress * (1.0 - progress))) as i16
        }));
    }
    pcm.truncate(VOICE_SAMPLES);
    pcm
}

fn syllable(random: &mut Random, pitch_hz: f32) -> Vec<f32> {
    let samples = (random.between(0.08, 0.24) * RATE) as usize;
    let voicing = if random.between(0.0, 1.0) < 0.8 { 1.0 } else { 0.0 };
    let mut formants = FORMANTS_HZ.map(|(low, high)| Resonator::new(random.between(low, high)));
    let mut cycles_per_sample = pitch_hz * random.between(0.85, 1.15) / RATE;
    let glide = cycles_per_sample * random.between(-0.2, 0.2) / samples as f32;
    let mut phase = 1.0;

    (0..samples)
        .map(|_| {
            cycles_per_sample += glide;
            phase += cycles_per_sample;
            // Taking the pulses' mean away leaves no DC for a program's high-pass filter to remove.
            let mut glottis = -cycles_per_sample;
            if phase >= 1.0 {
                phase -= 1.0;
                glottis += 1.0;
            }
            let source = voicing * glottis + random.between(-0.05, 0.05);
            formants.iter_mut().fold(source, |signal, formant| formant.filter(signal))
        })
        .collect()
}
