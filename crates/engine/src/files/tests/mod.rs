//! These tests use real threads and files. They wait for outcomes and never assert that something was
//! quick, so a busy machine only makes them slower.

mod cache;
mod coded;
mod compressed;
mod ogg_recordings;
mod pool;
mod prompts;
mod recordings;
mod root;
mod soundfile;

use std::f64::consts::TAU;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use proptest::test_runner::{Config, RngSeed};
use rtpmesh_dsp::Codec;
use rtpmesh_dsp::wav::{self, Format};

use super::error::Cause;
use super::source::Region;
use super::stream::Stream;
use super::{Feed, Files, Plays, PromptFeed, Raw, Soup, SoupEntry};

const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Samples that are never 0 and show any slip in position.
fn ramp(len: usize) -> Vec<i16> {
    (0..len).map(|i| (i % 32749 + 1) as i16).collect()
}

fn wav_bytes(rate: u32, channels: u8, samples: &[i16]) -> Vec<u8> {
    let header = wav::header(&Format::pcm16(rate, channels), Some(samples.len() as u32 * 2));
    header.into_iter().chain(samples.iter().flat_map(|sample| sample.to_le_bytes())).collect()
}

fn write_wav(dir: &Path, name: &str, rate: u32, samples: &[i16]) -> PathBuf {
    let path = dir.join(name);
    std::fs::write(&path, wav_bytes(rate, 1, samples)).unwrap();
    path
}

fn make_fifo(dir: &Path) -> PathBuf {
    let path = dir.join("fifo");
    assert!(std::process::Command::new("mkfifo").arg(&path).status().unwrap().success());
    path
}

const ONCE: Plays = Plays::Times(1);

fn entry(path: &Path) -> SoupEntry {
    SoupEntry { path: path.into(), raw: None, start_ms: 0, stop_ms: 0, plays: ONCE }
}

/// The receiver gets each unplayable file, and disconnects when the job ends.
fn play(files: &Files, entries: &[SoupEntry], plays: Plays) -> (PromptFeed, Receiver<(PathBuf, String)>) {
    play_on(Codec::Pcmu, files, entries, plays)
}

fn play_on(
    codec: Codec,
    files: &Files,
    entries: &[SoupEntry],
    plays: Plays,
) -> (PromptFeed, Receiver<(PathBuf, String)>) {
    let (sender, skipped) = mpsc::channel();
    let report = move |path: &Path, cause: &str| drop(sender.send((path.into(), cause.into())));
    (files.play(Soup { entries: entries.into(), plays }, codec, Box::new(report)), skipped)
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

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), ..Config::default() }
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../test/fixtures").join(name)).unwrap()
}

fn sine(hertz: f64, rate: u32, len: usize) -> Vec<i16> {
    (0..len).map(|i| (10000.0 * (TAU * hertz * i as f64 / f64::from(rate)).sin()).round() as i16).collect()
}

/// The sound of the fixtures.
fn sweep(rate: u32, len: usize) -> Vec<i16> {
    let times = (0..len).map(|i| i as f64 / f64::from(rate));
    times.map(|time| (6000.0 * (TAU * (300.0 + 400.0 * time) * time).sin()).round() as i16).collect()
}

fn rms(audio: &[i16]) -> f64 {
    (audio.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>() / audio.len() as f64).sqrt()
}

/// In decibels, over the length of the shorter.
fn signal_to_noise(audio: &[i16], ideal: &[i16]) -> f64 {
    let noise = Vec::from_iter(audio.iter().zip(ideal).map(|(got, &ideal)| got.saturating_sub(ideal)));
    20.0 * (rms(&ideal[..noise.len()]) / rms(&noise)).log10()
}

fn stream(bytes: &[u8], raw: Option<Raw>, rate: u32) -> Result<Stream, Cause> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    Stream::open(Region::new(file, bytes.len() as u64), raw, rate)
}

/// Reads to the end, or until there are `enough` samples.
fn read_from(stream: &mut Stream, position: usize, enough: usize) -> Result<Vec<i16>, Cause> {
    let mut audio = Vec::new();
    while audio.len() < enough
        && let Some(more) = stream.read((position + audio.len()) as u64)?
    {
        audio.extend_from_slice(more);
    }
    Ok(audio)
}

fn decode(bytes: &[u8], raw: Option<Raw>, rate: u32) -> Result<Vec<i16>, String> {
    let audio = stream(bytes, raw, rate).and_then(|mut stream| read_from(&mut stream, 0, usize::MAX));
    audio.map_err(|cause| cause.to_string())
}
