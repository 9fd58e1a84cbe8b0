//! Inbound audio on our clock: jitter buffer, decoder and concealment, a frame at a time.

use rtpmesh_dsp::Concealer;
use rtpmesh_rtp::{JitterBuffer, Micros, Pull, Queued};

use super::formats::{Content, Formats};
use super::inbound::Arrival;
use super::rate::Decoding;
use super::{Context, Frame, Scratch, duration_of, frame_len, samples_in};
use crate::stats::Shared;

/// Which frame to produce.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// The tick's own. `patient` if no one is listening live.
    Live { patient: bool },
    /// One more than the tick's own, if the buffer is overfull. Only recordings take it.
    Surplus,
    /// Whatever is left, due or not, because a recording is about to stop.
    Drain,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Absent,
    Received,
    /// Made up for a packet known to be lost.
    Lost,
    /// Made up while the buffer is empty or filling.
    Waiting,
}

pub struct Playout {
    buffer: JitterBuffer,
    pending: Pending,
    concealer: Concealer,
    state: State,
    /// The frame as decoded. Recordings take this, so they hold exactly what was sent.
    exact: Vec<i16>,
    /// The same, with its joins to concealed or skipped audio smoothed.
    smooth: Vec<i16>,
    arrived: Micros,
}

/// Decoded audio, cut into frames from the front.
struct Pending {
    decoding: Decoding,
    rate: u32,
    samples: Vec<i16>,
    /// How many of the samples reach to the end of the last lost packet.
    damaged: usize,
    /// When the packets that gave the first sample and the last one arrived.
    arrived: [Micros; 2],
}

impl Playout {
    pub fn new(rate: u32) -> Self {
        Self::resume(JitterBuffer::default(), rate)
    }

    fn resume(buffer: JitterBuffer, rate: u32) -> Self {
        let frame = vec![0; frame_len(rate)];
        let samples = Vec::with_capacity(4 * frame.len());
        Self {
            buffer,
            pending: Pending { decoding: Decoding::default(), rate, samples, damaged: 0, arrived: [0; 2] },
            concealer: Concealer::new(rate),
            state: State::Absent,
            exact: frame.clone(),
            smooth: frame,
            arrived: 0,
        }
    }

    pub fn set_rate(&mut self, rate: u32) {
        if rate != self.pending.rate {
            *self = Self::resume(std::mem::take(&mut self.buffer), rate);
        }
    }

    /// False if the buffer refused the packet.
    pub fn push(&mut self, arrival: &Arrival, now: Micros) -> bool {
        self.buffer.push(arrival.index, arrival.packet, arrival.audio.map(|(_, timing)| timing), now)
    }

    pub fn begin_tick(&mut self) {
        self.buffer.tick();
    }

    /// Produces the next frame, or none. True if it holds audio that was sent.
    pub fn advance(&mut self, step: Step, formats: &Formats, stats: &Shared, cx: &mut Context) -> bool {
        let after_loss = std::mem::replace(&mut self.state, State::Absent) == State::Lost;
        if step == Step::Surplus && !self.buffer.overfull(self.pending.duration()) {
            return false;
        }
        self.fill(step, formats, cx);
        let live = matches!(step, Step::Live { .. });

        self.state = match self.pending.cut(&mut self.exact) {
            Some((intact, arrived)) => {
                self.arrived = arrived;
                if intact { State::Received } else { State::Lost }
            }
            // With no one listening, concealment is saved for when a packet is known to be lost.
            None if step == (Step::Live { patient: false }) => State::Waiting,
            None => return false,
        };
        if self.state != State::Received {
            if self.concealer.conceal(&mut self.smooth) {
                stats.concealed.add(u64::from(self.state == State::Lost));
            } else if self.state == State::Waiting {
                self.state = State::Absent;
                return false;
            }
        } else if live {
            self.smooth.copy_from_slice(&self.exact);
            self.concealer.heard(&mut self.smooth);
            stats.buffer_us.set(self.buffer.delay().max(0) as u64);
        } else {
            self.concealer.splice();
        }
        if self.state != State::Received || (after_loss && live) {
            self.exact.copy_from_slice(&self.smooth);
        }
        self.state != State::Waiting
    }

    /// The frame for listeners.
    pub fn live(&self) -> Option<Frame<'_>> {
        self.frame(&self.smooth)
    }

    /// The frame for recordings.
    pub fn recorded(&self) -> Option<Frame<'_>> {
        self.frame(&self.exact)
    }

    fn frame<'a>(&self, samples: &'a [i16]) -> Option<Frame<'a>> {
        let real = self.state != State::Waiting;
        (self.state != State::Absent).then_some(Frame { samples, real, arrived: self.arrived })
    }

    fn fill(&mut self, step: Step, formats: &Formats, cx: &mut Context) {
        let (pending, length) = (&mut self.pending, self.exact.len());
        while pending.samples.len() < length {
            let pull = match step {
                Step::Live { patient } => self.buffer.pull(cx.now + pending.duration(), patient),
                Step::Surplus => self.buffer.pull(cx.now + pending.duration(), false),
                Step::Drain => self.buffer.take().map_or(Pull::Wait, Pull::Packet),
            };
            match pull {
                Pull::Packet(packet) => pending.decode(packet, formats, &mut cx.scratch),
                Pull::Lost { duration, .. } => {
                    pending.damaged = pending.samples.len() + samples_in(duration, pending.rate);
                    pending.samples.resize(pending.damaged, 0);
                }
                Pull::Wait if step == Step::Drain && !pending.samples.is_empty() => {
                    pending.samples.resize(length, 0);
                }
                Pull::Wait => break,
            }
        }
    }
}

impl Pending {
    fn duration(&self) -> Micros {
        duration_of(self.samples.len(), self.rate)
    }

    fn decode(&mut self, packet: &Queued, formats: &Formats, scratch: &mut Scratch) {
        if let Content::Audio(codec) = formats.content(packet.header.payload_type) {
            self.arrived =
                [if self.samples.is_empty() { packet.arrived } else { self.arrived[0] }, packet.arrived];
            self.samples.extend_from_slice(self.decoding.decode(codec, &packet.payload, self.rate, scratch));
        }
    }

    /// Takes a frame if there is a whole one. Gives whether none of it was lost, and when it arrived.
    fn cut(&mut self, frame: &mut [i16]) -> Option<(bool, Micros)> {
        frame.copy_from_slice(self.samples.get(..frame.len())?);
        self.samples.drain(..frame.len());
        let intact = self.damaged == 0;
        self.damaged = self.damaged.saturating_sub(frame.len());
        let [first, last] = self.arrived;
        self.arrived[0] = last;
        Some((intact, first))
    }
}
