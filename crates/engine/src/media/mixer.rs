//! The conference mix: one sum, from which each talker's own voice is taken out again.
//!
//! There is a sum for each sample rate in the group, and only the sums are resampled. So members of one
//! rate hear each other untouched, and the work for a member does not depend on who else is there.

use rtpmesh_dsp::{Codec, Encoder, Resampler, mix, power};
use rtpmesh_rtp::{MAX_DATAGRAM, Micros};

use super::{Channel, Context, Frame, frame_len};

/// A-law has no zero, and G.722 idles close to it: audio that never exceeds this is silence.
const SILENCE: u16 = 8;
/// Ticks of silence before a member goes back to the shared encoder of a codec with state.
const REJOIN_TICKS: u32 = 50;
/// A change of encoder is inaudible while the mix stays below this.
const LULL: u16 = 256;

#[derive(Default)]
pub struct Mixer {
    buses: Vec<Bus>,
    choruses: Vec<Chorus>,
    heard: Vec<i16>,
    resampled: Vec<i32>,
}

/// What the mixer keeps for each member.
#[derive(Default)]
pub struct Seat {
    /// The member's part of this tick's mix; empty if silent.
    voice: Vec<i16>,
    /// The member had audio this tick, if only silence; and whether it was really sent.
    present: Option<bool>,
    silent_ticks: u32,
    /// The codec whose shared encoder the peer's decoder is following.
    chorus: Option<Codec>,
    has_spoken: bool,
}

/// The members of one rate.
struct Bus {
    rate: u32,
    voices: Vec<i32>,
    /// `voices`, with those of every other bus.
    sum: Vec<i32>,
    /// `sum` as a silent member hears it.
    mixed: Vec<i16>,
    /// From each bus, in order; its own is never used.
    resamplers: Vec<Resampler>,
}

/// One encoding of the whole mix, for all silent members with that codec.
struct Chorus {
    encoder: Encoder,
    /// The encoder as it was before this tick, for a member who leaves to carry on from.
    before: Encoder,
    payload: [u8; MAX_DATAGRAM],
    length: usize,
    lull: bool,
}

impl Mixer {
    /// Call when the members or their codecs may have changed.
    pub fn provision(&mut self, members: &[Channel]) {
        let used = |codec| members.iter().any(|member| member.formats.codec == codec);
        self.choruses.retain(|chorus| used(chorus.encoder.codec()));
        for codec in members.iter().map(|member| member.formats.codec) {
            if self.choruses.iter().all(|chorus| chorus.encoder.codec() != codec) {
                let (encoder, before) = (Encoder::new(codec), Encoder::new(codec));
                self.choruses.push(Chorus {
                    encoder,
                    before,
                    payload: [0; MAX_DATAGRAM],
                    length: 0,
                    lull: true,
                });
            }
        }
        let mut rates: Vec<u32> =
            self.choruses.iter().map(|chorus| chorus.encoder.codec().sample_rate()).collect();
        rates.sort_unstable();
        rates.dedup();
        if !self.buses.iter().map(|bus| bus.rate).eq(rates.iter().copied()) {
            self.buses = rates.iter().map(|&rate| Bus::new(rate, &rates)).collect();
            let longest = rates.last().map_or(0, |&rate| frame_len(rate));
            (self.heard, self.resampled) = (vec![0; longest], vec![0; longest]);
        }
    }

