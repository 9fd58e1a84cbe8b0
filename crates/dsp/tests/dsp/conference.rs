use proptest::prelude::*;
use rtpmesh_dsp::mix::{self, Limiter};
use rtpmesh_dsp::power::{peak, rms};
use rtpmesh_dsp::voice::{Activity, Gate};

use crate::{analyse, decibels, noise, sine};

const RATES: [u32; 3] = [8000, 16000, 48000];
const MINUS_3_DBFS: f64 = 23198.0;

fn limit(limiter: &mut Limiter, rate: u32, sum: &[i32]) -> Vec<i16> {
    let (mut out, frame) = (vec![0; sum.len()], rate as usize / 50);
    sum.chunks(frame).zip(out.chunks_mut(frame)).for_each(|(sum, out)| limiter.process(sum, &[], out));
    out
}

fn times(audio: &[i16], factor: i32) -> Vec<i32> {
    audio.iter().map(|&sample| factor * i32::from(sample)).collect()
}

#[test]
fn five_loud_members_are_turned_down_not_distorted() {
    let tones = [310.0, 470.0, 730.0, 1130.0, 1790.0];
    for rate in RATES {
        let mut sum = vec![0; 2 * rate as usize];
        tones
            .iter()
            .for_each(|&hertz| mix::add(&mut sum, &sine(rate, hertz, MINUS_3_DBFS, 2 * rate as usize)));
        let heard = &limit(&mut Limiter::default(), rate, &sum)[rate as usize..];

        let wanted: f64 = tones.iter().map(|&hertz| analyse(heard, rate, hertz).0.powi(2) / 2.0).sum();
        let unwanted = f64::from(rms(heard)).powi(2) - wanted;
        assert!(decibels((wanted / unwanted).sqrt()) > 25.0, "{wanted} {unwanted}");
        assert!((29000..=32767).contains(&peak(heard)));
        assert!(heard.windows(2).all(|pair| pair.iter().any(|sample| sample.unsigned_abs() < 32767)));
    }
}

#[test]
fn the_gain_comes_back_smoothly_within_half_a_second() {
    for rate in RATES {
        let mut limiter = Limiter::default();
        limit(&mut limiter, rate, &times(&sine(rate, 400.0, 30000.0, rate as usize / 10), 3));
        let after = limit(&mut limiter, rate, &vec![10000; rate as usize]);
        assert!(after[0] < 3500 && after[rate as usize / 5] < 9000);
        assert!(after.windows(2).all(|pair| (0..=3).contains(&(pair[1] - pair[0]))));
        assert!(after[rate as usize / 2..].iter().all(|&sample| sample == 10000));
    }
}

#[test]
fn the_gain_starts_down_ahead_of_a_peak() {
    let (mut sum, mut out) = ([10000; 160], [0; 160]);
    sum[100] = 60000;
    Limiter::default().process(&sum, &[], &mut out);
    assert!(out[..100].windows(2).all(|pair| (0..50).contains(&(pair[0] - pair[1]))));
    assert!(out[0] > 9900 && out[100] > 32000 && out[159] == 5000);
}

#[test]
fn scaling_rounds_and_saturates() {
    for (gain, expected) in
        [(1.0, [3, -7, 32767, -32768]), (0.25, [1, -2, 8192, -8192]), (10.0, [30, -70, 32767, -32768])]
    {
        let mut frame = [3, -7, i16::MAX, i16::MIN];
        mix::scale(&mut frame, gain);
        assert_eq!(frame, expected);
    }
}

/// Which frames the gate lets through.
fn gate(audio: &mut [i16], rate: u32) -> Vec<bool> {
    let mut gate = Gate::new(300.0);
    audio.chunks_mut(rate as usize / 50).map(|frame| gate.process(frame)).collect()
}

