//! The media worker's end of a prompt.

use rtpmesh_dsp::Codec;
use rtrb::{Consumer, Producer, RingBuffer};

use super::pool::Waker;
use crate::cache::fetch;

const FRAMES_PER_SECOND: usize = 50;
/// A frame of G.722.
const MAX_CODED_LEN: usize = 160;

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
    coded: Option<Box<CodedFeed>>,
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
    /// The prompt ends when the filler has been dropped and the ring is empty.
    pub(super) fn new(codec: Codec, waker: Waker) -> (Self, Filler) {
        let rate = codec.sample_rate();
        let (ring_in, ring) = RingBuffer::new(rate as usize);
        // With room for the frames that are partly in the ring at either end.
        let coded =
            matches!(codec, Codec::G722 | Codec::Ilbc20).then(|| RingBuffer::new(FRAMES_PER_SECOND + 2));
        let (coded_in, frames) = coded.unzip();
        let coded = frames.map(|frames| Box::new(CodedFeed { codec, frames, samples_read: 0, last: None }));
        let feed = Self { rate, ring, coded, waker: WakeOnDrop(waker) };
        (feed, Filler { codec, ring: ring_in, coded: coded_in, samples_written: 0 })
    }

    /// A feed that needs no thread and never starves.
    #[cfg(test)]
    pub fn from_samples(rate: u32, samples: &[i16]) -> Self {
        let (mut producer, ring) = RingBuffer::new(samples.len().max(1));
        producer.push_entire_slice(samples).expect("the ring is sized to fit");
        Self { rate, ring, coded: None, waker: WakeOnDrop(Waker::default()) }
    }

    pub fn rate(&self) -> u32 {
        self.rate
    }

    /// Prefetches the ring, and at a greater `depth` the next frame.
    pub fn warm(&mut self, depth: u8) {
        if depth == 0 {
            fetch(self.ring.buffer());
        } else if let Ok(chunk) = self.ring.read_chunk(self.rate as usize / FRAMES_PER_SECOND) {
            fetch(chunk.as_slices().0);
        }
    }

    /// The file's own bytes for the 20 ms frame last read, if the file is G.722 or 20 ms iLBC, that is the
    /// channel's codec, and the frame lies whole within it.
    pub fn coded(&self) -> Option<(Codec, &[u8])> {
        let coded = self.coded.as_ref()?;
        coded.last.as_ref().map(|frame| (coded.codec, &frame.bytes[..frame.len]))
    }

    /// Takes the next frame. The last is padded with silence, and `Ended` comes on the call after it.
    /// Unless the result is `Audio`, the frame is zeroed.
    pub fn read(&mut self, frame: &mut [i16]) -> Feed {
        if let Some(coded) = &mut self.coded {
            coded.last = None;
        }
        // Checked first: once the producer has gone, the count below is final.
        let complete = self.ring.is_abandoned();
        let available = self.ring.slots();
        // The job's timer keeps up with real time. This is for a reader that is catching up.
        if !complete && available < self.rate as usize / 4 {
            self.waker.0.wake();
        }
        if available >= frame.len() || (complete && available > 0) {
            self.ring.pop_partial_slice(frame).1.fill(0);
            if let Some(coded) = &mut self.coded {
                coded.advance(frame.len(), available >= frame.len());
            }
            return Feed::Audio;
        }
        frame.fill(0);
        if complete { Feed::Ended } else { Feed::Starved }
    }
}

/// A file's own bytes, kept in step with the samples.
struct CodedFeed {
    codec: Codec,
    frames: Consumer<CodedFrame>,
    samples_read: u64,
    last: Option<CodedFrame>,
}

impl CodedFeed {
    fn advance(&mut self, samples: usize, whole: bool) {
        let start = self.samples_read;
        self.samples_read += samples as u64;
        let is_frame = whole && samples == self.codec.sample_rate() as usize / FRAMES_PER_SECOND;
        while self.frames.peek().is_ok_and(|frame| frame.start < self.samples_read) {
            self.last = self.frames.pop().ok().filter(|frame| is_frame && frame.start == start);
        }
    }
}

struct CodedFrame {
    /// Its place among the samples of the whole prompt.
    start: u64,
    len: usize,
    bytes: [u8; MAX_CODED_LEN],
}

/// The file thread's end of a [`PromptFeed`].
pub(super) struct Filler {
    codec: Codec,
    ring: Producer<i16>,
    coded: Option<Producer<CodedFrame>>,
    samples_written: u64,
}

impl Filler {
    pub(super) fn rate(&self) -> u32 {
        self.codec.sample_rate()
    }

    pub(super) fn frame_len(&self) -> usize {
        self.rate() as usize / FRAMES_PER_SECOND
    }

    /// The samples that would complete the frame being written: all of them, between frames.
    pub(super) fn rest_of_frame(&self) -> usize {
        self.frame_len() - (self.samples_written % self.frame_len() as u64) as usize
    }

    pub(super) fn is_full(&self) -> bool {
        self.ring.is_full()
    }

    /// Whether less than half a second is in hand.
    pub(super) fn is_low(&self) -> bool {
        self.ring.slots() > self.rate() as usize / 2
    }

    pub(super) fn is_abandoned(&self) -> bool {
        self.ring.is_abandoned()
    }

    /// Whether a file in this codec can be sent as it is.
    pub(super) fn passes(&self, codec: Option<Codec>) -> bool {
        self.coded.is_some() && codec == Some(self.codec)
    }

    /// Gives the bytes of the frame whose samples come next.
    pub(super) fn push_coded(&mut self, coded: &[u8]) {
        let mut frame =
            CodedFrame { start: self.samples_written, len: coded.len(), bytes: [0; MAX_CODED_LEN] };
        if let (Some(frames), Some(bytes)) = (&mut self.coded, frame.bytes.get_mut(..coded.len())) {
            bytes.copy_from_slice(coded);
            // Were there no room, the frame would merely be encoded afresh.
            let _ = frames.push(frame);
        }
    }

    /// Returns how many samples there was room for.
    pub(super) fn push(&mut self, audio: &[i16]) -> usize {
        let count = self.ring.push_partial_slice(audio).0.len();
        self.samples_written += count as u64;
        count
    }
}
