//! Payloads to audio, and each codec's own cover for lost ones.

use std::ops::Range;

use super::{Codec, convert};
use crate::ilbc::{self, Mode};
use crate::{g711, g722, opus};

/// Decodes one stream to mono. Only iLBC and Opus allocate, when created or cloned.
#[derive(Clone, Debug)]
pub struct Decoder(Decoding);

#[derive(Clone, Debug)]
enum Decoding {
    Pcmu,
    Pcma,
    L16,
    G722(g722::Stream),
    Ilbc(Codec, Box<Ilbc>),
    Opus(opus::Decoder),
}

impl Decoder {
    pub fn new(codec: Codec) -> Self {
        Self::for_rate(codec, codec.sample_rate())
    }

    /// Opus decodes straight to the lowest of its rates that is at least `wanted`, or to 48 kHz.
    /// The other codecs have one rate.
    pub fn for_rate(codec: Codec, wanted: u32) -> Self {
        Self(match codec {
            Codec::Pcmu => Decoding::Pcmu,
            Codec::Pcma => Decoding::Pcma,
            Codec::L16 => Decoding::L16,
            Codec::G722 => Decoding::G722(g722::Stream::default()),
            Codec::Ilbc20 => Decoding::Ilbc(codec, Ilbc::new(Mode::Ms20)),
            Codec::Ilbc30 => Decoding::Ilbc(codec, Ilbc::new(Mode::Ms30)),
            Codec::Opus => {
                let rate = opus::RATES.into_iter().find(|&rate| rate >= wanted).unwrap_or(opus::CLOCK_RATE);
                Decoding::Opus(opus::Decoder::new(rate, 1).expect("the rate is one of Opus's own"))
            }
        })
    }

    pub fn codec(&self) -> Codec {
        match self.0 {
            Decoding::Pcmu => Codec::Pcmu,
            Decoding::Pcma => Codec::Pcma,
            Decoding::L16 => Codec::L16,
            Decoding::G722(_) => Codec::G722,
            Decoding::Ilbc(codec, _) => codec,
            Decoding::Opus(_) => Codec::Opus,
        }
    }

    /// For [`g722::decode_many`].
    pub fn g722(&mut self) -> Option<&mut g722::Stream> {
        if let Decoding::G722(stream) = &mut self.0 { Some(stream) } else { None }
    }

    /// The rate of the audio written, in Hz.
    pub fn rate(&self) -> u32 {
        match &self.0 {
            Decoding::Opus(state) => state.rate(),
            _ => self.codec().sample_rate(),
        }
    }

    /// Decodes as much of `payload` as fits in `out`, and returns the number of samples written.
    /// An invalid payload gives none, but an Opus packet whose header is sound is concealed to its length.
    pub fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> usize {
        match &mut self.0 {
            Decoding::Pcmu => convert(payload, out, g711::ulaw_to_linear),
            Decoding::Pcma => convert(payload, out, g711::alaw_to_linear),
            Decoding::L16 => convert(payload.as_chunks().0, out, i16::from_be_bytes),
            Decoding::G722(state) => state.decode(payload, out),
            Decoding::Ilbc(codec, _) if codec.samples(payload) == 0 => 0,
            Decoding::Ilbc(_, state) => state.decode(payload, out),
            Decoding::Opus(state) => decode_opus(state, payload, out),
        }
    }

    /// Makes up `samples` of lost audio, or as many as fit in `out`, by the codec's own means, and
    /// returns their number: 0 for G.711 and G.722, which have none.
    ///
    /// `following` is the payload that starts where this audio ends, still to be decoded as usual.
    /// Opus uses its FEC provided that `samples` covers a whole frame of it.
    pub fn recover(&mut self, samples: usize, following: Option<&[u8]>, out: &mut [i16]) -> usize {
        let len = samples.min(out.len());
        match &mut self.0 {
            Decoding::Pcmu | Decoding::Pcma | Decoding::L16 | Decoding::G722(_) => return 0,
            Decoding::Ilbc(_, state) => state.conceal(&mut out[..len]),
            Decoding::Opus(state) => state.recover(following, &mut out[..len]),
        }
        len
    }
}

fn decode_opus(state: &mut opus::Decoder, payload: &[u8], out: &mut [i16]) -> usize {
    let len = opus::samples(payload, state.rate());
    let mut whole = |out: &mut [i16]| {
        if state.decode(payload, out).is_err() {
            state.recover(None, out);
        }
    };
    if let Some(out) = out.get_mut(..len) {
        whole(out);
        return len;
    }
    let audio = &mut [0; opus::MAX_SAMPLES][..len];
    whole(audio);
    convert(audio, out, |sample| sample)
}

/// iLBC conceals a frame at a time, so what one call does not take is kept for the next.
#[derive(Clone, Debug)]
struct Ilbc {
    decoder: ilbc::Decoder,
    concealed: [i16; 240],
    unused: Range<usize>,
}

impl Ilbc {
    fn new(mode: Mode) -> Box<Self> {
        Box::new(Self { decoder: ilbc::Decoder::new(mode), concealed: [0; 240], unused: 0..0 })
    }

    fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> usize {
        self.unused = 0..0;
        self.decoder.decode(payload, out)
    }

    fn conceal(&mut self, out: &mut [i16]) {
        for sample in out {
            if self.unused.is_empty() {
                self.unused = 0..self.decoder.conceal(&mut self.concealed);
            }
            *sample = self.unused.next().map_or(0, |index| self.concealed[index]);
        }
    }
}
