//! The two-party path: each packet leaves as it arrives, with no jitter buffer in between.

use rtpmesh_dsp::{Codec, g711, g722};
use rtpmesh_rtp::{
    Allowance, MS, Micros, Packet, SECOND, Stamp, TICK, Timing, WINDOW, timestamp_gap, timestamp_units,
};

use super::formats::{COMFORT_NOISE, Content, Formats};
use super::inbound::Arrival;
use super::lanes::Waybill;
use super::outbound::{Route, copy};
use super::rate::Decoding;
use super::recut::Recut;
use super::{Channel, Context};
use crate::cache::fetch;
use crate::datagrams::Datagrams;

/// The most G.711 or G.722 that one datagram holds.
const LONGEST_PACKET: Micros = 186 * MS;

/// The most audio that is transcoded at once. Opus and iLBC take some 1% of a core for each second of it
/// in a second, and the worker's other calls wait meanwhile.
const BURST: Micros = 12 * SECOND;
const COSTLY_BURST: Micros = 2 * SECOND;

/// Opus costs less at a lower rate, and gains nothing from one above the source's. But at 8 kHz it loses up to
/// 2.5 dB of some steady tones.
const LOWEST_OPUS_RATE: u32 = 16_000;

/// Converts a payload without decoding it.
type ByteForByte = fn(&[u8], &mut [u8]);

/// What a channel keeps while the audio forwarded to it has to be decoded.
pub struct Transcoder {
    decoding: Decoding,
    allowance: Allowance,
    /// The index and timestamp that follow the newest packet.
    expected: Option<(u64, u32)>,
    /// Present once the inbound packet time has been one that we cannot or must not send.
    recut: Option<Recut>,
}

/// False if the packet was refused because its sender is far ahead of real time.
pub fn forward(arrival: &Arrival, to: &mut Channel, cx: &mut Context) -> bool {
    let (mut transcoder, mut allowed) = (to.transcoder.take(), true);
    if !to.outbound.sounding
        && let Some(mut route) = to.route(cx.now)
    {
        match arrival.audio {
            Some((codec, timing)) => {
                allowed = forward_audio(arrival, codec, timing, &mut transcoder, &mut route, cx)
            }
            None => pass_over(arrival, transcoder.as_deref_mut(), &mut route, &mut cx.outbox),
        }
    }
    to.transcoder = transcoder;
    allowed
}

/// Call on each tick: sends what is left of a talkspurt that did not fill its last packet.
pub fn flush(to: &mut Channel, cx: &mut Context) {
    let Some(mut transcoder) = to.transcoder.take() else { return };
    if let (Some(recut), Some(mut route)) = (&mut transcoder.recut, to.route(cx.now)) {
        recut.flush_if_stale(&mut route, &mut cx.outbox);
    }
    to.transcoder = Some(transcoder);
}

/// Sends a packet that was put aside to be encoded.
pub fn finish_encoded(
    to: &mut Channel,
    stamp: Stamp,
    stream: g722::Stream,
    payload: &[u8],
    cx: &mut Context,
) {
    to.outbound.encoder.g722().into_iter().for_each(|own| *own = stream);
    if let Some(mut route) = to.route(cx.now) {
        route.send_audio(stamp, route.formats.audio_type, &mut cx.outbox, |_, room| copy(payload, room));
    }
}

/// Sends on a packet that was put aside to be decoded.
pub fn finish_decoded(to: &mut Channel, stamp: Stamp, stream: g722::Stream, frame: &[i16], cx: &mut Context) {
    let Some(Transcoder { decoding, .. }) = to.transcoder.as_deref_mut() else { return };
    decoding.decoder(Codec::G722).g722().into_iter().for_each(|own| *own = stream);
    let (rate, samples) =
        (decoding.rate(), decoding.convert(frame, Codec::G722.sample_rate(), &mut cx.scratch.converted));
    if let Some(mut route) = to.route(cx.now) {
        let payload_type = route.formats.audio_type;
        route.send_audio(stamp, payload_type, &mut cx.outbox, |encoder, room| {
            encoder.encode_at(rate, samples, room)
        });
    }
}

