//! Numbers and stamps one outbound stream, so that it stays continuous whatever feeds it.

use crate::{Micros, SECOND, TICK, Timing, WINDOW, timestamp_gap, timestamp_units};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub sequence: u16,
    pub timestamp: u32,
    /// The packet follows a gap or a change of source.
    pub resumes: bool,
}

pub struct Sender {
    clock_rate: u32,
    next_sequence: u16,
    /// The timestamp that follows the newest audio sent, and when that audio ends.
    next_timestamp: u32,
    audio_ends: Micros,
    feed: Feed,
}

enum Feed {
    Nothing,
    Generated,
    Forwarded(Link),
}

/// Ties the stream to the one it forwards.
struct Link {
    /// The newest inbound index seen.
    index: u64,
    /// The newest audio packet: its inbound and outbound timestamps.
    timestamps: (u32, u32),
    clock_rate: u32,
    /// Sequence numbers kept for inbound packets that have yet to arrive, by index modulo `WINDOW`.
    kept: [Option<u16>; WINDOW as usize],
}

impl Sender {
    pub fn new(sequence: u16, timestamp: u32, clock_rate: u32, now: Micros) -> Self {
        Self {
            clock_rate,
            next_sequence: sequence,
            next_timestamp: timestamp,
            audio_ends: now,
            feed: Feed::Nothing,
        }
    }

    pub fn set_clock_rate(&mut self, clock_rate: u32) {
        if std::mem::replace(&mut self.clock_rate, clock_rate) != clock_rate {
            self.change_source();
        }
    }

    /// The next audio does not follow on from the last.
    pub fn change_source(&mut self) {
        self.feed = Feed::Nothing;
    }

    /// The timestamp of audio or an event that starts at `now`. The RTP clock runs through silence
    /// (RFC 3550 §5.1), in whole ticks; if it paused, the peer would drop the next packet as late.
    pub fn timestamp_at(&self, now: Micros) -> u32 {
        let silent_ticks = (now - self.audio_ends + TICK / 2).max(0) / TICK;
        self.next_timestamp.wrapping_add(timestamp_units(silent_ticks * TICK, self.clock_rate))
    }

    /// Where the RTP clock stands, to the sample, for a sender report.
    pub fn clock_at(&self, now: Micros) -> u32 {
        self.next_timestamp.wrapping_add(timestamp_units(now - self.audio_ends, self.clock_rate))
    }

    pub fn take_sequence(&mut self) -> u16 {
        let sequence = self.next_sequence;
        self.next_sequence = sequence.wrapping_add(1);
        sequence
    }

    /// Stamps audio of our own making that starts at `now`.
    pub fn generated(&mut self, duration: Micros, now: Micros) -> Stamp {
        self.echoed(self.timestamp_at(now), duration, now)
    }

    /// Stamps a packet that keeps the timestamp it came with.
    pub fn echoed(&mut self, timestamp: u32, duration: Micros, now: Micros) -> Stamp {
        let follows = matches!(self.feed, Feed::Generated);
        self.feed = Feed::Generated;
        self.append(timestamp, duration, follows, now)
    }

    /// Stamps a packet of another stream, keeping that stream's loss, order and silences visible.
    /// `None` for a straggler from before the streams were tied.
    pub fn forwarded(&mut self, index: u64, timestamp: u32, timing: Timing, now: Micros) -> Option<Stamp> {
        let mut ours = None;
        if let Feed::Forwarded(link) = &mut self.feed {
            let gap = timestamp_gap(link.timestamps.0, timestamp, timing.clock_rate);
            let shifted = link.timestamps.1.wrapping_add(timestamp_units(gap, self.clock_rate));
            if index <= link.index {
                let kept = (link.index - index < WINDOW).then(|| link.kept[(index % WINDOW) as usize].take());
                return Some(Stamp { sequence: kept??, timestamp: shifted, resumes: false });
            }
            let same_stream = link.advance(index, &mut self.next_sequence);
            let credible = gap > 0 && gap <= now - self.audio_ends + SECOND;
            ours = (same_stream && credible && link.clock_rate == timing.clock_rate).then_some(shifted);
        }
        let stamp = self.append(ours.unwrap_or(self.timestamp_at(now)), timing.duration, ours.is_some(), now);
        let (timestamps, clock_rate) = ((timestamp, stamp.timestamp), timing.clock_rate);
        match &mut self.feed {
            Feed::Forwarded(link) => (link.timestamps, link.clock_rate) = (timestamps, clock_rate),
            feed => *feed = Feed::Forwarded(Link { index, timestamps, clock_rate, kept: Default::default() }),
        }
        Some(stamp)
    }

    /// Notes an inbound packet that is not forwarded, so that it does not look like loss.
    pub fn passed_over(&mut self, index: u64) {
        if let Feed::Forwarded(link) = &mut self.feed
            && index > link.index
            && !link.advance(index, &mut self.next_sequence)
        {
            self.change_source();
        }
    }

    fn append(&mut self, timestamp: u32, duration: Micros, follows: bool, now: Micros) -> Stamp {
        let resumes = !follows || timestamp != self.next_timestamp;
        self.next_timestamp = timestamp.wrapping_add(timestamp_units(duration, self.clock_rate));
        self.audio_ends = now + duration;
        Stamp { sequence: self.take_sequence(), timestamp, resumes }
    }
}

impl Link {
    /// Moves on to `index`, keeping a sequence number for each packet missed. False for a new stream.
    fn advance(&mut self, index: u64, next_sequence: &mut u16) -> bool {
        let previous = std::mem::replace(&mut self.index, index);
        if index - previous > WINDOW {
            self.kept = Default::default();
            return false;
        }
        for missed in previous + 1..index {
            self.kept[(missed % WINDOW) as usize] = Some(*next_sequence);
            *next_sequence = next_sequence.wrapping_add(1);
        }
        self.kept[(index % WINDOW) as usize] = None;
        true
    }
}
