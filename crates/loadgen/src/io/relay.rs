//! The floor: datagrams copied between connected sockets once a millisecond, never looked at.

use std::io;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use super::clock;
use super::epoll::EpollRelay;
use super::uring::UringRelay;
use crate::Error;
use crate::plan::{Backend, RelayPlan};

const SLOT: Duration = Duration::from_millis(1);

/// Longer than any run of the generator.
const LIFETIME: Duration = Duration::from_secs(600);

enum Driver {
    Uring(Box<UringRelay>),
    Epoll(EpollRelay),
}

pub struct Relay {
    ports: Vec<u16>,
    sockets: Vec<UdpSocket>,
    driver: Driver,
}

impl Relay {
    pub fn bind(plan: &RelayPlan) -> Result<Self, Error> {
        plan.validate()?;
        let (mut ports, mut sockets) = (Vec::new(), Vec::new());
        for address in &plan.addresses {
            let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
            socket.connect(address)?;
            socket.set_nonblocking(true)?;
            ports.push(socket.local_addr()?.port());
            sockets.push(socket);
        }

        let uring = || UringRelay::new(&sockets).map(|relay| Driver::Uring(Box::new(relay)));
        let epoll = || EpollRelay::new(&sockets).map(Driver::Epoll);
        let driver = match plan.io {
            Backend::Auto => uring().or_else(|_| epoll()),
            Backend::Uring => uring(),
            Backend::Epoll => epoll(),
        }?;
        Ok(Self { ports, sockets, driver })
    }

    pub fn ports(&self) -> &[u16] {
        &self.ports
    }

    pub fn backend(&self) -> Backend {
        match self.driver {
            Driver::Uring(_) => Backend::Uring,
            Driver::Epoll(_) => Backend::Epoll,
        }
    }

    /// Must be called on the thread that called `bind`, which an io_uring is tied to.
    pub fn run(mut self) -> io::Result<()> {
        let mut deadline = Instant::now();
        let end = deadline + LIFETIME;
        while deadline < end {
            match &mut self.driver {
                Driver::Uring(relay) => relay.forward()?,
                Driver::Epoll(relay) => relay.forward(&self.sockets)?,
            }
            deadline = (deadline + SLOT).max(Instant::now());
            clock::sleep_until(deadline);
        }
        Ok(())
    }
}
