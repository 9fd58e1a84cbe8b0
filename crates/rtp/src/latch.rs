//! Decides who the peer is. Behind NAT, media comes from an address that signalling never named.

use std::net::SocketAddr;

use crate::{MS, Micros, SECOND};

/// How long the source must be quiet before a stranger may take its place.
const QUIET: Micros = 2 * SECOND;
/// The same, for a stranger with the source's SSRC: most likely the peer behind a new NAT mapping.
const QUIET_SAME_SSRC: Micros = 500 * MS;
/// How long after signalling the previous source's packets may just be stragglers.
const HANDOVER: Micros = 2 * SECOND;

#[derive(Clone, Copy)]
struct Source {
    address: SocketAddr,
    ssrc: u32,
    heard: Micros,
}

/// Who the source was before the last signalling.
#[derive(Clone, Copy)]
struct Previous {
    address: SocketAddr,
    /// It yields to any other source unless it is still heard at this time.
    until: Micros,
    /// Signalling named a new address.
    moved: bool,
}

#[derive(Default)]
pub struct Latch {
    signalled: Option<SocketAddr>,
    source: Option<Source>,
    previous: Option<Previous>,
}

impl Latch {
    /// Names the peer, and reopens learning.
    pub fn signal(&mut self, address: SocketAddr, now: Micros) {
        let moved = self.signalled.replace(address).is_some_and(|old| old != address);
        let until = now + HANDOVER;
        if let Some(source) = self.source {
            let previous = Previous { address: source.address, until, moved };
            self.previous = (source.address != address).then_some(previous);
        }
        if moved {
            self.source = None;
        }
    }

    /// Whether an RTP packet is the peer's. Only a `credible` one, of a payload type that we know, can
    /// make an address that was not signalled the peer.
    pub fn admit(&mut self, from: SocketAddr, ssrc: u32, credible: bool, now: Micros) -> bool {
        if self.signalled == Some(from) {
            self.previous = None;
        } else if self.source.is_none_or(|source| source.address != from) {
            let vacant = self.source.is_none_or(|source| {
                let quiet = if source.ssrc == ssrc { QUIET_SAME_SSRC } else { QUIET };
                self.in_doubt(source).is_some() || now - source.heard >= quiet
            });
            if !(credible && vacant) {
                return false;
            }
        }
        self.source = Some(Source { address: from, ssrc, heard: now });
        true
    }

    pub fn destination(&self, now: Micros) -> Option<SocketAddr> {
        // Stragglers from the party that a call was taken from must not draw its audio back for good.
        let live = self.source.filter(|&source| {
            now - source.heard < QUIET_SAME_SSRC || self.in_doubt(source).is_none_or(|old| !old.moved)
        });
        live.map(|source| source.address).or(self.signalled)
    }

    fn in_doubt(&self, source: Source) -> Option<Previous> {
        self.previous.filter(|previous| previous.address == source.address && source.heard < previous.until)
    }
}
