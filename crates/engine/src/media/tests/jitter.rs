use rtpmesh_dsp::Codec::{G722, Pcmu};
use rtpmesh_dsp::g711;
use rtpmesh_rtp::{MS, Micros, SECOND, TICK};

use super::rig::{Rig, dice, track, weakest};
use crate::Sides;
use crate::command::Command;

fn finish(rig: &mut Rig) {
    rig.apply(0, Command::FinishRecord("call.wav".into()));
}

fn decoded(packets: &[Vec<u8>]) -> Vec<i16> {
    packets.iter().flat_map(|packet| &packet[12..]).map(|&code| g711::ulaw_to_linear(code)).collect()
}

/// A conference of three in which the `silent` send only enough comfort noise not to time out.
fn lasting_conference(silent: &[usize]) -> Rig {
    let mut rig = Rig::mixed(&[Pcmu; 3]);
    for &phone in silent {
        for at in (0..3700).step_by(10) {
            let packet = rig.phones[phone].packet(13, &[70]);
            rig.post(phone, at * SECOND, packet);
        }
    }
    rig
}

fn buffer_ms(rig: &Rig) -> u64 {
    rig.phones[0].stats().buffer_us / 1000
}

#[test]
fn a_clean_link_costs_20_to_40_ms_whatever_its_phase() {
    for phase in 0..20 {
        let mut rig = Rig::mixed(&[Pcmu; 3]);
        let start = SECOND + phase * MS + 300;
        rig.talk(0, 400.0, start, SECOND);
        rig.run_until(3 * SECOND);

        let onset = rig.phones[1].audio().find(|packet| packet.payload.iter().any(|&code| code != 0xff));
        let delay = onset.unwrap().at - start;
        assert!((20 * MS..=40 * MS).contains(&delay), "{delay} µs at phase {phase}");
    }
}

#[test]
fn the_buffer_grows_with_jitter_and_shrinks_when_it_is_over() {
    let (mut rig, mut lateness) = (lasting_conference(&[1, 2]), dice(120 * MS));
    for tick in 0..1000 {
        let packet = rig.phones[0].tone(400.0, TICK);
        rig.post(0, tick * TICK + lateness(), packet);
    }
    rig.talk(0, 400.0, 20 * SECOND, 15 * SECOND);

    rig.run_until(3 * SECOND);
    let settled = rig.phones[0].stats();
    rig.run_until(20 * SECOND);
    assert!((100..=160).contains(&buffer_ms(&rig)), "{} ms", buffer_ms(&rig));
    assert_eq!(
        (rig.phones[0].stats().dropped, rig.phones[0].stats().concealed),
        (settled.dropped, settled.concealed)
    );

    rig.run_until(34 * SECOND);
    assert!(buffer_ms(&rig) <= 45, "{} ms", buffer_ms(&rig));
    assert!(weakest(&rig.phones[1].heard()[3 * 8000..], 400.0, 8000) > 0.9);
}

#[test]
fn the_delay_stops_growing_at_200_ms() {
    let (mut rig, mut lateness) = (lasting_conference(&[1, 2]), dice(400 * MS));
    for tick in 0..1500 {
        let packet = rig.phones[0].tone(400.0, TICK);
        rig.post(0, tick * TICK + lateness(), packet);
    }
    let mut delays: Vec<_> =
        (100..1500).map(|tick| (rig.run_until(tick * TICK), buffer_ms(&rig)).1).collect();
    delays.sort_unstable();
    assert!((150..=230).contains(&delays[delays.len() / 2]), "median {} ms", delays[delays.len() / 2]);
}

#[test]
fn lost_packets_are_concealed_in_the_mix_and_keep_their_place_in_a_recording() {
    let mut rig = Rig::mixed(&[G722, Pcmu, Pcmu]);
    let mut recording = rig.record(1, Sides::In, 1);
    for tick in 0..250 {
        let packet = rig.phones[1].tone(440.0, TICK);
        if tick % 20 != 10 {
            rig.post(1, tick * TICK, packet);
        }
    }
    rig.run_until(5 * SECOND);
    rig.apply(1, Command::Close("requested".into()));

    assert!(weakest(&rig.phones[2].heard()[800..], 440.0, 8000) > 0.8);
    assert_eq!(recording.samples().len(), 250 * 160);
    assert_eq!((rig.phones[1].stats().lost, rig.phones[1].stats().concealed), (12, 12));
}

#[test]
fn a_recording_holds_exactly_what_was_sent_through_a_stall_a_burst_and_reordering() {
    let mut rig = Rig::new(&[Pcmu]);
    let mut recording = rig.record(0, Sides::In, 1);
    let packets: Vec<_> = (0..400).map(|n| rig.phones[0].tone(300.0 + f64::from(n), TICK)).collect();
    for (tick, packet) in (0..).zip(&packets) {
        let at = match tick {
            20 => 28 * TICK,
            100..200 => 200 * TICK,
            300.. => 300 * TICK,
            _ => tick * TICK,
        };
        rig.post(0, at, packet.clone());
    }
    rig.run_until(300 * TICK + 1);
    finish(&mut rig);

    assert!(recording.samples() == decoded(&packets));
}

#[test]
fn listeners_are_back_to_a_short_delay_soon_after_a_burst() {
    let mut rig = Rig::mixed(&[Pcmu; 3]);
    let mut recording = rig.record(0, Sides::In, 1);
    for tick in 0..200 {
        let packet = rig.phones[0].tone(400.0, TICK);
        rig.post(0, if (50..100).contains(&tick) { 100 } else { tick } * TICK, packet);
    }
    rig.run_until(110 * TICK);
    assert!(buffer_ms(&rig) <= 65, "{} ms", buffer_ms(&rig));
    rig.run_until(5 * SECOND);
    assert_eq!(recording.samples().len(), 200 * 160);
}

