//! Arguments, from JavaScript's shapes to the engine's.

use std::net::SocketAddr;

use napi::{Error, Result};
use napi_derive::napi;
use rtpmesh_dsp::Codec;
use rtpmesh_engine::files::{Plays, Soup, SoupEntry};
use rtpmesh_engine::{
    Backend, BargeIn, ChannelOptions, Config, Direction, PlayOptions, RecordOptions, Remote, Sides,
};

use crate::failure;

fn unknown(key: &str, value: &str) -> Error {
    failure(format!("unknown {key}: {value}"))
}

#[napi(object, object_to_js = false)]
pub struct NativeConfig {
    pub first_port: u32,
    pub end_port: u32,
    pub workers: u32,
    pub io: String,
    pub bind: Option<String>,
}

impl TryFrom<NativeConfig> for Config {
    type Error = Error;

    fn try_from(config: NativeConfig) -> Result<Self> {
        Ok(Self {
            ports: config.first_port..config.end_port,
            workers: config.workers as usize,
            backend: [Backend::Uring, Backend::Portable]
                .into_iter()
                .find(|backend| backend.name() == config.io),
            bind: config.bind.map(|bind| bind.parse().map_err(|_| unknown("bind", &bind))).transpose()?,
        })
    }
}

#[napi(object, object_to_js = false)]
pub struct NativeRemote {
    /// `address:port`, with an IPv6 address in brackets.
    pub endpoint: String,
    pub codec: String,
    pub dtmf_type: Option<u8>,
}

impl TryFrom<NativeRemote> for Remote {
    type Error = Error;

    fn try_from(remote: NativeRemote) -> Result<Self> {
        let address: SocketAddr =
            remote.endpoint.parse().map_err(|_| unknown("address", &remote.endpoint))?;
        let codec = match remote.codec.as_str() {
            "pcmu" => Codec::Pcmu,
            "pcma" => Codec::Pcma,
            "g722" => Codec::G722,
            other => return Err(unknown("codec", other)),
        };
        Ok(Self { address, codec, dtmf_payload_type: remote.dtmf_type })
    }
}

#[napi(object, object_to_js = false)]
pub struct NativeOpen {
    pub remote: Option<NativeRemote>,
    pub send: bool,
    pub recv: bool,
    pub dtmf_type: u8,
    pub dscp: u8,
    pub markers: bool,
    pub follow_dtmf: bool,
}

impl TryFrom<NativeOpen> for ChannelOptions {
    type Error = Error;

    fn try_from(open: NativeOpen) -> Result<Self> {
        Ok(Self {
            remote: open.remote.map(Remote::try_from).transpose()?,
            direction: Direction { send: open.send, recv: open.recv },
            dtmf_payload_type: open.dtmf_type,
            dscp: open.dscp,
            markers: open.markers,
            follow_dtmf: open.follow_dtmf,
        })
    }
}

/// In `plays`, 0 means for ever.
#[napi(object, object_to_js = false)]
pub struct NativeSoupEntry {
    pub path: String,
    pub start_ms: u32,
    pub stop_ms: u32,
    pub plays: u32,
}

#[napi(object, object_to_js = false)]
pub struct NativePlay {
    pub entries: Vec<NativeSoupEntry>,
    pub plays: u32,
    pub interruptible: bool,
    pub barge_in: Option<NativeBargeIn>,
}

#[napi(object, object_to_js = false)]
pub struct NativeBargeIn {
    pub power: f64,
    pub window: u32,
}

impl From<NativePlay> for PlayOptions {
    fn from(play: NativePlay) -> Self {
        let plays = |count| if count == 0 { Plays::Forever } else { Plays::Times(count) };
        let entries = play.entries.into_iter().map(|entry| SoupEntry {
            path: entry.path.into(),
            start_ms: entry.start_ms,
            stop_ms: entry.stop_ms,
            plays: plays(entry.plays),
        });
        Self {
            soup: Soup { entries: entries.collect(), plays: plays(play.plays) },
            interruptible: play.interruptible,
            barge_in: play
                .barge_in
                .map(|gate| BargeIn { power: gate.power as f32, window: gate.window as usize }),
        }
    }
}

#[napi(object, object_to_js = false)]
pub struct NativeRecord {
    pub name: String,
    pub path: String,
    pub channels: u8,
    pub direction: String,
    pub start_above: f64,
    pub finish_below: f64,
    pub window: u32,
    pub min_ms: u32,
    pub max_ms: u32,
}

impl From<NativeRecord> for RecordOptions {
    fn from(record: NativeRecord) -> Self {
        Self {
            name: record.name,
            path: record.path.into(),
            channels: record.channels,
            sides: match record.direction.as_str() {
                "in" => Sides::In,
                "out" => Sides::Out,
                _ => Sides::Both,
            },
            start_above: record.start_above as f32,
            finish_below: record.finish_below as f32,
            window: record.window as usize,
            min_ms: record.min_ms,
            max_ms: record.max_ms,
        }
    }
}
