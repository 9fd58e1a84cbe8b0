//! The media worker's end of a recording, and the matching end for the file thread.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use rtpmesh_dsp::Resampler;
use rtrb::{Consumer, Producer, RingBuffer};

use super::pool::Waker;
use crate::cache::fetch;

/// How long the disk can stall before audio is lost.
const RING_SECONDS: usize = 6;
/// The writer's timer keeps the ring well under this, so more means a burst that should not wait for it.
const WAKE_SECONDS: usize = 1;
const MAX_HEADS: usize = 2;

/// Numbers recordings in the order they are opened.
static NEXT_TICKET: AtomicU64 = AtomicU64::new(1);

/// What the two ends tell each other besides audio.
#[derive(Default)]
pub(super) struct Status {
    /// 0 until opened.
    ticket: AtomicU64,
    lost_samples: AtomicU64,
    finished: AtomicBool,
    failed: AtomicBool,
}

impl Status {
    /// The recording's place in the order of opening, once it has been opened.
    pub(super) fn ticket(&self) -> Option<u64> {
        Some(self.ticket.load(Ordering::Acquire)).filter(|&ticket| ticket != 0)
    }

    pub(super) fn lost_samples(&self) -> u64 {
        self.lost_samples.load(Ordering::Relaxed)
    }

    /// Whether the sink has been dropped. If so, all that it wrote is in the drain.
    pub(super) fn is_finished(&self) -> bool {
        self.finished.load(Ordering::Acquire)
    }

    pub(super) fn set_failed(&self) {
        self.failed.store(true, Ordering::Release);
    }
}

/// Takes a recording's audio, as interleaved samples. Dropping it finishes the file.
pub struct RecordingSink {
    ring: Producer<i16>,
    heads: Producer<VecDeque<i16>>,
    heads_allowed: usize,
    channels: usize,
    wake_level: usize,
    status: Arc<Status>,
    waker: Waker,
}

impl RecordingSink {
    pub(super) fn new(rate: u32, channels: u8, waker: Waker) -> (Self, Drain) {
        let second = rate.clamp(1, *Resampler::RATES.end()) as usize * usize::from(channels.max(1));
        Self::with_capacity(RING_SECONDS * second, WAKE_SECONDS * second, channels.max(1).into(), waker)
    }

    fn with_capacity(capacity: usize, wake_level: usize, channels: usize, waker: Waker) -> (Self, Drain) {
        let (ring, ring_out) = RingBuffer::new(capacity);
        let (heads, heads_out) = RingBuffer::new(MAX_HEADS);
        let status = Arc::<Status>::default();
        let drain = Drain { ring: ring_out, heads: heads_out, status: status.clone() };
        (Self { ring, heads, heads_allowed: MAX_HEADS, channels, wake_level, status, waker }, drain)
    }

    /// Has the file created or truncated. A sink dropped without this touches no file and reports nothing.
    pub fn open(&mut self) {
        if self.status.ticket().is_none() {
            self.status.ticket.store(NEXT_TICKET.fetch_add(1, Ordering::Relaxed), Ordering::Release);
            self.waker.wake();
        }
    }

    /// Hands over audio from before the recording began, without copying it. This can be done twice,
    /// before the first [`write`](Self::write); any other head is counted as lost.
    pub fn prepend(&mut self, mut head: VecDeque<i16>) {
        head.truncate(head.len() - head.len() % self.channels);
        let len = head.len();
        if self.heads_allowed > 0 && self.heads.push(head).is_ok() {
            self.heads_allowed -= 1;
        } else {
            self.lose(len);
        }
    }

    /// Queues a frame, or counts all of it as lost if the disk is too far behind.
    pub fn write(&mut self, interleaved: &[i16]) {
        self.heads_allowed = 0;
        // A stray sample would swap the channels for the rest of the file.
        let frame = &interleaved[..interleaved.len() - interleaved.len() % self.channels];
        if self.ring.push_entire_slice(frame).is_err() {
            self.lose(frame.len());
        }
        if self.ring.buffer().capacity() - self.ring.slots() >= self.wake_level {
            self.waker.wake();
        }
    }

    /// Prefetches the ring, and at a greater `depth` the place of the next `samples`.
    pub fn warm(&mut self, depth: u8, samples: usize) {
        if depth == 0 {
            fetch(self.ring.buffer());
            fetch(&*self.status);
        } else if let Ok(mut chunk) = self.ring.write_chunk_uninit(samples) {
            fetch(chunk.as_mut_slices().0);
        }
    }

    /// Whether the file has been closed with an error, so that further audio goes nowhere.
    pub fn failed(&self) -> bool {
        self.status.failed.load(Ordering::Acquire)
    }

    fn lose(&self, samples: usize) {
        self.status.lost_samples.fetch_add(samples as u64, Ordering::Relaxed);
    }
}

impl Drop for RecordingSink {
    fn drop(&mut self) {
        self.status.finished.store(true, Ordering::Release);
        self.waker.wake();
    }
}

/// The reading end of a [`RecordingSink`].
pub(super) struct Drain {
    ring: Consumer<i16>,
    heads: Consumer<VecDeque<i16>>,
    pub(super) status: Arc<Status>,
}

impl Drain {
    /// Passes on everything queued so far, in order.
    pub(super) fn take(&mut self, mut each: impl FnMut(&[i16])) {
        // Counted first: any head that belongs before these samples is then sure to be seen.
        let available = self.ring.slots();
        while let Ok(head) = self.heads.pop() {
            each(head.as_slices().0);
            each(head.as_slices().1);
        }
        if let Ok(chunk) = self.ring.read_chunk(available) {
            each(chunk.as_slices().0);
            each(chunk.as_slices().1);
            chunk.commit_all();
        }
    }
}

/// What was written to an [`in_memory`](RecordingSink::in_memory) sink.
#[cfg(test)]
pub struct Captured {
    drain: Drain,
    samples: Vec<i16>,
}

#[cfg(test)]
impl RecordingSink {
    /// A sink that needs no thread. It holds a minute of 16 kHz stereo between looks at its samples.
    pub fn in_memory() -> (Self, Captured) {
        let (sink, drain) = Self::with_capacity(60 * 16000 * 2, usize::MAX, 1, Waker::default());
        (sink, Captured { drain, samples: Vec::new() })
    }
}

#[cfg(test)]
impl Captured {
    /// Everything so far, heads first.
    pub fn samples(&mut self) -> Vec<i16> {
        self.drain.take(|audio| self.samples.extend_from_slice(audio));
        self.samples.clone()
    }

    pub fn opened(&self) -> bool {
        self.drain.status.ticket().is_some()
    }
}