fn forward_audio(
    arrival: &Arrival,
    codec: Codec,
    timing: Timing,
    transcoder: &mut Option<Box<Transcoder>>,
    route: &mut Route,
    cx: &mut Context,
) -> bool {
    if let Some(payload_type) = route.formats.trunk_type(codec) {
        pass_on(arrival, timing, payload_type, route, &mut cx.outbox);
        return true;
    }
    let whole = fits(codec, timing.duration, route.formats);
    let (payload, to) = (arrival.packet.payload, route.formats.codec);
    let convert: Option<ByteForByte> = match (codec, to) {
        _ if !whole || transcoder.as_ref().is_some_and(|transcoder| transcoder.recut.is_some()) => None,
        _ if codec == to => Some(|payload, room| _ = copy(payload, room)),
        (Codec::Pcmu, Codec::Pcma) => Some(g711::ulaw_to_alaw),
        (Codec::Pcma, Codec::Pcmu) => Some(g711::alaw_to_ulaw),
        _ => None,
    };
    if let Some(convert) = convert {
        let timestamp = arrival.packet.header.timestamp;
        route.forward(arrival.index, timestamp, timing, &mut cx.outbox, |_, room| {
            convert(payload, room);
            payload.len()
        });
        return true;
    }
    let transcoder = transcoder.get_or_insert_with(|| {
        let costly =
            [codec, to].iter().any(|codec| matches!(codec, Codec::Opus | Codec::Ilbc20 | Codec::Ilbc30));
        let allowance = Allowance::new(if costly { COSTLY_BURST } else { BURST });
        Box::new(Transcoder {
            decoding: Decoding::new(to.sample_rate()),
            allowance,
            expected: None,
            recut: None,
        })
    });
    if !transcoder.allowance.spend(timing.duration, cx.now) {
        return false;
    }
    if !whole && transcoder.recut.is_none() {
        // Packets cut anew have indexes of their own.
        route.outbound.sender.change_source();
        transcoder.recut = Some(Recut::new(route.formats));
        cx.unsettled = true;
    }
    let rate = match to {
        Codec::Opus if transcoder.recut.is_none() => codec.sample_rate().max(LOWEST_OPUS_RATE),
        _ => to.sample_rate(),
    };
    if transcoder.decoding.rate() != rate {
        transcoder.decoding = Decoding::new(rate);
    }
    transcoder.transcode(arrival, codec, timing, route, cx);
    true
}

/// Whether a packet of this length can leave as one packet.
fn fits(codec: Codec, duration: Micros, formats: &Formats) -> bool {
    match (formats.ptime, formats.codec) {
        (Some(_), _) => duration == formats.packet_time(),
        (None, to) if to == codec => true,
        (None, Codec::Pcmu | Codec::Pcma | Codec::G722) => duration <= LONGEST_PACKET,
        (None, to) => Micros::from(to.packet_ms((duration / MS) as u32)) * MS == duration,
    }
}

/// Handles a packet without audio, so that it does not look like loss.
fn pass_over(
    arrival: &Arrival,
    transcoder: Option<&mut Transcoder>,
    route: &mut Route,
    outbox: &mut Datagrams,
) {
    if let Some(transcoder) = transcoder {
        if let Some((index, _)) = &mut transcoder.expected {
            *index = (*index).max(arrival.index + 1);
        }
        if transcoder.recut.is_some() {
            return;
        }
    }
    let Formats { codec, comfort_noise, is_trunk, .. } = *route.formats;
    if arrival.content == Content::ComfortNoise && comfort_noise && (is_trunk || codec.clock_rate() == 8000) {
        pass_on(
            arrival,
            Timing { duration: TICK, clock_rate: arrival.clock_rate },
            COMFORT_NOISE,
            route,
            outbox,
        );
    } else {
        route.outbound.sender.passed_over(arrival.index);
    }
}

