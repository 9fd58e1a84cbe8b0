//! The far ends of idle channels: sockets that send nothing, and count what they get.
//!
//! They are read only between windows, so the program is not charged for waking a receiver.

use std::io;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::clock::CpuClock;
use super::socket::LegSocket;

pub struct Sink(Vec<LegSocket>);

#[derive(Debug, Serialize)]
pub struct Watched {
    /// The process's CPU time as a share of one core.
    pub share: f64,
    pub rtp: usize,
    pub rtcp: usize,
}

impl Sink {
    pub fn bind(phones: usize) -> io::Result<Self> {
        (0..phones).map(|_| LegSocket::bind()).collect::<io::Result<_>>().map(Self)
    }

    pub fn ports(&self) -> io::Result<Vec<u16>> {
        self.0.iter().map(LegSocket::port).collect()
    }

    pub fn watch(&self, pid: i32, window: Duration) -> io::Result<Watched> {
        let cpu = CpuClock::of(pid)?;
        self.discard();
        let (start, before) = (Instant::now(), cpu.read()?);
        std::thread::sleep(window);
        let share = (cpu.read()? - before) as f64 / start.elapsed().as_nanos() as f64;
        let (rtp, rtcp) = self.discard();
        Ok(Watched { share, rtp, rtcp })
    }

    fn discard(&self) -> (usize, usize) {
        let rtp = self.0.iter().map(LegSocket::discard_rtp).sum();
        (rtp, self.0.iter().map(LegSocket::discard_rtcp).sum())
    }
}