    /// Sends each member the others' audio, and records it. A conference gets a packet on every tick;
    /// a member of a pair, only when the other has audio.
    pub fn tick(&mut self, members: &mut [Channel], cx: &mut Context) {
        let (mut present, mut real, mut arrived) = (0, 0, cx.now);
        self.buses.iter_mut().for_each(|bus| bus.voices.fill(0));
        for member in members.iter_mut() {
            cx.subject = member.id;
            arrived = arrived.min(take_voice(member, cx.now));
            present += usize::from(member.seat.present.is_some());
            real += usize::from(member.seat.present == Some(true));
            let rate = member.rate();
            if let Some(bus) = self.buses.iter_mut().find(|bus| bus.rate == rate) {
                mix::add(&mut bus.voices, &member.seat.voice);
            }
        }
        self.sum();

        let is_pair = members.len() == 2;
        for member in members {
            cx.subject = member.id;
            let others_present = present > usize::from(member.seat.present.is_some());
            let real = real > usize::from(member.seat.present == Some(true));
            let (codec, rate) = (member.formats.codec, member.rate());
            let bus = self.buses.iter().find(|bus| bus.rate == rate);
            let chorus = self.choruses.iter().find(|chorus| chorus.encoder.codec() == codec);
            let (Some(bus), Some(chorus)) = (bus, chorus) else { continue };

            let samples = if member.seat.voice.is_empty() {
                &bus.mixed
            } else {
                let heard = &mut self.heard[..bus.sum.len()];
                mix::minus(&bus.sum, &member.seat.voice, heard);
                &*heard
            };
            let shares = chorus.admit(member);
            if let Some(mut route) = member.route(cx.now).filter(|_| others_present || !is_pair) {
                match shares {
                    true => route.send_encoded(&chorus.payload[..chorus.length], &mut cx.outbox),
                    false => route.send_frame(samples, &mut cx.outbox),
                }
            }
            member.record(others_present.then_some(Frame { samples, real, arrived }), false, cx);
        }
    }

    fn sum(&mut self) {
        for to in 0..self.buses.len() {
            let bus = &mut self.buses[to];
            bus.sum.copy_from_slice(&bus.voices);
            for from in 0..self.buses.len() {
                let Ok([source, bus]) = self.buses.get_disjoint_mut([from, to]) else { continue };
                let length = bus.resamplers[from].process(&source.voices, &mut self.resampled);
                bus.sum.iter_mut().zip(&self.resampled[..length]).for_each(|(sum, part)| *sum += part);
            }
            let bus = &mut self.buses[to];
            mix::saturate(&bus.sum, &mut bus.mixed);
            for chorus in self.choruses.iter_mut().filter(|c| c.encoder.codec().sample_rate() == bus.rate) {
                chorus.before.clone_from(&chorus.encoder);
                chorus.length = chorus.encoder.encode(&bus.mixed, &mut chorus.payload);
                chorus.lull = power::peak(&bus.mixed) < LULL;
            }
        }
    }
}

impl Bus {
    fn new(rate: u32, rates: &[u32]) -> Self {
        let length = frame_len(rate);
        let resamplers = rates.iter().map(|&from| Resampler::new(from, rate)).collect();
        Self { rate, voices: vec![0; length], sum: vec![0; length], mixed: vec![0; length], resamplers }
    }
}

impl Chorus {
    /// Whether the member takes the shared payload this tick. A decoder with state follows one encoder,
    /// so a member who leaves takes a copy of ours, and comes back only when nothing can be heard.
    fn admit(&self, member: &mut Channel) -> bool {
        let (seat, codec) = (&mut member.seat, self.encoder.codec());
        if matches!(codec, Codec::Pcmu | Codec::Pcma) {
            return seat.voice.is_empty();
        }
        if !seat.voice.is_empty() {
            if seat.chorus.take() == Some(codec) {
                member.outbound.encoder.clone_from(&self.before);
            }
        } else if !seat.has_spoken || (self.lull && seat.silent_ticks >= REJOIN_TICKS) {
            seat.chorus = Some(codec);
        }
        seat.chorus == Some(codec)
    }
}

/// Sums a member's input and prompt into its seat. Gives the time that the input arrived.
fn take_voice(member: &mut Channel, now: Micros) -> Micros {
    let input = member.playout.as_ref().and_then(|playout| playout.live());
    let prompt = member.prompt.as_ref().and_then(|prompt| prompt.frame(now));
    let seat = &mut member.seat;
    seat.voice.clear();
    seat.present = None;
    for frame in [input, prompt].into_iter().flatten() {
        seat.present = seat.present.max(Some(frame.real));
        if power::peak(frame.samples) <= SILENCE {
            continue;
        }
        if seat.voice.is_empty() {
            seat.voice.extend_from_slice(frame.samples);
        } else {
            seat.voice.iter_mut().zip(frame.samples).for_each(|(sum, part)| *sum = sum.saturating_add(*part));
        }
    }
    seat.has_spoken |= !seat.voice.is_empty();
    seat.silent_ticks = if seat.voice.is_empty() { seat.silent_ticks.saturating_add(1) } else { 0 };
    input.map_or(now, |frame| frame.arrived)
}