#[test]
fn changing_packet_times_leave_a_tone_unbroken() {
    // A real phone sends each packet when its last sample has been captured.
    let mut rig = Rig::mixed(&[Pcmu; 3]);
    let mut recording = rig.record(0, Sides::In, 1);
    let mut at = 0;
    for duration in [40, 20, 10, 30, 60].map(|ms| ms * MS) {
        for _ in 0..(2 * SECOND + duration - 1) / duration {
            at += duration;
            let packet = rig.phones[0].tone(400.0, duration);
            rig.post(0, at, packet);
        }
    }
    rig.run_until(11 * SECOND);

    assert!(weakest(&rig.phones[1].heard()[800..80_000], 400.0, 8000) > 0.6);
    let recorded = recording.samples();
    assert!(recorded.len() >= 80_000 && weakest(&recorded, 400.0, 8000) > 0.95);
}

#[test]
fn a_sender_with_frozen_timestamps_is_heard() {
    let mut rig = Rig::mixed(&[Pcmu; 3]);
    for tick in 0..200 {
        rig.phones[0].header.timestamp = 5;
        let packet = rig.phones[0].tone(400.0, TICK);
        rig.post(0, tick * TICK, packet);
    }
    rig.run_until(4 * SECOND);
    assert!(weakest(&rig.phones[1].heard()[800..], 400.0, 8000) > 0.95);
}

/// Legs 0 and 1 run 0.1% fast and slow for an hour. Both change pitch at the top of each minute.
fn drift_for_an_hour(mut rig: Rig) {
    const MINUTE: Micros = 60 * SECOND;
    let mut next = [0, 0];
    for minute in 0..60 {
        let mut recording = rig.record(0, Sides::Both, 2);
        for (phone, period) in [(0, 19_980), (1, 20_020)] {
            while next[phone] < (minute + 1) * MINUTE {
                let marked = next[phone] % MINUTE >= MINUTE - SECOND;
                let packet = rig.phones[phone].tone(if marked { 1000.0 } else { 400.0 }, TICK);
                rig.post(phone, next[phone], packet);
                next[phone] += period;
            }
        }
        for second in 1..=60 {
            rig.run_until(minute * MINUTE + second * SECOND);
            assert!(rig.phones.iter().all(|phone| phone.stats().buffer_us < 60_000));
        }
        finish(&mut rig);
        rig.phones.iter_mut().for_each(|phone| phone.received.clear());

        let samples = recording.samples();
        let ending = &samples[samples.len() - 4 * 8000..];
        let [left, right] = [0, 1].map(|side| {
            let frames = track(ending, side);
            frames.chunks(160).position(|frame| weakest(frame, 1000.0, 8000) > 0.5).unwrap()
        });
        assert!(left.abs_diff(right) <= 3, "frames {left} and {right} in minute {minute}");
    }
    assert!(rig.phones.iter().all(|phone| phone.close_reason().is_none()));
}

#[test]
fn drifting_clocks_neither_build_delay_nor_part_the_sides_of_a_bridged_recording() {
    drift_for_an_hour(Rig::mixed(&[Pcmu; 2]));
}

#[test]
fn drifting_clocks_neither_build_delay_nor_part_the_sides_of_a_conference_recording() {
    drift_for_an_hour(lasting_conference(&[2]));
}

#[test]
fn audio_lost_just_before_a_dtmf_packet_is_concealed() {
    let mut rig = Rig::new(&[Pcmu]);
    let mut recording = rig.record(0, Sides::In, 1);
    for tick in 0..100 {
        let (audio, end) = (rig.phones[0].tone(400.0, TICK), rig.phones[0].packet(101, &[1, 0x80, 0, 160]));
        if tick % 20 != 5 {
            rig.post(0, tick * TICK, audio);
        }
        rig.post(0, tick * TICK + MS, end);
    }
    rig.run_until(3 * SECOND);
    assert_eq!(recording.samples().len(), 100 * 160);
}

#[test]
fn a_recording_gets_the_last_words_of_a_party_who_leaves() {
    for command in [Command::Unmix, Command::Close("requested".into())] {
        let mut rig = Rig::mixed(&[Pcmu; 2]);
        let mut recording = rig.record(0, Sides::Out, 1);
        rig.talk(1, 400.0, 0, SECOND);
        rig.run_until(SECOND - 10 * MS);
        rig.apply(1, command);
        assert_eq!(recording.samples().len(), 8000);
    }
}

#[test]
fn finishing_another_file_leaves_no_gap_in_a_recorded_prompt() {
    let mut rig = Rig::new(&[Pcmu]);
    rig.play(0, 1000.0, 2 * SECOND);
    let mut recording = rig.record(0, Sides::Both, 2);
    rig.talk(0, 400.0, 0, 2 * SECOND);
    rig.run_until(SECOND);
    rig.apply(0, Command::FinishRecord("other.wav".into()));
    rig.run_until(2 * SECOND);
    assert!(weakest(&track(&recording.samples(), 1), 1000.0, 8000) > 0.97);
}

#[test]
fn a_talkspurt_after_comfort_noise_does_not_start_with_the_end_of_the_last() {
    let mut rig = Rig::mixed(&[Pcmu; 3]);
    rig.talk(0, 400.0, 0, 10 * TICK);
    let comfort_noise = rig.phones[0].packet(13, &[70]);
    rig.post(0, 10 * TICK, comfort_noise);
    rig.phones[0].header.timestamp += 40 * 160;
    rig.talk(0, 0.0, SECOND, 10 * TICK);
    rig.run_until(2 * SECOND);
    assert!(rig.phones[1].heard()[4000..].iter().all(|&sample| sample == 0));
}
