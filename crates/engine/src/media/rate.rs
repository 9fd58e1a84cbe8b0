//! Brings audio to the rate its reader wants, following changes of codec on either side.

use rtpmesh_dsp::{Codec, Decoder, Resampler};
use rtpmesh_rtp::Micros;

use super::{Scratch, samples_in};
use crate::cache::fetch;

/// Holds nothing until two rates differ.
#[derive(Default)]
pub struct RateMatch(Option<Box<Resampler>>);

impl RateMatch {
    pub fn convert<'a>(&mut self, input: &'a [i16], from: u32, to: u32, room: &'a mut [i16]) -> &'a [i16] {
        if from == to {
            return input;
        }
        self.0.take_if(|resampler| resampler.rates() != (from, to));
        let length = self.0.get_or_insert_with(|| Box::new(Resampler::new(from, to))).process(input, room);
        &room[..length]
    }
}

/// Decodes each packet by its own codec, to one rate.
pub struct Decoding {
    rate: u32,
    decoder: Option<Decoder>,
    rate_match: RateMatch,
}

impl Decoding {
    pub fn new(rate: u32) -> Self {
        Self { rate, decoder: None, rate_match: RateMatch::default() }
    }

    pub fn warm(&self, depth: u8) {
        match (self.rate_match.0.as_deref(), depth) {
            (Some(resampler), 0) => fetch(resampler),
            (Some(resampler), _) => fetch(resampler.memory()),
            (None, _) => {}
        }
    }

    pub fn rate(&self) -> u32 {
        self.rate
    }

    /// The codec of the last packet.
    pub fn codec(&self) -> Option<Codec> {
        self.decoder.as_ref().map(Decoder::codec)
    }

    pub fn decode<'a>(&mut self, codec: Codec, payload: &[u8], scratch: &'a mut Scratch) -> &'a [i16] {
        let decoder = self.decoder(codec);
        let (length, rate) = (decoder.decode(payload, &mut scratch.decoded), decoder.rate());
        self.convert(&scratch.decoded[..length], rate, &mut scratch.converted)
    }

    pub fn decoder(&mut self, codec: Codec) -> &mut Decoder {
        self.decoder.take_if(|decoder| decoder.codec() != codec);
        self.decoder.get_or_insert_with(|| Decoder::for_rate(codec, self.rate))
    }

    /// Takes what the decoder has made.
    pub fn convert<'a>(&mut self, decoded: &'a [i16], rate: u32, room: &'a mut [i16]) -> &'a [i16] {
        self.rate_match.convert(decoded, rate, self.rate, room)
    }

    /// Makes up lost audio by the codec's own means, which may draw on the `following` packet. Empty if
    /// the codec has none.
    pub fn recover<'a>(
        &mut self,
        duration: Micros,
        following: Option<&[u8]>,
        scratch: &'a mut Scratch,
    ) -> &'a [i16] {
        let Some(decoder) = &mut self.decoder else { return &[] };
        let length = decoder.recover(samples_in(duration, decoder.rate()), following, &mut scratch.decoded);
        self.rate_match.convert(&scratch.decoded[..length], decoder.rate(), self.rate, &mut scratch.converted)
    }
}
