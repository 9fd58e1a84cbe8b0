//! A stretch of an open file, with a cursor of its own.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

/// Clones share the file but not the cursor. Offsets are from the start of the region.
#[derive(Clone)]
pub(in crate::files) struct Region {
    file: Arc<File>,
    start: u64,
    len: u64,
    cursor: u64,
}

impl Region {
    pub fn new(file: File, len: u64) -> Self {
        Self { file: Arc::new(file), start: 0, len, cursor: 0 }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// As much of that stretch as lies within this one.
    pub fn part(&self, offset: u64, len: u64) -> Self {
        let offset = offset.min(self.len);
        Self {
            file: self.file.clone(),
            start: self.start + offset,
            len: len.min(self.len - offset),
            cursor: 0,
        }
    }

    pub fn after(&self, offset: u64) -> Self {
        self.part(offset, u64::MAX)
    }

    /// Fewer than `len` bytes only at the end of the region.
    pub fn bytes(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let mut part = self.part(offset, len as u64);
        let mut bytes = vec![0; part.len as usize];
        part.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}

impl Read for Region {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.len.saturating_sub(self.cursor).min(buffer.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let count = self.file.read_at(&mut buffer[..wanted], self.start + self.cursor)?;
        if count == 0 {
            return Err(io::Error::other("the file shrank while it was being played"));
        }
        self.cursor += count as u64;
        Ok(count)
    }
}

impl Seek for Region {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let cursor = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(delta) => self.len.checked_add_signed(delta),
            SeekFrom::Current(delta) => self.cursor.checked_add_signed(delta),
        };
        self.cursor = cursor.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.cursor)
    }
}
