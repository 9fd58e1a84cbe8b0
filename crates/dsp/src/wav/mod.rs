//! WAV files: the header we write, and a reader for the files people have.

mod decode;
mod parse;

pub use decode::FrameDecoder;
pub use parse::{Container, Layout, id3_len, parse, skip_id3};

/// The length of the header that [`header`] writes.
pub const HEADER_LEN: usize = 44;
/// The most audio that keeps a file with that header, and so its length fields, under 4 GiB.
pub const MAX_DATA_LEN: u32 = u32::MAX - HEADER_LEN as u32;

/// Format tags, as registered in RFC 2361.
pub mod tag {
    pub const PCM: u16 = 1;
    pub const FLOAT: u16 = 3;
    pub const ALAW: u16 = 6;
    pub const ULAW: u16 = 7;
    pub const MP3: u16 = 0x55;
    /// Every tag that G.722 is found under.
    pub const G722: [u16; 3] = [0x0065, 0x028F, 0xA112];
    pub const ILBC: u16 = 0xA116;
    pub const EXTENSIBLE: u16 = 0xFFFE;
}

#[derive(Debug, thiserror::Error)]
pub enum WavError {
    #[error("not a WAV file")]
    NotWav,
    #[error("damaged WAV file: {0}")]
    Damaged(&'static str),
    #[error("unsupported format: {0}")]
    Unsupported(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// The contents of a `fmt ` chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    /// For an extensible file, the tag of its subformat if that is a standard one.
    pub tag: u16,
    pub channels: u16,
    pub rate: u32,
    pub byte_rate: u32,
    /// Bytes in a frame: one sample of every channel.
    pub block_align: u16,
    pub bits: u16,
}

impl Format {
    pub fn pcm16(rate: u32, channels: u8) -> Self {
        let block_align = u16::from(channels) * 2;
        let byte_rate = rate.saturating_mul(block_align.into());
        Self { tag: tag::PCM, channels: channels.into(), rate, byte_rate, block_align, bits: 16 }
    }
}

/// The header for `data_len` bytes of audio. `None` marks the length as unknown, for a stream.
pub fn header(format: &Format, data_len: Option<u32>) -> [u8; HEADER_LEN] {
    let data_len = data_len.unwrap_or(u32::MAX);
    let fields: [&[u8]; 12] = [
        b"RIFF",
        &data_len.saturating_add(HEADER_LEN as u32 - 8).to_le_bytes(),
        b"WAVEfmt ",
        &16u32.to_le_bytes(),
        &format.tag.to_le_bytes(),
        &format.channels.to_le_bytes(),
        &format.rate.to_le_bytes(),
        &format.byte_rate.to_le_bytes(),
        &format.block_align.to_le_bytes(),
        &format.bits.to_le_bytes(),
        b"data",
        &data_len.to_le_bytes(),
    ];
    let mut header = [0; HEADER_LEN];
    for (slot, byte) in header.iter_mut().zip(fields.into_iter().flatten()) {
        *slot = *byte;
    }
    header
}
