//! The pool of port pairs, and the sockets bound to them.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::Range;

use socket2::{Domain, Socket, Type};

use crate::Error;

/// A channel's sockets.
pub(crate) struct Sockets {
    pub rtp: Socket,
    /// Bound so that nothing else takes the port; what arrives there is not read.
    _rtcp: Socket,
}

pub(crate) struct Ports {
    /// First in, first out: a port rests as long as possible before it meets a new call.
    free: VecDeque<u16>,
    address: IpAddr,
}

impl Ports {
    pub fn new(range: Range<u32>, bind: Option<IpAddr>) -> Result<Self, Error> {
        let usable = |address| bound(address, 0).map(|_| address).map_err(|cause| explain(address, cause));
        let address = match bind {
            Some(address) => usable(address.to_canonical())?,
            None => usable(Ipv6Addr::UNSPECIFIED.into()).or_else(|_| usable(Ipv4Addr::UNSPECIFIED.into()))?,
        };
        let end = range.end.min(1 << 16);
        let even = (range.start.max(2).next_multiple_of(2)..end.saturating_sub(1)).step_by(2);
        Ok(Self { free: even.map(|port| port as u16).collect(), address })
    }

    pub fn available(&self) -> usize {
        self.free.len()
    }

    pub fn is_ipv6(&self) -> bool {
        self.address.is_ipv6()
    }

    pub fn check_reachable(&self, remote: IpAddr) -> Result<(), Error> {
        let dual_stack = self.address == Ipv6Addr::UNSPECIFIED;
        if dual_stack || remote.is_unspecified() || remote.is_ipv6() == self.address.is_ipv6() {
            return Ok(());
        }
        Err(Error::AddressFamily { remote, bound: self.address })
    }

    /// Binds the first free pair. Pairs that another program holds go to the back of the pool.
    pub fn open(&mut self, dscp: u8) -> Result<(u16, Sockets), Error> {
        for _ in 0..self.free.len() {
            let port = self.free[0];
            match bind_pair(self.address, port, dscp) {
                Ok(sockets) => {
                    self.free.pop_front();
                    return Ok((port, sockets));
                }
                Err(cause) if cause.kind() == ErrorKind::AddrInUse => self.free.rotate_left(1),
                Err(cause) => return Err(explain(self.address, cause)),
            }
        }
        Err(Error::NoPorts)
    }

    pub fn release(&mut self, port: u16) {
        self.free.push_back(port);
    }
}

fn explain(address: IpAddr, cause: io::Error) -> Error {
    match cause.raw_os_error() {
        Some(libc::EMFILE | libc::ENFILE) => Error::NoDescriptors(cause),
        _ => Error::Socket { address, cause },
    }
}

fn bound(address: IpAddr, port: u16) -> io::Result<Socket> {
    let address = SocketAddr::new(address, port);
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

fn bind_pair(address: IpAddr, port: u16, dscp: u8) -> io::Result<Sockets> {
    let (rtp, rtcp) = (bound(address, port)?, bound(address, port + 1)?);
    rtp.set_nonblocking(true)?;
    let class = u32::from(dscp) << 2;
    if address.is_ipv6() {
        rtp.set_tclass_v6(class)?;
    }
    // Linux marks a dual-stack socket's IPv4 packets by this option; other systems refuse it there.
    if address.is_ipv4() || cfg!(target_os = "linux") {
        rtp.set_tos_v4(class)?;
    }
    // The system's minimum, so that unread reports do not pin memory.
    rtcp.set_recv_buffer_size(1)?;
    Ok(Sockets { rtp, _rtcp: rtcp })
}
