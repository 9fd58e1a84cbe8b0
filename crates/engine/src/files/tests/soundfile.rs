use std::fs;

use rtpmesh_dsp::tone;
use tempfile::tempdir;

use super::super::{WavInfo, append_tone, soundfile_info};
use super::{make_fifo, ramp, wav_bytes, write_wav};

#[test]
fn tones_create_a_file_and_then_extend_it() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("tones.wav");
    append_tone(None, "400*0.5:100", &path).unwrap();
    append_tone(None, "0/450:50", &path).unwrap();

    let audio = tone::render("400*0.5/0/450:100/50/50").unwrap();
    assert_eq!(fs::read(&path).unwrap(), wav_bytes(8000, 1, &audio));
    let expected = WavInfo {
        audioformat: 1,
        channelcount: 1,
        samplerate: 8000,
        samplealignment: 2,
        byterate: 16000,
        bitdepth: 16,
        chunksize: 3236,
        fmtchunksize: 16,
        subchunksize: 3200,
    };
    assert_eq!(soundfile_info(None, &path).unwrap(), expected);
}

#[test]
fn a_tone_goes_in_front_of_trailing_metadata() {
    let dir = tempdir().unwrap();
    let (path, list) = (dir.path().join("tagged.wav"), b"LIST\x04\0\0\0INFO");
    fs::write(&path, [&wav_bytes(8000, 1, &ramp(4))[..], list].concat()).unwrap();
    append_tone(None, "0:1", &path).unwrap();

    let mut expected = [&wav_bytes(8000, 1, &[ramp(4), vec![0; 8]].concat())[..], list].concat();
    expected[4] += list.len() as u8;
    assert_eq!(fs::read(&path).unwrap(), expected);
}

#[test]
fn errors_name_the_file_and_the_cause_and_change_nothing() {
    let dir = tempdir().unwrap();
    let (missing, text, fifo) =
        (dir.path().join("missing.wav"), dir.path().join("text"), make_fifo(dir.path()));
    let wideband = write_wav(dir.path(), "wideband.wav", 16000, &ramp(4));
    fs::write(&text, "hello").unwrap();

    for (error, path, cause) in [
        (append_tone(None, "400", &missing).err(), &missing, "a tone needs ':'"),
        (append_tone(None, "400:20", &wideband).err(), &wideband, "tones can be added only to an 8 kHz"),
        (append_tone(None, "400:20", &text).err(), &text, "not a WAV file"),
        (append_tone(None, "400:20", &fifo).err(), &fifo, "not a regular file"),
        (soundfile_info(None, &missing).err(), &missing, "not found"),
        (soundfile_info(None, &text).err(), &text, "not a WAV file"),
        (soundfile_info(None, &fifo).err(), &fifo, "not a regular file"),
    ] {
        let message = error.unwrap().to_string();
        assert!(message.starts_with(&format!("{}: {cause}", path.display())), "{message}");
    }
    assert_eq!(fs::read(&wideband).unwrap(), wav_bytes(16000, 1, &ramp(4)));
    assert_eq!(fs::read(&text).unwrap(), b"hello");
}
