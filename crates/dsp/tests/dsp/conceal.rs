use proptest::prelude::*;
use rtpmesh_dsp::Concealer;
use rtpmesh_dsp::power::rms;

use crate::sine;

/// Frames of a voiced sound: a pitch and its third harmonic.
fn voice(rate: u32, pitch: f64) -> Vec<Vec<i16>> {
    let [low, high] =
        [(1.0, 8000.0), (3.0, 3000.0)].map(|(n, level)| sine(rate, n * pitch, level, rate as usize));
    let audio: Vec<i16> = low.iter().zip(high).map(|(low, high)| low + high).collect();
    audio.chunks(rate as usize / 50).map(Vec::from).collect()
}

fn largest_step(frames: &[Vec<i16>]) -> u16 {
    frames.concat().windows(2).map(|pair| pair[0].abs_diff(pair[1])).max().unwrap()
}

#[test]
fn a_lost_frame_is_replaced_by_nearly_the_same_sound() {
    for (rate, pitch) in
        [8000, 16000, 48000].into_iter().flat_map(|rate| [83.0, 140.0, 233.0].map(|p| (rate, p)))
    {
        let (original, mut concealer) = (voice(rate, pitch), Concealer::new(rate));
        let mut frames = original[..5].to_vec();
        frames[..3].iter_mut().for_each(|frame| concealer.heard(frame));
        frames[3].fill(0);
        assert!(concealer.conceal(&mut frames[3]));
        concealer.heard(&mut frames[4]);

        let error: Vec<i16> = frames[3].iter().zip(&original[3]).map(|(a, b)| a - b).collect();
        assert!(rms(&error) < rms(&original[3]) / 5.0, "{pitch} Hz at {rate}");
        assert!(largest_step(&frames) < largest_step(&original) * 5 / 4, "{pitch} Hz at {rate}");
        let crossfade = rate as usize / 250;
        assert_eq!((&frames[..3], &frames[4][crossfade..]), (&original[..3], &original[4][crossfade..]));
    }
}

#[test]
fn a_long_gap_fades_to_silence_in_80_ms() {
    let (original, mut concealer, mut frame) = (voice(8000, 100.0), Concealer::new(8000), vec![1; 160]);
    assert!(!concealer.conceal(&mut frame) && frame == [0; 160]);
    original[..2].iter().for_each(|frame| concealer.heard(&mut frame.clone()));

    let levels = [(); 6].map(|()| (concealer.conceal(&mut frame), rms(&frame) / rms(&original[0])));
    assert!(levels[0].1 > 0.99 && levels[3].1 < 0.25 && levels.is_sorted_by(|a, b| a.1 >= b.1));
    assert!(levels[3].0 && levels[4..] == [(false, 0.0); 2]);

    frame.clone_from(&original[9]);
    concealer.heard(&mut frame);
    assert_eq!(frame, original[9]);
}

#[test]
fn a_splice_does_not_click() {
    let (original, mut concealer) = (voice(8000, 117.0), Concealer::new(8000));
    let mut frames = [0, 1, 3].map(|i| original[i].clone());
    assert!(largest_step(&frames) > 3 * largest_step(&original));

    frames[..2].iter_mut().for_each(|frame| concealer.heard(frame));
    concealer.splice();
    concealer.heard(&mut frames[2]);
    assert!(largest_step(&frames) < largest_step(&original) * 3 / 2);
}

proptest! {
    #[test]
    fn no_rate_frame_or_order_of_calls_panics(
        rate in 0..200_000u32,
        calls in prop::collection::vec((0..3, prop::collection::vec(any::<i16>(), 0..400)), 8),
    ) {
        let mut concealer = Concealer::new(rate);
        for (call, mut frame) in calls {
            match call {
                0 => concealer.heard(&mut frame),
                1 => _ = concealer.conceal(&mut frame),
                _ => concealer.splice(),
            }
        }
    }
}
