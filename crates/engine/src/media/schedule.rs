//! Spreads the groups' 20 ms ticks over twenty 1 ms slots, on absolute deadlines.

use rtpmesh_rtp::{MS, Micros, TICK};

const SLOTS: usize = (TICK / MS) as usize;
/// After a stall this much is caught up. Older ticks are skipped: their audio would be too late to use.
const MAX_CATCH_UP: Micros = 200 * MS;
/// A group's first tick comes no sooner than this, so that a file thread has a prompt's audio ready.
const LEAD_MS: i64 = 3;

#[derive(Clone, Copy)]
pub struct Booking {
    slot: usize,
    weight: usize,
}

pub struct Schedule {
    groups: [Vec<usize>; SLOTS],
    /// The channels in each slot.
    weights: [usize; SLOTS],
    /// The first millisecond whose slot has not run.
    next_ms: i64,
}

impl Schedule {
    pub fn new(now: Micros) -> Self {
        Self { groups: Default::default(), weights: [0; SLOTS], next_ms: now / MS }
    }

    /// Books a group that has `weight` channels to tick. It keeps its slot until that is 0.
    pub fn update(&mut self, group: usize, booking: &mut Option<Booking>, weight: usize, now: Micros) {
        let slot = match booking.take() {
            Some(old) => {
                self.weights[old.slot] -= old.weight;
                old.slot
            }
            None if weight == 0 => return,
            None => {
                // Empty slots are not woken for, so their past milliseconds must not count as missed.
                self.next_ms = self.next_due().map_or(now / MS + 1, |due| (due / MS).min(now / MS + 1));
                let slots = (now / MS + LEAD_MS..).take(SLOTS - LEAD_MS as usize + 1).map(slot_of);
                let slot = slots.min_by_key(|&slot| self.weights[slot]).unwrap_or(0);
                self.groups[slot].push(group);
                slot
            }
        };
        if weight == 0 {
            self.groups[slot].retain(|&booked| booked != group);
        } else {
            self.weights[slot] += weight;
            *booking = Some(Booking { slot, weight });
        }
    }

    pub fn next_due(&self) -> Option<Micros> {
        (self.next_ms..).take(SLOTS).find(|&ms| self.weights[slot_of(ms)] > 0).map(|ms| ms * MS)
    }

    /// The deadline and groups of the next slot that is due.
    pub fn pop_due(&mut self, now: Micros) -> Option<(Micros, &[usize])> {
        self.next_ms = self.next_ms.max((now - MAX_CATCH_UP) / MS);
        let due = self.next_due().filter(|&due| due <= now)?;
        self.next_ms = due / MS + 1;
        Some((due, &self.groups[slot_of(due / MS)]))
    }
}

fn slot_of(ms: i64) -> usize {
    ms.rem_euclid(SLOTS as i64) as usize
}