#[test]
fn the_gate_stays_shut_on_hiss_and_dc() {
    for rate in RATES {
        for level in [0.0, 104.0, 220.0] {
            let mut audio: Vec<_> = noise(level, 10 * rate as usize).iter().map(|hiss| hiss + 2000).collect();
            assert!(!gate(&mut audio, rate).contains(&true), "{level} at {rate} Hz");
        }
    }
}

#[test]
fn the_gate_passes_a_word_whole_then_holds_and_fades() {
    for rate in RATES {
        let frame = rate as usize / 50;
        let quiet = sine(rate, 200.0, 100.0, 30 * frame);
        let input = [&quiet[..], &sine(rate, 400.0, 3000.0, 10 * frame), &quiet].concat();
        let mut audio = input.clone();
        assert_eq!(gate(&mut audio, rate), Vec::from_iter((0..70).map(|at| (30..56).contains(&at))));
        assert_eq!(audio[..55 * frame], input[..55 * frame]);
        let fade = &audio[55 * frame..56 * frame];
        assert!(peak(&fade[..frame / 8]) > 90 && peak(&fade[frame - frame / 8..]) < 12);
    }
}

#[test]
fn the_gate_opens_for_a_soft_or_late_start() {
    let silence = vec![0; 4000];
    let mut soft = [&silence[..], &noise(200.0, 640), &sine(8000, 400.0, 3000.0, 800)].concat();
    let mut late = [&silence[..], &[0; 140], &sine(8000, 400.0, 600.0, 820)].concat();
    for audio in [&mut soft, &mut late] {
        let input = audio.clone();
        assert!(gate(audio, 8000).iter().enumerate().all(|(at, &open)| open == (at >= 25)));
        assert_eq!(*audio, input);
    }
}

#[test]
fn speech_takes_60_ms_to_start_and_500_ms_to_end() {
    for rate in RATES {
        let voice = sine(rate, 400.0, 1000.0 * 2f64.sqrt(), rate as usize / 50);
        let (hiss, mut activity) = (noise(100.0, voice.len()), Activity::new(300.0));
        let frame = |at| match at {
            10..20 | 40..50 => Some(&voice[..]),
            60.. => None,
            _ => Some(&hiss[..]),
        };
        let changes: Vec<_> = (0..1000)
            .filter_map(|at| activity.push(frame(at)).map(|(speaking, level)| (at, speaking, level.round())))
            .collect();
        assert_eq!(changes, [(12, true, 1000.0), (74, false, 0.0)]);
    }
}

#[test]
fn dc_and_clicks_are_not_speech() {
    let (mut audio, mut activity) = (vec![5000; 16000], Activity::new(300.0));
    for click in [1000, 3195, 7990] {
        audio[click..click + 20].fill(-30000);
    }
    assert!(audio.chunks(160).all(|frame| activity.push(Some(frame)).is_none()));
}

proptest! {
    #[test]
    fn a_mix_that_fits_is_exact(pairs in prop::collection::vec(any::<(i16, i16)>(), 0..960)) {
        let (others, own): (Vec<i16>, Vec<i16>) = pairs.into_iter().unzip();
        let (mut sum, mut out) = (times(&others, 1), vec![0; own.len()]);
        mix::add(&mut sum, &own);
        Limiter::default().process(&sum, &own, &mut out);
        prop_assert_eq!(out, others);
    }

    #[test]
    fn limiting_never_wraps_or_amplifies(sum in prop::collection::vec(any::<i32>(), 0..500), shift in 0..17) {
        let sum: Vec<_> = sum.iter().map(|total| total >> shift).collect();
        for (heard, total) in limit(&mut Limiter::default(), 8000, &sum).into_iter().zip(sum) {
            prop_assert!((total.min(0)..=total.max(0)).contains(&heard.into()));
        }
    }

    #[test]
    fn no_input_upsets_the_tools(sum: Vec<i32>, mut own: Vec<i16>, mut out: Vec<i16>, number: f32) {
        Limiter::default().process(&sum, &own, &mut out);
        Gate::new(number).process(&mut own);
        Activity::new(number).push(Some(&own));
        mix::scale(&mut own, number);
    }
}
