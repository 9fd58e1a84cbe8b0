use std::f64::consts::TAU;

use proptest::prelude::*;
use rtpmesh_dsp::dtmf::{Detector, generate};
use rtpmesh_dsp::{Codec, Decoder, Encoder};

use crate::{analyse, decibels, noise};

const RATES: [u32; 3] = [8000, 16000, 48000];
/// The amplitude of a sine at 0 dBm0.
const DBM0: f64 = 22826.0;

fn frequencies(code: u8) -> [f64; 2] {
    let place = "123A456B789C*0#D".find(char::from(b"0123456789*#ABCD"[usize::from(code)])).unwrap();
    [[697.0, 770.0, 852.0, 941.0][place / 4], [1209.0, 1336.0, 1477.0, 1633.0][place % 4]]
}

/// How keys are sent. Times are in milliseconds, and pairs are the row and the column.
#[derive(Clone, Copy, Debug)]
struct Keypad {
    tone: f64,
    pause: f64,
    dbm0: [f64; 2],
    percent_off: [f64; 2],
    /// Where in each tone 10 ms are missing.
    drop_out: Option<f64>,
    /// How far white noise in the telephone band is below the two sines together.
    snr: f64,
    codec: Option<Codec>,
}

const PLAIN: Keypad = Keypad {
    tone: 40.0,
    pause: 40.0,
    dbm0: [-10.0; 2],
    percent_off: [0.0; 2],
    drop_out: None,
    snr: 100.0,
    codec: None,
};

impl Keypad {
    /// Every key twice running, each a little later in its frame; and each tone's code and samples.
    fn dial(self, rate: u32) -> (Vec<i16>, Vec<(u8, std::ops::Range<usize>)>) {
        let samples = |ms: f64| (ms * f64::from(rate) / 1000.0) as usize;
        let amplitudes = self.dbm0.map(|level| DBM0 * 10f64.powf(level / 20.0));
        let (mut audio, mut tones) = (vec![0; samples(100.0)], Vec::new());
        for press in 0..32 {
            let (code, start) = (press / 2, audio.len());
            let missing = self.drop_out.map_or(0..0, |at| samples(at)..samples(at + 10.0));
            audio.extend((0..samples(self.tone)).map(|i| {
                let sine = |part: usize| {
                    let hertz = frequencies(code)[part] * (1.0 + self.percent_off[part] / 100.0);
                    let phase = f64::from(press) * (1.0 + part as f64);
                    amplitudes[part] * (phase + TAU * hertz * i as f64 / f64::from(rate)).sin()
                };
                if missing.contains(&i) { 0 } else { (sine(0) + sine(1)) as i16 }
            }));
            tones.push((code, start..audio.len()));
            audio.resize(audio.len() + samples(self.pause + 0.625), 0);
        }
        audio.resize((audio.len() + samples(100.0)).next_multiple_of(samples(20.0)), 0);

        let power = (amplitudes[0].powi(2) + amplitudes[1].powi(2)) / 2.0 * f64::from(rate / 8000);
        let hiss = noise(power.sqrt() * 10f64.powf(-self.snr / 20.0), audio.len());
        audio.iter_mut().zip(hiss).for_each(|(sample, hiss)| *sample = sample.saturating_add(hiss));
        if let Some(codec) = self.codec {
            let (mut encoder, mut decoder, mut payload) =
                (Encoder::new(codec), Decoder::new(codec), [0; 400]);
            for frame in audio.chunks_mut(samples(20.0)) {
                let len = encoder.encode(frame, &mut payload);
                decoder.decode(&payload[..len], frame);
            }
        }
        (audio, tones)
    }

    /// Every press is reported once and in time, and delaying by three frames lets all of it be muted.
    fn is_accepted(self) {
        for rate in self.codec.map_or(RATES.to_vec(), |codec| vec![codec.sample_rate()]) {
            let ((audio, tones), frame) = (self.dial(rate), rate as usize / 50);
            let mut detector = Detector::new(rate);
            let found: Vec<_> = audio.chunks(frame).map(|frame| detector.process(frame)).collect();
            let presses: Vec<_> =
                (0..).zip(&found).filter_map(|(at, seen)| Some((at, seen.pressed?))).collect();
            let codes = Vec::from_iter(presses.iter().map(|press| press.1));
            assert_eq!(codes, Vec::from_iter(tones.iter().map(|tone| tone.0)), "{rate} Hz, {self:?}");
            for ((at, _), (code, tone)) in presses.into_iter().zip(tones) {
                let (first, last) = (tone.start / frame, (tone.end - 1) / frame);
                assert!((first..=first + 3).contains(&at), "{code} is late at {rate} Hz, {self:?}");
                assert!(found[at..=last.max(at)].iter().all(|seen| seen.sounding), "{rate} Hz, {self:?}");
            }
            assert!(!found[0].sounding && !found[found.len() - 2].sounding);
        }
    }

