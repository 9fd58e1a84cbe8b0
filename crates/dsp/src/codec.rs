//! One encoder and one decoder type over every supported codec.

use crate::{g711, g722};

/// An audio codec carried in RTP.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Codec {
    Pcmu,
    Pcma,
    G722,
}

impl Codec {
    /// The rate of the decoded audio, in Hz.
    pub const fn sample_rate(self) -> u32 {
        match self {
            Self::Pcmu | Self::Pcma => 8000,
            Self::G722 => 16000,
        }
    }

    /// The rate of the RTP timestamp, in Hz. For G.722 it is half the sample rate (RFC 3551 §4.5.2).
    pub const fn clock_rate(self) -> u32 {
        match self {
            Self::Pcmu | Self::Pcma | Self::G722 => 8000,
        }
    }

    /// How many samples, at [`sample_rate`](Self::sample_rate), the payload decodes to.
    pub const fn samples(self, payload: &[u8]) -> usize {
        match self {
            Self::Pcmu | Self::Pcma => payload.len(),
            Self::G722 => payload.len() * 2,
        }
    }
}

/// Decodes one stream. The state is inline, so creating or cloning one does not allocate.
#[derive(Clone, Debug)]
pub struct Decoder(Decoding);

#[derive(Clone, Debug)]
enum Decoding {
    Pcmu,
    Pcma,
    G722(g722::Decoder),
}

impl Decoder {
    pub fn new(codec: Codec) -> Self {
        Self(match codec {
            Codec::Pcmu => Decoding::Pcmu,
            Codec::Pcma => Decoding::Pcma,
            Codec::G722 => Decoding::G722(g722::Decoder::new()),
        })
    }

    pub fn codec(&self) -> Codec {
        match self.0 {
            Decoding::Pcmu => Codec::Pcmu,
            Decoding::Pcma => Codec::Pcma,
            Decoding::G722(_) => Codec::G722,
        }
    }

    /// Decodes as much of `payload` as fits in `out`, and returns the number of samples written.
    pub fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> usize {
        match &mut self.0 {
            Decoding::Pcmu => convert(payload, out, g711::ulaw_to_linear),
            Decoding::Pcma => convert(payload, out, g711::alaw_to_linear),
            Decoding::G722(state) => state.decode(payload, out),
        }
    }
}

/// Encodes one stream. The state is inline, so creating or cloning one does not allocate.
#[derive(Clone, Debug)]
pub struct Encoder(Encoding);

#[derive(Clone, Debug)]
enum Encoding {
    Pcmu,
    Pcma,
    G722(g722::Encoder),
}

impl Encoder {
    pub fn new(codec: Codec) -> Self {
        Self(match codec {
            Codec::Pcmu => Encoding::Pcmu,
            Codec::Pcma => Encoding::Pcma,
            Codec::G722 => Encoding::G722(g722::Encoder::new()),
        })
    }

    pub fn codec(&self) -> Codec {
        match self.0 {
            Encoding::Pcmu => Codec::Pcmu,
            Encoding::Pcma => Codec::Pcma,
            Encoding::G722(_) => Codec::G722,
        }
    }

    /// Encodes as much of `pcm` as fits in `out`, and returns the number of bytes written.
    /// G.722 takes samples in pairs and ignores an odd one at the end.
    pub fn encode(&mut self, pcm: &[i16], out: &mut [u8]) -> usize {
        match &mut self.0 {
            Encoding::Pcmu => convert(pcm, out, g711::linear_to_ulaw),
            Encoding::Pcma => convert(pcm, out, g711::linear_to_alaw),
            Encoding::G722(state) => state.encode(pcm, out),
        }
    }
}

fn convert<A: Copy, B>(input: &[A], out: &mut [B], one: impl Fn(A) -> B) -> usize {
    for (to, &from) in out.iter_mut().zip(input) {
        *to = one(from);
    }
    input.len().min(out.len())
}
