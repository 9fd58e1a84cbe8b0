//! G.722 packets that bridges have put aside, to be coded several at a time before the pass ends.
//!
//! Each holds a copy of its coder, so nothing else may send on its channel until it has been finished.

use rtpmesh_dsp::g722::{self, Codes, Frame, LANES, Stream};
use rtpmesh_rtp::Stamp;

use crate::ChannelId;

#[derive(Clone, Copy)]
pub struct Waybill {
    pub from: ChannelId,
    pub to: ChannelId,
    pub stamp: Stamp,
}

pub struct Batch {
    waybills: Vec<Waybill>,
    streams: Vec<Stream>,
    frames: [Frame; LANES],
    payloads: [Codes; LANES],
}

#[derive(Default)]
pub struct Lanes {
    pub to_encode: Batch,
    pub to_decode: Batch,
}

impl Lanes {
    pub fn holds_packet_of(&self, channel: ChannelId) -> bool {
        self.to_encode.waybills.iter().chain(&self.to_decode.waybills).any(|waybill| waybill.from == channel)
    }
}

impl Default for Batch {
    fn default() -> Self {
        let (waybills, streams) = (Vec::with_capacity(LANES), Vec::with_capacity(LANES));
        Self { waybills, streams, frames: [[0; 320]; LANES], payloads: [[0; 160]; LANES] }
    }
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.waybills.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.waybills.len() == LANES
    }

    /// Returns the place's frame and payload, of which the caller fills in the one that it has.
    pub fn add(&mut self, waybill: Waybill, stream: Stream) -> (&mut Frame, &mut Codes) {
        let at = self.waybills.len();
        self.waybills.push(waybill);
        self.streams.push(stream);
        (&mut self.frames[at], &mut self.payloads[at])
    }

    /// Empties the batch.
    pub fn encode(&mut self) -> impl Iterator<Item = (Waybill, Stream, &Codes)> {
        g722::encode_many(&mut self.streams, &self.frames, &mut self.payloads);
        results(&mut self.waybills, &mut self.streams, &self.payloads)
    }

    /// Empties the batch.
    pub fn decode(&mut self) -> impl Iterator<Item = (Waybill, Stream, &Frame)> {
        g722::decode_many(&mut self.streams, &self.payloads, &mut self.frames);
        results(&mut self.waybills, &mut self.streams, &self.frames)
    }
}

fn results<'a, T>(
    waybills: &'a mut Vec<Waybill>,
    streams: &'a mut Vec<Stream>,
    outputs: &'a [T],
) -> impl Iterator<Item = (Waybill, Stream, &'a T)> {
    waybills
        .drain(..)
        .zip(streams.drain(..))
        .zip(outputs)
        .map(|((waybill, stream), output)| (waybill, stream, output))
}
