//! Reads a sound file as mono at a chosen rate, from any position.

use rtpmesh_dsp::{Codec, Resampler};

use super::error::Cause;
use super::progress::computing;
use super::resamplers;
use super::source::{self, Raw, Region, Source};

/// Positions and lengths count samples at the output rate. A sample does not depend on where reading
/// began, beyond a decoder's rounding, so a stream and a copy decoded earlier can stand in for each other.
pub(super) struct Stream {
    source: Box<dyn Source>,
    resampler: Resampler,
    next_frame: u64,
    /// The audio last decoded, and its position.
    block: Vec<i16>,
    block_start: u64,
    /// Audio before this position came from a filter that was still filling.
    settled: u64,
    /// Whether the block is the last.
    ended: bool,
}

impl Stream {
    pub(super) fn open(file: Region, raw: Option<Raw>, rate: u32) -> Result<Self, Cause> {
        let source = source::open(file, raw)?;
        let resampler = resamplers::aligned(source.rate(), rate);
        Ok(Self {
            source,
            resampler,
            next_frame: 0,
            block: Vec::new(),
            block_start: 0,
            settled: 0,
            ended: false,
        })
    }

    /// The length, if it is certain without decoding.
    pub(super) fn known_len(&self) -> Option<u64> {
        self.source.frames().map(|frames| self.len_of(frames))
    }

    /// The file's own bytes, if a channel at this rate could send them.
    pub(super) fn coded(&self) -> Option<(Codec, &Region)> {
        self.source.coded().filter(|(codec, _)| codec.sample_rate() == self.resampler.rates().1)
    }

    /// Some audio from `position` on, or `None` at the end. Each call does little work, so the audio can
    /// be empty: ask again.
    pub(super) fn read(&mut self, position: u64) -> Result<Option<&[i16]>, Cause> {
        if self.ended && position >= self.block_end() {
            return Ok(None);
        }
        if position < self.block_start.max(self.settled) || position > self.block_end().max(self.settled) {
            self.restart_before(position)?;
        }
        if position >= self.block_end() {
            self.decode_block()?;
        }
        Ok(Some(self.block.get((position - self.block_start) as usize..).unwrap_or_default()))
    }

    fn len_of(&self, frames: u64) -> u64 {
        let (input, output) = self.resampler.period();
        frames.saturating_mul(output as u64).div_ceil(input as u64)
    }

    fn block_end(&self) -> u64 {
        self.block_start + self.block.len() as u64
    }

    /// Restarts where input and output samples coincide, early enough to fill the filter by `position`.
    fn restart_before(&mut self, position: u64) -> Result<(), Cause> {
        let (input, output) = self.resampler.period();
        let run_up = self.resampler.delay().div_ceil(input);
        let periods = (position / output as u64).saturating_sub(run_up as u64);
        self.next_frame = periods * input as u64;
        self.block_start = periods * output as u64;
        (self.settled, self.ended) = (position, false);
        self.block.clear();
        self.resampler.reset_aligned();
        self.source.seek(self.next_frame)
    }

    fn decode_block(&mut self) -> Result<(), Cause> {
        let audio = self.source.read()?;
        self.ended = audio.is_none();
        self.next_frame += audio.as_ref().map_or(0, Vec::len) as u64;
        // After the last frame, silence pushes the end of the audio out of the filter.
        let audio = audio.unwrap_or_else(|| vec![0; self.resampler.delay() + 1]);

        self.block_start = self.block_end();
        self.block.resize(self.resampler.max_output(audio.len()), 0);
        let count = computing(|| self.resampler.process(&audio, &mut self.block));
        let left = self.len_of(self.next_frame).saturating_sub(self.block_start);
        self.block.truncate(left.min(count as u64) as usize);
        Ok(())
    }
}
