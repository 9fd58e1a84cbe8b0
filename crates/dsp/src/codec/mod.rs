//! One encoder and one decoder type over every supported codec.

mod decoder;
mod encoder;

pub use decoder::Decoder;
pub use encoder::Encoder;

use crate::ilbc::Mode;
use crate::opus;

/// An audio codec carried in RTP.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Codec {
    Pcmu,
    Pcma,
    G722,
    /// iLBC in frames of 20 ms.
    Ilbc20,
    /// iLBC in frames of 30 ms.
    Ilbc30,
    Opus,
    /// Big-endian 16-bit samples at 16 kHz (RFC 3551 §4.5.11).
    L16,
}

impl Codec {
    /// The rate of the decoded audio, in Hz.
    pub const fn sample_rate(self) -> u32 {
        match self {
            Self::Pcmu | Self::Pcma | Self::Ilbc20 | Self::Ilbc30 => 8000,
            Self::G722 | Self::L16 => 16000,
            Self::Opus => opus::CLOCK_RATE,
        }
    }

    /// The rate of the RTP timestamp, in Hz. For G.722 it is half the sample rate (RFC 3551 §4.5.2).
    pub const fn clock_rate(self) -> u32 {
        match self {
            Self::G722 => 8000,
            _ => self.sample_rate(),
        }
    }

    /// Whether a packet's coding owes nothing to the packets before it.
    pub const fn is_stateless(self) -> bool {
        matches!(self, Self::Pcmu | Self::Pcma | Self::L16)
    }

    /// How many samples, at [`sample_rate`](Self::sample_rate), the payload decodes to; 0 if it is invalid.
    #[inline]
    pub fn samples(self, payload: &[u8]) -> usize {
        match self {
            Self::Pcmu | Self::Pcma => payload.len(),
            Self::G722 => payload.len() * 2,
            Self::L16 => payload.len() / 2,
            Self::Ilbc20 => ilbc_samples(Mode::Ms20, payload),
            Self::Ilbc30 => ilbc_samples(Mode::Ms30, payload),
            Self::Opus => opus::samples(payload, opus::CLOCK_RATE),
        }
    }

    /// The longest packet time the codec can encode that is not above `wanted`, or else its shortest.
    pub fn packet_ms(self, wanted: u32) -> u32 {
        let whole = |frame: u32| (wanted / frame).max(1) * frame;
        match self {
            Self::Pcmu | Self::Pcma | Self::G722 | Self::L16 => whole(1),
            Self::Ilbc20 => whole(20),
            Self::Ilbc30 => whole(30),
            Self::Opus if wanted < 20 => 10,
            Self::Opus => whole(20).min(60),
        }
    }
}

fn ilbc_samples(mode: Mode, payload: &[u8]) -> usize {
    if payload.len().is_multiple_of(mode.bytes()) { payload.len() / mode.bytes() * mode.samples() } else { 0 }
}

fn convert<A: Copy, B>(input: &[A], out: &mut [B], one: impl Fn(A) -> B) -> usize {
    for (to, &from) in out.iter_mut().zip(input) {
        *to = one(from);
    }
    input.len().min(out.len())
}
