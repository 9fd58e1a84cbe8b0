//! What a caller may ask of the engine.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::path::PathBuf;

use rtpmesh_dsp::Codec;

use crate::Backend;
use crate::files::Soup;

pub struct Config {
    /// Channels take an even port and the one above it, both in this range.
    pub ports: Range<u32>,
    pub workers: usize,
    /// `None` takes io_uring where the system allows it.
    pub backend: Option<Backend>,
    /// `None` listens on every IPv4 and IPv6 address.
    pub bind: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug)]
pub struct ChannelOptions {
    pub remote: Option<Remote>,
    pub direction: Direction,
    pub dtmf_payload_type: u8,
    pub dscp: u8,
    /// Set the marker on the first audio packet after a gap.
    pub markers: bool,
    /// Send relayed digits for as long as they were pressed, not for a fixed time.
    pub follow_dtmf: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Remote {
    pub address: SocketAddr,
    pub codec: Codec,
    /// `None` keeps the one in use.
    pub dtmf_payload_type: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Direction {
    pub send: bool,
    pub recv: bool,
}

pub struct PlayOptions {
    pub soup: Soup,
    /// An inbound digit ends the prompt.
    pub interruptible: bool,
    pub barge_in: Option<BargeIn>,
}

/// Ends a prompt once the inbound RMS, averaged over `window` frames, exceeds `power`.
#[derive(Clone, Copy, Debug)]
pub struct BargeIn {
    pub power: f32,
    pub window: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sides {
    In,
    Out,
    Both,
}

/// In each power and duration, 0 means "none".
#[derive(Clone, Debug)]
pub struct RecordOptions {
    /// The file as the caller spelled it, for events.
    pub name: String,
    pub path: PathBuf,
    pub channels: u8,
    pub sides: Sides,
    pub start_above: f32,
    pub finish_below: f32,
    /// Frames that power is averaged over.
    pub window: usize,
    pub min_ms: u32,
    pub max_ms: u32,
}
