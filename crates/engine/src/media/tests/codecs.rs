use rtpmesh_dsp::Codec::{self, G722, Ilbc20, Ilbc30, Opus, Pcma, Pcmu};
use rtpmesh_rtp::{MS, Micros, SECOND, TICK, timestamp_gap};

use super::rig::{Phone, Rig, level, remote, weakest};
use crate::command::Command;
use crate::{Remote, Sides};

const CODECS: [Codec; 6] = [Pcmu, Pcma, G722, Ilbc20, Ilbc30, Opus];

/// Sends 1.2 s of tone from phone 0, in packets of about `ms`.
fn talk(rig: &mut Rig, ms: u32) {
    let duration = Micros::from(rig.phones[0].codec.packet_ms(ms)) * MS;
    for packet in 0..1200 * MS / duration {
        let bytes = rig.phones[0].tone(400.0, duration);
        rig.post(0, (packet + 1) * duration, bytes);
    }
}

fn assert_even_packets(phone: &Phone, ms: u32, context: &str) {
    let (codec, duration) = (phone.codec, Micros::from(phone.codec.packet_ms(ms)) * MS);
    for pair in phone.received.windows(2) {
        let (earlier, later) = (pair[0].header, pair[1].header);
        assert_eq!(later.sequence - earlier.sequence, 1, "{context}");
        assert_eq!(
            timestamp_gap(earlier.timestamp, later.timestamp, codec.clock_rate()),
            duration,
            "{context}"
        );
        let samples = codec.samples(&pair[1].payload) as Micros;
        assert_eq!(samples * SECOND / Micros::from(codec.sample_rate()), duration, "{context}");
    }
}

#[test]
fn calls_whose_g722_is_coded_together_sound_as_each_does_alone() {
    // Each has its own pitch, a burst, and a loss.
    let run = |calls: std::ops::Range<usize>| {
        let mut rig = Rig::new(&[Pcmu, G722].repeat(calls.len()));
        for (at, call) in calls.enumerate() {
            rig.mix(2 * at, 2 * at + 1);
            for (phone, tick) in
                [2 * at, 2 * at + 1].into_iter().flat_map(|phone| (0..30).map(move |tick| (phone, tick)))
            {
                let packet = rig.phones[phone].tone(300.0 + 50.0 * call as f64, TICK);
                if tick != 20 + call as i64 % 5 {
                    rig.post(phone, tick.max(call as i64) * TICK, packet);
                }
            }
        }
        rig.run_until(SECOND);
        let stream = |phone: &Phone| {
            phone.received.iter().map(|packet| (packet.header.sequence, packet.payload.clone())).collect()
        };
        rig.phones.iter().map(stream).collect::<Vec<Vec<_>>>()
    };
    let together = run(0..13);
    assert!(together.iter().all(|stream| stream.len() == 29));
    assert_eq!(together, (0..13).flat_map(|call| run(call..call + 1)).collect::<Vec<_>>());
}

#[test]
fn a_bridge_carries_every_codec_and_packet_time_to_every_other() {
    for (from, to) in CODECS.into_iter().flat_map(|from| CODECS.map(|to| (from, to))) {
        for (inbound, outbound) in [(20, 20), (10, 60), (60, 10), (30, 40), (40, 50)] {
            let mut rig = Rig::mixed(&[from, to]);
            rig.apply(1, Command::Remote(Box::new(Remote { ptime: Some(outbound), ..remote(1, to) })));
            talk(&mut rig, inbound);
            rig.run_until(2 * SECOND);

            let context = format!("{from:?} at {inbound} ms to {to:?} at {outbound} ms");
            let (heard, rate) = (rig.phones[1].heard(), to.sample_rate());
            assert_even_packets(&rig.phones[1], outbound, &context);
            assert_eq!(heard.len(), rate as usize * 6 / 5, "{context}");
            let weakest = weakest(&heard[rate as usize / 5..], 400.0, rate);
            assert!((0.6..1.15).contains(&weakest), "{context}: {weakest}");
        }
    }
}

