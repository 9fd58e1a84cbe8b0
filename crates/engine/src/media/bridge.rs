//! The two-party path: each packet leaves as it arrives, with no buffer in between.

use rtpmesh_dsp::{Codec, g711};

use super::inbound::Arrival;
use super::outbound::copy;
use super::rate::Decoding;
use super::{Channel, Context};

/// `decoding` belongs to the channel that the packet came from.
pub fn forward(arrival: &Arrival, decoding: &mut Decoding, to: &mut Channel, cx: &mut Context) {
    let Some(mut route) = to.route(cx.now) else { return };
    let sender = &mut route.outbound.sender;
    let Some((codec, timing)) = arrival.audio else { return sender.passed_over(arrival.index) };
    let Some(stamp) = sender.forwarded(arrival.index, arrival.packet.header.timestamp, timing, cx.now) else {
        return;
    };
    let payload = arrival.packet.payload;
    route.send_audio(stamp, &mut cx.outbox, |encoder, room| match (codec, encoder.codec()) {
        (from, to) if from == to => copy(payload, room),
        (Codec::Pcmu, Codec::Pcma) => {
            g711::ulaw_to_alaw(payload, room);
            payload.len()
        }
        (Codec::Pcma, Codec::Pcmu) => {
            g711::alaw_to_ulaw(payload, room);
            payload.len()
        }
        (_, to) => encoder.encode(decoding.decode(codec, payload, to.sample_rate(), &mut cx.scratch), room),
    });
}
