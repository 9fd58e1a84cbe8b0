//! The adaptive jitter buffer.
//!
//! Sequence numbers decide the order; timestamps only measure lateness, so a peer with broken ones is
//! still heard. A packet's *delay* is its lateness plus its wait here. The buffer grows by stalling
//! until the delay reaches the target, and shrinks by telling its reader to take an extra frame. The
//! same two moves correct clock drift.

use crate::queue::Queue;
use crate::{MS, Micros, Packet, Queued, SECOND, TICK, Timing, WINDOW, timestamp_gap};

const MIN_DELAY: Micros = TICK;
const MAX_DELAY: Micros = 200 * MS;
/// Added to the worst recent lateness to give the target.
const HEADROOM: Micros = 5 * MS;
/// How far the delay may exceed the target: a tick, because reads are a tick apart, and a little more.
const SLACK: Micros = TICK + 5 * MS;
/// The buffer shrinks by one frame in this many ticks.
const SHRINK_TICKS: u32 = 10;
/// More waiting audio than this is a burst, and is taken at once.
const BURST: Micros = MAX_DELAY + 100 * MS;
/// Lateness beyond this is a pause or a new route, which no buffer would have hidden.
const OUTAGE: Micros = 250 * MS;
/// Longer losses are skipped, not concealed.
const MAX_CONCEALED: Micros = 100 * MS;

#[derive(Debug)]
pub enum Pull<'a> {
    Packet(&'a Queued),
    /// This much audio is known to be lost. `following` is the packet right after it, if it is here.
    Lost {
        duration: Micros,
        following: Option<&'a Queued>,
    },
    /// Nothing is due.
    Wait,
}

/// The largest value of the last one to two periods.
struct RecentMax {
    period: Micros,
    since: Micros,
    values: [Micros; 2],
}

impl RecentMax {
    fn new(period: Micros) -> Self {
        Self { period, since: 0, values: [Micros::MIN; 2] }
    }

    fn push(&mut self, value: Micros, now: Micros) -> Micros {
        if now - self.since >= self.period {
            self.values = [value, self.values[0]];
            self.since = now;
        }
        self.values[0] = self.values[0].max(value);
        self.values[0].max(self.values[1])
    }

    fn reset(&mut self, value: Micros) {
        self.values = [value; 2];
    }
}

/// The newest audio packet.
#[derive(Clone, Copy)]
struct Newest {
    index: u64,
    timestamp: u32,
    timing: Timing,
    position: Micros,
    arrived: Micros,
    /// Position minus arrival time, for the fastest recent packet.
    best_lead: Micros,
}

pub struct JitterBuffer {
    queue: Queue,
    newest: Option<Newest>,
    lead: RecentMax,
    lateness: RecentMax,
    target: Micros,
    playing: bool,
    /// The end of the audio handed out so far, on the sender's time line.
    played_to: Micros,
    last_duration: Micros,
    /// Packets given up on since the last audio, in front of ones that held none.
    passed: u64,
    delay: Micros,
    ticks_over: u32,
    bursting: bool,
}

impl Default for JitterBuffer {
    fn default() -> Self {
        Self {
            queue: Queue::new(),
            newest: None,
            lead: RecentMax::new(2 * SECOND),
            lateness: RecentMax::new(4 * SECOND),
            target: MIN_DELAY,
            playing: false,
            played_to: 0,
            last_duration: TICK,
            passed: 0,
            delay: 0,
            ticks_over: 0,
            bursting: false,
        }
    }
}

impl JitterBuffer {
    /// `timing` is `None` for a packet without audio. False if it came too late or the buffer is full.
    pub fn push(&mut self, index: u64, packet: Packet, timing: Option<Timing>, now: Micros) -> bool {
        let Some(timing) = timing else {
            return self.queue.insert(index, Packet { payload: &[], ..packet }, 0, now).is_some();
        };
        let (position, lateness) = self.measure(index, packet.header.timestamp, timing, now);
        // A packet that starts in the middle of a frame is needed half a frame early.
        let straddle = if timing.duration % TICK == 0 { 0 } else { TICK / 2 };
        self.target = (self.lateness.push(lateness, now) + HEADROOM + straddle).clamp(MIN_DELAY, MAX_DELAY);

        let Some(queued) = self.queue.insert(index, packet, timing.duration, now) else { return false };
        (queued.position, queued.lateness) = (position, lateness);
        true
    }

