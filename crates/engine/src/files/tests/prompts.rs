use std::sync::mpsc::RecvTimeoutError;

use proptest::prelude::*;
use rtpmesh_dsp::Codec;
use tempfile::tempdir;

use super::super::{Feed, Files, Plays, PromptFeed, Soup, SoupEntry};
use super::{
    ONCE, PATIENCE, entry, heard, make_fifo, play, ramp, read_from, read_up_to, rms, seeded, sine, stream,
    wav_bytes, write_wav,
};

fn padded(mut audio: Vec<i16>) -> Vec<i16> {
    audio.resize(audio.len().next_multiple_of(160), 0);
    audio
}

#[test]
fn the_last_frame_is_padded_and_the_end_comes_on_the_next_read() {
    let (mut feed, mut frame) = (PromptFeed::from_samples(8000, &[1, 2, 3, 4]), [9; 3]);
    assert_eq!((feed.read(&mut frame), frame), (Feed::Audio, [1, 2, 3]));
    assert_eq!((feed.read(&mut frame), frame), (Feed::Audio, [4, 0, 0]));
    assert_eq!((feed.read(&mut frame), frame), (Feed::Ended, [0, 0, 0]));
}

#[test]
fn files_trims_and_loops_join_sample_for_sample() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    let (short, long) = (ramp(1001), ramp(40_000));
    let short_path = write_wav(dir.path(), "short.wav", 8000, &short);
    let long_path = write_wav(dir.path(), "long.wav", 8000, &long);
    let entries = [
        SoupEntry { plays: Plays::Times(3), stop_ms: 60_000, ..entry(&short_path) },
        SoupEntry { start_ms: 501, stop_ms: 3000, plays: Plays::Times(2), ..entry(&long_path) },
    ];
    let pass = [short.repeat(3), long[4008..24_000].repeat(2)].concat();

    assert_eq!(heard(&files, &entries, Plays::Times(2)), padded(pass.repeat(2)));
}

#[test]
fn any_rate_plays_at_the_right_pitch_level_and_time() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    for rate in [11025, 16000, 22050, 44100, 48000, 44101] {
        let path = write_wav(dir.path(), &format!("{rate}.wav"), rate, &sine(997.0, rate, 3 * rate as usize));
        let audio = heard(&files, &[entry(&path)], ONCE);

        assert_eq!(audio.len(), 24_000, "{rate}");
        let errors =
            audio.iter().zip(sine(997.0, 8000, 23_960)).skip(40).map(|(&got, ideal)| got.abs_diff(ideal));
        assert!(errors.max() < Some(15), "{rate}");
    }
}

#[test]
fn resampling_rejects_aliases_and_images_by_60_decibels() {
    for from in [8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 96000] {
        for to in [8000, 16000, 48000].into_iter().filter(|&to| to != from) {
            let (low, high) = (f64::from(from.min(to)) / 2.0, f64::from(from) / 2.0);
            // Going down, tones from just above the new band must vanish. Going up, a tone must stay alone.
            let band = if from > to { low + 1.0..high } else { 100.0..0.87 * low };
            for step in 0..24 {
                let hertz = band.start + (band.end - band.start) * (f64::from(step) / 24.0).powi(2);
                let file = wav_bytes(from, 1, &sine(hertz, from, from as usize / 4));
                let audio = read_from(&mut stream(&file, None, to).unwrap(), 0, usize::MAX).unwrap();
                let ideal = sine(if from > to { 0.0 } else { hertz }, to, audio.len());
                let unwanted = Vec::from_iter(audio.iter().zip(ideal).map(|(got, ideal)| got - ideal));
                let decibels = 20.0 * (rms(&unwanted[400..audio.len() - 400]) / 7071.0).log10();
                assert!(decibels < -60.0, "{hertz} Hz from {from} to {to}: {decibels} dB");
            }
        }
    }
}

