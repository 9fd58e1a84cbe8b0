//! Sends every leg's packets on time and records what comes back.
//!
//! The generator never waits on a socket: each is read when its leg next sends. The program under
//! test is therefore not charged for waking a receiver, and the kernel has noted each arrival's time.

use std::io;
use std::time::{Duration, Instant};

use super::clock::{self, CpuClock};
use super::socket::LegSocket;
use crate::plan::{Plan, Target};
use crate::trace::Trace;
use crate::{Error, FRAME_NS, script};

/// Further behind than this, the load is no longer the one that was asked for.
const MAX_LATENESS: Duration = Duration::from_secs(2);

pub struct Generator<'a> {
    plan: &'a Plan,
    sockets: Vec<LegSocket>,
    traces: Vec<Trace>,
}

pub struct Run {
    pub traces: Vec<Trace>,
    /// What the program under test used while the window's packets were sent.
    pub cpu_ns: i64,
    /// How far behind its schedule each of those packets left.
    pub lateness: Vec<i64>,
}

impl<'a> Generator<'a> {
    /// Opens the legs and encodes all their audio, so the run itself only sends and receives.
    pub fn bind(plan: &'a Plan) -> Result<Self, Error> {
        plan.validate()?;
        let sockets = (0..plan.legs()).map(|_| LegSocket::bind()).collect::<io::Result<_>>()?;
        let trace = |leg| Trace {
            sent: script::leg_packets(plan, leg),
            sent_at: Vec::with_capacity(plan.frames()),
            arrivals: Vec::with_capacity(plan.frames() * 5 / 4),
        };
        Ok(Self { plan, sockets, traces: (0..plan.legs()).map(trace).collect() })
    }

    pub fn ports(&self) -> io::Result<Vec<u16>> {
        self.sockets.iter().map(LegSocket::port).collect()
    }

    pub fn run(self, target: &Target) -> Result<Run, Error> {
        let Self { plan, sockets, mut traces } = self;
        target.validate(plan)?;
        for (socket, address) in sockets.iter().zip(&target.addresses) {
            socket.connect(*address)?;
        }
        let cpu = CpuClock::of(target.pid)?;
        clock::sharpen_sleeps()?;

        let (order, window) = (script::sending_order(plan), plan.window());
        let mut lateness = Vec::with_capacity(order.len() * window.len());
        let mut cpu_ns = 0;
        let start = Instant::now();
        for frame in 0..plan.frames() {
            for (turn, &leg) in order.iter().enumerate() {
                let offset = frame as i64 * FRAME_NS + turn as i64 * FRAME_NS / order.len() as i64;
                let due = start + Duration::from_nanos(offset as u64);
                clock::sleep_until(due);
                if turn == 0 && frame == window.start {
                    cpu_ns -= cpu.read()?;
                } else if turn == 0 && frame == window.end {
                    cpu_ns += cpu.read()?;
                }

                let late = due.elapsed();
                if late > MAX_LATENESS {
                    return Err(Error::Refused(format!(
                        "the generator cannot keep up with {} legs",
                        order.len()
                    )));
                }
                if window.contains(&frame) {
                    lateness.push(late.as_nanos() as i64);
                }

                let (socket, trace) = (&sockets[leg], &mut traces[leg]);
                trace.sent_at.push(clock::wall());
                socket.send(&trace.sent[frame])?;
                // The limit bounds memory and time if a program floods the leg.
                socket.drain(&mut trace.arrivals, 2 * plan.frames())?;
            }
        }
        Ok(Run { traces, cpu_ns, lateness })
    }
}
