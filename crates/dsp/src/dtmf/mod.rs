//! DTMF as audio (ITU-T Q.23 and Q.24), for peers without RFC 4733. Keys are named by their RFC 4733 codes.

mod detector;
mod window;

use std::f64::consts::TAU;

pub use detector::{Detection, Detector};

/// In Hz: the four rows of the keypad, then its four columns.
const FREQUENCIES: [u32; 8] = [697, 770, 852, 941, 1209, 1336, 1477, 1633];
/// Row by row: 1 2 3 A, 4 5 6 B, 7 8 9 C, * 0 # D.
const KEYPAD: [u8; 16] = [1, 2, 3, 12, 4, 5, 6, 13, 7, 8, 9, 14, 10, 0, 11, 15];
/// Of each of the two sines: −10 dBm0, where full scale is +3.14 dBm0.
const AMPLITUDE: f64 = 7218.0;

/// Writes a key's tone from its sample number `first_sample` on, or silence for a code above 15.
pub fn generate(code: u8, rate: u32, first_sample: u32, out: &mut [i16]) {
    let Some(place) = KEYPAD.iter().position(|&key| key == code).filter(|_| rate > 0) else {
        return out.fill(0);
    };
    // Each sine follows from its last two values: sin(x + s) = 2·cos(s)·sin(x) − sin(x − s).
    let mut sines = [FREQUENCIES[place / 4], FREQUENCIES[4 + place % 4]].map(|hertz| {
        let step = TAU * f64::from(hertz) / f64::from(rate);
        let phase = step * f64::from(first_sample % rate);
        (2.0 * step.cos(), phase.sin(), (phase - step).sin())
    });
    for sample in out {
        *sample = (AMPLITUDE * (sines[0].1 + sines[1].1)) as i16;
        sines = sines.map(|(factor, now, before)| (factor, factor * now - before, now));
    }
}
