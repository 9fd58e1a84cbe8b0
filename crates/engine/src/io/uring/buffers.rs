//! The ring of buffers that the kernel receives into.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::io;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::Submitter;
use io_uring::types::BufRingEntry;

pub const GROUP: u16 = 0;
const COUNT: u16 = 1024;
/// Room for the kernel's header, an address and a datagram too long to accept. An odd number of
/// cache lines, so that the buffers' first lines do not compete for the same cache sets.
const SIZE: usize = 25 * 64;
const ENTRIES_BYTES: usize = COUNT as usize * size_of::<BufRingEntry>();
/// The kernel wants the entries page-aligned, and 64 KiB is the largest page in use.
const LAYOUT: Layout = match Layout::from_size_align(ENTRIES_BYTES + COUNT as usize * SIZE, 1 << 16) {
    Ok(layout) => layout,
    Err(_) => unreachable!(),
};

pub struct Buffers {
    /// The entries, then the buffers.
    memory: NonNull<u8>,
    tail: u16,
}

impl Buffers {
    /// # Safety
    ///
    /// The result must outlive every request that selects from `GROUP`.
    pub unsafe fn register(submitter: &Submitter) -> io::Result<Self> {
        // SAFETY: the layout's size is not zero.
        let memory =
            NonNull::new(unsafe { alloc::alloc_zeroed(LAYOUT) }).ok_or(io::ErrorKind::OutOfMemory)?;
        let mut buffers = Self { memory, tail: 0 };
        // SAFETY: the memory holds `COUNT` entries, and the caller keeps it for as long as it is used.
        unsafe { submitter.register_buf_ring_with_flags(memory.as_ptr() as u64, COUNT, GROUP, 0) }?;
        (0..COUNT).for_each(|id| buffers.give_back(id));
        Ok(buffers)
    }

    /// The bytes of a buffer that a completion has handed to us.
    pub fn get(&self, id: u16, length: usize) -> &[u8] {
        // SAFETY: the range lies in one buffer. The kernel writes only during a system call of this
        // thread and only to buffers that were given back, which needs `&mut self`.
        unsafe { std::slice::from_raw_parts(self.start(id), length.min(SIZE)) }
    }

    pub fn give_back(&mut self, id: u16) {
        let entries = self.memory.as_ptr().cast::<BufRingEntry>();
        // SAFETY: the index is below `COUNT`, and the kernel does not read past the published tail.
        let entry = unsafe { &mut *entries.add(usize::from(self.tail % COUNT)) };
        entry.set_addr(self.start(id) as u64);
        entry.set_len(SIZE as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: the tail is an aligned `u16` inside the first entry, which the kernel reads atomically.
        unsafe { AtomicU16::from_ptr(BufRingEntry::tail(entries).cast_mut()) }
            .store(self.tail, Ordering::Release);
    }

    fn start(&self, id: u16) -> *mut u8 {
        self.memory.as_ptr().wrapping_add(ENTRIES_BYTES + usize::from(id % COUNT) * SIZE)
    }
}

impl Drop for Buffers {
    fn drop(&mut self) {
        // SAFETY: it was allocated with this layout, and by `register`'s contract is no longer in use.
        unsafe { alloc::dealloc(self.memory.as_ptr(), LAYOUT) };
    }
}
