//! The record of a run. Times are wall-clock nanoseconds, the clock of the kernel's receive timestamps.

use crate::packet::Packet;

#[derive(Clone, Debug)]
pub struct Arrival {
    pub at: i64,
    /// `None` for a datagram that is too long, or not authentic.
    pub packet: Option<Packet>,
}

/// One leg's traffic.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub sent: Vec<Packet>,
    pub sent_at: Vec<i64>,
    pub arrivals: Vec<Arrival>,
}
