//! The prompts that a program is given to play, and the recordings that it made.

use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::{fs, io};

use rtpmesh_dsp::wav::{self, Format};

use crate::script;

/// Writes them as 16-bit WAV at 8 kHz. Leg `n` is to hear file `n`, counting round and round.
pub fn write_prompts(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let write = |index| {
        let audio = script::prompt(index);
        let data: Vec<u8> = audio.iter().step_by(2).flat_map(|sample| sample.to_le_bytes()).collect();
        let header = wav::header(&Format::pcm16(8000, 1), Some(data.len() as u32));
        let path = directory.join(format!("prompt-{index}.wav"));
        fs::write(&path, [&header[..], &data].concat()).map(|()| path)
    };
    (0..script::PROMPTS).map(write).collect()
}

/// The left and right sides; both empty unless the file is 16-bit stereo WAV at 8 kHz.
pub fn read_recording(path: &Path) -> [Vec<i16>; 2] {
    let bytes = fs::read(path).unwrap_or_default();
    let data = match wav::parse(&mut Cursor::new(&bytes)) {
        Ok(layout) if layout.format == Format::pcm16(8000, 2) => {
            &bytes[layout.data_offset as usize..][..layout.data_len as usize]
        }
        _ => &[],
    };
    let frames = data.as_chunks::<4>().0;
    [0, 2].map(|side| frames.iter().map(|frame| i16::from_le_bytes([frame[side], frame[side + 1]])).collect())
}
