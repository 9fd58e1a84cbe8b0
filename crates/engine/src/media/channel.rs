//! One RTP session: its parts, and what it does by itself. What involves others is in `group`.

use std::sync::Arc;

use rtpmesh_rtp::dtmf::{self, Digit, Key};
use rtpmesh_rtp::{EchoQueue, Micros, TICK};

use super::formats::{Content, Formats};
use super::inbound::{Arrival, Inbound};
use super::mixer::Seat;
use super::outbound::{Outbound, Route};
use super::playout::{Playout, Step};
use super::rate::Decoding;
use super::recorders::Recorders;
use super::tap::Moment;
use super::{Context, Frame, Prompt, Recorder};
use crate::stats::Shared;
use crate::{ChannelId, ChannelOptions, Direction, Event, PlayEnd, Remote, Warning};

/// Power counts as 0 until this many packets have come, so that the click of answering opens no gate.
const WARM_UP_PACKETS: u64 = 100;

/// Where an outbound stream starts.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub ssrc: u32,
    pub sequence: u16,
    pub timestamp: u32,
}

impl Origin {
    pub fn random() -> Result<Self, getrandom::Error> {
        let bits = getrandom::u64()?;
        // Far from a wrap on both sides: an SRTP receiver that misses the first packets would guess the
        // wrong rollover count, and some peers mishandle timestamps with the top bit set.
        let sequence = 2 + (bits as u16) % 32_000;
        Ok(Self { ssrc: (bits >> 32) as u32, sequence, timestamp: getrandom::u32()? >> 2 })
    }
}

pub(crate) struct Channel {
    pub(super) id: ChannelId,
    pub(super) stats: Arc<Shared>,
    pub(super) formats: Formats,
    pub(super) direction: Direction,
    pub(super) inbound: Inbound,
    pub(super) outbound: Outbound,
    /// Decodes packets on their way over a bridge.
    pub(super) decoding: Decoding,
    /// Present only while something reads inbound audio on our clock.
    pub(super) playout: Option<Box<Playout>>,
    pub(super) prompt: Option<Box<Prompt>>,
    pub(super) recorders: Recorders,
    pub(super) echoes: bool,
    pub(super) seat: Seat,
    echo_queue: Option<Box<EchoQueue>>,
    keys: dtmf::Receiver,
    follows_keys: bool,
    /// Stands in for a bug: the channel panics on its next packet or tick.
    #[cfg(test)]
    pub(super) faulty: bool,
}

impl Channel {
    pub fn new(
        id: ChannelId,
        options: &ChannelOptions,
        origin: Origin,
        stats: Arc<Shared>,
        now: Micros,
    ) -> Self {
        let formats = Formats::new(options.dtmf_payload_type);
        let mut channel = Self {
            id,
            stats,
            formats,
            direction: options.direction,
            inbound: Inbound::new(now),
            outbound: Outbound::new(origin, &formats, options.markers, now),
            decoding: Decoding::default(),
            playout: None,
            prompt: None,
            recorders: Recorders::default(),
            echoes: false,
            seat: Seat::default(),
            echo_queue: None,
            keys: dtmf::Receiver::default(),
            follows_keys: options.follow_dtmf,
            #[cfg(test)]
            faulty: false,
        };
        channel.set_direction(options.direction, now);
        if let Some(remote) = &options.remote {
            channel.set_remote(remote, now);
        }
        channel
    }

    /// The rate of all the audio that the channel handles as samples.
    pub(super) fn rate(&self) -> u32 {
        self.formats.codec.sample_rate()
    }

    pub(super) fn set_remote(&mut self, remote: &Remote, now: Micros) {
        self.formats.update(remote);
        self.outbound.set_formats(&self.formats);
        self.inbound.latch.signal(remote.address, now);
        self.inbound.idle.signal(now);
        if let Some(playout) = &mut self.playout {
            playout.set_rate(remote.codec.sample_rate());
        }
    }

    pub(super) fn set_direction(&mut self, direction: Direction, now: Micros) {
        self.direction = direction;
        self.inbound.idle.hold(!direction.recv, now);
    }

