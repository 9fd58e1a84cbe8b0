//! The relay on io_uring: registered files, multishot receives, and sends straight from the receive buffer.
#![allow(unsafe_code)]

use std::io::{self, ErrorKind};
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::types::{BufRingEntry, Fixed};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};

const BUFFERS: u16 = 1024;
const BUFFER_BYTES: usize = 2048;
const BUFFER_GROUP: u16 = 0;

/// Marks a send's `user_data`, whose low bits are then its buffer. A receive's is its leg.
const SEND: u64 = 1 << 32;

/// Memory shared with the kernel, which wants the ring of free buffers on a page boundary.
#[repr(C, align(65536))]
struct Pool {
    free: [BufRingEntry; BUFFERS as usize],
    buffers: [[u8; BUFFER_BYTES]; BUFFERS as usize],
}

pub struct UringRelay {
    ring: IoUring,
    /// Never freed: the kernel tears a ring down asynchronously and may write here until it has.
    pool: *mut Pool,
    tail: u16,
    completions: Vec<cqueue::Entry>,
}

impl UringRelay {
    pub fn new(sockets: &[UdpSocket]) -> io::Result<Self> {
        let ring = IoUring::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_cqsize(4 * u32::from(BUFFERS))
            .build(BUFFERS.into())?;
        let files: Vec<RawFd> = sockets.iter().map(AsRawFd::as_raw_fd).collect();
        ring.submitter().register_files(&files)?;

        // SAFETY: a `Pool` has a size, and all zeros is a valid one.
        let pool: *mut Pool = unsafe { std::alloc::alloc_zeroed(std::alloc::Layout::new::<Pool>()) }.cast();
        if pool.is_null() {
            return Err(ErrorKind::OutOfMemory.into());
        }
        // SAFETY: the pool starts with `BUFFERS` page-aligned entries and is never freed.
        unsafe { ring.submitter().register_buf_ring_with_flags(pool as u64, BUFFERS, BUFFER_GROUP, 0) }?;

        let mut relay = Self { ring, pool, tail: 0, completions: Vec::new() };
        (0..BUFFERS).for_each(|buffer| relay.release(buffer));
        (0..sockets.len() as u32).try_for_each(|leg| relay.listen(leg))?;
        Ok(relay)
    }

    /// One entry into the kernel runs only a limited batch of deferred receives, so this repeats
    /// until there is nothing more to submit.
    pub fn forward(&mut self) -> io::Result<()> {
        loop {
            self.enter()?;
            let mut completions = std::mem::take(&mut self.completions);
            completions.extend(self.ring.completion());
            completions.drain(..).try_for_each(|completion| self.complete(&completion))?;
            self.completions = completions;
            if self.ring.submission().is_empty() {
                return Ok(());
            }
        }
    }

    fn complete(&mut self, completion: &cqueue::Entry) -> io::Result<()> {
        if completion.user_data() & SEND != 0 {
            self.release(completion.user_data() as u16);
            return Ok(());
        }
        let leg = completion.user_data() as u32;
        if let Some(buffer) = cqueue::buffer_select(completion.flags()) {
            let send =
                opcode::Send::new(Fixed(leg ^ 1), self.address(buffer), completion.result().max(0) as u32);
            self.push(&send.build().user_data(SEND | u64::from(buffer)))?;
        }
        if cqueue::more(completion.flags()) { Ok(()) } else { self.listen(leg) }
    }

    fn listen(&mut self, leg: u32) -> io::Result<()> {
        self.push(&opcode::RecvMulti::new(Fixed(leg), BUFFER_GROUP).build().user_data(leg.into()))
    }

    fn push(&mut self, entry: &squeue::Entry) -> io::Result<()> {
        // SAFETY: entries refer only to the pool, and a buffer is not released until its send completes.
        while unsafe { self.ring.submission().push(entry) }.is_err() {
            self.enter()?;
        }
        Ok(())
    }

    fn enter(&mut self) -> io::Result<()> {
        let (pending, flags) = (self.ring.submission().len() as u32, EnterFlags::GETEVENTS.bits());
        // SAFETY: no argument is passed, and `push` vouches for the pending entries.
        match unsafe { self.ring.submitter().enter::<libc::sigset_t>(pending, 0, flags, None) } {
            Err(error) if error.kind() != ErrorKind::Interrupted => Err(error),
            _ => Ok(()),
        }
    }

    fn address(&self, buffer: u16) -> *const u8 {
        // SAFETY: the pool is live and the index is bounds-checked; nothing is read.
        unsafe { &raw const (*self.pool).buffers[usize::from(buffer)] }.cast()
    }

    /// Gives a buffer to the kernel to receive into.
    fn release(&mut self, buffer: u16) {
        let address = self.address(buffer);
        // SAFETY: the kernel does not read the entry at the tail until the tail moves past it.
        let entry = unsafe { &mut (*self.pool).free[usize::from(self.tail % BUFFERS)] };
        entry.set_addr(address as u64);
        entry.set_len(BUFFER_BYTES as u32);
        entry.set_bid(buffer);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: the pool starts with the ring, whose tail is an aligned `u16` that only we write.
        let tail = unsafe { AtomicU16::from_ptr(BufRingEntry::tail(self.pool.cast()).cast_mut()) };
        tail.store(self.tail, Ordering::Release);
    }
}