/// Sends a payload on as it is, under a type other than that of the channel's own codec.
fn pass_on(arrival: &Arrival, timing: Timing, payload_type: u8, route: &mut Route, outbox: &mut Datagrams) {
    let Packet { header, payload } = arrival.packet;
    if let Some(stamp) = route.outbound.sender.forwarded(arrival.index, header.timestamp, timing, route.now) {
        route.send_audio(stamp, payload_type, outbox, |_, room| copy(payload, room));
    }
}

impl Transcoder {
    pub fn warm(&self, depth: u8) {
        if depth == 0 { fetch(self) } else { self.decoding.warm(depth - 1) }
    }

    /// Whether it may be left with a part-filled packet, which a tick must send.
    pub fn recuts(&self) -> bool {
        self.recut.is_some()
    }

    fn transcode(
        &mut self,
        arrival: &Arrival,
        codec: Codec,
        timing: Timing,
        route: &mut Route,
        cx: &mut Context,
    ) {
        let (index, timestamp, payload) =
            (arrival.index, arrival.packet.header.timestamp, arrival.packet.payload);
        let length = timestamp_units(timing.duration, timing.clock_rate);
        let (next_index, next_timestamp) = self.expected.unwrap_or((index, timestamp));
        if index >= next_index {
            self.expected = Some((index + 1, timestamp.wrapping_add(length)));
        } else if codec == Codec::Opus || self.recut.is_some() {
            // Its place has been filled, or has gone.
            return;
        }
        let after_loss = (1..=WINDOW).contains(&index.saturating_sub(next_index))
            && timestamp_gap(next_timestamp, timestamp, timing.clock_rate) >= timing.duration;

        let rate = self.decoding.rate();
        let is_usual = index >= next_index && timing.duration == TICK && self.recut.is_none();
        if is_usual && codec != Codec::Opus && self.put_aside(arrival, codec, timing, route, cx).is_some() {
            return;
        }
        let mut send = |index, timestamp, samples: &[i16]| match &mut self.recut {
            _ if samples.is_empty() => {}
            Some(recut) => {
                recut.push(timestamp, timing.clock_rate, after_loss, samples, route, &mut cx.outbox)
            }
            None => route.forward(index, timestamp, timing, &mut cx.outbox, |encoder, room| {
                encoder.encode_at(rate, samples, room)
            }),
        };
        // The far end cannot use Opus's redundancy once the audio is in another codec, so we do.
        if after_loss && codec == Codec::Opus && self.decoding.codec() == Some(codec) {
            let recovered = self.decoding.recover(timing.duration, Some(payload), &mut cx.scratch);
            send(index - 1, timestamp.wrapping_sub(length), recovered);
        }
        send(index, timestamp, self.decoding.decode(codec, payload, &mut cx.scratch));
    }

    /// Leaves the G.722 of a 20 ms packet, the newest of its stream, to be done with others. `None` if it has none.
    fn put_aside(
        &mut self,
        arrival: &Arrival,
        codec: Codec,
        timing: Timing,
        route: &mut Route,
        cx: &mut Context,
    ) -> Option<()> {
        let (lanes, Packet { header, payload }) = (cx.lanes.as_mut()?, arrival.packet);
        let encoder = route.outbound.encoder.g722().copied();
        let stream = encoder.or_else(|| self.decoding.decoder(codec).g722().copied())?;
        let stamp = route.outbound.sender.forwarded(arrival.index, header.timestamp, timing, route.now)?;
        let waybill = Waybill { from: cx.subject, to: route.id, stamp };
        if encoder.is_some() {
            let samples = self.decoding.decode(codec, payload, &mut cx.scratch);
            lanes.to_encode.add(waybill, stream).0.iter_mut().zip(samples).for_each(|(to, &from)| *to = from);
        } else {
            copy(payload, lanes.to_decode.add(waybill, stream).1);
        }
        Some(())
    }
}
