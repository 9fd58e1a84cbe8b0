//! A channel's figures: written by the worker that owns it, read by the control thread at any time.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

/// A figure with one writer, so that it needs no locked instruction.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    pub fn add(&self, amount: u64) {
        self.set(self.get() + amount);
    }
}

#[derive(Default)]
pub(crate) struct Shared {
    /// Commands on their way to the channel. Its packets wait for them, so that a packet sent after a
    /// call has returned is always handled after that call.
    commands_due: AtomicU32,
    pub received: Counter,
    pub refused: Counter,
    pub expected: Counter,
    pub lost: Counter,
    pub jitter_us: Counter,
    pub sent: Counter,
    pub ticks: Counter,
    pub tick_total_ns: Counter,
    pub tick_max_ns: Counter,
    pub late: Counter,
    pub malformed: Counter,
    pub strangers: Counter,
    pub buffer_us: Counter,
    pub concealed: Counter,
    pub clock_rate: Counter,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stats {
    /// RTP packets from the peer, whether or not they were used.
    pub received: u64,
    /// Duplicates, strays and packets too late to play.
    pub dropped: u64,
    /// RFC 3550 cumulative loss.
    pub lost: u64,
    pub expected: u64,
    pub malformed: u64,
    pub strangers: u64,
    pub jitter_us: u64,
    pub clock_rate: u64,
    pub buffer_us: u64,
    pub concealed: u64,
    pub sent: u64,
    pub ticks: u64,
    pub tick_total_ns: u64,
    pub tick_max_ns: u64,
}

impl Shared {
    pub fn command_queued(&self) {
        self.commands_due.fetch_add(1, Release);
    }

    pub fn command_applied(&self) {
        self.commands_due.fetch_sub(1, Release);
    }

    pub fn awaits_command(&self) -> bool {
        self.commands_due.load(Acquire) > 0
    }

    pub fn count_tick(&self, nanoseconds: u64) {
        self.ticks.add(1);
        self.tick_total_ns.add(nanoseconds);
        self.tick_max_ns.set(self.tick_max_ns.get().max(nanoseconds));
    }

    pub fn snapshot(&self) -> Stats {
        Stats {
            received: self.received.get(),
            dropped: self.refused.get() + self.late.get(),
            lost: self.lost.get(),
            expected: self.expected.get(),
            malformed: self.malformed.get(),
            strangers: self.strangers.get(),
            jitter_us: self.jitter_us.get(),
            clock_rate: self.clock_rate.get(),
            buffer_us: self.buffer_us.get(),
            concealed: self.concealed.get(),
            sent: self.sent.get(),
            ticks: self.ticks.get(),
            tick_total_ns: self.tick_total_ns.get(),
            tick_max_ns: self.tick_max_ns.get(),
        }
    }
}
