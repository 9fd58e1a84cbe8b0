//! Sends every leg's packets on time and records what comes back.
//!
//! The generator never waits on a socket: each is read at every fourth send. The program under
//! test is therefore not charged for waking a receiver, and the kernel has noted each arrival's time.

use std::io;
use std::time::{Duration, Instant};

use super::clock::{self, CpuClock};
use super::socket::LegSocket;
use crate::plan::{Plan, Target};
use crate::trace::{Arrival, Trace};
use crate::{Error, FRAME_NS, script, secure};

/// Further behind than this, the load is no longer the one that was asked for.
const MAX_LATENESS: Duration = Duration::from_secs(2);

/// A read costs about as much as a send, however few packets it finds.
const FRAMES_A_READ: usize = 4;

/// Room for a program whose clock is a little ahead of ours.
const SPARE_ARRIVALS: usize = 32;

pub struct Generator<'a> {
    plan: &'a Plan,
    sockets: Vec<LegSocket>,
    traces: Vec<Trace>,
}

pub struct Run {
    /// What the program under test used while the window's packets were sent.
    pub cpu_ns: i64,
    /// How far behind its schedule each of those packets left.
    pub lateness: Vec<i64>,
    /// The share of its core that the generator used. If it was late and this is low, it was held up.
    pub busy: f64,
    /// What reached the legs' RTCP ports.
    pub rtcp: usize,
}

impl<'a> Generator<'a> {
    /// Opens the legs and encodes all their audio, so the run itself only sends and receives.
    pub fn bind(plan: &'a Plan) -> Result<Self, Error> {
        plan.validate()?;
        let sockets = (0..plan.legs()).map(|_| LegSocket::bind()).collect::<io::Result<_>>()?;
        let trace = |leg| Trace {
            sent: script::leg_packets(plan, leg),
            sent_at: resident(plan.frames(), 1),
            arrivals: resident(plan.frames() + SPARE_ARRIVALS, Arrival { at: 1, packet: None }),
        };
        Ok(Self { plan, sockets, traces: (0..plan.legs()).map(trace).collect() })
    }

    pub fn ports(&self) -> io::Result<Vec<u16>> {
        self.sockets.iter().map(LegSocket::port).collect()
    }

    pub fn traces(&self) -> &[Trace] {
        &self.traces
    }

    /// To be called once.
    pub fn run(&mut self, target: &Target) -> Result<Run, Error> {
        let Self { plan, sockets, traces } = self;
        target.validate(plan)?;
        let mut sealed = vec![None; plan.legs()];
        for keys in &target.keys {
            sealed[keys.leg] = Some(secure::seal(&traces[keys.leg].sent, &keys.send)?);
        }
        for (socket, address) in sockets.iter().zip(&target.addresses) {
            socket.connect(*address)?;
            // A program on its own clock has been sending since its calls were set up.
            socket.discard_rtp();
        }
        let cpu = CpuClock::of(target.pid)?;
        clock::sharpen_sleeps()?;

        let (order, window) = (script::sending_order(plan), plan.window());
        let mut lateness = resident(order.len() * window.len(), 1);
        // This bounds memory and time if a program floods a leg.
        let most_arrivals = 2 * plan.frames();
        let mut cpu_ns = 0;
        let own_cpu = CpuClock::of(std::process::id() as i32)?;
        let (start, used) = (Instant::now(), own_cpu.read()?);
        let busy = || own_cpu.read().map(|now| (now - used) as f64 / start.elapsed().as_nanos() as f64);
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
                    return Err(Error::Overrun { busy: busy()? });
                }
                if window.contains(&frame) {
                    lateness.push(late.as_nanos() as i64);
                }

                let (socket, trace) = (&sockets[leg], &mut traces[leg]);
                trace.sent_at.push(clock::wall());
                socket.send(&sealed[leg].as_ref().unwrap_or(&trace.sent)[frame])?;
                if (frame + turn).is_multiple_of(FRAMES_A_READ) {
                    socket.drain(&mut trace.arrivals, most_arrivals)?;
                }
            }
        }
        let busy = busy()?;

        for (socket, trace) in sockets.iter().zip(traces.iter_mut()) {
            socket.drain(&mut trace.arrivals, most_arrivals)?;
        }
        for keys in &target.keys {
            secure::open(&mut traces[keys.leg].arrivals, &keys.receive)?;
        }
        Ok(Run { cpu_ns, lateness, busy, rtcp: sockets.iter().map(LegSocket::discard_rtcp).sum() })
    }
}

/// An empty vector whose pages have been touched, so that filling it causes no page fault during the run.
fn resident<T: Clone>(capacity: usize, filler: T) -> Vec<T> {
    let mut vector = std::hint::black_box(vec![filler; capacity]);
    vector.clear();
    vector
}
