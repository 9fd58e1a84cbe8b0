//! Synchronous operations on sound files, for the caller's own thread.

use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::Path;

use rtpmesh_dsp::tone;
use rtpmesh_dsp::wav::{self, Container, Format, HEADER_LEN};

use super::error::{Cause, FileError};
use super::root::{Access, Root};

/// A WAV file's header, under projectrtp's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WavInfo {
    /// The format tag; for an extensible file, that of its subformat.
    pub audioformat: u32,
    pub channelcount: u32,
    pub samplerate: u32,
    pub samplealignment: u32,
    pub byterate: u32,
    pub bitdepth: u32,
    /// `subchunksize` + 36, whatever other chunks there are.
    pub chunksize: u32,
    pub fmtchunksize: u32,
    /// The bytes of audio really present.
    pub subchunksize: u32,
}

/// Describes a WAV file, even one in an encoding that cannot be played.
pub fn soundfile_info(root: Option<&Path>, path: &Path) -> Result<WavInfo, FileError> {
    info(root, path).map_err(|cause| cause.at(path))
}

/// Adds a [tone](rtpmesh_dsp::tone) to the end of an 8 kHz mono PCM16 file, creating it if absent.
pub fn append_tone(root: Option<&Path>, spec: &str, path: &Path) -> Result<(), FileError> {
    append(root, spec, path).map_err(|cause| cause.at(path))
}

fn info(root: Option<&Path>, path: &Path) -> Result<WavInfo, Cause> {
    let mut file = Root::new(root)?.open(path, Access::Read)?;
    let wav::Layout { format, format_len, data_len, .. } = wav::parse(&mut file)?;
    let data_len = u32::try_from(data_len).unwrap_or(u32::MAX);
    Ok(WavInfo {
        audioformat: format.tag.into(),
        channelcount: format.channels.into(),
        samplerate: format.rate,
        samplealignment: format.block_align.into(),
        byterate: format.byte_rate,
        bitdepth: format.bits.into(),
        chunksize: data_len.saturating_add(HEADER_LEN as u32 - 8),
        fmtchunksize: format_len,
        subchunksize: data_len,
    })
}

fn append(root: Option<&Path>, spec: &str, path: &Path) -> Result<(), Cause> {
    // Rendered first, so that a bad description leaves no file behind.
    let mut tail: Vec<u8> = tone::render(spec)?.into_iter().flat_map(i16::to_le_bytes).collect();
    let mut file = Root::new(root)?.open(path, Access::Update)?;
    if file.metadata()?.len() == 0 {
        file.write_all_at(&wav::header(&Format::pcm16(tone::RATE, 1), Some(0)), 0)?;
    }
    let layout = wav::parse(&mut file)?;
    let is_plain = layout.container == Container::Riff && layout.start == 0;
    if !is_plain
        || !matches!(
            layout.format,
            Format { tag: wav::tag::PCM, channels: 1, rate: tone::RATE, bits: 16, .. }
        )
    {
        return Err(Cause::NotToneFormat);
    }

    let whole_samples = layout.data_len - layout.data_len % 2;
    let data_len = whole_samples + tail.len() as u64;
    // Chunks that follow the audio move along behind the tone.
    file.seek(SeekFrom::Start(layout.data_offset + layout.data_len.next_multiple_of(2)))?;
    file.read_to_end(&mut tail)?;
    let tail_offset = layout.data_offset + whole_samples;
    let file_len = u32::try_from(tail_offset + tail.len() as u64).map_err(|_| Cause::TooLarge)?;

    file.write_all_at(&tail, tail_offset)?;
    file.set_len(file_len.into())?;
    file.write_all_at(&(data_len as u32).to_le_bytes(), layout.data_offset - 4)?;
    file.write_all_at(&(file_len - 8).to_le_bytes(), 4)?;
    Ok(())
}
