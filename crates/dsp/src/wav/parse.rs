//! Finds the format and the audio among a file's chunks, trusting no length field.

use std::io::{self, Read, Seek, SeekFrom};

use super::{Format, WavError, tag};

/// Real files have a handful. Without a limit, a file of zeros would be walked eight bytes at a time.
const MAX_CHUNKS: usize = 1024;
const CHUNK_HEADER_LEN: u64 = 8;
/// What follows the tag in the GUID of a standard subformat.
const SUBFORMAT_SUFFIX: [u8; 14] = [0, 0, 0, 0, 0x10, 0, 0x80, 0, 0, 0xAA, 0, 0x38, 0x9B, 0x71];
/// How far from the end of a file of unknown length to look for metadata.
const TRAILER_SEARCH_LEN: u64 = 1024;
/// Taggers that do not notice an existing tag put theirs in front of it.
const MAX_ID3_TAGS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    Riff,
    /// Big-endian throughout.
    Rifx,
    /// RF64 or BW64, whose lengths are in a `ds64` chunk.
    Rf64,
}

/// What a WAV file holds, and where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub container: Container,
    /// The offset of the signature, which ID3 tags may precede.
    pub start: u64,
    pub format: Format,
    /// The length of the `fmt ` chunk.
    pub format_len: u32,
    pub data_offset: u64,
    /// The bytes of audio really present, whatever the header claims.
    pub data_len: u64,
}

/// Reads the headers of a WAV file in any encoding, including those that we cannot decode.
pub fn parse(file: &mut (impl Read + Seek)) -> Result<Layout, WavError> {
    let (len, start) = (file.seek(SeekFrom::End(0))?, skip_id3(file)?);
    let container = match read_at(file, start, 12)?.as_chunks().0 {
        [[b'R', b'I', b'F', b'F'], _, [b'W', b'A', b'V', b'E']] => Container::Riff,
        [[b'R', b'I', b'F', b'X'], _, [b'W', b'A', b'V', b'E']] => Container::Rifx,
        [[b'R', b'F', b'6', b'4'] | [b'B', b'W', b'6', b'4'], _, [b'W', b'A', b'V', b'E']] => Container::Rf64,
        _ => return Err(WavError::NotWav),
    };
    let mut chunks = Chunks { file, len, container };

    let (mut format, mut data, mut long_len, mut offset) = (None, None, None, start + 12);
    for _ in 0..MAX_CHUNKS {
        let Some(chunk) = chunks.at(offset)? else { break };
        let mut len = u64::from(chunk.len);
        match &chunk.id {
            b"ds64" => {
                long_len = chunks.body(&chunk, 16)?.as_chunks().0.get(1).copied().map(u64::from_le_bytes)
            }
            b"fmt " => format = Some((parse_format(&chunks.body(&chunk, 40)?, container)?, chunk.len)),
            b"data" => {
                let stated = if chunk.len == u32::MAX { long_len.unwrap_or(u64::MAX) } else { len };
                len = chunks.data_len(chunk.body, stated)?;
                data = Some((chunk.body, len));
            }
            _ => {}
        }
        if let (Some((format, format_len)), Some((data_offset, data_len))) = (format, data) {
            return Ok(Layout { container, start, format, format_len, data_offset, data_len });
        }
        offset = chunk.body + len;
        // A chunk of odd length should be padded, but some writers go straight on to the next name.
        if len % 2 == 1 && !read_at(chunks.file, offset, 1)?.iter().all(u8::is_ascii_alphabetic) {
            offset += 1;
        }
    }
    Err(WavError::Damaged(if format.is_none() { "no format chunk" } else { "no data chunk" }))
}

/// The offset of whatever follows the ID3v2 tags at the start of a file of any format.
pub fn skip_id3(file: &mut (impl Read + Seek)) -> io::Result<u64> {
    let mut offset = 0;
    for _ in 0..MAX_ID3_TAGS {
        let Some(len) = id3_len(&read_at(file, offset, 10)?) else { break };
        offset += len;
    }
    Ok(offset)
}

