//! The relay where io_uring is forbidden. Readiness is level-triggered, so one read per ready
//! socket is enough and none is spent learning that it is empty.
#![allow(unsafe_code)]

use std::io::{self, ErrorKind};
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use super::checked;

pub struct EpollRelay {
    epoll: OwnedFd,
    events: Vec<libc::epoll_event>,
    buffer: Vec<u8>,
}

impl EpollRelay {
    pub fn new(sockets: &[UdpSocket]) -> io::Result<Self> {
        // SAFETY: the call takes no pointer, and the descriptor it returns has no other owner.
        let epoll = unsafe { OwnedFd::from_raw_fd(checked(libc::epoll_create1(libc::EPOLL_CLOEXEC))?) };
        let mut events = Vec::new();
        for (leg, socket) in (0..).zip(sockets) {
            let mut event = libc::epoll_event { events: libc::EPOLLIN as u32, u64: leg };
            // SAFETY: both descriptors are open and `event` outlives the call.
            checked(unsafe {
                libc::epoll_ctl(epoll.as_raw_fd(), libc::EPOLL_CTL_ADD, socket.as_raw_fd(), &mut event)
            })?;
            events.push(event);
        }
        Ok(Self { epoll, events, buffer: vec![0; 2048] })
    }

    pub fn forward(&mut self, sockets: &[UdpSocket]) -> io::Result<()> {
        // SAFETY: the pointer and count describe `events`.
        let ready = match checked(unsafe {
            libc::epoll_wait(self.epoll.as_raw_fd(), self.events.as_mut_ptr(), self.events.len() as _, 0)
        }) {
            Err(error) if error.kind() == ErrorKind::Interrupted => 0,
            other => other? as usize,
        };
        for event in &self.events[..ready] {
            let leg = event.u64 as usize;
            // A failure is a lost packet, which the generator counts.
            if let Ok(length) = sockets[leg].recv(&mut self.buffer) {
                let _ = sockets[leg ^ 1].send(&self.buffer[..length]);
            }
        }
        Ok(())
    }
}
