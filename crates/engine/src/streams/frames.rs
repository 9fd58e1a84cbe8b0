//! Read streams' frames on their way to the control thread, which takes all that wait in one go.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::dispatch::Notify;

/// Each reader limits what it adds between two takes, which bounds the whole.
pub(crate) struct FrameQueue {
    records: Mutex<Vec<u8>>,
    takes: Arc<AtomicU64>,
    notify: Notify,
}

/// A record is three little-endian `u32`s and then the frame: the reader, the frames that it dropped
/// since its last record, and the frame's length. `fill` appends the frame.
pub(crate) fn append_frame(
    records: &mut Vec<u8>,
    reader: u32,
    dropped: u32,
    fill: impl FnOnce(&mut Vec<u8>),
) {
    records.extend([reader, dropped, 0].into_iter().flat_map(u32::to_le_bytes));
    let start = records.len();
    fill(records);
    let length = (records.len() - start) as u32;
    records[start - 4..start].copy_from_slice(&length.to_le_bytes());
}

impl FrameQueue {
    pub fn new(notify: Notify) -> Self {
        Self { records: Mutex::default(), takes: Arc::default(), notify }
    }

    /// Counts the calls of `take`.
    pub fn takes(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.takes)
    }

    /// Empties `batch` into the queue. The lock is only ever held for a copy or a swap.
    pub fn add(&self, batch: &mut Vec<u8>) {
        let mut records = self.records.lock().unwrap_or_else(PoisonError::into_inner);
        let first = records.is_empty();
        records.append(batch);
        drop(records);
        if first {
            (self.notify)();
        }
    }

    /// Replaces the contents of `records` with all that waits.
    pub fn take(&self, records: &mut Vec<u8>) {
        records.clear();
        // A stalled event loop can leave a large buffer behind.
        records.shrink_to(1 << 20);
        std::mem::swap(records, &mut self.records.lock().unwrap_or_else(PoisonError::into_inner));
        self.takes.fetch_add(1, Ordering::Relaxed);
    }
}