    fn is_rejected(self) {
        for rate in RATES {
            let mut detector = Detector::new(rate);
            for frame in self.dial(rate).0.chunks(rate as usize / 50) {
                assert_eq!(detector.process(frame), Default::default(), "{rate} Hz, {self:?}");
            }
        }
    }
}

#[test]
fn keys_are_heard_from_minus_3_to_minus_35_dbm0_however_long() {
    for level in [-3.0, -10.0, -25.0, -35.0] {
        Keypad { dbm0: [level; 2], ..PLAIN }.is_accepted();
    }
    Keypad { tone: 1500.0, snr: 15.0, ..PLAIN }.is_accepted();
    Keypad { dbm0: [-45.0; 2], ..PLAIN }.is_rejected();
}

#[test]
fn keys_may_be_out_of_tune_and_twisted_at_once() {
    for percent_off in [[0.0, 0.0], [1.5, 1.5], [1.5, -1.5], [-1.5, 1.5], [-1.5, -1.5]] {
        for dbm0 in [[-10.0, -10.0], [-10.0, -18.0], [-14.0, -10.0], [-22.0, -30.0]] {
            Keypad { percent_off, dbm0, ..PLAIN }.is_accepted();
        }
    }
}

#[test]
fn a_sine_3_5_percent_off_or_far_weaker_than_the_other_is_no_key() {
    for percent_off in [[3.5, 0.0], [-3.5, 0.0], [0.0, 3.5], [0.0, -3.5], [3.5, 3.5], [-3.5, -3.5]] {
        Keypad { percent_off, tone: 200.0, ..PLAIN }.is_rejected();
    }
    for dbm0 in [[-10.0, -24.0], [-20.0, -10.0], [-10.0, -100.0], [-100.0, -10.0]] {
        Keypad { dbm0, tone: 200.0, ..PLAIN }.is_rejected();
    }
}

#[test]
fn a_tone_of_23_ms_is_no_key() {
    for tone in [10.0, 20.0, 23.0] {
        Keypad { tone, ..PLAIN }.is_rejected();
    }
}

#[test]
fn keys_are_heard_15_db_above_noise() {
    Keypad { snr: 15.0, ..PLAIN }.is_accepted();
    Keypad { snr: 15.0, dbm0: [-24.0, -30.0], percent_off: [1.0, -1.0], ..PLAIN }.is_accepted();
}

#[test]
fn a_drop_out_neither_doubles_nor_delays_a_key() {
    for at in (2..90).step_by(3) {
        Keypad { tone: 100.0, drop_out: Some(at.into()), ..PLAIN }.is_accepted();
    }
}

#[test]
fn keys_are_heard_through_codecs() {
    for codec in [Codec::Pcmu, Codec::Pcma, Codec::G722, Codec::Opus] {
        for dbm0 in [[-6.0, -6.0], [-10.0, -10.0], [-10.0, -14.0], [-30.0, -28.0]] {
            Keypad { codec: Some(codec), dbm0, ..PLAIN }.is_accepted();
        }
    }
}

#[test]
fn a_generated_key_is_two_clean_sines_that_run_on_between_frames() {
    for (code, rate) in (0..16).zip(RATES.into_iter().cycle()) {
        let mut audio = vec![0; rate as usize];
        for (index, frame) in (0..).zip(audio.chunks_mut(rate as usize / 50)) {
            generate(code, rate, 4_000_000_000 + index * rate / 50, frame);
        }
        for hertz in frequencies(code) {
            let (level, rest) = analyse(&audio, rate, hertz);
            assert!((decibels(level / DBM0) + 10.0).abs() < 0.05 && decibels(rest / level).abs() < 0.01);
        }
        generate(16, rate, 0, &mut audio);
        assert!(audio.iter().all(|&sample| sample == 0));
    }
}

proptest! {
    #[test]
    fn any_rate_frame_size_and_offset_will_do(
        code in 0..16u8,
        rate in prop::sample::select(&[8000u32, 12000, 22050, 44100, 48000]),
        size in 1..480usize,
        offset in -8000..8000i16,
    ) {
        let (mut audio, mut detector) = (vec![0; rate as usize / 10], Detector::new(rate));
        generate(code, rate, 0, &mut audio);
        audio.iter_mut().for_each(|sample| *sample += offset);
        let keys: Vec<_> = audio.chunks(size).filter_map(|frame| detector.process(frame).pressed).collect();
        prop_assert_eq!(keys, [code]);
    }

    #[test]
    fn random_samples_are_no_key(rate: u32, mut audio in prop::collection::vec(any::<i16>(), 0..2000), code: u8) {
        prop_assert_eq!(Detector::new(rate).process(&audio), Default::default());
        generate(code, rate % 2 * rate, rate, &mut audio);
    }
}
