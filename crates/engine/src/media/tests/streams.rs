use std::sync::atomic::Ordering;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use rtpmesh_dsp::Codec::{G722, Pcmu};
use rtpmesh_dsp::g711;
use rtpmesh_rtp::{MS, SECOND, TICK};

use super::rig::{Rig, sine, weakest};
use crate::command::Command;
use crate::{Event, PlayEnd, SampleFormat, WriterCommand, WriterEvent};

fn bytes(samples: &[i16]) -> Vec<u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes()).collect()
}

fn marks(rig: &Rig) -> Vec<bool> {
    let sent = |event: &Event| {
        if let Event::Writer(_, WriterEvent::Mark { sent }) = event { Some(*sent) } else { None }
    };
    rig.phones[0].events.iter().filter_map(sent).collect()
}

proptest! {
    #[test]
    fn chunks_of_any_size_at_any_pace_are_sent_once_and_in_order(
        chunks in vec((prop_oneof![1..8usize, 1..3000usize], prop_oneof![3 => Just(0), 1 => 0..120i64]), 1..30),
    ) {
        // Stereo, so that chunks split samples and pairs. No code is zero, which marks the padding.
        let total = chunks.iter().map(|&(size, _)| size).sum::<usize>();
        let codes: Vec<u8> = (0..total.div_ceil(4)).map(|n| (n % 120) as u8).collect();
        let stream = bytes(&codes.iter().flat_map(|&code| [g711::ulaw_to_linear(code); 2]).collect::<Vec<_>>());

        let mut rig = Rig::new(&[Pcmu]);
        let (mut input, mut rest) = (rig.write_stream(0, SampleFormat::L16, 8000, 2), &stream[..]);
        for (size, pause) in chunks {
            rig.run_until(rig.now + pause * MS);
            let mut chunk = rest.split_off(..size).unwrap();
            loop {
                chunk = &chunk[input.write(chunk)..];
                if chunk.is_empty() {
                    break;
                }
                rig.run_until(rig.now + TICK);
            }
        }
        rig.apply(0, Command::Writer(1, WriterCommand::End));
        rig.run_until(rig.now + 3 * SECOND);

        let phone = &rig.phones[0];
        let sent = phone.received.iter().flat_map(|packet| &packet.payload).filter(|&&code| code != 0xff);
        prop_assert!(sent.eq(&codes[..total / 4]) && phone.received.iter().all(|packet| packet.payload.len() == 160));
        prop_assert_eq!(phone.events.last(), Some(&Event::PlayEnded(PlayEnd::Completed)));
    }

    #[test]
    fn resampled_audio_keeps_its_length_and_its_mark_comes_with_its_last_packet(
        rate in select(&[8000, 16000, 22050, 24000, 44100, 48000][..]),
        codec in select(&[Pcmu, G722][..]),
        ms in 60..900usize,
    ) {
        let mut rig = Rig::new(&[codec]);
        let mut input = rig.write_stream(0, SampleFormat::L16, rate, 1);
        input.write(&bytes(&sine(400.0, rate, 0, ms * rate as usize / 1000)));
        rig.apply(0, Command::Writer(1, WriterCommand::Mark(input.position())));
        while marks(&rig).is_empty() && rig.now < SECOND {
            rig.run_until(rig.now + MS);
        }
        let marked = rig.now;
        rig.run_until(2 * SECOND);

        let (phone, rate) = (&rig.phones[0], codec.sample_rate());
        prop_assert_eq!((phone.received.len(), phone.received.last().unwrap().at), (ms.div_ceil(20), marked));
        prop_assert!(weakest(&phone.heard()[..ms * rate as usize / 1000], 400.0, rate) > 0.85);
    }
}

#[test]
fn clear_stops_the_old_audio_by_the_next_tick_and_spares_what_was_written_after_it() {
    let mut rig = Rig::new(&[Pcmu]);
    let mut input = rig.write_stream(0, SampleFormat::L16, 24000, 1);
    input.write(&bytes(&sine(400.0, 24000, 0, 36000)));
    rig.apply(0, Command::Writer(1, WriterCommand::Mark(input.position())));
    rig.run_until(SECOND);

    // The new audio reaches the ring before the worker hears of the clear.
    let clear = WriterCommand::Clear(input.position());
    input.write(&bytes(&sine(1000.0, 24000, 0, 12000)));
    rig.apply(0, Command::Writer(1, clear));
    rig.apply(0, Command::Writer(1, WriterCommand::Mark(input.position())));
    rig.run_until(3 * SECOND);

    let heard = rig.phones[0].heard();
    assert_eq!((heard.len(), marks(&rig)), (12000, vec![false, true]));
    assert!(weakest(&heard[8000..], 1000.0, 8000) > 0.9);
}

#[test]
fn a_blocked_event_loop_is_kept_five_seconds_of_frames_and_told_of_the_rest() {
    const RECORD: usize = 12 + 640;
    let mut rig = Rig::new(&[Pcmu]);
    let takes = rig.read_stream(0, None, 8000);
    rig.run_until(8 * SECOND);
    assert_eq!(std::mem::take(rig.switch.frames()).len(), 250 * RECORD);

    takes.fetch_add(1, Ordering::Relaxed);
    rig.run_until(8 * SECOND + TICK);
    assert_eq!(rig.switch.frames()[..12], [1u32, 150, 640].map(u32::to_le_bytes).concat());
}
