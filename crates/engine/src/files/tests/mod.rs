//! These tests use real threads and files. They wait for outcomes and never assert that something was
//! quick, so a busy machine only makes them slower.

mod cache;
mod prompts;
mod recordings;
mod soundfile;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rtpmesh_dsp::wav::{self, Format};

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
