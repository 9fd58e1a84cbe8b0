//! Reads a WAV file as mono at a chosen rate, from any position.

use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use rtpmesh_dsp::Resampler;
use rtpmesh_dsp::wav::{self, FrameDecoder};

use super::error::Cause;

/// A read stops at whichever of these comes first.
const READ_BYTES: usize = 32 * 1024;
const READ_FRAMES: usize = 4096;

/// The metadata of a path, provided that it is a regular file.
pub(super) fn inspect(path: &Path) -> Result<Metadata, Cause> {
    regular(path.metadata()?)
}

/// Opens a regular file. Anything else could block, never end, or act on being opened.
pub(super) fn open_regular(path: &Path, options: &mut OpenOptions) -> Result<(File, Metadata), Cause> {
    if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Err(Cause::NotRegular);
    }
    // The path may have become a FIFO since that check.
    let file = options.custom_flags(libc::O_NONBLOCK).open(path)?;
    let metadata = regular(file.metadata()?)?;
    Ok((file, metadata))
}

fn regular(metadata: Metadata) -> Result<Metadata, Cause> {
    if metadata.is_file() { Ok(metadata) } else { Err(Cause::NotRegular) }
}

/// Positions and lengths count samples at the output rate. A sample's value does not depend on where
/// reading began, so a stream and a copy decoded earlier can stand in for each other.
pub(super) struct Stream {
    file: File,
    data_offset: u64,
    frames: u64,
    decoder: FrameDecoder,
    resampler: Resampler,
    next_frame: u64,
    /// The audio last decoded, and its position.
    block: Vec<i16>,
    block_start: u64,
    /// Audio before this position came from a filter that was still filling.
    settled: u64,
}

impl Stream {
    pub(super) fn open(path: &Path, rate: u32) -> Result<(Self, Metadata), Cause> {
        let (mut file, metadata) = open_regular(path, File::options().read(true))?;
        let layout = wav::parse(&mut file)?;
        let decoder = FrameDecoder::new(&layout.format)?;
        let mut stream = Self {
            file,
            data_offset: layout.data_offset,
            frames: layout.data_len / decoder.frame_len() as u64,
            decoder,
            resampler: Resampler::new(layout.format.rate, rate),
            next_frame: 0,
            block: Vec::new(),
            block_start: 0,
            settled: 0,
        };
        stream.restart_before(0)?;
        Ok((stream, metadata))
    }

    pub(super) fn len(&self) -> u64 {
        let (input, output) = self.resampler.period();
        self.frames.saturating_mul(output as u64).div_ceil(input as u64)
    }

    /// Some audio from `position` on: at least one sample, unless that is the end.
    pub(super) fn read(&mut self, position: u64) -> io::Result<&[i16]> {
        let len = self.len();
        if position >= len {
            return Ok(&[]);
        }
        if position < self.block_start.max(self.settled) || position > self.block_end() {
            self.restart_before(position)?;
        }
        while position >= self.block_end() {
            self.decode_block()?;
        }
        let end = self.block_end().min(len);
        Ok(&self.block[(position - self.block_start) as usize..(end - self.block_start) as usize])
    }

    pub(super) fn read_all(&mut self) -> io::Result<Vec<i16>> {
        let mut audio = Vec::with_capacity(self.len() as usize);
        while (audio.len() as u64) < self.len() {
            audio.extend_from_slice(self.read(audio.len() as u64)?);
        }
        Ok(audio)
    }

    fn block_end(&self) -> u64 {
        self.block_start + self.block.len() as u64
    }

    /// Restarts where input and output samples coincide, early enough to fill the filter by `position`.
    fn restart_before(&mut self, position: u64) -> io::Result<()> {
        let (input, output) = self.resampler.period();
        let run_up = self.resampler.delay().div_ceil(input);
        let periods = (position / output as u64).saturating_sub(run_up as u64);
        self.next_frame = periods * input as u64;
        self.block_start = periods * output as u64;
        self.settled = position;
        self.block.clear();
        self.resampler.reset_aligned();
        let offset = self.data_offset + self.next_frame * self.decoder.frame_len() as u64;
        self.file.seek(SeekFrom::Start(offset)).map(drop)
    }

    fn decode_block(&mut self) -> io::Result<()> {
        let frame_len = self.decoder.frame_len();
        let most = (READ_BYTES / frame_len).clamp(1, READ_FRAMES);
        let frames = (self.frames - self.next_frame).min(most as u64) as usize;
        let mut bytes = vec![0; frames * frame_len];
        self.file.read_exact(&mut bytes).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::other("the file shrank while it was being played"),
            _ => error,
        })?;
        self.next_frame += frames as u64;

        // After the last frame, silence pushes the end of the audio out of the filter.
        let mut mono = vec![0; if frames > 0 { frames } else { self.resampler.delay() + 1 }];
        self.decoder.decode(&bytes, &mut mono);
        self.block_start = self.block_end();
        self.block.resize(self.resampler.max_output(mono.len()), 0);
        let count = self.resampler.process(&mono, &mut self.block);
        self.block.truncate(count);
        Ok(())
    }
}
