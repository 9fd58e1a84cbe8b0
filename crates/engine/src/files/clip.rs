//! One playable file, from the cache if it is there and from disk until it is.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::cache::{Cache, Key};
use super::error::Cause;
use super::stream::{Stream, inspect};

/// A file beyond either limit is always streamed. The samples make 8.7 minutes at 8 kHz.
const MAX_CACHED_FILE_BYTES: u64 = 16 << 20;
const MAX_CACHED_SAMPLES: u64 = 4 << 20;
/// A file this short is decoded whole before it starts: that takes no longer than filling the ring.
const SHORT_SECONDS: u64 = 2;

/// Positions and lengths count samples at the rate it was opened for.
pub(super) enum Clip {
    Decoded(Arc<[i16]>),
    /// The key is present if the file is small enough to cache.
    Streamed(Box<Stream>, Option<Key>),
}

impl Clip {
    pub(super) fn open(path: &Path, rate: u32, cache: &Cache) -> Result<Self, Cause> {
        if let Some(audio) = cache.get(&Key::new(path, &inspect(path)?, rate)) {
            return Ok(Self::Decoded(audio));
        }
        let (stream, metadata) = Stream::open(path, rate)?;
        let fits = metadata.len() <= MAX_CACHED_FILE_BYTES && stream.len() <= MAX_CACHED_SAMPLES;
        let mut clip = Self::Streamed(Box::new(stream), fits.then(|| Key::new(path, &metadata, rate)));
        if clip.len() <= SHORT_SECONDS * u64::from(rate) {
            clip.move_to(cache);
        }
        Ok(clip)
    }

    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Decoded(audio) => audio.len() as u64,
            Self::Streamed(stream, _) => stream.len(),
        }
    }

    /// Some audio from `position` on: at least one sample, unless that is the end.
    pub(super) fn read(&mut self, position: u64) -> io::Result<&[i16]> {
        match self {
            Self::Decoded(audio) => Ok(audio.get(position as usize..).unwrap_or_default()),
            Self::Streamed(stream, _) => stream.read(position),
        }
    }

    /// Switches to the cached copy, making it if need be, and closes the file. If that fails, streaming
    /// goes on and reports the error when it gets there.
    pub(super) fn move_to(&mut self, cache: &Cache) {
        if let Self::Streamed(stream, Some(key)) = self
            && let Some(audio) = cache.get_or_load(key, || stream.read_all().ok())
        {
            *self = Self::Decoded(audio);
        }
    }
}
