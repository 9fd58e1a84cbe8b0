//! Audio to payloads.

use super::{Codec, convert};
use crate::ilbc::{self, Mode};
use crate::opus::{self, OpusSettings};
use crate::{g711, g722};

/// Encodes one stream. Only iLBC and Opus allocate, when created or cloned; `clone_from` between
/// encoders of one codec never does.
#[derive(Debug)]
pub struct Encoder(Encoding);

#[derive(Clone, Debug)]
enum Encoding {
    Pcmu,
    Pcma,
    L16,
    G722(g722::Stream),
    Ilbc(Codec, Box<ilbc::Encoder>),
    Opus(opus::Encoder),
}

impl Encoder {
    pub fn new(codec: Codec) -> Self {
        Self::with_settings(codec, OpusSettings::default())
    }

    /// Codecs other than Opus ignore the settings.
    pub fn with_settings(codec: Codec, settings: OpusSettings) -> Self {
        Self(match codec {
            Codec::Pcmu => Encoding::Pcmu,
            Codec::Pcma => Encoding::Pcma,
            Codec::L16 => Encoding::L16,
            Codec::G722 => Encoding::G722(g722::Stream::default()),
            Codec::Ilbc20 => Encoding::Ilbc(codec, Box::new(ilbc::Encoder::new(Mode::Ms20))),
            Codec::Ilbc30 => Encoding::Ilbc(codec, Box::new(ilbc::Encoder::new(Mode::Ms30))),
            Codec::Opus => Encoding::Opus(
                opus::Encoder::new(opus::CLOCK_RATE, 1, settings).expect("mono at 48 kHz suits any settings"),
            ),
        })
    }

    pub fn codec(&self) -> Codec {
        match self.0 {
            Encoding::Pcmu => Codec::Pcmu,
            Encoding::Pcma => Codec::Pcma,
            Encoding::L16 => Codec::L16,
            Encoding::G722(_) => Codec::G722,
            Encoding::Ilbc(codec, _) => codec,
            Encoding::Opus(_) => Codec::Opus,
        }
    }

    /// For [`g722::encode_many`].
    pub fn g722(&mut self) -> Option<&mut g722::Stream> {
        if let Encoding::G722(stream) = &mut self.0 { Some(stream) } else { None }
    }

    /// The settings as they were given; the default for codecs other than Opus.
    pub fn settings(&self) -> OpusSettings {
        match &self.0 {
            Encoding::Opus(state) => state.settings(),
            _ => OpusSettings::default(),
        }
    }

    /// Encodes one packet's worth (see [`Codec::packet_ms`]), and returns the number of bytes written.
    ///
    /// G.711 takes as many samples as fit in `out`, G.722 as many pairs and iLBC as many frames.
    /// Opus squeezes the packet into `out`, and writes nothing for a duration it does not have.
    pub fn encode(&mut self, pcm: &[i16], out: &mut [u8]) -> usize {
        self.encode_at(self.codec().sample_rate(), pcm, out)
    }

    /// The same, but Opus also takes its lower [rates](opus::RATES), at much less cost. A change of rate
    /// starts its state afresh.
    pub fn encode_at(&mut self, rate: u32, pcm: &[i16], out: &mut [u8]) -> usize {
        match &mut self.0 {
            Encoding::Pcmu => convert(pcm, out, g711::linear_to_ulaw),
            Encoding::Pcma => convert(pcm, out, g711::linear_to_alaw),
            Encoding::L16 => 2 * convert(pcm, out.as_chunks_mut().0, i16::to_be_bytes),
            Encoding::G722(state) => state.encode(pcm, out),
            Encoding::Ilbc(_, state) => state.encode(pcm, out),
            Encoding::Opus(state) => state.set_rate(rate).and_then(|()| state.encode(pcm, out)).unwrap_or(0),
        }
    }
}

impl Clone for Encoder {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }

    fn clone_from(&mut self, source: &Self) {
        match (&mut self.0, &source.0) {
            (Encoding::Ilbc(codec, state), Encoding::Ilbc(source_codec, source)) => {
                *codec = *source_codec;
                state.clone_from(source);
            }
            (Encoding::Opus(state), Encoding::Opus(source)) => state.clone_from(source),
            (own, source) => *own = source.clone(),
        }
    }
}
