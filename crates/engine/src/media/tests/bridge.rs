use proptest::collection::vec;
use proptest::prelude::*;
use rtpmesh_dsp::Codec::{G722, Pcma, Pcmu};
use rtpmesh_rtp::{MS, SECOND, TICK};

use super::rig::{Phone, Rig, level, remote};
use crate::command::Command;
use crate::{Direction, Event, PlayEnd};

fn assert_continuous(phone: &Phone) {
    for pair in phone.received.windows(2) {
        assert_eq!(pair[1].header.sequence, pair[0].header.sequence.wrapping_add(1));
    }
    for (earlier, later) in phone.audio().zip(phone.audio().skip(1)) {
        let step = i64::from(later.header.timestamp.wrapping_sub(earlier.header.timestamp) as i32) * 125;
        assert!(step >= TICK && (step - (later.at - earlier.at)).abs() <= TICK, "{step} µs at {}", later.at);
    }
}

#[test]
fn a_packet_leaves_in_the_instant_it_arrives() {
    let mut rig = Rig::mixed(&[Pcmu, G722]);
    rig.talk(0, 400.0, 1234, SECOND);
    rig.run_until(2 * SECOND);

    let times: Vec<_> = rig.phones[1].received.iter().map(|packet| packet.at).collect();
    assert_eq!(times, (0..50).map(|tick| 1234 + tick * TICK).collect::<Vec<_>>());
    assert!((level(&rig.phones[1].heard()[1600..], 400.0, 16000) - 1.0).abs() < 0.03);
}

#[test]
fn one_stream_runs_through_ringback_a_bridge_a_hold_a_new_source_and_an_announcement() {
    let mut rig = Rig::new(&[Pcma, G722]);
    let caller = rig.open(Pcmu, |options| options.markers = true);
    rig.play(caller, 425.0, 3 * SECOND);
    rig.run_until(3100 * MS);

    rig.mix(caller, 0);
    rig.talk(0, 400.0, 3107 * MS, 3 * SECOND);
    rig.run_until(4 * SECOND);
    rig.apply(0, Command::Direction(Direction { send: true, recv: false }));
    rig.run_until(4200 * MS);
    rig.apply(0, Command::Direction(Direction { send: true, recv: true }));
    rig.run_until(5 * SECOND);

    rig.apply(0, Command::Unmix);
    rig.mix(caller, 1);
    rig.phones[1].header.timestamp = u32::MAX - 8000;
    rig.talk(1, 400.0, 5013 * MS, 4 * SECOND);
    rig.run_until(7 * SECOND);
    rig.play(1, 1000.0, SECOND);
    rig.run_until(10 * SECOND);

    let caller = &rig.phones[caller];
    assert_continuous(caller);
    let marked: Vec<_> =
        caller.received.iter().filter(|p| p.header.marker).map(|p| p.at / (100 * MS)).collect();
    assert_eq!(marked, [0, 31, 42, 50, 70, 80]);
}

#[test]
fn a_change_of_codec_in_mid_call_keeps_the_stream_whole() {
    let mut rig = Rig::mixed(&[Pcmu, Pcmu]);
    rig.talk(0, 400.0, 0, 2 * SECOND);
    rig.run_until(990 * MS);
    rig.apply(1, Command::Remote(Box::new(remote(1, G722))));
    rig.run_until(2 * SECOND);

    let phone = &mut rig.phones[1];
    (phone.codec, phone.header.payload_type) = (G722, 9);
    assert_continuous(phone);
    assert_eq!((phone.received.len(), phone.audio().count()), (100, 50));
    assert!(level(&phone.heard()[1600..], 400.0, 16000) > 0.97);
}

#[test]
fn a_bridge_does_not_take_back_its_own_output() {
    let mut rig = Rig::mixed(&[Pcmu, Pcmu]);
    rig.talk(0, 400.0, 0, TICK);
    rig.run_until(TICK);
    let sent = &rig.phones[1].received[0];
    rig.post(0, TICK, [&sent.header.to_bytes(), &sent.payload[..]].concat());
    rig.run_until(SECOND);
    assert_eq!((rig.phones[1].received.len(), rig.phones[0].stats().strangers), (1, 1));
}

#[test]
fn the_music_of_a_party_left_alone_ends_when_a_new_partner_joins() {
    let mut rig = Rig::mixed(&[Pcmu, Pcmu]);
    rig.apply(1, Command::Unmix);
    rig.play(0, 400.0, SECOND);
    rig.mix(0, 1);
    assert_eq!(rig.phones[0].events[2..], [Event::PlayEnded(PlayEnd::Mix), Event::MixStarted]);
}

proptest! {
    /// Each packet is audio or DTMF, arrives up to three places late, or (audio only) is lost.
    #[test]
    fn the_far_end_sees_the_loss_and_order_of_the_audio_and_no_trace_of_the_rest(
        fates in vec((prop::bool::weighted(0.2), 0..4i64, prop::bool::weighted(0.1)), 1..60),
    ) {
        let mut rig = Rig::mixed(&[Pcmu, Pcmu]);
        rig.talk(0, 0.0, 0, TICK);
        let (mut sent, mut lost) = (0u8, 0);
        for (tick, &(dtmf, lateness, lose)) in (1..).zip(&fates) {
            let phone = &mut rig.phones[0];
            if dtmf {
                let end = phone.packet(101, &[1, 0x80, 0, 160]);
                rig.post(0, tick * TICK, end);
                continue;
            }
            sent += 1;
            let packet = phone.packet(0, &[sent; 160]);
            phone.header.timestamp += 160;
            if lose { lost += 1 } else { rig.post(0, (tick + lateness) * TICK, packet) }
        }
        rig.run_until(2 * SECOND);

        let (first, rest) = rig.phones[1].received.split_first().unwrap();
        prop_assert_eq!(rest.len(), usize::from(sent) - lost);
        for packet in rest {
            prop_assert_eq!(packet.header.sequence - first.header.sequence, u16::from(packet.payload[0]));
            prop_assert_eq!(packet.header.timestamp - first.header.timestamp, u32::from(packet.payload[0]) * 160);
        }
    }
}