/// The whole length of the ID3v2 tag that `bytes` begin with.
pub fn id3_len(bytes: &[u8]) -> Option<u64> {
    let &[b'I', b'D', b'3', 2..=4, _, flags, ref size @ ..] = bytes.first_chunk::<10>()? else { return None };
    let body = size.iter().try_fold(0, |len, &byte| (byte < 0x80).then_some(len << 7 | u64::from(byte)))?;
    let has_footer = flags & 0x10 != 0;
    Some(body + if has_footer { 20 } else { 10 })
}

struct Chunk {
    id: [u8; 4],
    len: u32,
    /// The offset of its contents.
    body: u64,
}

struct Chunks<'a, F> {
    file: &'a mut F,
    len: u64,
    container: Container,
}

impl<F: Read + Seek> Chunks<'_, F> {
    fn at(&mut self, offset: u64) -> io::Result<Option<Chunk>> {
        let header = read_at(self.file, offset, CHUNK_HEADER_LEN)?;
        Ok(self.parse(&header, offset))
    }

    fn parse(&self, header: &[u8], offset: u64) -> Option<Chunk> {
        let &[id, len] = header.as_chunks().0 else { return None };
        let len =
            if self.container == Container::Rifx { u32::from_be_bytes(len) } else { u32::from_le_bytes(len) };
        Some(Chunk { id, len, body: offset + CHUNK_HEADER_LEN })
    }

    fn body(&mut self, chunk: &Chunk, limit: u32) -> io::Result<Vec<u8>> {
        read_at(self.file, chunk.body, chunk.len.min(limit).into())
    }

    fn data_len(&mut self, start: u64, stated: u64) -> io::Result<u64> {
        let file_len = self.len;
        let is_chunk = |next: Chunk| {
            next.id.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b' ')
                && next.body + u64::from(next.len) <= file_len
        };
        // With 0, either the writer never came back to fill it in, or there is no audio and metadata follows.
        if stated <= file_len.saturating_sub(start) && (stated > 0 || self.at(start)?.is_some_and(is_chunk)) {
            return Ok(stated);
        }
        Ok(self.audio_end(start)?.saturating_sub(start))
    }

    /// Where audio of unknown length ends. A writer that cannot seek may still add metadata after it.
    fn audio_end(&mut self, start: u64) -> io::Result<u64> {
        let from = self.len.saturating_sub(TRAILER_SEARCH_LEN).max(start);
        let tail = read_at(self.file, from, TRAILER_SEARCH_LEN)?;
        let trailer = tail.windows(CHUNK_HEADER_LEN as usize).zip(from..).find(|&(header, offset)| {
            self.parse(header, offset).is_some_and(|Chunk { id, len, body }| {
                matches!(&id, b"LIST" | b"id3 " | b"ID3 ")
                    && matches!(self.len.checked_sub(body + u64::from(len)), Some(0 | 1))
            })
        });
        Ok(trailer.map_or(self.len, |(_, offset)| offset))
    }
}

fn parse_format(bytes: &[u8], container: Container) -> Result<Format, WavError> {
    if bytes.len() < 16 {
        return Err(WavError::Damaged("the format chunk is cut short"));
    }
    let field = |at: usize, len: usize| {
        let (bytes, append) = (bytes[at..at + len].iter(), |value: u32, &byte| value << 8 | u32::from(byte));
        if container == Container::Rifx { bytes.fold(0, append) } else { bytes.rfold(0, append) }
    };
    let short = |at: usize| field(at, 2) as u16;
    let has_subformat = short(0) == tag::EXTENSIBLE && bytes.get(26..) == Some(&SUBFORMAT_SUFFIX);
    Ok(Format {
        tag: short(if has_subformat { 24 } else { 0 }),
        channels: short(2),
        rate: field(4, 4),
        byte_rate: field(8, 4),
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
