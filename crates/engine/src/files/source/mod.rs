//! Turns a sound file of any supported format into mono samples at the file's own rate.

mod coded;
mod demux;
mod mp3;
mod packets;
mod pcm;
mod region;
mod sniff;
mod vorbis;

use rtpmesh_dsp::wav::{self, Container, Format, FrameDecoder, WavError, tag};
use rtpmesh_dsp::{Codec, Resampler};

use super::error::Cause;
use coded::Coded;
pub(super) use coded::unit_of;
use demux::Wrapper;
use packets::Packets;
use pcm::Pcm;
pub(super) use region::Region;
use sniff::Content;

/// What a file holds if it has no header to say otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Raw {
    Pcmu,
    Pcma,
    /// Little-endian, as in a WAV file.
    L16At8k,
    L16At16k,
    G722,
    Ilbc,
}

/// Positions and lengths count samples at [`rate`](Self::rate).
pub(super) trait Source: Send {
    fn rate(&self) -> u32;

    /// The length, if it is certain without decoding.
    fn frames(&self) -> Option<u64>;

    /// Makes `position` the next sample to be read. It may lie beyond the end.
    fn seek(&mut self, position: u64) -> Result<(), Cause>;

    /// Does a small amount of work and returns the audio that came of it, which may be none while a seek
    /// is under way. `None` is the end.
    fn read(&mut self) -> Result<Option<Vec<i16>>, Cause>;

    /// The file's own bytes, if they are in a telephone codec that loses quality when encoded again.
    fn coded(&self) -> Option<(Codec, &Region)> {
        None
    }
}

/// Goes by the file's content. `raw` applies only if that is nothing recognisable.
pub(super) fn open(mut file: Region, raw: Option<Raw>) -> Result<Box<dyn Source>, Cause> {
    let source = match wav::parse(&mut file) {
        Ok(layout) => open_wav(&file, &layout)?,
        Err(WavError::NotWav) => open_other(file, raw)?,
        Err(error) => return Err(error.into()),
    };
    if !Resampler::RATES.contains(&source.rate()) {
        return Err(Cause::Unsupported(format!("a sample rate of {} Hz", source.rate())));
    }
    Ok(source)
}

fn open_wav(file: &Region, layout: &wav::Layout) -> Result<Box<dyn Source>, Cause> {
    let (data, format) = (file.part(layout.data_offset, layout.data_len), &layout.format);
    Ok(match format.tag {
        tag::MP3 => Box::new(Packets::open(Wrapper::Mp3, data)?),
        // Writers disagree on the rate and the bits of these two, but each codec has only one rate.
        tag::ILBC if format.channels == 1 => {
            let codec = match format.block_align {
                38 => Codec::Ilbc20,
                50 => Codec::Ilbc30,
                _ => sniff::ilbc_mode(&data)?,
            };
            Box::new(Coded::new(codec, data))
        }
        other if tag::G722.contains(&other) && format.channels == 1 => {
            Box::new(Coded::new(Codec::G722, data))
        }
        _ => {
            let decoder = FrameDecoder::new(format)?;
            let decoder = if layout.container == Container::Rifx { decoder.big_endian() } else { decoder };
            Box::new(Pcm::new(decoder, format.rate, data))
        }
    })
}

fn open_other(mut file: Region, raw: Option<Raw>) -> Result<Box<dyn Source>, Cause> {
    let start = wav::skip_id3(&mut file)?;
    // A file with an ID3 tag is not headerless.
    let (body, raw) = (file.after(start), raw.filter(|_| start == 0));
    let g711 = |tag| Format { tag, bits: 8, block_align: 1, ..Format::pcm16(8000, 1) };
    let format = match (sniff::identify(&body, raw.is_some())?, raw) {
        (Content::Packets(wrapper), _) => return Ok(Box::new(Packets::open(wrapper, body)?)),
        (Content::Ilbc(codec, header_len), _) => {
            return Ok(Box::new(Coded::new(codec, body.after(header_len))));
        }
        (Content::Unknown, None) => return Err(Cause::Unrecognised),
        (Content::Unknown, Some(Raw::G722)) => return Ok(Box::new(Coded::new(Codec::G722, body))),
        (Content::Unknown, Some(Raw::Ilbc)) => {
            return Ok(Box::new(Coded::new(sniff::ilbc_mode(&body)?, body)));
        }
        (Content::Unknown, Some(Raw::Pcmu)) => g711(tag::ULAW),
        (Content::Unknown, Some(Raw::Pcma)) => g711(tag::ALAW),
        (Content::Unknown, Some(Raw::L16At8k)) => Format::pcm16(8000, 1),
        (Content::Unknown, Some(Raw::L16At16k)) => Format::pcm16(16000, 1),
    };
    Ok(Box::new(Pcm::new(FrameDecoder::new(&format)?, format.rate, body)))
}
