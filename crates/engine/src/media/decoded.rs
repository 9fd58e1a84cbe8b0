//! Audio that has left the jitter buffer, in packets of any length, waiting to be cut into frames.

use rtpmesh_dsp::Codec;
use rtpmesh_rtp::{Micros, Queued, TICK};

use super::formats::{Content, Formats};
use super::rate::Decoding;
use super::{Scratch, duration_of, frame_len, samples_in};

pub struct Decoded {
    decoding: Decoding,
    samples: Vec<i16>,
    /// How many of the samples reach to the end of the last lost packet.
    damaged: usize,
    /// When the packets that gave the first sample and the last one arrived.
    arrived: [Micros; 2],
}

impl Decoded {
    pub fn new(rate: u32) -> Self {
        let samples = Vec::with_capacity(4 * frame_len(rate));
        Self { decoding: Decoding::new(rate), samples, damaged: 0, arrived: [0; 2] }
    }

    pub fn warm(&self) {
        crate::cache::fetch_start(&self.samples, frame_len(self.rate()));
    }

    pub fn rate(&self) -> u32 {
        self.decoding.rate()
    }

    pub fn duration(&self) -> Micros {
        duration_of(self.samples.len(), self.rate())
    }

    pub fn add_packet(&mut self, packet: &Queued, formats: &Formats, scratch: &mut Scratch) {
        if let Content::Audio(codec) = formats.content(packet.header.payload_type, &packet.payload) {
            self.arrived =
                [if self.samples.is_empty() { packet.arrived } else { self.arrived[0] }, packet.arrived];
            self.samples.extend_from_slice(self.decoding.decode(codec, &packet.payload, scratch));
        }
    }

    /// Stands in for a lost packet: with what the codec can make of it, or else with a hole to conceal.
    pub fn add_loss(
        &mut self,
        duration: Micros,
        following: Option<&Queued>,
        formats: &Formats,
        scratch: &mut Scratch,
    ) {
        let same_codec = |packet: &&Queued| {
            Some(formats.content(packet.header.payload_type, &packet.payload))
                == self.decoding.codec().map(Content::Audio)
        };
        let following = following.filter(same_codec).map(|packet| &packet.payload[..]);
        let recovered = self.decoding.recover(duration, following, scratch);
        self.samples.extend_from_slice(recovered);
        if recovered.is_empty() {
            self.damaged = self.samples.len() + samples_in(duration, self.rate());
            self.samples.resize(self.damaged, 0);
        }
    }

    /// Makes a last part of a frame whole.
    pub fn pad(&mut self) {
        self.samples.resize(self.samples.len().next_multiple_of(frame_len(self.rate())), 0);
    }

    /// Fills a frame for which no packet came, if the codec is Opus: between the sparse packets of its
    /// silences, the decoder is meant to carry the background on.
    pub fn extend_opus(&mut self, frame: &mut [i16], scratch: &mut Scratch) -> bool {
        if self.decoding.codec() != Some(Codec::Opus) {
            return false;
        }
        let made = self.decoding.recover(TICK, None, scratch);
        frame.iter_mut().zip(made).for_each(|(to, from)| *to = *from);
        made.len() == frame.len()
    }

    /// Takes a frame if there is a whole one. Gives whether it has no hole, and when it arrived.
    pub fn cut(&mut self, frame: &mut [i16]) -> Option<(bool, Micros)> {
        frame.copy_from_slice(self.samples.get(..frame.len())?);
        self.samples.drain(..frame.len());
        let intact = self.damaged == 0;
        self.damaged = self.damaged.saturating_sub(frame.len());
        let [first, last] = self.arrived;
        self.arrived[0] = last;
        Some((intact, first))
    }
}
