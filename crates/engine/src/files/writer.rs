//! Writes a PCM16 WAV file that is playable at every moment.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use rtpmesh_dsp::wav::{self, Format, HEADER_LEN};

use super::error::Cause;

/// Where a recording goes: a file, or in tests a disk that misbehaves.
pub(super) trait Output: Write + Send {
    /// False for a pipe or a device, which can only be appended to.
    fn is_seekable(&self) -> bool;
    fn rewrite_header(&mut self, header: &[u8]) -> io::Result<()>;
    fn truncate(&mut self, len: u64) -> io::Result<()>;
}

impl Output for File {
    fn is_seekable(&self) -> bool {
        self.metadata().is_ok_and(|metadata| metadata.is_file())
    }

    fn rewrite_header(&mut self, header: &[u8]) -> io::Result<()> {
        self.write_all_at(header, 0)
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }
}

pub(super) type Create = Box<dyn FnMut(&Path) -> io::Result<Box<dyn Output>> + Send>;

/// On a FIFO, this blocks until there is a reader.
pub(super) fn create(path: &Path) -> io::Result<Box<dyn Output>> {
    Ok(Box::new(File::create(path)?))
}

pub(super) struct WavWriter {
    output: Box<dyn Output>,
    format: Format,
    seekable: bool,
    size: u64,
}

impl WavWriter {
    pub(super) fn new(output: Box<dyn Output>, format: Format) -> Self {
        Self { seekable: output.is_seekable(), output, format, size: 0 }
    }

    /// The bytes in the file, header included.
    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// Writes the header of an empty file.
    pub(super) fn start(&mut self) -> io::Result<()> {
        self.output.write_all(&wav::header(&self.format, self.seekable.then_some(0)))?;
        self.size = HEADER_LEN as u64;
        Ok(())
    }

    /// Adds whole frames and updates the header. After an error the file holds the whole frames that
    /// could be written, under a header that matches, and must not be appended to again.
    pub(super) fn append(&mut self, audio: &[u8]) -> io::Result<()> {
        if audio.is_empty() {
            return Ok(());
        }
        let room = u64::from(wav::MAX_DATA_LEN) - self.data_len();
        let (fitting, excess) = audio.split_at(room.min(audio.len() as u64) as usize);
        let mut result = self.write(fitting);
        if result.is_ok() && !excess.is_empty() {
            result = Err(io::Error::other(Cause::TooLarge));
        }
        if !self.seekable {
            return result;
        }
        if result.is_err() {
            self.size -= self.data_len() % u64::from(self.format.block_align);
            // If this fails too, the header still keeps readers from the partial frame.
            let _ = self.output.truncate(self.size);
        }
        result.and(self.output.rewrite_header(&wav::header(&self.format, Some(self.data_len() as u32))))
    }

    fn data_len(&self) -> u64 {
        self.size - HEADER_LEN as u64
    }

    /// `write_all`, but keeping count of what went out before an error.
    fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            match self.output.write(bytes) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => {
                    self.size += count as u64;
                    bytes = &bytes[count..];
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