    /// Asks for the audio that will be heard from the moment `at`. A `patient` reader has no listener
    /// to keep waiting, so it gives a missing packet the longest time to turn up.
    pub fn pull(&mut self, at: Micros, patient: bool) -> Pull<'_> {
        let patience = if patient { MAX_DELAY } else { self.target };
        loop {
            let missing = self.queue.missing();
            let Some(front) = self.queue.front() else {
                self.playing = false;
                return Pull::Wait;
            };
            let delay = at - front.arrived + front.lateness;
            if front.duration == 0 {
                if missing > 0 && delay + TICK < patience {
                    return Pull::Wait;
                }
                self.passed += missing;
                self.queue.pop();
            } else if missing + self.passed > 0 {
                // The missing packets may have been DTMF; only the timestamps show whether audio is.
                let lost = missing + self.passed;
                let hole = (front.position - self.played_to).min(lost as Micros * self.last_duration);
                if missing > 0 && hole > 0 && delay + hole < patience {
                    return Pull::Wait;
                }
                if (1..=MAX_CONCEALED).contains(&hole) && (self.playing || patient) {
                    let duration = hole.min(self.last_duration);
                    self.played_to += duration;
                    self.queue.skip(u64::from(self.passed == 0));
                    self.passed = self.passed.saturating_sub(1);
                    return Pull::Lost { duration, following: self.queue.front().filter(|_| lost == 1) };
                }
                self.playing &= hole <= 0;
                self.passed = 0;
                self.queue.skip(missing);
            } else if self.playing || delay >= self.target {
                (self.playing, self.delay) = (true, delay);
                return self.take().map_or(Pull::Wait, Pull::Packet);
            } else {
                return Pull::Wait;
            }
        }
    }

    /// The next audio packet, due or not.
    pub fn take(&mut self) -> Option<&Queued> {
        while self.queue.front()?.duration == 0 {
            self.queue.pop();
        }
        let packet = self.queue.pop()?;
        self.played_to = packet.position + packet.duration;
        (self.last_duration, self.passed) = (packet.duration, 0);
        Some(packet)
    }

    /// Call once a tick, before `overfull`.
    pub fn tick(&mut self) {
        let over = self.playing && self.delay > self.target + SLACK;
        self.ticks_over = if over { self.ticks_over.saturating_add(1) } else { 0 };
        self.bursting |= self.queue.duration() > BURST;
    }

    /// True if the reader should take a frame more than the tick's own; ask again after each.
    /// `decoded` is the audio that the reader has pulled and not yet used.
    pub fn overfull(&mut self, decoded: Micros) -> bool {
        let waiting = self.queue.duration() + decoded;
        self.bursting &= waiting > self.target + SLACK;
        if self.bursting {
            self.playing = true;
            return true;
        }
        let shrink = self.ticks_over >= SHRINK_TICKS && waiting >= 2 * TICK;
        if shrink {
            self.ticks_over = 0;
            self.delay -= TICK;
        }
        shrink
    }

    /// For a caller that wants to prefetch it.
    pub fn queue(&self) -> &Queue {
        &self.queue
    }

    /// The delay of the last packet played.
    pub fn delay(&self) -> Micros {
        self.delay
    }

    /// Places a packet on the sender's time line, and finds how late it is.
    fn measure(&mut self, index: u64, timestamp: u32, timing: Timing, now: Micros) -> (Micros, Micros) {
        let mut position = 0;
        let mut same_stream = false;
        if let Some(newest) = self.newest {
            let gap = timestamp_gap(newest.timestamp, timestamp, timing.clock_rate);
            if index < newest.index {
                let position = newest.position + gap.clamp(-SECOND, 0);
                return (position, (newest.best_lead - (position - now)).clamp(0, MAX_DELAY));
            }
            same_stream = index - newest.index <= WINDOW && timing.clock_rate == newest.timing.clock_rate;
            let credible = same_stream && gap > 0 && gap <= now - newest.arrived + SECOND;
            position = newest.position + if credible { gap } else { newest.timing.duration };
        }
        let lead = position - now;
        let mut best_lead = self.lead.push(lead, now);
        if !same_stream || best_lead - lead > OUTAGE {
            self.lead.reset(lead);
            best_lead = lead;
        }
        self.newest = Some(Newest { index, timestamp, timing, position, arrived: now, best_lead });
        (position, best_lead - lead)
    }
}
