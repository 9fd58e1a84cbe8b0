//! What a channel's payload type numbers mean, in both directions.

use rtpmesh_dsp::Codec;
use rtpmesh_rtp::Timing;

use super::duration_of;
use crate::Remote;

const STATIC_TYPES: [(u8, Codec); 3] = [(0, Codec::Pcmu), (8, Codec::Pcma), (9, Codec::G722)];
const COMFORT_NOISE: u8 = 13;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Audio(Codec),
    Dtmf,
    ComfortNoise,
    Unknown,
}

#[derive(Clone, Copy)]
pub struct Formats {
    /// The outbound codec.
    pub codec: Codec,
    pub dtmf_type: u8,
}

impl Formats {
    pub fn new(dtmf_type: u8) -> Self {
        Self { codec: Codec::Pcmu, dtmf_type }
    }

    pub fn update(&mut self, remote: &Remote) {
        self.codec = remote.codec;
        self.dtmf_type = remote.dtmf_payload_type.unwrap_or(self.dtmf_type);
    }

    /// The payload type of outbound audio.
    pub fn audio_type(&self) -> u8 {
        STATIC_TYPES.iter().find(|&&(_, codec)| codec == self.codec).map_or(0, |&(number, _)| number)
    }

    pub fn content(&self, payload_type: u8) -> Content {
        match STATIC_TYPES.iter().find(|&&(number, _)| number == payload_type) {
            _ if payload_type == self.dtmf_type => Content::Dtmf,
            Some(&(_, codec)) => Content::Audio(codec),
            None if payload_type == COMFORT_NOISE => Content::ComfortNoise,
            None => Content::Unknown,
        }
    }
}

/// `None` for a payload with no audio in it, such as a keep-alive.
pub fn timing(codec: Codec, payload: &[u8]) -> Option<Timing> {
    let duration = duration_of(codec.samples(payload), codec.sample_rate());
    (duration > 0).then_some(Timing { duration, clock_rate: codec.clock_rate() })
}
