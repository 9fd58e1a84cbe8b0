//! An RTP load generator that checks what comes back, and a bare relay to compare against.
//!
//! A [`plan::Plan`] describes a run, [`script`] says what each leg sends, `io` carries it out and
//! [`check`] judges the resulting [`trace::Trace`]s. Only `io` touches a socket or a clock, and only
//! [`files`] a disk.

pub mod check;
pub mod files;
#[cfg(target_os = "linux")]
pub mod io;
pub mod packet;
pub mod plan;
pub mod script;
pub mod secure;
mod speech;
pub mod trace;

/// The packet time, in nanoseconds like every time in this crate.
const FRAME_NS: i64 = 20_000_000;

/// Positions in audio count 16 kHz samples whatever the codec, so any two streams can be compared.
const FRAME_SAMPLES: usize = 320;
const SAMPLE_NS: i64 = FRAME_NS / FRAME_SAMPLES as i64;

/// Audio that takes longer than this many frames to come back is not looked for.
const MAX_DELAY_FRAMES: usize = 15;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Refused(String),
    #[error("the generator cannot keep up")]
    Overrun { busy: f64 },
    #[error("bad request: {0}")]
    Request(#[from] serde_json::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}
