//! An ICE-lite agent for one media line (RFC 8445): answers checks, and keeps the addresses that passed.

use std::net::SocketAddr;

use ring::digest::{Digest, SHA256, digest};

use crate::stun::Request;
use crate::{Micros, SECOND};

/// With nothing from an address for this long, it has withdrawn its consent (RFC 7675).
const CONSENT: Micros = 30 * SECOND;
/// After this long without a packet, the selected address yields to any that is nominated.
const QUIET: Micros = SECOND;
/// One more takes the place of the one unheard for longest.
const MAX_CANDIDATES: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Credentials {
    pub ufrag: String,
    pub password: String,
}

/// One generation of credentials. Without the peer's ufrag, checks pass by their password alone.
#[derive(Clone, PartialEq)]
struct Generation {
    local: Credentials,
    peer_ufrag: Option<String>,
}

#[derive(Clone, Copy)]
struct Candidate {
    address: SocketAddr,
    /// Whether it was checked since the last restart, whether it was nominated, and its priority.
    rank: (bool, bool, u32),
    heard: Micros,
    /// Of the ufrag that it gave as its own. Every fork of an offer knows our password.
    ufrag: Digest,
}

/// The addresses that have passed a check on one of our ports. The selected one comes first.
#[derive(Default)]
pub struct Component(Vec<Candidate>);

pub struct Agent {
    current: Generation,
    /// Honoured from a restart until its first nomination, so that the old path keeps its consent.
    previous: Option<Box<Generation>>,
    pub rtp: Component,
    pub rtcp: Component,
}

impl Agent {
    pub fn new(local: Credentials) -> Self {
        let (previous, rtp, rtcp) = Default::default();
        Self { current: Generation { local, peer_ufrag: None }, previous, rtp, rtcp }
    }

    /// Whether signalling has asked for ICE, so that no unchecked address may be used.
    pub fn is_required(&self) -> bool {
        self.current.peer_ufrag.is_some()
    }

    pub fn signal(&mut self, local: Credentials, peer_ufrag: Option<String>) {
        let next = Generation { local, peer_ufrag };
        if next == self.current {
            return;
        }
        // Checks may come before the answer that names their ufrag; that is no restart.
        let restarts = self.is_required() || next.local != self.current.local;
        let (ends, old) = (next.peer_ufrag.is_none(), std::mem::replace(&mut self.current, next));
        if restarts && ends {
            self.forget();
        } else if restarts {
            self.previous = Some(Box::new(old));
            self.rtp.0.iter_mut().chain(&mut self.rtcp.0).for_each(|candidate| candidate.rank.0 = false);
        } else if let Some(answerer) = &self.current.peer_ufrag {
            let answerer = digest(&SHA256, answerer.as_bytes());
            for component in [&mut self.rtp, &mut self.rtcp] {
                component.0.retain(|candidate| candidate.ufrag.as_ref() == answerer.as_ref());
                component.0.sort_by_key(|candidate| std::cmp::Reverse(candidate.rank));
            }
        }
    }

    /// The call has gone to someone else.
    pub fn forget(&mut self) {
        (self.previous, self.rtp, self.rtcp) = Default::default();
    }

    /// Writes the response and returns its length. Anything but an authentic check gets none.
    pub fn answer(
        &mut self,
        datagram: &[u8],
        from: SocketAddr,
        on_rtcp_port: bool,
        now: Micros,
        room: &mut [u8],
    ) -> Option<usize> {
        let request = Request::parse(datagram)?;
        let component = if on_rtcp_port { &mut self.rtcp } else { &mut self.rtp };
        if !self.current.admits(&request) {
            let previous = self.previous.as_ref().filter(|previous| previous.admits(&request))?;
            component.hear(from, false, now);
            return Some(request.accept(from, &previous.local.password, room));
        }
        let password = &self.current.local.password;
        // A lite agent never controls, so the peer must (RFC 8445 §6.1.1).
        if request.controlled && self.current.peer_ufrag.is_some() {
            return Some(request.refuse_role(password, room));
        }
        component.pass(Candidate {
            address: from,
            rank: (true, request.nominates, request.priority),
            heard: now,
            ufrag: digest(
                &SHA256,
                request.username.splitn(2, |&byte| byte == b':').last().unwrap_or_default(),
            ),
        });
        if request.nominates {
            self.previous = None;
            component.0.retain(|candidate| candidate.rank.0);
        }
        Some(request.accept(from, password, room))
    }
}

impl Generation {
    fn admits(&self, request: &Request) -> bool {
        let named = |peer: &String| {
            let rest = request.username.strip_prefix(self.local.ufrag.as_bytes());
            rest.and_then(|rest| rest.strip_prefix(b":")) == Some(peer.as_bytes())
        };
        self.peer_ufrag.as_ref().is_none_or(named) && request.is_signed_with(&self.local.password)
    }
}

impl Component {
    /// Where to send, while it consents.
    pub fn selected(&self, now: Micros) -> Option<SocketAddr> {
        self.0.first().filter(|selected| now - selected.heard < CONSENT).map(|selected| selected.address)
    }

    pub fn has_passed(&self, address: SocketAddr) -> bool {
        self.0.iter().any(|candidate| candidate.address == address)
    }

    /// Notes a packet, and says whether its source has passed a check. Packets count as consent, because
    /// many phones never check again. With `selects`, we send where the peer has chosen to send from.
    pub fn hear(&mut self, from: SocketAddr, selects: bool, now: Micros) -> bool {
        let Some(at) = self.0.iter().position(|candidate| candidate.address == from) else { return false };
        self.0[at].heard = now;
        // A straggler on the path from before a restart must not undo it.
        if selects && self.0[at].rank.0 >= self.0[0].rank.0 {
            self.0.swap(0, at);
        }
        true
    }

    /// Notes that the peer has been heard on the other port.
    pub fn renew(&mut self, now: Micros) {
        self.0.iter_mut().take(1).for_each(|selected| selected.heard = now);
    }

    fn pass(&mut self, mut candidate: Candidate) {
        let nominates = candidate.rank.1;
        let known = self.0.iter().position(|known| known.address == candidate.address);
        let at = known.unwrap_or_else(|| {
            if self.0.len() < MAX_CANDIDATES {
                self.0.push(candidate);
                return self.0.len() - 1;
            }
            let stalest = (1..MAX_CANDIDATES).min_by_key(|&at| self.0[at].heard).unwrap_or(1);
            self.0[stalest] = candidate;
            stalest
        });
        let (old, selected) = (self.0[at].rank, self.0[0]);
        candidate.rank.1 |= old.0 && old.1;
        self.0[at] = candidate;
        let silence = candidate.heard - selected.heard;
        // Until something is nominated after a restart, media stays on the path that it had.
        let outranks = candidate.rank > selected.rank && (nominates || !selected.rank.1);
        let is_news = nominates && !(known.is_some() && old.0 && old.1);
        if (outranks && (is_news || !nominates)) || (nominates && silence >= QUIET) || silence >= CONSENT {
            self.0.swap(0, at);
        }
    }
}