#[test]
fn a_prompt_is_cut_to_the_packet_time_and_its_end_padded() {
    for (codec, ms) in CODECS.into_iter().flat_map(|codec| [10, 30, 50, 60].map(|ms| (codec, ms))) {
        let mut rig = Rig::new(&[codec]);
        rig.apply(0, Command::Remote(Box::new(Remote { ptime: Some(ms), ..remote(0, codec) })));
        rig.play(0, 400.0, 460 * MS);
        rig.run_until(SECOND);

        assert_even_packets(&rig.phones[0], ms, &format!("{codec:?} at {ms} ms"));
        assert_eq!(rig.phones[0].received.len() as u32, 460u32.div_ceil(codec.packet_ms(ms)));
    }
}

#[test]
fn loss_stays_visible_through_a_change_of_packet_time() {
    let mut rig = Rig::mixed(&[Pcmu, Pcmu]);
    rig.apply(1, Command::Remote(Box::new(Remote { ptime: Some(20), ..remote(1, Pcmu) })));
    for packet in 0..3 {
        let bytes = rig.phones[0].tone(400.0, 60 * MS);
        if packet != 1 {
            rig.post(0, packet * 60 * MS, bytes);
        }
    }
    rig.run_until(SECOND);

    let first = rig.phones[1].received[0].header;
    let places = rig.phones[1]
        .audio()
        .map(|p| (p.header.sequence - first.sequence, p.header.timestamp - first.timestamp));
    assert!(places.eq([0, 1, 2, 6, 7, 8].map(|place| (place, u32::from(place) * 160))));
}

#[test]
fn a_lost_opus_packet_is_made_good_on_a_bridge_and_in_a_recording() {
    let mut rig = Rig::mixed(&[Opus, Pcmu]);
    let mut recording = rig.record(0, Sides::In, 1);
    // Kept short: the encoder soon takes a steady tone for background, and stops protecting it.
    for tick in 0..30 {
        let packet = rig.phones[0].tone(400.0, TICK);
        if tick % 10 != 7 {
            rig.post(0, tick * TICK, packet);
        }
    }
    rig.run_until(3 * SECOND);

    assert_eq!(rig.phones[1].received.len(), 30);
    assert_even_packets(&rig.phones[1], 20, "after loss");
    assert!(weakest(&rig.phones[1].heard()[800..], 400.0, 8000) > 0.9);
    let recorded = recording.samples();
    assert!(recorded.len() == 28800 && weakest(&recorded[4800..], 400.0, 48000) > 0.9);
}

#[test]
fn a_conference_of_every_codec_keeps_the_band_that_each_pair_shares() {
    let mut rig = Rig::mixed(&[Opus, Opus, G722, Pcmu, Ilbc20, Ilbc30]);
    rig.talk(0, 6000.0, 0, 2 * SECOND);
    rig.talk(3, 400.0, 0, 2 * SECOND);
    rig.run_until(2 * SECOND);

    for (listener, wide, narrow) in
        [(0, false, true), (1, true, true), (2, true, true), (4, false, true), (5, false, true)]
    {
        let (heard, rate) = (rig.phones[listener].heard(), rig.phones[listener].codec.sample_rate());
        let hears = |hz| weakest(&heard[rate as usize..], hz, rate) > 0.5;
        assert_eq!((rate > 8000 && hears(6000.0), hears(400.0)), (wide, narrow), "listener {listener}");
    }
    assert!(level(&rig.phones[3].heard()[8000..], 2000.0, 8000) < 0.01);
}

#[test]
fn a_peer_far_ahead_of_real_time_gets_only_so_much_transcoded() {
    let mut rig = Rig::mixed(&[Pcmu, Opus]);
    for packet in 0..1000 {
        let bytes = rig.phones[0].tone(400.0, TICK);
        rig.post(0, packet * MS, bytes);
    }
    rig.run_until(2 * SECOND);

    // Two seconds at once, and four more for the second that it took.
    let sent = rig.phones[1].received.len() as u64;
    assert!((298..=300).contains(&sent), "{sent}");
    assert_eq!(rig.phones[0].stats().dropped, 1000 - sent);
}

#[test]
fn a_codec_may_take_the_number_that_dtmf_has_by_default() {
    let mut rig = Rig::mixed(&[Opus, Pcmu]);
    rig.apply(0, Command::Remote(Box::new(Remote { payload_type: Some(101), ..remote(0, Opus) })));
    rig.phones[0].header.payload_type = 101;
    talk(&mut rig, 20);
    rig.run_until(2 * SECOND);
    assert!(weakest(&rig.phones[1].heard()[800..], 400.0, 8000) > 0.9);
}
