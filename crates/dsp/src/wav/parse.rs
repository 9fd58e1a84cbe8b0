//! Finds the format and the audio among a file's chunks, trusting no length field.

use std::io::{self, Read, Seek, SeekFrom};

use super::{Format, WavError, tag};

/// Real files have a handful. Without a limit, a file of zeros would be walked eight bytes at a time.
const MAX_CHUNKS: usize = 1024;
const CHUNK_HEADER_LEN: u64 = 8;
/// What follows the tag in the GUID of a standard subformat.
const SUBFORMAT_SUFFIX: [u8; 14] = [0, 0, 0, 0, 0x10, 0, 0x80, 0, 0, 0xAA, 0, 0x38, 0x9B, 0x71];

/// What a WAV file holds, and where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub format: Format,
    /// The length of the `fmt ` chunk.
    pub format_len: u32,
    pub data_offset: u64,
    /// The bytes of audio really present, whatever the header claims.
    pub data_len: u64,
}

/// Reads the headers of a WAV file in any encoding, including those that we cannot decode.
pub fn parse(file: &mut (impl Read + Seek)) -> Result<Layout, WavError> {
    let file_len = file.seek(SeekFrom::End(0))?;
    check_signature(&read_at(file, 0, 12)?)?;

    let (mut format, mut data, mut offset) = (None, None, 12);
    for _ in 0..MAX_CHUNKS {
        let Some(chunk) = Chunk::read(file, offset)? else { break };
        let mut len = u64::from(chunk.len);
        match &chunk.id {
            b"fmt " => format = Some((parse_format(&read_at(file, chunk.body, len.min(40))?)?, chunk.len)),
            b"data" => {
                len = data_len(file, &chunk, file_len)?;
                data = Some((chunk.body, len));
            }
            _ => {}
        }
        if let (Some((format, format_len)), Some((data_offset, data_len))) = (format, data) {
            return Ok(Layout { format, format_len, data_offset, data_len });
        }
        offset = chunk.body + len;
        // A chunk of odd length should be padded, but some writers go straight on to the next name.
        if len % 2 == 1 && !read_at(file, offset, 1)?.iter().all(u8::is_ascii_alphabetic) {
            offset += 1;
        }
    }
    Err(WavError::Damaged(if format.is_none() { "no format chunk" } else { "no data chunk" }))
}

struct Chunk {
    id: [u8; 4],
    len: u32,
    /// The offset of its contents.
    body: u64,
}

impl Chunk {
    fn read(file: &mut (impl Read + Seek), offset: u64) -> io::Result<Option<Self>> {
        let bytes = read_at(file, offset, CHUNK_HEADER_LEN)?;
        let &[id, len] = bytes.as_chunks().0 else { return Ok(None) };
        Ok(Some(Self { id, len: u32::from_le_bytes(len), body: offset + CHUNK_HEADER_LEN }))
    }
}

fn data_len(file: &mut (impl Read + Seek), data: &Chunk, file_len: u64) -> io::Result<u64> {
    let rest = file_len.saturating_sub(data.body);
    Ok(match data.len {
        // Either the writer never came back to fill it in, or there is no audio and metadata follows.
        0 => {
            let is_chunk = |next: Chunk| {
                next.id.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b' ')
                    && next.body + u64::from(next.len) <= file_len
            };
            if Chunk::read(file, data.body)?.is_some_and(is_chunk) { 0 } else { rest }
        }
        u32::MAX => rest,
        len => rest.min(len.into()),
    })
}

/// Names the formats that are often given a `.wav` extension by mistake.
fn check_signature(start: &[u8]) -> Result<(), WavError> {
    let name = match start {
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'A', b'V', b'E'] => return Ok(()),
        [b'R', b'I', b'F', b'X', ..] => "big-endian WAV",
        [b'R', b'F', b'6', b'4', ..] => "RF64",
        [b'I', b'D', b'3', ..] | [0xFF, 0xE2 | 0xE3 | 0xF2 | 0xF3 | 0xFA | 0xFB, ..] => "MP3",
        [b'f', b'L', b'a', b'C', ..] => "FLAC",
        [b'O', b'g', b'g', b'S', ..] => "Ogg",
        [b'F', b'O', b'R', b'M', ..] => "AIFF",
        [_, _, _, _, b'f', b't', b'y', b'p', ..] => "MP4",
        _ => return Err(WavError::NotWav),
    };
    Err(WavError::Unsupported(name.into()))
}

fn parse_format(bytes: &[u8]) -> Result<Format, WavError> {
    if bytes.len() < 16 {
        return Err(WavError::Damaged("the format chunk is cut short"));
    }
    let short = |at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
    let long = |at: usize| u32::from(short(at)) | u32::from(short(at + 2)) << 16;
    let has_subformat = short(0) == tag::EXTENSIBLE && bytes.get(26..) == Some(&SUBFORMAT_SUFFIX);
    Ok(Format {
        tag: short(if has_subformat { 24 } else { 0 }),
        channels: short(2),
        rate: long(4),
        byte_rate: long(8),
        block_align: short(12),
        bits: short(14),
    })
}

/// Returns fewer than `len` bytes at the end of the file.
fn read_at(file: &mut (impl Read + Seek), offset: u64, len: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(offset))?;
    file.take(len).read_to_end(&mut bytes)?;
    Ok(bytes)
}
