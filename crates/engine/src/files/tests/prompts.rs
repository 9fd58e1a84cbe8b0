use std::f64::consts::TAU;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};

use proptest::prelude::*;
use tempfile::tempdir;

use super::super::stream::Stream;
use super::super::{Feed, Files, Plays, PromptFeed, Soup, SoupEntry};
use super::{PATIENCE, make_fifo, ramp, wait_until, wav_bytes, write_wav};

const ONCE: Plays = Plays::Times(1);

fn entry(path: &Path) -> SoupEntry {
    SoupEntry { path: path.into(), start_ms: 0, stop_ms: 0, plays: ONCE }
}

/// The receiver gets each unplayable file, and disconnects when the job ends.
fn play(files: &Files, entries: &[SoupEntry], plays: Plays) -> (PromptFeed, Receiver<(PathBuf, String)>) {
    let (sender, skipped) = mpsc::channel();
    let report = move |path: &Path, cause: &str| drop(sender.send((path.into(), cause.into())));
    (files.play(Soup { entries: entries.into(), plays }, 8000, Box::new(report)), skipped)
}

fn read_up_to(feed: &mut PromptFeed, limit: usize) -> Vec<i16> {
    let (mut audio, mut frame) = (Vec::new(), [0; 160]);
    wait_until(|| {
        while audio.len() < limit {
            match feed.read(&mut frame) {
                Feed::Audio => audio.extend(frame),
                Feed::Starved => return false,
                Feed::Ended => break,
            }
        }
        true
    });
    audio
}

fn heard(files: &Files, entries: &[SoupEntry], plays: Plays) -> Vec<i16> {
    read_up_to(&mut play(files, entries, plays).0, usize::MAX)
}

fn padded(mut audio: Vec<i16>) -> Vec<i16> {
    audio.resize(audio.len().next_multiple_of(160), 0);
    audio
}

fn sine(rate: u32, len: usize) -> Vec<i16> {
    (0..len).map(|i| (10000.0 * (TAU * 997.0 * i as f64 / f64::from(rate)).sin()) as i16).collect()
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
    let (dir, files) = (tempdir().unwrap(), Files::new());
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
    let (dir, files) = (tempdir().unwrap(), Files::new());
    for rate in [11025, 16000, 22050, 44100, 48000, 44101] {
        let path = write_wav(dir.path(), &format!("{rate}.wav"), rate, &sine(rate, 3 * rate as usize));
        let audio = heard(&files, &[entry(&path)], ONCE);

        assert_eq!(audio.len(), 24_000, "{rate}");
        let errors = audio.iter().zip(sine(8000, 23_960)).skip(40).map(|(&got, ideal)| got.abs_diff(ideal));
        assert!(errors.max() < Some(15), "{rate}");
    }
}

#[test]
fn unplayable_entries_are_skipped_and_reported_once_with_their_cause() {
    let (dir, files) = (tempdir().unwrap(), Files::new());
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
    let (dir, files) = (tempdir().unwrap(), Files::new());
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
    let (dir, files) = (tempdir().unwrap(), Files::new());
    let path = write_wav(dir.path(), "loop.wav", 8000, &ramp(100));
    let (mut feed, skipped) = play(&files, &[entry(&path)], Plays::Forever);
    assert_eq!(read_up_to(&mut feed, 32_000), ramp(100).repeat(320));

    drop(feed);
    assert_eq!(skipped.recv_timeout(PATIENCE), Err(RecvTimeoutError::Disconnected));
}

#[test]
fn a_rewritten_file_is_not_served_from_the_cache() {
    let (dir, files) = (tempdir().unwrap(), Files::new());
    for len in [160, 320] {
        let path = write_wav(dir.path(), "greeting.wav", 8000, &ramp(len));
        assert_eq!(heard(&files, &[entry(&path)], ONCE), ramp(len));
    }
}

#[test]
fn a_long_file_that_shrinks_while_streaming_is_reported_and_the_soup_goes_on() {
    let (dir, files) = (tempdir().unwrap(), Files::new());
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
    let (dir, files) = (tempdir().unwrap(), Files::new());
    let good = entry(&write_wav(dir.path(), "good.wav", 8000, &ramp(160)));
    let soup = Soup { entries: vec![entry(&dir.path().join("missing.wav")), good.clone()], plays: ONCE };
    let mut feed = files.play(soup, 8000, Box::new(|_, _| panic!("a faulty callback")));

    assert_eq!(read_up_to(&mut feed, usize::MAX), []);
    assert_eq!(heard(&files, &[good], ONCE), ramp(160));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(32))]

    #[test]
    fn seeking_gives_the_same_samples_as_reading_from_the_start(
        from in prop::sample::select(vec![8000, 11025, 16000, 44100, 48000, 8001]),
        to in prop::sample::select(vec![8000, 16000, 48000]),
        len in 1..20_000usize,
        positions in prop::collection::vec(any::<prop::sample::Index>(), 4),
    ) {
        let dir = tempdir().unwrap();
        let (mut stream, _) = Stream::open(&write_wav(dir.path(), "a.wav", from, &sine(from, len)), to).unwrap();
        let whole = stream.read_all().unwrap();
        prop_assert_eq!(whole.len(), (len * to as usize).div_ceil(from as usize));
        // Each step back lands among the samples that only filled the filter for the read before.
        let positions = positions.iter().map(|position| position.index(whole.len()));
        for position in positions.flat_map(|position| [position, position.saturating_sub(25)]) {
            let part = stream.read(position as u64).unwrap();
            prop_assert!(!part.is_empty() && whole[position..].starts_with(part));
        }
    }
}
