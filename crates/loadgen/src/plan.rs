//! What the caller asks for, and the limits on it.

use std::net::SocketAddr;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Error, MAX_DELAY_FRAMES};

const MAX_RUN_MS: u64 = 300_000;

/// Every packet is held in memory, as sent and as received: about 5 GB at this limit.
const MAX_PACKETS: usize = 10_000_000;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Codec {
    Pcmu,
    Pcma,
    G722,
    Opus,
}

impl Codec {
    pub(crate) fn payload_type(self) -> u8 {
        match self {
            Self::Pcmu => 0,
            Self::Pcma => 8,
            Self::G722 => 9,
            Self::Opus => 96,
        }
    }

    /// How many 16 kHz positions one of this codec's samples spans.
    pub(crate) fn step(self) -> usize {
        match self {
            Self::Pcmu | Self::Pcma => 2,
            Self::G722 | Self::Opus => 1,
        }
    }

    pub(crate) fn dsp(self) -> rtpmesh_dsp::Codec {
        match self {
            Self::Pcmu => rtpmesh_dsp::Codec::Pcmu,
            Self::Pcma => rtpmesh_dsp::Codec::Pcma,
            Self::G722 => rtpmesh_dsp::Codec::G722,
            Self::Opus => rtpmesh_dsp::Codec::Opus,
        }
    }

    /// RTP timestamp units in a frame.
    pub(crate) fn frame_ticks(self) -> u32 {
        self.dsp().clock_rate() / 50
    }
}

/// How the program under test joins the legs. Consecutive legs form a group.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Topology {
    /// Pairs, both talking all the time.
    Bridge,
    /// Groups of this size, taking turns to talk.
    Conference(usize),
    /// Single legs, talking all the time and hearing themselves.
    Echo,
    /// Single legs, talking all the time and hearing a looped file.
    Prompt,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// One per leg: what it sends, and expects to receive.
    pub codecs: Vec<Codec>,
    pub topology: Topology,
    pub warmupms: u32,
    pub windowms: u32,
}

impl Plan {
    pub fn validate(&self) -> Result<(), Error> {
        let (legs, group) = (self.legs(), self.group_size());
        require(
            !matches!(self.topology, Topology::Conference(..2)),
            "a conference needs at least 2 members",
        )?;
        require(legs > 0 && legs.is_multiple_of(group), "the legs must divide into whole groups")?;
        // A bridge is judged packet by packet. The rest need whole bursts, and settled jitter buffers.
        let (warmupms, windowms) = if self.topology == Topology::Bridge { (0, 100) } else { (400, 1000) };
        require(self.warmupms >= warmupms, &format!("the warm-up must be at least {warmupms} ms"))?;
        require(self.windowms >= windowms, &format!("the window must be at least {windowms} ms"))?;
        let run_ms = u64::from(self.warmupms) + u64::from(self.windowms);
        require(run_ms <= MAX_RUN_MS, "a run may last at most 300 s")?;
        require(legs * self.frames() <= MAX_PACKETS, "a run may hold at most 10 million packets")
    }

    pub(crate) fn legs(&self) -> usize {
        self.codecs.len()
    }

    pub(crate) fn group_size(&self) -> usize {
        match self.topology {
            Topology::Bridge => 2,
            Topology::Conference(size) => size,
            Topology::Echo | Topology::Prompt => 1,
        }
    }

    /// The frames that are measured.
    pub(crate) fn window(&self) -> Range<usize> {
        let start = self.warmupms as usize / 20;
        start..start + self.windowms as usize / 20
    }

    /// The same run with only those frames of the window measured, if there are any.
    pub fn narrowed(&self, frames: Range<usize>) -> Option<Self> {
        let (start, end) = (frames.start.max(self.window().start), frames.end.min(self.window().end));
        (start < end).then(|| Self {
            warmupms: 20 * start as u32,
            windowms: 20 * (end - start) as u32,
            ..self.clone()
        })
    }

    /// The load stays on after the window, until its last audio has had time to come back.
    pub(crate) fn frames(&self) -> usize {
        self.window().end + MAX_DELAY_FRAMES + 1
    }
}

/// The program under test.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Target {
    /// Where each leg sends.
    pub addresses: Vec<SocketAddr>,
    /// The process whose CPU time is counted.
    pub pid: i32,
    /// The legs that use SRTP.
    #[serde(default)]
    pub keys: Vec<Keys>,
}

/// Master keys with their salts, for AES_CM_128_HMAC_SHA1_80.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    pub leg: usize,
    pub send: Vec<u8>,
    pub receive: Vec<u8>,
}

impl Target {
    pub fn validate(&self, plan: &Plan) -> Result<(), Error> {
        require(self.addresses.len() == plan.legs(), "each leg needs one address")?;
        require(self.keys.iter().all(|keys| keys.leg < plan.legs()), "a key is for no leg")?;
        require_loopback(&self.addresses)
    }
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    Auto,
    Uring,
    Epoll,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RelayPlan {
    /// The legs; 0 is bridged to 1, 2 to 3 and so on.
    pub addresses: Vec<SocketAddr>,
    pub io: Backend,
}

impl RelayPlan {
    pub fn validate(&self) -> Result<(), Error> {
        let legs = self.addresses.len();
        require(legs > 0 && legs.is_multiple_of(2), "the legs must divide into pairs")?;
        require_loopback(&self.addresses)
    }
}

/// Thousands of packets a second are a flood to any host that did not ask for them.
fn require_loopback(addresses: &[SocketAddr]) -> Result<(), Error> {
    match addresses.iter().find(|address| !(address.is_ipv4() && address.ip().is_loopback())) {
        Some(address) => Err(Error::Refused(format!("{address} is not an IPv4 loopback address"))),
        None => Ok(()),
    }
}

fn require(condition: bool, reason: &str) -> Result<(), Error> {
    if condition { Ok(()) } else { Err(Error::Refused(reason.into())) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(legs: usize, topology: Topology, windowms: u32) -> Plan {
        Plan { codecs: vec![Codec::Pcmu; legs], topology, warmupms: 1000, windowms }
    }

    #[test]
    fn only_loopback_addresses_are_accepted() {
        for (address, accepted) in
            [("127.0.0.1:4000", true), ("192.0.2.1:4000", false), ("0.0.0.0:4000", false)]
        {
            let addresses = vec![address.parse().unwrap(); 2];
            let target = Target { addresses: addresses.clone(), pid: 1, keys: Vec::new() };
            assert_eq!(target.validate(&plan(2, Topology::Bridge, 1000)).is_ok(), accepted);
            assert_eq!(RelayPlan { addresses, io: Backend::Auto }.validate().is_ok(), accepted);
        }
    }

    #[test]
    fn a_run_is_bounded_in_time_and_memory() {
        assert!(plan(5000, Topology::Bridge, 30_000).validate().is_ok());
        assert!(plan(2, Topology::Bridge, u32::MAX).validate().is_err());
        assert!(plan(5000, Topology::Bridge, 200_000).validate().is_err());
    }

    #[test]
    fn legs_must_fill_their_groups() {
        assert!(plan(0, Topology::Bridge, 1000).validate().is_err());
        assert!(plan(3, Topology::Bridge, 1000).validate().is_err());
        assert!(plan(3, Topology::Conference(0), 1000).validate().is_err());
        assert!(plan(3, Topology::Conference(1), 1000).validate().is_err());
        assert!(plan(3, Topology::Conference(3), 1000).validate().is_ok());
        assert!(plan(3, Topology::Echo, 1000).validate().is_ok());
    }
}
