//! An RTP load generator that checks what comes back, and a bare relay to compare against.
//!
//! A [`plan::Plan`] describes a run, [`script`] says what each leg sends, `io` carries it out and
//! [`check`] judges the resulting [`trace::Trace`]s. Only `io` touches a socket or a clock.

pub mod check;
#[cfg(target_os = "linux")]
pub mod io;
pub mod plan;
pub mod script;
mod speech;
pub mod trace;

/// The packet time, in nanoseconds like every time in this crate.
const FRAME_NS: i64 = 20_000_000;

/// Positions in audio count 16 kHz samples whatever the codec, so any two streams can be compared.
const FRAME_SAMPLES: usize = 320;
const SAMPLE_NS: i64 = FRAME_NS / FRAME_SAMPLES as i64;

/// G.711 and G.722 both spend 160 bytes and 160 RTP timestamp units on a frame.
const PAYLOAD_BYTES: usize = 160;
const FRAME_TICKS: u32 = 160;

/// Audio that takes longer than this many frames to come back is not looked for.
const MAX_DELAY_FRAMES: usize = 15;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Refused(String),
    #[error("bad request: {0}")]
    Request(#[from] serde_json::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}
