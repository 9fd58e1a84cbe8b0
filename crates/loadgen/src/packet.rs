//! A datagram of ours, held inline so that a run's millions need no allocation each.

use std::ops::{Deref, DerefMut};

use crate::plan::Codec;

pub const HEADER_BYTES: usize = 12;

/// Room for G.711 under SRTP, and for Opus at nearly three times its average of 80 bytes.
pub const MAX_BYTES: usize = 238;

#[derive(Clone, Copy, Debug)]
pub struct Packet {
    pub buffer: [u8; MAX_BYTES],
    length: u8,
}

impl Packet {
    pub const EMPTY: Self = Self { buffer: [0; _], length: 0 };

    /// The first `length` bytes of the buffer, if it has that many.
    pub fn cut(self, length: usize) -> Option<Self> {
        (length <= MAX_BYTES).then_some(Self { length: length as u8, ..self })
    }

    pub fn payload(&self) -> &[u8] {
        self.get(HEADER_BYTES..).unwrap_or_default()
    }

    /// The timestamp and payload, if this is a bare header and 20 ms in `codec`.
    pub fn parse(&self, codec: Codec) -> Option<(u32, &[u8])> {
        let (header, payload) = self.split_first_chunk::<HEADER_BYTES>()?;
        let timestamp = u32::from_be_bytes([header[4], header[5], header[6], header[7]]);
        let one_frame = codec.dsp().samples(payload) == codec.dsp().sample_rate() as usize / 50;
        let ours = header[0] == 0x80 && header[1] & 0x7f == codec.payload_type();
        (ours && one_frame).then_some((timestamp, payload))
    }
}

impl Deref for Packet {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[..self.length.into()]
    }
}

impl DerefMut for Packet {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[..self.length.into()]
    }
}
