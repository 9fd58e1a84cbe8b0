//! Paces a write stream's samples out in frames, each sample once, and reports its marks.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;

use rtpmesh_dsp::Resampler;

use super::{Context, frame_len};
use crate::command::WriterCommand;
use crate::files::Feed;
use crate::streams::WriterRing;
use crate::{Event, WriterEvent};

/// Ticks that less than a frame of audio waits for the rest, when nothing is playing yet.
const PATIENCE: u32 = 2;

pub(crate) struct Writer {
    id: u32,
    ring: WriterRing,
    /// Aligned, so that the audio gains no lead-in; the price is that a run's end must be flushed out.
    resampler: Resampler,
    input: Vec<i16>,
    /// Resampled and not yet sent.
    ready: Vec<i16>,
    /// Samples taken from the ring, in all.
    taken: u64,
    /// Samples into and out of the resampler since it was last flushed.
    run: (u64, u64),
    /// Positions to report, counted like `taken`.
    marks: VecDeque<u64>,
    flowing: bool,
    waited: u32,
    ended: bool,
}

impl Writer {
    pub fn new(id: u32, ring: WriterRing, from: u32, to: u32) -> Self {
        let mut resampler = Resampler::new(from, to);
        resampler.reset_aligned();
        Self {
            id,
            ring,
            input: vec![0; frame_len(from).max(resampler.delay() + 1)],
            ready: Vec::with_capacity(3 * frame_len(to)),
            resampler,
            taken: 0,
            run: (0, 0),
            marks: VecDeque::new(),
            flowing: false,
            waited: 0,
            ended: false,
        }
    }

    pub(super) fn id(&self) -> u32 {
        self.id
    }

    pub(super) fn rate(&self) -> u32 {
        self.resampler.rates().1
    }

    /// Follows a change of codec, but only between two runs of audio, where no sample is lost by it.
    pub(super) fn prefer_rate(&mut self, to: u32) {
        if to != self.rate() && self.unsent() == 0 {
            (self.resampler, self.run) = (Resampler::new(self.resampler.rates().0, to), (0, 0));
            self.resampler.reset_aligned();
            self.input.resize(self.input.len().max(self.resampler.delay() + 1), 0);
        }
    }

    pub(super) fn apply(&mut self, command: WriterCommand, cx: &mut Context) {
        match command {
            WriterCommand::Mark(position) => self.marks.push_back(position),
            WriterCommand::End | WriterCommand::Destroy => self.ended = true,
            WriterCommand::Clear(position) => {
                // Beyond the position, what we hold is already the audio written after the clear.
                if let Some(stale) = position.checked_sub(self.taken) {
                    if let Ok(chunk) = self.ring.samples.read_chunk(stale as usize) {
                        chunk.commit_all();
                    }
                    self.ready.clear();
                    self.resampler.reset_aligned();
                    (self.taken, self.run, self.flowing) = (position, (0, 0), false);
                }
                while self.marks.pop_front().is_some() {
                    self.report(WriterEvent::Mark { sent: false }, cx);
                }
                self.report_progress(cx);
            }
        }
    }

    pub(super) fn read(&mut self, frame: &mut [i16]) -> Feed {
        let (from, to) = self.resampler.rates();
        while self.ready.len() < frame.len() {
            let wanted = ((frame.len() - self.ready.len()) * from as usize).div_ceil(to as usize);
            let count = self.ring.samples.pop_partial_slice(&mut self.input[..wanted]).0.len();
            if count == 0 {
                break;
            }
            self.taken += count as u64;
            self.run.0 += count as u64;
            self.run.1 += self.resample(count) as u64;
        }
        let short = self.ready.len() < frame.len() && self.unsent() > 0;
        // Once audio is playing, a gap comes either way, so padding costs nothing.
        let flushed = short && (self.flowing || self.ended || self.waited >= PATIENCE);
        if flushed {
            self.flush(frame.len());
        }
        self.flowing = self.ready.len() >= frame.len();
        self.waited = if short && !self.flowing { self.waited + 1 } else { 0 };
        if !self.flowing {
            return if self.ended { Feed::Ended } else { Feed::Starved };
        }
        frame.copy_from_slice(&self.ready[..frame.len()]);
        self.ready.drain(..frame.len());
        // The next run starts afresh, and so waits until the filter has its margin again.
        self.flowing = !(flushed && self.ready.is_empty());
        Feed::Audio
    }

    /// Reports the marks that have been passed, and room in the ring if a write is waiting for it.
    pub(super) fn report_progress(&mut self, cx: &mut Context) {
        let (from, to) = self.resampler.rates();
        while let Some(&mark) = self.marks.front()
            && mark + self.unsent() * u64::from(from) / u64::from(to) <= self.taken
        {
            self.marks.pop_front();
            self.report(WriterEvent::Mark { sent: true }, cx);
        }
        let WriterRing { samples, wants_room } = &self.ring;
        if wants_room.load(Ordering::Acquire) && samples.slots() <= samples.buffer().capacity() / 2 {
            wants_room.store(false, Ordering::Release);
            self.report(WriterEvent::Room, cx);
        }
    }

    pub(super) fn report(&self, event: WriterEvent, cx: &mut Context) {
        cx.emit(Event::Writer(self.id, event));
    }

    /// The samples, at the output rate, that have been taken from the ring and not sent.
    fn unsent(&self) -> u64 {
        let (from, to) = self.resampler.rates();
        let in_filter = (self.run.0 * u64::from(to)).div_ceil(from.into()).saturating_sub(self.run.1);
        in_filter + self.ready.len() as u64
    }

    fn resample(&mut self, count: usize) -> usize {
        let start = self.ready.len();
        self.ready.resize(start + self.resampler.max_output(count), 0);
        let made = self.resampler.process(&self.input[..count], &mut self.ready[start..]);
        self.ready.truncate(start + made);
        made
    }

    /// Ends the run: brings out what the filter holds, and pads it to at least `frame` samples.
    fn flush(&mut self, frame: usize) {
        let (unsent, silence) = (self.unsent() as usize, self.resampler.delay() + 1);
        self.input[..silence].fill(0);
        self.resample(silence);
        self.ready.truncate(unsent);
        self.ready.resize(unsent.max(frame), 0);
        self.resampler.reset_aligned();
        self.run = (0, 0);
    }
}
