//! Codecs, resampling, mixing, power, tones and WAV: pure functions over samples.
//!
//! Whatever runs once per packet writes into the caller's buffer and allocates only when constructed.
//! Buffers of unequal length are processed as far as the shorter one goes; no input causes a panic.

mod codec;
mod conceal;
mod dot;
pub mod dtmf;
mod fir;
pub mod g711;
pub mod g722;
pub mod ilbc;
pub mod mix;
pub mod opus;
pub mod power;
mod resample;
pub mod tone;
pub mod voice;
pub mod wav;

pub use codec::{Codec, Decoder, Encoder};
pub use conceal::Concealer;
pub use opus::OpusSettings;
pub use resample::{Resampler, Sample};

/// Clamps to the range of a 16-bit sample.
#[inline]
fn clip(value: i32) -> i16 {
    value.clamp(i16::MIN.into(), i16::MAX.into()) as i16
}
