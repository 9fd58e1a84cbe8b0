//! One channel's DTLS: whom it listens to, where flights go, and when it gives up.

use std::net::SocketAddr;

use rtpmesh_rtp::dtls::{Failure, Keys, Role};
use rtpmesh_rtp::{MS, Micros, SECOND};

use super::path::Path;
use crate::DtlsSetup;
use crate::datagrams::{Datagram, Datagrams};
use crate::handshaker::{Handshakes, Party, Progress};

/// Counted from when there is an address to use, which with ICE takes a check.
const LIMIT: Micros = 10 * SECOND;
const LIMIT_WITHOUT_ADDRESS: Micros = 30 * SECOND;
/// How often OpenSSL is asked whether a flight is overdue.
const PROMPT: Micros = 100 * MS;
/// After success, a peer that missed our last flight may ask again for this long.
const LINGER: Micros = 30 * SECOND;
const MAX_EARLY: usize = 8;
/// An older hello may be from an attempt that was given up. One that was not is sent again.
const EARLY_LIFE: Micros = 2 * SECOND;

pub struct Handshake {
    handshakes: Handshakes,
    role: Role,
    stage: Stage,
    /// Where the peer's flights go, and the last of them.
    peer: Option<SocketAddr>,
    flight: Vec<Vec<u8>>,
    /// The best account so far of why it has not succeeded.
    cause: Failure,
}

#[derive(Clone, Copy)]
enum Stage {
    Unaddressed { deadline: Micros },
    Running { deadline: Micros, next_prompt: Micros },
    Lingering { until: Micros, party: Party },
}

impl Handshake {
    pub fn new(setup: &DtlsSetup, now: Micros) -> Self {
        Self {
            handshakes: Handshakes::new(setup.clone()),
            role: setup.role,
            stage: Stage::Unaddressed { deadline: now + LIMIT_WITHOUT_ADDRESS },
            peer: None,
            flight: Vec::new(),
            cause: Failure::Timeout("no DTLS came from the peer"),
        }
    }

    pub fn is_pending(&self) -> bool {
        !matches!(self.stage, Stage::Lingering { .. })
    }

    pub fn is_spent(&self, now: Micros) -> bool {
        matches!(self.stage, Stage::Lingering { until, .. } if now >= until)
    }

    pub fn receive(&mut self, from: SocketAddr, bytes: &[u8], path: &Path) {
        let party = match self.stage {
            Stage::Lingering { party: Party::Stranger(winner), .. } if winner == from => {
                Party::Stranger(from)
            }
            _ if path.knows(from) => Party::Peer,
            _ if self.role == Role::Server && self.is_pending() && path.may_hide(from) => {
                Party::Stranger(from)
            }
            _ => return,
        };
        if party == Party::Peer {
            self.cause = Failure::Timeout("the peer began the handshake and did not finish it");
            self.peer = if self.role == Role::Server { Some(from) } else { self.peer };
        }
        self.handshakes.submit(party, bytes);
    }

    /// Sends what is ready. Gives the outcome once: the keys, and the address that has earned them.
    pub fn advance(
        &mut self,
        port: u16,
        destination: Option<SocketAddr>,
        now: Micros,
        outbox: &mut Datagrams,
    ) -> Option<Result<(Keys, Option<SocketAddr>), Failure>> {
        let mut send = |peer: Option<SocketAddr>, flight: &[Vec<u8>]| {
            for (peer, bytes) in peer.into_iter().cycle().zip(flight) {
                outbox.push(Datagram { port, peer, bytes });
            }
        };
        if self.role == Role::Client && self.is_pending() && self.peer != destination {
            self.peer = destination;
            send(destination, &self.flight);
        }
        while let Some(Progress { party, datagrams, outcome }) = self.handshakes.take_progress() {
            let address = if let Party::Stranger(address) = party { Some(address) } else { self.peer };
            send(address, &datagrams);
            self.flight = datagrams;
            match outcome.filter(|_| self.is_pending()) {
                Some(Ok(keys)) => {
                    self.stage = Stage::Lingering { until: now + LINGER, party };
                    return Some(Ok((keys, address)));
                }
                Some(Err(failure)) if party == Party::Peer => return Some(Err(failure)),
                // It may have been the peer behind NAT, or someone who wants the call to fail.
                Some(Err(failure)) => self.cause = failure,
                None => {}
            }
        }
        self.keep_time(destination.is_some(), now).err().map(Err)
    }

    fn keep_time(&mut self, addressed: bool, now: Micros) -> Result<(), Failure> {
        if addressed && matches!(self.stage, Stage::Unaddressed { .. }) {
            self.stage = Stage::Running { deadline: now + LIMIT, next_prompt: now };
        }
        match &mut self.stage {
            Stage::Unaddressed { deadline } if now >= *deadline => {
                return Err(Failure::Timeout("no address of the peer was signalled or passed an ICE check"));
            }
            Stage::Running { deadline, .. } if now >= *deadline => return Err(self.cause.clone()),
            Stage::Running { next_prompt, .. } if now >= *next_prompt && self.peer.is_some() => {
                *next_prompt = now + PROMPT;
                self.handshakes.submit(Party::Peer, &[]);
            }
            _ => {}
        }
        Ok(())
    }
}

/// ClientHellos that came before signalling said what to expect. A fast answerer's always does.
#[derive(Default)]
pub struct EarlyHellos(Vec<(SocketAddr, Vec<u8>, Micros)>);

impl EarlyHellos {
    pub fn keep(&mut self, from: SocketAddr, datagram: &[u8], now: Micros) {
        const FRAGMENT_OFFSET: std::ops::Range<usize> = 19..22;
        if datagram.get(FRAGMENT_OFFSET) == Some(&[0; 3]) {
            self.0.retain(|&(source, ..)| source != from);
        }
        if self.0.len() == MAX_EARLY {
            self.0.remove(0);
        }
        self.0.push((from, datagram.to_vec(), now));
    }

    pub fn take(&mut self, now: Micros) -> Vec<(SocketAddr, Vec<u8>)> {
        let fresh = std::mem::take(&mut self.0).into_iter().filter(|&(.., kept)| now - kept < EARLY_LIFE);
        fresh.map(|(from, hello, _)| (from, hello)).collect()
    }
}
