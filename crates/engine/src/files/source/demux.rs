//! Splits compressed files into packets.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use symphonia::core::codecs::audio::AudioCodecParameters;
use symphonia::core::codecs::audio::well_known::CODEC_ID_OPUS;
use symphonia::core::errors::Error;
use symphonia::core::formats::FormatReader;
use symphonia::core::io::{MediaSourceStream, ReadOnlySource};
use symphonia::default::formats::{FlacReader, OggReader};

use super::mp3::Mp3;
use super::{Cause, Region};

/// The most that is read in search of one packet. It allows for cover art, and bounds both the time spent
/// on a damaged file and the memory that its metadata can take.
const MAX_SEARCH: usize = 20 << 20;
/// FLAC's limit; every other codec's is lower.
const MAX_PACKET_SAMPLES: u64 = 1 << 16;

#[derive(Clone, Copy)]
pub(super) enum Wrapper {
    Mp3,
    Flac,
    Ogg,
}

impl Wrapper {
    pub(super) fn open(self, file: &Region) -> Result<Box<dyn Demux>, Cause> {
        let allowance = Arc::new(AtomicUsize::new(MAX_SEARCH));
        // Offered as a stream: lengths are never needed, and a cut or joined file's are wrong.
        let stream = || {
            let source = ReadOnlySource::new(Metered { file: file.after(0), allowance: allowance.clone() });
            MediaSourceStream::new(Box::new(source), Default::default())
        };
        let reader: Result<Box<dyn FormatReader>, _> = match self {
            Self::Mp3 => return Ok(Box::new(Mp3::new(file.clone()))),
            Self::Flac => {
                FlacReader::try_new(stream(), Default::default()).map(|reader| Box::new(reader) as _)
            }
            Self::Ogg => OggReader::try_new(stream(), Default::default()).map(|reader| Box::new(reader) as _),
        };
        let reader = reader.map_err(|error| self.explain(error))?;
        Ok(Box::new(Tracks { wrapper: self, reader, allowance, track: None, pre_skip: 0 }))
    }

    pub(super) fn damaged(self, how: impl Into<String>) -> Cause {
        let name = match self {
            Self::Mp3 => "MP3",
            Self::Flac => "FLAC",
            Self::Ogg => "Ogg",
        };
        Cause::Damaged(name, how.into())
    }

    pub(super) fn explain(self, error: Error) -> Cause {
        match error {
            Error::IoError(error) if error.raw_os_error().is_some() => error.into(),
            Error::IoError(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                self.damaged("it ends before any audio")
            }
            Error::Unsupported(what) => Cause::Unsupported(what.into()),
            Error::DecodeError(what) => self.damaged(what),
            other => self.damaged(other.to_string()),
        }
    }
}

pub(super) struct Packet {
    /// Present on the first packet, and on any other that needs a new decoder.
    pub(super) start: Option<Box<AudioCodecParameters>>,
    /// Empty if there is nothing to decode.
    pub(super) data: Box<[u8]>,
    /// The decoded samples that are not the encoder's delay or padding.
    pub(super) keep: Range<usize>,
}

pub(super) trait Demux: Send {
    fn next(&mut self) -> Result<Option<Packet>, Cause>;
}

struct Metered {
    file: Region,
    allowance: Arc<AtomicUsize>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        let left = self.allowance.load(Ordering::Relaxed).checked_sub(count);
        self.allowance.store(left.unwrap_or(0), Ordering::Relaxed);
        left.map(|_| count).ok_or_else(|| io::Error::other("no audio in 20 MiB"))
    }
}

/// The first audio track of a file, or of each link in a chained Ogg file.
struct Tracks {
    wrapper: Wrapper,
    reader: Box<dyn FormatReader>,
    allowance: Arc<AtomicUsize>,
    track: Option<u32>,
    /// What is left of an Opus stream's pre-skip, which symphonia does not apply.
    pre_skip: u64,
}

impl Tracks {
    fn choose_track(&mut self) -> Result<Box<AudioCodecParameters>, Cause> {
        let mut tracks = self.reader.tracks().iter();
        let audio = tracks.find_map(|track| Some((track, track.codec_params.as_ref()?.audio()?)));
        let (track, parameters) =
            audio.ok_or_else(|| Cause::Unsupported("Ogg without Vorbis, Opus or FLAC audio".into()))?;
        self.track = Some(track.id);
        self.pre_skip = track.delay.filter(|_| parameters.codec == CODEC_ID_OPUS).unwrap_or(0).into();
        Ok(Box::new(parameters.clone()))
    }
}

impl Demux for Tracks {
    fn next(&mut self) -> Result<Option<Packet>, Cause> {
        let mut start = None;
        self.allowance.store(MAX_SEARCH, Ordering::Relaxed);
        loop {
            if self.track.is_none() {
                start = Some(self.choose_track()?);
            }
            match self.reader.next_packet() {
                Ok(Some(packet)) if Some(packet.track_id) == self.track => {
                    let from = packet.trim_start.get().min(MAX_PACKET_SAMPLES);
                    let to = from.saturating_add(packet.dur.get()).min(MAX_PACKET_SAMPLES);
                    let skipped = self.pre_skip.min(to - from);
                    self.pre_skip -= skipped;
                    let keep = (from + skipped) as usize..to as usize;
                    return Ok(Some(Packet { start, data: packet.data, keep }));
                }
                Ok(Some(_)) => {}
                Ok(None) => return Ok(None),
                Err(Error::ResetRequired) => self.track = None,
                // A file that was cut short, or is still being written, plays as far as it goes.
                Err(Error::IoError(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    return Ok(None);
                }
                Err(error) => return Err(self.wrapper.explain(error)),
            }
        }
    }
}
