//! Takes a write stream's bytes, in chunks of any size, and queues them as mono samples.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rtpmesh_dsp::g711;
use rtrb::{Consumer, Producer, RingBuffer};

use crate::{SampleFormat, WriterOptions};

/// The audio that a worker can play on with while the event loop is blocked: one to two seconds.
const RING_SECONDS: usize = 2;

pub struct WriterInput {
    id: u32,
    ring: Producer<i16>,
    wants_room: Arc<AtomicBool>,
    format: SampleFormat,
    /// The bytes of one sample of every channel.
    stride: usize,
    /// The start of a sample whose end is in the next chunk.
    carried: Vec<u8>,
    position: u64,
}

/// The worker's end.
pub(crate) struct WriterRing {
    pub samples: Consumer<i16>,
    /// Set when a write did not fit.
    pub wants_room: Arc<AtomicBool>,
}

impl WriterInput {
    pub(crate) fn new(id: u32, options: &WriterOptions) -> (Self, WriterRing) {
        let (ring, samples) = RingBuffer::new(RING_SECONDS * options.rate as usize);
        let (wants_room, format) = (Arc::<AtomicBool>::default(), options.format);
        let stride = format.width() * usize::from(options.channels.max(1));
        let input = Self {
            id,
            ring,
            wants_room: Arc::clone(&wants_room),
            format,
            stride,
            carried: Vec::new(),
            position: 0,
        };
        (input, WriterRing { samples, wants_room })
    }

    pub fn id(&self) -> u32 {
        self.id
    }

    /// The samples written so far.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Forgets a part of a sample, so that the next chunk starts on a whole one.
    pub fn realign(&mut self) {
        self.carried.clear();
    }

    /// Returns how many bytes it took. If that is not all, a `Room` event says when to go on.
    pub fn write(&mut self, bytes: &[u8]) -> usize {
        let room = (self.ring.slots() * self.stride).saturating_sub(self.carried.len());
        let taken = &bytes[..bytes.len().min(room)];
        let (end_of_sample, mut rest) = taken.split_at(match self.carried.len() {
            0 => 0,
            carried => (self.stride - carried).min(taken.len()),
        });
        self.carried.extend_from_slice(end_of_sample);
        if self.carried.len() == self.stride {
            let sample = std::mem::take(&mut self.carried);
            self.queue(&sample);
        }
        rest = &rest[self.queue(rest)..];
        self.carried.extend_from_slice(rest);

        if taken.len() < bytes.len() {
            self.wants_room.store(true, Ordering::Release);
        }
        taken.len()
    }

    /// Queues the whole samples, for which there must be room, and returns their bytes.
    fn queue(&mut self, bytes: &[u8]) -> usize {
        let count = bytes.len() / self.stride;
        let Ok(room) = self.ring.write_chunk_uninit(count) else { return 0 };
        let (format, width) = (self.format, self.format.width());
        if (format, self.stride) == (SampleFormat::L16, 2) {
            room.fill_from_iter(bytes.as_chunks().0.iter().copied().map(i16::from_le_bytes));
        } else {
            let channels = (self.stride / width) as i32;
            room.fill_from_iter(bytes.chunks_exact(self.stride).map(|group| {
                (group.chunks_exact(width).map(|sample| i32::from(decode(format, sample))).sum::<i32>()
                    / channels) as i16
            }));
        }
        self.position += count as u64;
        count * self.stride
    }
}

fn decode(format: SampleFormat, sample: &[u8]) -> i16 {
    match format {
        SampleFormat::L16 => i16::from_le_bytes([sample[0], sample[1]]),
        SampleFormat::Pcmu => g711::ulaw_to_linear(sample[0]),
        SampleFormat::Pcma => g711::alaw_to_linear(sample[0]),
    }
}
