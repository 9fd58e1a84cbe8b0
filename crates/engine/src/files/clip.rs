//! One playable file, from the cache if it is there and from disk until it is.

use std::path::Path;
use std::sync::Arc;

use rtpmesh_dsp::Codec;

use super::cache::{Audio, Cache, Key, Lookup, Ticket};
use super::error::Cause;
use super::root::{Access, Root};
use super::source::{Raw, Region, unit_of};
use super::stream::Stream;

/// A file beyond either limit is always streamed. The samples make 8.7 minutes at 8 kHz.
const MAX_CACHED_FILE_BYTES: u64 = 16 << 20;
const MAX_CACHED_SAMPLES: usize = 4 << 20;
/// A file this short is decoded whole before it starts: that takes little longer than filling the ring.
const SHORT_SECONDS: u64 = 2;
/// A compressed file of this size may prove that short.
const SHORT_FILE_BYTES: u64 = 48 << 10;

/// Positions count samples at the rate it was opened for.
pub(super) enum Clip {
    Decoded(Arc<Audio>),
    /// The loader is present while the file may yet be cached.
    Streamed(Box<Stream>, Option<Box<Loader>>),
}

impl Clip {
    pub(super) fn open(
        root: &Root,
        path: &Path,
        raw: Option<Raw>,
        rate: u32,
        cache: &Arc<Cache>,
    ) -> Result<Self, Cause> {
        let file = root.open(path, Access::Read)?;
        let metadata = file.metadata()?;
        let key = Key::new(root.absolute(path), &metadata, raw, rate);
        if let Some(audio) = cache.get(&key) {
            return Ok(Self::Decoded(audio));
        }
        let file = Region::new(file, metadata.len());
        let stream = Box::new(Stream::open(file.clone(), raw, rate)?);
        let (len, short) = (stream.known_len(), SHORT_SECONDS * u64::from(rate));
        let fits =
            file.len() <= MAX_CACHED_FILE_BYTES && len.is_none_or(|len| len <= MAX_CACHED_SAMPLES as u64);
        let may_be_short = len.map_or(file.len() <= SHORT_FILE_BYTES, |len| len <= short);

        let loader = fits.then(|| Box::new(Loader { key, file, raw, rate, copy: None }));
        let mut clip = Self::Streamed(stream, loader);
        while may_be_short && clip.load(cache).is_some_and(|loaded| loaded as u64 <= short) {}
        Ok(clip)
    }

    /// Some audio from `position` on, or `None` at the end. If it is empty, ask again.
    pub(super) fn read(&mut self, position: u64) -> Result<Option<&[i16]>, Cause> {
        match self {
            Self::Decoded(audio) => {
                Ok(audio.samples.get(position as usize..).filter(|rest| !rest.is_empty()))
            }
            Self::Streamed(stream, _) => stream.read(position),
        }
    }

    /// The codec of the bytes that [`coded`](Self::coded) gives.
    pub(super) fn codec(&self) -> Option<Codec> {
        match self {
            Self::Decoded(audio) => audio.coded.as_ref().map(|&(codec, _)| codec),
            Self::Streamed(stream, _) => stream.coded().map(|(codec, _)| codec),
        }
    }

    /// The file's own bytes for exactly these samples, if it has such.
    pub(super) fn coded(&self, position: u64, samples: usize) -> Option<Vec<u8>> {
        let (unit_bytes, unit_samples) = unit_of(self.codec()?);
        if !position.is_multiple_of(unit_samples as u64) || !samples.is_multiple_of(unit_samples) {
            return None;
        }
        let (offset, len) =
            (position / unit_samples as u64 * unit_bytes as u64, samples / unit_samples * unit_bytes);
        match self {
            Self::Decoded(audio) => {
                Some(audio.coded.as_ref()?.1.get(offset as usize..)?.get(..len)?.to_vec())
            }
            Self::Streamed(stream, _) => {
                stream.coded()?.1.bytes(offset, len).ok().filter(|bytes| bytes.len() == len)
            }
        }
    }

    /// Takes a small step towards a cached copy, and switches to that once it exists. While there is more
    /// to do, returns the samples copied so far. After a failure streaming goes on, and reports the error
    /// when it gets there.
    pub(super) fn load(&mut self, cache: &Arc<Cache>) -> Option<usize> {
        let Self::Streamed(_, slot) = self else { return None };
        match slot.as_mut()?.step(cache) {
            Ok(Step::Copied(samples)) => return Some(samples),
            Ok(Step::Later) => {}
            Ok(Step::Done(audio)) => *self = Self::Decoded(audio),
            Ok(Step::Never) | Err(_) => *slot = None,
        }
        None
    }
}

/// Decodes a file for the cache, apart from the stream that is playing it.
pub(super) struct Loader {
    key: Key,
    file: Region,
    raw: Option<Raw>,
    rate: u32,
    copy: Option<(Ticket, Stream, Vec<i16>)>,
}

enum Step {
    Copied(usize),
    Done(Arc<Audio>),
    Later,
    Never,
}

impl Loader {
    fn step(&mut self, cache: &Arc<Cache>) -> Result<Step, Cause> {
        let (ticket, mut stream, mut samples) = match self.copy.take() {
            Some(copy) => copy,
            None => match cache.look_up(&self.key) {
                Lookup::Found(audio) => return Ok(Step::Done(audio)),
                Lookup::TooLong => return Ok(Step::Never),
                Lookup::Busy => return Ok(Step::Later),
                Lookup::Load(ticket) => {
                    (ticket, Stream::open(self.file.clone(), self.raw, self.rate)?, Vec::new())
                }
            },
        };
        match stream.read(samples.len() as u64)? {
            Some(audio) if samples.len() + audio.len() > MAX_CACHED_SAMPLES => {
                ticket.fill(None);
                Ok(Step::Never)
            }
            Some(audio) => {
                samples.extend_from_slice(audio);
                let copied = samples.len();
                self.copy = Some((ticket, stream, samples));
                Ok(Step::Copied(copied))
            }
            None => {
                let coded = match stream.coded() {
                    Some((codec, data)) => Some((codec, data.bytes(0, data.len() as usize)?.into())),
                    None => None,
                };
                let audio = Arc::new(Audio { samples: samples.into(), coded });
                ticket.fill(Some(audio.clone()));
                Ok(Step::Done(audio))
            }
        }
    }
}
