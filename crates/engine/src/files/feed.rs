//! The media worker's end of a prompt.

use rtpmesh_dsp::Resampler;
use rtrb::{Consumer, Producer, RingBuffer};

use super::pool::Waker;

/// What [`PromptFeed::read`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feed {
    Audio,
    /// The file thread is behind. Nothing is lost; try again on the next tick.
    Starved,
    Ended,
}

/// A prompt's audio, read up to a second ahead. Dropping it stops the reading.
pub struct PromptFeed {
    rate: u32,
    ring: Consumer<i16>,
    /// Declared after the ring, so that the job it wakes finds the ring abandoned.
    waker: WakeOnDrop,
}

struct WakeOnDrop(Waker);

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        self.0.wake();
    }
}

impl PromptFeed {
    /// The prompt ends when the producer has been dropped and the ring is empty.
    pub(super) fn new(rate: u32, waker: Waker) -> (Self, Producer<i16>) {
        let rate = rate.clamp(*Resampler::RATES.start(), *Resampler::RATES.end());
        let (producer, ring) = RingBuffer::new(rate as usize);
        (Self { rate, ring, waker: WakeOnDrop(waker) }, producer)
    }

    /// A feed that needs no thread and never starves.
    #[cfg(test)]
    pub fn from_samples(rate: u32, samples: &[i16]) -> Self {
        let (mut producer, ring) = RingBuffer::new(samples.len().max(1));
        producer.push_entire_slice(samples).expect("the ring is sized to fit");
        Self { rate, ring, waker: WakeOnDrop(Waker::default()) }
    }

    pub fn rate(&self) -> u32 {
        self.rate
    }

    /// Takes the next frame. The last is padded with silence, and `Ended` comes on the call after it.
    /// Unless the result is `Audio`, the frame is zeroed.
    pub fn read(&mut self, frame: &mut [i16]) -> Feed {
        // Checked first: once the producer has gone, the count below is final.
        let complete = self.ring.is_abandoned();
        let available = self.ring.slots();
        // The job's timer keeps up with real time. This is for a reader that is catching up.
        if !complete && available < self.rate as usize / 4 {
            self.waker.0.wake();
        }
        if available >= frame.len() || (complete && available > 0) {
            self.ring.pop_partial_slice(frame).1.fill(0);
            return Feed::Audio;
        }
        frame.fill(0);
        if complete { Feed::Ended } else { Feed::Starved }
    }
}
