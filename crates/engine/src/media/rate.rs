//! Brings audio to the rate its reader wants, following changes of codec on either side.

use rtpmesh_dsp::{Codec, Decoder, Resampler};

use super::Scratch;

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
#[derive(Default)]
pub struct Decoding {
    decoder: Option<Decoder>,
    rate_match: RateMatch,
}

impl Decoding {
    pub fn decode<'a>(
        &mut self,
        codec: Codec,
        payload: &[u8],
        rate: u32,
        scratch: &'a mut Scratch,
    ) -> &'a [i16] {
        self.decoder.take_if(|decoder| decoder.codec() != codec);
        let length =
            self.decoder.get_or_insert_with(|| Decoder::new(codec)).decode(payload, &mut scratch.decoded);
        self.rate_match.convert(&scratch.decoded[..length], codec.sample_rate(), rate, &mut scratch.converted)
    }
}
