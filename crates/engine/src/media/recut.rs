//! Cuts a bridge's audio into packets of another length, as it arrives.

use rtpmesh_rtp::{MS, Micros, Timing, WINDOW, timestamp_gap, timestamp_units};

use super::formats::Formats;
use super::outbound::Route;
use super::{duration_of, samples_in};
use crate::datagrams::Datagrams;

/// A part-filled packet goes out padded if nothing has come for this long.
const STALE: Micros = 100 * MS;

pub struct Recut {
    rate: u32,
    /// The length of our packets, on the inbound stream's clock.
    timing: Timing,
    samples: Vec<i16>,
    /// The inbound timestamp of the first sample.
    timestamp: u32,
    index: u64,
    arrived: Micros,
}

impl Recut {
    pub fn new(formats: &Formats) -> Self {
        let (rate, duration) = (formats.codec.sample_rate(), formats.packet_time());
        let samples = Vec::with_capacity(2 * samples_in(duration, rate));
        Self {
            rate,
            timing: Timing { duration, clock_rate: rate },
            samples,
            timestamp: 0,
            index: 0,
            arrived: 0,
        }
    }

    /// `after_loss` if any gap before these samples is due to lost packets rather than silence.
    pub fn push(
        &mut self,
        timestamp: u32,
        clock_rate: u32,
        after_loss: bool,
        samples: &[i16],
        route: &mut Route,
        outbox: &mut Datagrams,
    ) {
        (self.timing.clock_rate, self.arrived) = (clock_rate, route.now);
        let offset = timestamp_gap(self.timestamp, timestamp, clock_rate);
        if !self.samples.is_empty() && offset >= duration_of(self.samples.len(), self.rate) + MS {
            self.samples.resize(samples_in(offset.min(self.timing.duration), self.rate), 0);
            self.send(route, outbox);
        }
        if self.samples.is_empty() {
            if after_loss {
                // A gap in our own numbers tells the far end to conceal.
                let missed =
                    timestamp_gap(self.timestamp, timestamp, clock_rate).max(0) / self.timing.duration;
                self.index += (missed as u64).min(WINDOW - 1);
            }
            self.timestamp = timestamp;
        }
        self.samples.extend_from_slice(samples);
        self.send(route, outbox);
    }

    pub fn flush_if_stale(&mut self, route: &mut Route, outbox: &mut Datagrams) {
        if !self.samples.is_empty() && route.now - self.arrived >= STALE {
            self.samples.resize(samples_in(self.timing.duration, self.rate), 0);
            self.send(route, outbox);
        }
    }

    fn send(&mut self, route: &mut Route, outbox: &mut Datagrams) {
        let length = samples_in(self.timing.duration, self.rate);
        while let Some(packet) = self.samples.get(..length) {
            self.index += 1;
            route.forward(self.index, self.timestamp, self.timing, outbox, |encoder, room| {
                encoder.encode(packet, room)
            });
            self.samples.drain(..length);
            self.timestamp =
                self.timestamp.wrapping_add(timestamp_units(self.timing.duration, self.timing.clock_rate));
        }
    }
}