#[test]
fn unplayable_entries_are_skipped_and_reported_once_with_their_cause() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    let good = write_wav(dir.path(), "good.wav", 8000, &ramp(160));
    let mut gsm = wav_bytes(8000, 1, &ramp(160));
    gsm[20] = 0x31;
    std::fs::write(dir.path().join("gsm.wav"), gsm).unwrap();
    let bad = [
        (dir.path().join("missing.wav"), "not found"),
        (dir.path().join("gsm.wav"), "unsupported format: GSM 6.10 (WAV tag 0x0031, 16 bits)"),
        (make_fifo(dir.path()), "not a regular file"),
        (dir.path().into(), "not a regular file"),
    ];
    let entries: Vec<_> = bad.iter().map(|(path, _)| entry(path)).chain([entry(&good)]).collect();
    let (mut feed, skipped) = play(&files, &entries, Plays::Times(3));

    assert_eq!(read_up_to(&mut feed, usize::MAX), ramp(160).repeat(3));
    assert_eq!(Vec::from_iter(skipped), bad.map(|(path, cause)| (path, cause.to_owned())));
}

#[test]
fn looping_nothing_ends() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    let empty = entry(&write_wav(dir.path(), "empty.wav", 8000, &[]));
    let short = entry(&write_wav(dir.path(), "short.wav", 8000, &ramp(800)));
    let silent = [
        SoupEntry { start_ms: 100, ..short.clone() },
        SoupEntry { start_ms: 50, stop_ms: 20, ..short },
        entry(&dir.path().join("missing.wav")),
        empty,
    ];
    assert_eq!(
        heard(&files, &silent.map(|entry| SoupEntry { plays: Plays::Forever, ..entry }), Plays::Forever),
        []
    );
    assert_eq!(heard(&files, &[], Plays::Forever), []);
}

#[test]
fn an_endless_loop_plays_until_its_feed_is_dropped() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    let path = write_wav(dir.path(), "loop.wav", 8000, &ramp(100));
    let (mut feed, skipped) = play(&files, &[entry(&path)], Plays::Forever);
    assert_eq!(read_up_to(&mut feed, 32_000), ramp(100).repeat(320));

    drop(feed);
    assert_eq!(skipped.recv_timeout(PATIENCE), Err(RecvTimeoutError::Disconnected));
}

#[test]
fn a_rewritten_file_is_not_served_from_the_cache() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    for len in [160, 320] {
        let path = write_wav(dir.path(), "greeting.wav", 8000, &ramp(len));
        assert_eq!(heard(&files, &[entry(&path)], ONCE), ramp(len));
    }
}

#[test]
fn a_long_file_that_shrinks_while_streaming_is_reported_and_the_soup_goes_on() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    let long = write_wav(dir.path(), "long.wav", 8000, &ramp(600 * 8000));
    let next = write_wav(dir.path(), "next.wav", 8000, &[-1; 160]);
    let (mut feed, skipped) = play(&files, &[entry(&long), entry(&next)], ONCE);
    assert_eq!(read_up_to(&mut feed, 32_000), ramp(32_000));

    std::fs::write(&long, []).unwrap();
    assert!(read_up_to(&mut feed, usize::MAX).contains(&-1));
    assert!(skipped.recv().unwrap().1.contains("shrank"));
}

#[test]
fn a_panic_ends_only_its_own_prompt() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    let good = entry(&write_wav(dir.path(), "good.wav", 8000, &ramp(160)));
    let soup = Soup { entries: vec![entry(&dir.path().join("missing.wav")), good.clone()], plays: ONCE };
    let mut feed = files.play(soup, Codec::Pcmu, Box::new(|_, _| panic!("a faulty callback")));

    assert_eq!(read_up_to(&mut feed, usize::MAX), []);
    assert_eq!(heard(&files, &[good], ONCE), ramp(160));
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn seeking_gives_the_same_samples_as_reading_from_the_start(
        from in prop::sample::select(vec![8000, 11025, 16000, 44100, 48000, 8001]),
        to in prop::sample::select(vec![8000, 16000, 48000]),
        len in 1..20_000usize,
        positions in prop::collection::vec(any::<prop::sample::Index>(), 4),
    ) {
        let mut stream = stream(&wav_bytes(from, 1, &sine(997.0, from, len)), None, to).unwrap();
        let whole = read_from(&mut stream, 0, usize::MAX).unwrap();
        prop_assert_eq!(whole.len(), (len * to as usize).div_ceil(from as usize));
        // Each step back lands among the samples that only filled the filter for the read before.
        let positions = positions.iter().map(|position| position.index(whole.len()));
        for position in positions.flat_map(|position| [position, position.saturating_sub(25)]) {
            let part = read_from(&mut stream, position, 1).unwrap();
            prop_assert!(!part.is_empty() && whole[position..].starts_with(&part));
        }
    }
}
