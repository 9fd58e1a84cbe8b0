//! A leg's sockets, read with the kernel's time of arrival.
#![allow(unsafe_code)]

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::{mem, ptr};

use super::{checked, clock};
use crate::packet::{MAX_BYTES, Packet};
use crate::trace::Arrival;

const BATCH: usize = 6;
const BIND_ATTEMPTS: usize = 1000;

/// More than a socket holds, so that only a flood reaches it.
const MAX_DISCARDED: usize = 10_000;

/// The one control message that these sockets ask for.
#[repr(C)]
struct Timestamp {
    header: libc::cmsghdr,
    time: libc::timespec,
}

pub struct LegSocket {
    rtp: UdpSocket,
    /// Held so that a program's RTCP reaches no other leg and draws no ICMP error. Nothing waits on it or
    /// reads it during a run, and the kernel drops what does not fit.
    rtcp: UdpSocket,
}

impl LegSocket {
    pub fn bind() -> io::Result<Self> {
        for _ in 0..BIND_ATTEMPTS {
            let first = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
            let port = first.local_addr()?.port();
            let second = match UdpSocket::bind((Ipv4Addr::LOCALHOST, port ^ 1)) {
                Err(error) if error.kind() == ErrorKind::AddrInUse => continue,
                other => other?,
            };
            let (rtp, rtcp) = if port.is_multiple_of(2) { (first, second) } else { (second, first) };
            rtp.set_nonblocking(true)?;
            rtcp.set_nonblocking(true)?;
            let on: libc::c_int = 1;
            // SAFETY: the pointer and length describe `on`, which outlives the call.
            checked(unsafe {
                let (value, length) = (ptr::from_ref(&on).cast(), mem::size_of_val(&on) as libc::socklen_t);
                libc::setsockopt(rtp.as_raw_fd(), libc::SOL_SOCKET, libc::SO_TIMESTAMPNS, value, length)
            })?;
            return Ok(Self { rtp, rtcp });
        }
        Err(io::Error::new(ErrorKind::AddrInUse, "no free pair of ports"))
    }

    pub fn port(&self) -> io::Result<u16> {
        Ok(self.rtp.local_addr()?.port())
    }

    pub fn connect(&self, address: SocketAddr) -> io::Result<()> {
        self.rtp.connect(address)
    }

    pub fn send(&self, packet: &Packet) -> io::Result<()> {
        self.rtp.send(packet).map(drop)
    }

    /// Empties the socket, and returns how many datagrams it held.
    pub fn discard_rtp(&self) -> usize {
        discard(&self.rtp)
    }

    pub fn discard_rtcp(&self) -> usize {
        discard(&self.rtcp)
    }

    /// Appends what has arrived, in one system call unless there is a backlog.
    pub fn drain(&self, arrivals: &mut Vec<Arrival>, limit: usize) -> io::Result<()> {
        while arrivals.len() < limit {
            match self.receive(arrivals) {
                Ok(BATCH) => {}
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                _ => break,
            }
        }
        Ok(())
    }

    fn receive(&self, arrivals: &mut Vec<Arrival>) -> io::Result<usize> {
        let mut packets: [Packet; BATCH] = [Packet::EMPTY; BATCH];
        let mut vectors = packets
            .each_mut()
            .map(|packet| libc::iovec { iov_base: packet.buffer.as_mut_ptr().cast(), iov_len: MAX_BYTES });
        // SAFETY: these are plain C structures, for which all zeros is valid.
        let (mut stamps, mut messages): ([Timestamp; BATCH], [libc::mmsghdr; BATCH]) =
            unsafe { mem::zeroed() };
        for ((message, vector), stamp) in messages.iter_mut().zip(&mut vectors).zip(&mut stamps) {
            message.msg_hdr.msg_iov = vector;
            message.msg_hdr.msg_iovlen = 1;
            message.msg_hdr.msg_control = ptr::from_mut(stamp).cast();
            message.msg_hdr.msg_controllen = mem::size_of::<Timestamp>() as _;
        }

        // With MSG_TRUNC the length reported is the datagram's own, so a longer one is noticed.
        // SAFETY: each of the `BATCH` messages points at locals of the stated sizes, which outlive the call.
        let count = checked(unsafe {
            let socket = self.rtp.as_raw_fd();
            libc::recvmmsg(socket, messages.as_mut_ptr(), BATCH as _, libc::MSG_TRUNC as _, ptr::null_mut())
        })? as usize;

        for ((message, stamp), packet) in messages.iter().zip(&stamps).zip(packets).take(count) {
            if stamp.header.cmsg_type != libc::SCM_TIMESTAMPNS {
                return Err(io::Error::other("the kernel gave no receive timestamp"));
            }
            arrivals.push(Arrival {
                at: clock::nanoseconds(stamp.time),
                packet: packet.cut(message.msg_len as usize),
            });
        }
        Ok(count)
    }
}

fn discard(socket: &UdpSocket) -> usize {
    (0..MAX_DISCARDED).take_while(|_| socket.recv(&mut [0]).is_ok()).count()
}
