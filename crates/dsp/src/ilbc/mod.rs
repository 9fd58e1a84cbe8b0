//! iLBC (RFC 3951): 8 kHz speech at 15.2 or 13.33 kbit/s. Section numbers in this module are that RFC's.
//!
//! A frame holds an LPC filter and its excitation. The loudest stretch of the excitation, the *start
//! state*, is sent sample by sample, and the rest is predicted outwards from it, so a lost frame spoils
//! no other.

mod analysis;
mod codebook;
mod conceal;
mod decoder;
mod encoder;
mod enhancer;
mod filter;
mod frame;
mod lsf;
mod search;
mod start_state;
mod tables;

pub use decoder::Decoder;
pub use encoder::Encoder;

/// The order of the LPC filter.
const ORDER: usize = 10;
/// The samples that share one LPC filter.
const SUBFRAME: usize = 40;
const MAX_SUBFRAMES: usize = 6;
const MAX_SAMPLES: usize = MAX_SUBFRAMES * SUBFRAME;

/// The length of a frame. The bitstream does not carry it: both ends must agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    Ms20,
    Ms30,
}

impl Mode {
    /// The samples in a frame.
    pub const fn samples(self) -> usize {
        self.subframes() * SUBFRAME
    }

    /// The bytes in a frame.
    pub const fn bytes(self) -> usize {
        match self {
            Self::Ms20 => 38,
            Self::Ms30 => 50,
        }
    }

    /// The samples by which the decoder's output lags the encoder's input.
    pub const fn delay(self) -> usize {
        match self {
            Self::Ms20 => SUBFRAME,
            Self::Ms30 => 2 * SUBFRAME,
        }
    }

    const fn subframes(self) -> usize {
        match self {
            Self::Ms20 => 4,
            Self::Ms30 => 6,
        }
    }

    /// How many times a frame describes the spectrum.
    const fn lsf_sets(self) -> usize {
        match self {
            Self::Ms20 => 1,
            Self::Ms30 => 2,
        }
    }

    /// The samples in the start state.
    const fn state_len(self) -> usize {
        match self {
            Self::Ms20 => 57,
            Self::Ms30 => 58,
        }
    }
}

/// The position of the highest score; the first of equals.
fn best(scores: impl IntoIterator<Item = f32>) -> usize {
    let mut top = (0, f32::NEG_INFINITY);
    for (index, score) in scores.into_iter().enumerate() {
        if score > top.1 {
            top = (index, score);
        }
    }
    top.0
}

/// The position of the level closest to `value`.
fn nearest(levels: impl IntoIterator<Item = f32>, value: f32) -> usize {
    best(levels.into_iter().map(|level| -(level - value).abs()))
}
