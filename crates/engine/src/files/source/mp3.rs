//! Finds the frames of an MP3 file.
//!
//! Symphonia's own reader takes any four bytes that look like a header for a frame, which turns damage and
//! cover art into noise. It also ends at the length in the first Xing header, though files are often joined
//! end to end.

use std::io::Cursor;
use std::ops::Range;

use rtpmesh_dsp::wav::id3_len;
use symphonia::core::codecs::audio::AudioCodecParameters;
use symphonia::core::codecs::audio::well_known::CODEC_ID_MP3;
use symphonia::core::formats::{FormatReader, Track};
use symphonia::core::io::{MediaSourceStream, ReadOnlySource};
use symphonia::default::formats::MpaReader;

use super::demux::{Demux, Packet};
use super::{Cause, Region};

/// Frames in a row that make a chance likeness unthinkable.
const RUN: usize = 4;
/// Holds a run of the longest frames, which have 1441 bytes.
const LOOKAHEAD: usize = 6 * 1024;
const WINDOW: usize = 32 * 1024;
/// How far to search for the next frame.
const MAX_JUNK: u64 = 4 << 20;

#[derive(Clone, Copy)]
struct Header {
    len: usize,
    rate: u32,
    mono: bool,
}

impl Header {
    fn parse(bytes: &[u8]) -> Option<Self> {
        Self::parse_layer(bytes, 3)
    }

    fn parse_layer(bytes: &[u8], layer: u8) -> Option<Self> {
        const LAYER3_KBPS: [u16; 14] = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
        const LAYER2_KBPS: [u16; 14] = [32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384];
        const LOW_RATE_KBPS: [u16; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];

        let &[0xFF, kind @ 0xE0..=0xFF, rates, mode, ..] = bytes else { return None };
        let divisor = [Some(4), None, Some(2), Some(1)][usize::from(kind >> 3 & 3)]?;
        let rate = [44100, 48000, 32000].get(usize::from(rates >> 2 & 3))? / divisor;
        let (table, factor) = match (layer, divisor) {
            _ if 4 - (kind >> 1 & 3) != layer => return None,
            (3, 1) => (LAYER3_KBPS, 144_000),
            (3, _) => (LOW_RATE_KBPS, 72_000),
            (_, 1) => (LAYER2_KBPS, 144_000),
            _ => (LOW_RATE_KBPS, 144_000),
        };
        let kbps = *table.get(usize::from(rates >> 4).checked_sub(1)?)?;
        let len = (factor * u32::from(kbps) / rate) as usize + usize::from(rates >> 1 & 1);
        Some(Self { len, rate, mono: mode >> 6 == 3 })
    }

    fn samples(self) -> u64 {
        if self.rate >= 32000 { 1152 } else { 576 }
    }
}

pub(super) fn layer2_frame_len(bytes: &[u8]) -> Option<usize> {
    Header::parse_layer(bytes, 2).map(|header| header.len)
}

/// Whether `bytes` begin with a run of frames. If they are a `whole` file, a shorter run may fill it.
pub(super) fn starts_run(bytes: &[u8], whole: bool) -> bool {
    let Some(first) = Header::parse(bytes) else { return false };
    let mut rest = bytes;
    for _ in 0..RUN {
        let header = Header::parse(rest).filter(|header| header.rate == first.rate);
        match header.and_then(|header| rest.get(header.len..)) {
            Some(next) => rest = next,
            None => return whole && is_end(rest),
        }
    }
    true
}

/// Whether this is what follows the last frame: nothing, or a tag.
fn is_end(bytes: &[u8]) -> bool {
    bytes.is_empty() || [&b"TAG"[..], b"ID3", b"APETAGEX", b"LYRICS"].iter().any(|tag| bytes.starts_with(tag))
}

pub(super) struct Mp3 {
    file: Region,
    window: Vec<u8>,
    window_start: u64,
    offset: u64,
    /// The frame that ended at `offset`, if one did.
    previous: Option<Header>,
    /// Samples since the last Xing header, and the encoder's delay and padding among them.
    position: u64,
    delay: u64,
    padding: Range<u64>,
}

