//! The readiness back end: epoll or kqueue through mio, one read for each ready socket.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use rtpmesh_rtp::MAX_DATAGRAM;

use super::address::RawAddress;
use super::{BELL, Descriptor, Descriptors, Io, RECEIVE_BATCH};
use crate::datagrams::{Datagram, Datagrams};

/// Datagrams taken from one socket before the others have their turn.
const PER_READ: usize = 16;

pub struct Portable {
    poll: Poll,
    events: Events,
    descriptors: Descriptors,
    /// Ports with something to read. Readiness is reported only once, so it is remembered here.
    ready: Vec<u16>,
    reader: Box<Reader>,
    _ear: UnixDatagram,
}

impl Portable {
    pub fn new(ear: UnixDatagram) -> io::Result<Self> {
        let socket = Descriptor { fd: ear.as_raw_fd(), ipv6: false };
        let mut portable = Self {
            poll: Poll::new()?,
            events: Events::with_capacity(RECEIVE_BATCH),
            descriptors: Descriptors::new(),
            ready: Vec::with_capacity(2 * RECEIVE_BATCH),
            reader: Reader::new(),
            _ear: ear,
        };
        portable.attach(BELL, socket)?;
        Ok(portable)
    }

    /// True if there may be more events.
    fn gather(&mut self, timeout: Duration) -> bool {
        if self.poll.poll(&mut self.events, Some(timeout)).is_err() {
            return false;
        }
        let before = self.ready.len();
        self.ready.extend(self.events.iter().map(|event| event.token().0 as u16));
        let gathered = self.ready.len() - before;
        if before > 0 {
            self.ready.sort_unstable();
            self.ready.dedup();
        }
        gathered == RECEIVE_BATCH
    }
}

impl Io for Portable {
    fn attach(&mut self, port: u16, socket: Descriptor) -> io::Result<()> {
        self.poll.registry().register(&mut SourceFd(&socket.fd), Token(port.into()), Interest::READABLE)?;
        self.descriptors.replace(port, Some(socket));
        Ok(())
    }

    fn detach(&mut self, ports: [u16; 2], _inbox: &mut Datagrams) {
        for socket in ports.into_iter().filter_map(|port| self.descriptors.replace(port, None)) {
            drop(self.poll.registry().deregister(&mut SourceFd(&socket.fd)));
        }
    }

    fn receive(&mut self, inbox: &mut Datagrams) -> bool {
        let more_events = self.gather(Duration::ZERO);
        let limit = inbox.len() + RECEIVE_BATCH;
        loop {
            self.ready.retain(|&port| {
                let Some(socket) = self.descriptors.get(port) else { return false };
                let count = self.reader.read(socket.fd);
                for index in 0..count {
                    if let Some(peer) = self.reader.addresses[index].decode() {
                        let bytes = &self.reader.buffers[index][..self.reader.lengths[index]];
                        inbox.push(Datagram { port, peer, bytes });
                    }
                }
                count == PER_READ
            });
            if self.ready.is_empty() || inbox.len() >= limit {
                return more_events || !self.ready.is_empty();
            }
        }
    }

    fn send(&mut self, outbox: &mut Datagrams) {
        for Datagram { port, peer, bytes } in outbox.iter() {
            let Some(socket) = self.descriptors.get(port) else { continue };
            let (address, length) = RawAddress::new(peer, socket.ipv6);
            // SAFETY: both pointers are valid for the lengths given, and the call does not keep them.
            unsafe {
                libc::sendto(socket.fd, bytes.as_ptr().cast(), bytes.len(), 0, address.as_ptr(), length)
            };
        }
        outbox.clear();
    }

    fn wait(&mut self, timeout: Duration) {
        // epoll counts in whole milliseconds and rounds up, which would make every tick late.
        match Duration::from_millis(timeout.as_millis() as u64) {
            Duration::ZERO => std::thread::sleep(timeout),
            whole => drop(self.gather(whole)),
        }
    }
}

struct Reader {
    buffers: [[u8; MAX_DATAGRAM + 1]; PER_READ],
    addresses: [RawAddress; PER_READ],
    lengths: [usize; PER_READ],
}

impl Reader {
    fn new() -> Box<Self> {
        Box::new(Self {
            buffers: [[0; MAX_DATAGRAM + 1]; PER_READ],
            addresses: [RawAddress::empty(); PER_READ],
            lengths: [0; PER_READ],
        })
    }

    /// Fewer than `PER_READ` means that the socket is empty, which saves a call to find that out.
    #[cfg(target_os = "linux")]
    fn read(&mut self, socket: RawFd) -> usize {
        let mut vectors = self
            .buffers
            .each_mut()
            .map(|buffer| libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() });
        // SAFETY: `mmsghdr` holds only integers and pointers, for which zero is valid.
        let mut messages: [libc::mmsghdr; PER_READ] = unsafe { std::mem::zeroed() };
        for ((message, vector), address) in messages.iter_mut().zip(&mut vectors).zip(&mut self.addresses) {
            message.msg_hdr.msg_name = std::ptr::from_mut(address).cast();
            message.msg_hdr.msg_namelen = RawAddress::SIZE;
            message.msg_hdr.msg_iov = vector;
            message.msg_hdr.msg_iovlen = 1;
        }
        // SAFETY: each message points at a buffer and an address of the stated size that outlive the call.
        let count =
            unsafe { libc::recvmmsg(socket, messages.as_mut_ptr(), PER_READ as _, 0, std::ptr::null_mut()) };
        self.lengths = messages.map(|message| message.msg_len as usize);
        usize::try_from(count).unwrap_or(0)
    }

    #[cfg(not(target_os = "linux"))]
    fn read(&mut self, socket: RawFd) -> usize {
        for index in 0..PER_READ {
            let (buffer, mut size) = (&mut self.buffers[index], RawAddress::SIZE);
            let address = std::ptr::from_mut(&mut self.addresses[index]).cast();
            // SAFETY: the buffer and the address have the stated sizes and outlive the call.
            let length = unsafe {
                libc::recvfrom(socket, buffer.as_mut_ptr().cast(), buffer.len(), 0, address, &mut size)
            };
            let Ok(length) = usize::try_from(length) else { return index };
            self.lengths[index] = length;
        }
        PER_READ
    }
}
