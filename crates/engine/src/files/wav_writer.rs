//! Writes a PCM16 WAV file that is playable at every moment.

use std::io;

use rtpmesh_dsp::wav::{self, Format, HEADER_LEN};

use super::error::Cause;
use super::output::Destination;

/// Writes the header of an empty file.
pub(super) fn start(format: &Format, to: &mut Destination) -> io::Result<()> {
    to.write(&wav::header(format, to.is_seekable().then_some(0))).inspect_err(|_| to.cut_back(0))
}

/// Adds whole frames and updates the header. After an error the file holds the whole frames that
/// could be written, under a header that matches, and must not be appended to again.
pub(super) fn append(format: &Format, audio: &[u8], to: &mut Destination) -> io::Result<()> {
    if audio.is_empty() {
        return Ok(());
    }
    let data_len = |to: &Destination| to.size() - HEADER_LEN as u64;
    let room = u64::from(wav::MAX_DATA_LEN) - data_len(to);
    let (fitting, excess) = audio.split_at(room.min(audio.len() as u64) as usize);
    let mut result = to.write(fitting);
    if result.is_ok() && !excess.is_empty() {
        result = Err(io::Error::other(Cause::TooLarge));
    }
    if result.is_err() {
        to.cut_back(to.size() - data_len(to) % u64::from(format.block_align));
    }
    result.and(to.rewrite_header(&wav::header(format, Some(data_len(to) as u32))))
}
