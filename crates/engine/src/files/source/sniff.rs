//! Tells formats apart by their first bytes.

use rtpmesh_dsp::Codec;

use super::demux::Wrapper;
use super::{Cause, Region, mp3, unit_of};

/// Enough for a run of MP3 frames after some padding, and for hundreds of iLBC frames.
const HEAD_LEN: usize = 16 * 1024;

/// What cannot be played, by the offset and bytes of its signature. Under a codec's soup key these would
/// otherwise be taken for headerless audio.
const REFUSED: [(usize, &[u8], &str); 17] = [
    (0, b"FORM", "AIFF"),
    (4, b"ftyp", "MP4 or M4A"),
    (0, b"\x1A\x45\xDF\xA3", "WebM or Matroska"),
    (0, b".snd", "Sun AU"),
    (0, b"caff", "CAF"),
    (0, b"#!AMR", "AMR"),
    (0, b"#!SILK", "SILK"),
    (0, b"#!iLBC", "iLBC with a damaged header"),
    (0, b"\x30\x26\xB2\x75\x8E\x66", "WMA"),
    (0, b"riff\x2E\x91", "Wave64"),
    (0, b"RIFF", "RIFF other than WAV"),
    (0, b"wvpk", "WavPack"),
    (0, b"NIST_1A", "NIST SPHERE"),
    (0, b"MThd", "MIDI"),
    (0, b"PK\x03\x04", "ZIP"),
    (0, b"\x1F\x8B\x08", "gzip"),
    (0, b"%PDF", "PDF"),
];

pub(super) enum Content {
    Packets(Wrapper),
    /// The storage format of RFC 3952, and the length of its header.
    Ilbc(Codec, u64),
    Unknown,
}

/// `may_be_raw` asks for firmer evidence, since samples can look like anything.
pub(super) fn identify(file: &Region, may_be_raw: bool) -> Result<Content, Cause> {
    let head = file.bytes(0, HEAD_LEN)?;
    // The first Ogg page holds just the codec's header, and symphonia would take this for a broken file.
    if head.starts_with(b"OggS") && head.get(28..36) == Some(b"Speex   ") {
        return Err(Cause::Unsupported("Speex".into()));
    }
    let known = [
        (&b"fLaC"[..], Content::Packets(Wrapper::Flac)),
        (b"OggS", Content::Packets(Wrapper::Ogg)),
        (b"#!iLBC20\n", Content::Ilbc(Codec::Ilbc20, 9)),
        (b"#!iLBC30\n", Content::Ilbc(Codec::Ilbc30, 9)),
    ];
    if let Some((_, content)) = known.into_iter().find(|(signature, _)| head.starts_with(signature)) {
        return Ok(content);
    }
    if let Some(name) = refused(&head) {
        return Err(Cause::Unsupported(name.into()));
    }
    if head.is_empty() {
        return Err(Cause::NoAudio);
    }
    if is_text(&head) {
        return Err(Cause::Text);
    }
    // A recording of a broadcast starts in the middle of a frame.
    let starts = if may_be_raw { 1 } else { head.len() };
    let is_mp3 =
        (0..starts).any(|start| mp3::starts_run(&head[start..], start == 0 && head.len() < HEAD_LEN));
    Ok(if is_mp3 { Content::Packets(Wrapper::Mp3) } else { Content::Unknown })
}

fn refused(head: &[u8]) -> Option<&'static str> {
    let signed = REFUSED
        .iter()
        .find(|(at, signature, _)| head.get(*at..).is_some_and(|rest| rest.starts_with(signature)));
    let framed = |frame_len: fn(&[u8]) -> Option<usize>| {
        (0..4).try_fold(head, |rest, _| rest.get(frame_len(rest)?..)).is_some()
    };
    (signed.map(|&(.., name)| name))
        .or_else(|| framed(adts_frame_len).then_some("AAC"))
        .or_else(|| framed(mp3::layer2_frame_len).then_some("MP2"))
}

fn adts_frame_len(bytes: &[u8]) -> Option<usize> {
    let &[0xFF, 0xF0 | 0xF1 | 0xF8 | 0xF9, format, high, middle, low, ..] = bytes else { return None };
    let len = usize::from(high & 3) << 11 | usize::from(middle) << 3 | usize::from(low >> 5);
    (len >= 7 && format >> 2 & 15 < 13).then_some(len)
}

/// An error page or a Git LFS pointer saved in place of the audio. Silence in G.711 can be valid text too,
/// but a space is a loud sample.
fn is_text(head: &[u8]) -> bool {
    let is_utf8 = std::str::from_utf8(head).err().is_none_or(|error| error.error_len().is_none());
    is_utf8
        && head.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
        && head.iter().any(|byte| b" \n{<".contains(byte))
        && head.iter().any(u8::is_ascii_lowercase)
}

/// The mode of iLBC frames that come without one. The last bit of a frame is set only if the frame is
/// empty (RFC 3951 §3.8), so it is nearly always clear at the right frame size.
pub(super) fn ilbc_mode(data: &Region) -> Result<Codec, Cause> {
    let head = data.bytes(0, HEAD_LEN)?;
    let doubt = |codec| {
        let frames = head.chunks_exact(unit_of(codec).0);
        let count = frames.len().max(1);
        let empty_percent = 100 * frames.filter(|frame| frame[frame.len() - 1] & 1 == 1).count() / count;
        (empty_percent, !data.len().is_multiple_of(unit_of(codec).0 as u64))
    };
    let codec = std::cmp::min_by_key(Codec::Ilbc20, Codec::Ilbc30, |&codec| doubt(codec));
    if doubt(codec).0 > 20 {
        Err(Cause::Damaged("iLBC", "neither 20 nor 30 ms frames".into()))
    } else {
        Ok(codec)
    }
}