impl Mp3 {
    pub(super) fn new(file: Region) -> Self {
        Self {
            file,
            window: Vec::new(),
            window_start: 0,
            offset: 0,
            previous: None,
            position: 0,
            delay: 0,
            padding: 0..0,
        }
    }

    /// At least [`LOOKAHEAD`] bytes from `offset` on, or all that the file has left.
    fn ahead(&mut self) -> Result<&[u8], Cause> {
        let needed = self.file.len().min(self.offset + LOOKAHEAD as u64);
        if needed > self.window_start + self.window.len() as u64 {
            self.window = self.file.bytes(self.offset, WINDOW)?;
            self.window_start = self.offset;
        }
        Ok(self.window.get((self.offset - self.window_start) as usize..).unwrap_or_default())
    }

    /// Moves on to the next frame that can be trusted.
    fn find_frame(&mut self) -> Result<Option<(Header, Vec<u8>)>, Cause> {
        let mut junk = 0;
        while junk < MAX_JUNK {
            let (in_step, at_start) = (self.previous.is_some(), self.offset == 0);
            let bytes = self.ahead()?;
            if bytes.is_empty() {
                return Ok(None);
            }
            // Damage that reaches the next header began somewhere in this frame.
            if let Some(header) = Header::parse(bytes)
                && let Some((frame, rest)) = bytes.split_at_checked(header.len)
                && if in_step {
                    is_end(rest) || Header::parse(rest).is_some()
                } else {
                    starts_run(bytes, at_start)
                }
            {
                return Ok(Some((header, frame.into())));
            }
            let skip = id3_len(bytes).unwrap_or_else(|| {
                let next = bytes[1..].iter().position(|&byte| byte == 0xFF || byte == b'I');
                let len = next.map_or(bytes.len(), |index| index + 1) as u64;
                junk += len;
                len
            });
            junk += 1;
            self.offset += skip;
            self.previous = None;
        }
        Err(Cause::Damaged("MP3", "no frame in 4 MiB".into()))
    }

    /// Takes the delay and padding from a frame that holds a Xing or VBRI header instead of audio.
    fn read_info(&mut self, frame: &[u8]) -> bool {
        let is_named = |name: &[u8]| matches!(name, b"Xing" | b"Info" | b"VBRI");
        if ![13, 21, 36].iter().any(|&at| frame.get(at..at + 4).is_some_and(is_named)) {
            return false;
        }
        let source = Box::new(ReadOnlySource::new(Cursor::new(frame)));
        let reader =
            MpaReader::try_new(MediaSourceStream::new(source, Default::default()), Default::default());
        let track =
            reader.ok().and_then(|reader| reader.tracks().first().cloned()).unwrap_or_else(|| Track::new(0));
        (self.position, self.delay) = (0, track.delay.unwrap_or(0).into());
        self.padding = track
            .num_frames
            .filter(|&len| len > 0)
            .map_or(0..0, |len| self.delay + len..self.delay + len + u64::from(track.padding.unwrap_or(0)));
        true
    }
}

impl Demux for Mp3 {
    fn next(&mut self) -> Result<Option<Packet>, Cause> {
        let Some((header, data)) = self.find_frame()? else { return Ok(None) };
        self.offset += header.len as u64;
        // A frame borrows bytes from those before it, so a decoder must not carry on across a gap.
        let carries_on = self
            .previous
            .replace(header)
            .is_some_and(|last| (last.rate, last.mono) == (header.rate, header.mono));
        let is_info = self.read_info(&data);
        let start = (is_info || !carries_on).then(|| {
            Box::new(
                AudioCodecParameters::new().for_codec(CODEC_ID_MP3).with_sample_rate(header.rate).clone(),
            )
        });
        if is_info {
            return Ok(Some(Packet { start, data: Box::default(), keep: 0..0 }));
        }
        let (from, to) = (self.position, self.position + header.samples());
        self.position = to;
        let end = if from < self.padding.end { self.padding.start.clamp(from, to) } else { to };
        let keep = (self.delay.clamp(from, end) - from) as usize..(end - from) as usize;
        Ok(Some(Packet { start, data: data.into(), keep }))
    }
}