    /// Keeps only the buffers that something will read. `overheard` if the group wants our input on
    /// its clock.
    pub(super) fn provision(&mut self, mixed: bool, overheard: bool) {
        let listens = self.prompt.as_ref().is_some_and(|prompt| prompt.listens());
        let rate = self.rate();
        if self.direction.recv && (overheard || listens || !self.recorders.is_empty()) {
            self.playout.get_or_insert_with(|| Box::new(Playout::new(rate)));
        } else {
            self.playout = None;
            self.stats.buffer_us.set(0);
        }
        if self.direction.recv && self.echoes && !mixed {
            self.echo_queue.get_or_insert_default();
        } else {
            self.echo_queue = None;
        }
    }

    pub(super) fn needs_tick(&self) -> bool {
        self.prompt.is_some()
            || self.echo_queue.is_some()
            || !self.recorders.is_empty()
            || !self.outbound.digits.is_idle()
    }

    /// `None` while there is nowhere to send, or sending is off.
    pub(super) fn route(&mut self, now: Micros) -> Option<Route<'_>> {
        self.split_route(now).0
    }

    fn split_route(&mut self, now: Micros) -> (Option<Route<'_>>, Option<&Prompt>, Option<&mut EchoQueue>) {
        let peer = self.inbound.latch.destination(now).filter(|_| self.direction.send);
        let (outbound, formats, stats, port) =
            (&mut self.outbound, &self.formats, &*self.stats, self.id.port());
        let route = peer.map(|peer| Route { outbound, formats, stats, port, peer, now });
        (route, self.prompt.as_deref(), self.echo_queue.as_deref_mut())
    }

    /// Queues a packet for whatever reads on our clock.
    pub(super) fn buffer(&mut self, arrival: &Arrival, now: Micros) {
        #[cfg(test)]
        assert!(!self.faulty);
        let mut accepted = self.playout.as_mut().is_none_or(|playout| playout.push(arrival, now));
        if let Some(queue) = &mut self.echo_queue {
            let duration = match arrival.content {
                Content::Dtmf => 0,
                _ => arrival.audio.map_or(TICK, |(_, timing)| timing.duration),
            };
            accepted &= queue.push(arrival.index, arrival.packet, duration, now);
        }
        if !accepted {
            self.stats.late.add(1);
        }
    }

    /// Reports a new press, and gives what the packet says for other members to relay.
    pub(super) fn handle_dtmf(&mut self, arrival: &Arrival, cx: &mut Context) -> Option<Key> {
        let (timestamp, clock_rate) = (arrival.packet.header.timestamp, self.formats.codec.clock_rate());
        let key = self.keys.handle_packet(arrival.index, timestamp, arrival.packet.payload, clock_rate)?;
        if key.pressed {
            let interrupted = self.prompt.take_if(|prompt| prompt.interruptible).is_some();
            if interrupted {
                cx.emit(Event::PlayEnded(PlayEnd::Digit));
            }
            cx.emit(Event::Digit(key.digit.to_char()));
            if interrupted {
                self.recorders.start_waiting(cx);
            }
        }
        Some(key)
    }

    /// Sends on a key that another member received. If the queue is full the key is dropped: a warning
    /// for each would let a peer flood the application.
    pub(super) fn relay(&mut self, key: Key) {
        if self.follows_keys {
            self.outbound.digits.follow(key);
        } else if key.pressed {
            self.outbound.digits.send(key.digit);
        }
    }

    pub(super) fn queue_digits(&mut self, digits: &[Digit], cx: &mut Context) {
        let refused = digits.iter().filter(|&&digit| !self.outbound.digits.send(digit)).count();
        if refused > 0 {
            cx.emit(Event::Warning(Warning::DtmfOverflow(refused)));
        }
    }

    pub(super) fn play(&mut self, prompt: Box<Prompt>, then_record: Option<Box<Recorder>>, cx: &mut Context) {
        self.cancel_prompt(PlayEnd::Replaced, cx);
        self.prompt = Some(prompt);
        self.recorders.set_waiting(then_record);
        cx.emit(Event::PlayStarted);
    }

    pub(super) fn pause_prompt(&mut self, paused: bool, cx: &mut Context) {
        if self.prompt.as_mut().is_some_and(|prompt| std::mem::replace(&mut prompt.paused, paused) != paused)
        {
            cx.emit(if paused { Event::PlayPaused } else { Event::PlayResumed });
        }
    }

    /// Ends the prompt, and starts the recorder that was waiting for that.
    pub(super) fn end_prompt(&mut self, reason: PlayEnd, cx: &mut Context) {
        if self.prompt.take().is_some() {
            cx.emit(Event::PlayEnded(reason));
            self.recorders.start_waiting(cx);
        }
    }

    /// Ends the prompt, and drops the recorder that was waiting for that.
    pub(super) fn cancel_prompt(&mut self, reason: PlayEnd, cx: &mut Context) {
        self.recorders.set_waiting(None);
        self.end_prompt(reason, cx);
    }

    pub(super) fn is_playing(&self) -> bool {
        self.prompt.as_ref().is_some_and(|prompt| !prompt.paused)
    }

    /// Produces the next frame of inbound audio. True if there is one that was sent.
    pub(super) fn advance_input(&mut self, step: Step, cx: &mut Context) -> bool {
        #[cfg(test)]
        assert!(!self.faulty);
        let warm = self.is_warm();
        let Some(playout) = &mut self.playout else { return false };
        let advanced = playout.advance(step, &self.formats, &self.stats, cx);
        if let (true, Some(prompt), Some(heard)) = (advanced, &mut self.prompt, playout.recorded())
            && prompt.barged_in(heard, warm)
        {
            self.end_prompt(PlayEnd::Interrupted, cx);
        }
        advanced
    }

    pub(super) fn advance_prompt(&mut self, cx: &mut Context) {
        let rate = self.rate();
        if self.prompt.as_mut().is_some_and(|prompt| !prompt.advance(rate, &mut cx.scratch)) {
            self.end_prompt(PlayEnd::Completed, cx);
        }
    }

    /// Sends this tick's DTMF packet. True if there was one.
    pub(super) fn send_dtmf(&mut self, cx: &mut Context) -> bool {
        let Some(packet) = self.outbound.digits.tick(self.formats.codec.clock_rate()) else { return false };
        if let Some(mut route) = self.route(cx.now) {
            route.send_event(packet.first, &packet.payload, &mut cx.outbox);
        }
        true
    }

    /// The tick of an unmixed channel sends one thing: DTMF, else the prompt, else the echo.
    pub(super) fn send_alone(&mut self, cx: &mut Context) {
        let sent_dtmf = self.send_dtmf(cx);
        let (route, prompt, echo_queue) = self.split_route(cx.now);
        let mut route = route.filter(|_| !sent_dtmf);
        if let Some(frame) = prompt.and_then(|prompt| prompt.frame(cx.now))
            && let Some(route) = &mut route
        {
            route.send_frame(frame.samples, &mut cx.outbox);
        }
        let Some(queue) = echo_queue else { return };
        while let Some(packet) = queue.pop(cx.now) {
            if let (None, Some(route)) = (prompt, &mut route) {
                route.send_echo(packet, &mut cx.outbox);
            }
        }
    }

    /// Records a tick in which the caller heard `outbound`.
    pub(super) fn record(&mut self, outbound: Option<Frame>, surplus: bool, cx: &mut Context) {
        let (inbound, warm) = (self.playout.as_ref().and_then(|playout| playout.recorded()), self.is_warm());
        self.recorders.record(Moment { inbound, outbound, surplus }, warm, cx);
    }

    /// Records a tick of an unmixed channel.
    pub(super) fn record_alone(&mut self, surplus: bool, cx: &mut Context) {
        let (inbound, warm) = (self.playout.as_ref().and_then(|playout| playout.recorded()), self.is_warm());
        let outbound = match &self.prompt {
            Some(prompt) => prompt.frame(cx.now).filter(|_| !surplus),
            None => inbound.filter(|_| self.echoes),
        };
        self.recorders.record(Moment { inbound, outbound, surplus }, warm, cx);
    }

    /// Reports the end of all that was running, and then of the channel.
    pub(super) fn close(mut self, reason: String, cx: &mut Context) {
        if self.prompt.is_some() {
            cx.emit(Event::PlayEnded(PlayEnd::ChannelClosed));
        }
        self.recorders.close(cx);
        cx.emit(Event::Closed { reason, stats: Box::new(self.stats.snapshot()) });
    }

    fn is_warm(&self) -> bool {
        self.stats.received.get() >= WARM_UP_PACKETS
    }
}
