//! Reorders packets for echo, which decodes and conceals nothing.

use crate::queue::Queue;
use crate::{MS, Micros, Packet, Queued, TICK};

const MIN_HOLD: Micros = TICK;
/// The longest wait for a missing packet.
const MAX_HOLD: Micros = 200 * MS;
/// Taken off the hold for each packet returned in its turn: back to the minimum in about 7 s.
const RELAX: Micros = MS / 2;

pub struct EchoQueue {
    queue: Queue,
    /// Keeping the delay that one gap caused spares the peer a stall at every later gap.
    hold: Micros,
    stalled: bool,
}

impl Default for EchoQueue {
    fn default() -> Self {
        Self { queue: Queue::new(), hold: MIN_HOLD, stalled: false }
    }
}

impl EchoQueue {
    /// A `duration` of 0 marks a packet that is not returned. False if the packet was refused.
    pub fn push(&mut self, index: u64, packet: Packet, duration: Micros, now: Micros) -> bool {
        self.queue.insert(index, packet, duration, now).is_some()
    }

    /// The next packet to send back. Call until it gives `None`.
    pub fn pop(&mut self, now: Micros) -> Option<&Queued> {
        loop {
            let front = self.queue.front()?;
            let waited = now - front.arrived;
            if self.queue.missing() > 0 && waited < MAX_HOLD {
                self.stalled = true;
                self.hold = self.hold.max(waited);
                return None;
            }
            if front.duration == 0 {
                self.queue.pop();
            } else if std::mem::take(&mut self.stalled) || waited >= self.hold {
                self.hold = (self.hold - RELAX).max(MIN_HOLD);
                return self.queue.pop();
            } else {
                return None;
            }
        }
    }
}
