mod live;
mod measure;

use std::f64::consts::TAU;

use measure::{ideal, power, segmental_snr, snr, spectral_distance};
use proptest::collection::vec;
use proptest::prelude::*;
use rtpmesh_dsp::ilbc::{Decoder, Encoder, Mode};

const MODES: [Mode; 2] = [Mode::Ms20, Mode::Ms30];
const SPEECH: &[u8] = include_bytes!("fixtures/speech.s16");

/// [`SPEECH`] as WebRTC encodes it, and that as WebRTC decodes it.
fn webrtc(mode: Mode) -> (&'static [u8], Vec<i16>) {
    match mode {
        Mode::Ms20 => {
            (include_bytes!("fixtures/encoded20.ilbc"), samples(include_bytes!("fixtures/decoded20.s16")))
        }
        Mode::Ms30 => {
            (include_bytes!("fixtures/encoded30.ilbc"), samples(include_bytes!("fixtures/decoded30.s16")))
        }
    }
}

fn samples(bytes: &[u8]) -> Vec<i16> {
    bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect()
}

fn encode(mode: Mode, pcm: &[i16]) -> Vec<u8> {
    let mut payload = vec![0; pcm.len() / mode.samples() * mode.bytes()];
    assert_eq!(Encoder::new(mode).encode(pcm, &mut payload), payload.len());
    payload
}

fn decode(mode: Mode, payload: &[u8]) -> Vec<i16> {
    let mut pcm = vec![0; payload.len() / mode.bytes() * mode.samples()];
    assert_eq!(Decoder::new(mode).decode(payload, &mut pcm), pcm.len());
    pcm
}

/// Sets the empty-frame bit of the chosen frames.
fn lose(mode: Mode, payload: &[u8], is_lost: impl Fn(usize) -> bool) -> Vec<u8> {
    let mut payload = payload.to_vec();
    for (i, frame) in payload.chunks_exact_mut(mode.bytes()).enumerate() {
        frame[mode.bytes() - 1] |= u8::from(is_lost(i));
    }
    payload
}

/// A steady vowel with a period of 57 samples.
fn vowel(len: usize) -> Vec<i16> {
    let harmonic = |i: usize, k: usize| 4000.0 / k as f64 * (TAU * (i * k) as f64 / 57.0).sin();
    (0..len).map(|i| (1..20).map(|k| harmonic(i, k)).sum::<f64>() as i16).collect()
}

#[test]
fn decodes_webrtcs_frames_as_webrtc_does() {
    for mode in MODES {
        let (payload, expected) = webrtc(mode);
        let audio = decode(mode, payload);
        let (whole, segmental) = (snr(&expected, &audio), segmental_snr(&expected, &audio));
        assert!(whole > 26.0 && segmental > 30.0, "{mode:?}: {whole} and {segmental} dB");
    }
}

#[test]
fn encodes_as_faithfully_as_webrtc() {
    for mode in MODES {
        let speech = samples(SPEECH);
        let ideal = ideal(mode, &speech);
        let [ours, theirs] = [decode(mode, &encode(mode, &speech)), webrtc(mode).1]
            .map(|audio| [segmental_snr, spectral_distance].map(|measure| measure(&ideal, &audio)));
        assert!(
            ours[0] > theirs[0] - 0.3 && ours[1] < theirs[1] + 0.1,
            "{mode:?}: {ours:?} against {theirs:?}"
        );
    }
}

#[test]
fn frames_come_out_the_same_singly_or_together() {
    for mode in MODES {
        let speech = samples(SPEECH);
        let payload = encode(mode, &speech);
        let audio = decode(mode, &payload);
        let (mut encoder, mut decoder) = (Encoder::new(mode), Decoder::new(mode));
        let (mut bytes, mut pcm) = ([0; 100], [0; 480]);
        for (i, frame) in speech.chunks(mode.samples()).enumerate() {
            let len = encoder.encode(frame, &mut bytes);
            assert_eq!(bytes[..len], payload[i * len..][..mode.bytes()]);
            let len = decoder.decode(&bytes[..len], &mut pcm);
            assert_eq!(pcm[..len], audio[i * len..][..mode.samples()]);
        }
    }
}

#[test]
fn silence_stays_silent() {
    for mode in MODES {
        let audio = decode(mode, &encode(mode, &[0; 4800]));
        assert!(power(&audio) < 16.0, "{mode:?}: {}", power(&audio));
        let mut first = [1; 240];
        let len = Decoder::new(mode).conceal(&mut first);
        assert_eq!(first[..len], vec![0; mode.samples()]);
    }
}

#[test]
fn full_scale_audio_clips_and_does_not_wrap() {
    let square: Vec<i16> = (0..4800).map(|i| if i / 10 % 2 == 0 { i16::MAX } else { i16::MIN }).collect();
    for mode in MODES {
        let snr = snr(&ideal(mode, &square), &decode(mode, &encode(mode, &square)));
        assert!(snr > 8.0, "{mode:?}: {snr} dB");
    }
}

#[test]
fn a_lost_frame_of_a_vowel_is_continued_in_phase() {
    for mode in MODES {
        let payload = encode(mode, &vowel(4800));
        let (clean, lossy) =
            (decode(mode, &payload), decode(mode, &lose(mode, &payload, |frame| frame == 10)));
        let around = 10 * mode.samples()..12 * mode.samples();
        let snr = snr(&clean[around.clone()], &lossy[around]);
        assert!(snr > 10.0, "{mode:?}: {snr} dB");
    }
}

#[test]
fn a_long_loss_fades_to_silence_and_leaves_no_trace() {
    for mode in MODES {
        let payload = encode(mode, &vowel(9600));
        let lossy = lose(mode, &payload, |frame| (2400..7200).contains(&(frame * mode.samples())));
        let (clean, lossy) = (decode(mode, &payload), decode(mode, &lossy));
        let levels: Vec<_> = lossy[2560..3760].chunks(228).map(power).collect();
        assert!(levels.is_sorted_by(|a, b| a > b) && levels[0] > power(&clean) / 2.0, "{mode:?}: {levels:?}");
        assert_eq!(power(&lossy[4320..7200]), 0.0);
        assert!(snr(&clean[8400..], &lossy[8400..]) > 60.0);
    }
}

#[test]
fn empty_and_impossible_frames_are_concealed() {
    // Bits count from the top of the first byte.
    let set = |frame: &[u8], bits: &[usize], value: u8| {
        let mut frame = frame.to_vec();
        bits.iter()
            .for_each(|bit| frame[bit / 8] = frame[bit / 8] & !(0x80 >> (bit % 8)) | value << (7 - bit % 8));
        frame
    };
    for (mode, bits, value) in [
        (Mode::Ms20, &[303][..], 1),
        (Mode::Ms30, &[399], 1),
        // A start state outside the frame.
        (Mode::Ms20, &[20, 21], 0),
        (Mode::Ms30, &[40, 41, 42], 0),
        (Mode::Ms30, &[40, 41], 1),
        // Vector 126 or 127 of a codebook of 126.
        (Mode::Ms20, &[29, 30, 31, 32, 33, 34], 1),
    ] {
        let (before, rest) = webrtc(mode).0.split_at(10 * mode.bytes());
        let (frame, after) = rest.split_at(mode.bytes());
        let audio = decode(mode, &[before, &set(frame, bits, value), after].concat());

        let (mut decoder, mut expected) = (Decoder::new(mode), vec![0; audio.len()]);
        let mut at = decoder.decode(before, &mut expected);
        at += decoder.conceal(&mut expected[at..]);
        decoder.decode(after, &mut expected[at..]);
        assert!(audio == expected, "{mode:?} with bits {bits:?} set to {value}");
    }
}

proptest! {
    #[test]
    fn any_payload_fills_whole_frames_and_is_forgotten(
        mode in prop::sample::select(&MODES[..]),
        bytes in vec(prop_oneof![any::<u8>(), Just(0xfe)], 0..600),
        repeats in 0..50usize,
        room in 0..12000usize,
    ) {
        // Repeating a frame gives an unstable filter time to run away.
        let payload = [bytes[..bytes.len().min(mode.bytes())].repeat(repeats), bytes].concat();
        let (mut decoder, mut out) = (Decoder::new(mode), vec![7; room]);
        let len = decoder.decode(&payload, &mut out);
        assert_eq!(len, (payload.len() / mode.bytes()).min(room / mode.samples()) * mode.samples());
        assert!(out[len..].iter().all(|&x| x == 7));
        assert_eq!(decoder.conceal(&mut out), if room < mode.samples() { 0 } else { mode.samples() });

        let speech = &webrtc(mode).0[..2400 / mode.samples() * mode.bytes()];
        let mut audio = [0; 2400];
        decoder.decode(speech, &mut audio);
        assert!(snr(&decode(mode, speech)[1200..], &audio[1200..]) > 40.0);
    }

    #[test]
    fn any_audio_encodes_to_whole_valid_frames(
        mode in prop::sample::select(&MODES[..]),
        runs in vec((prop_oneof![any::<i16>(), -2..2i16, Just(i16::MIN), Just(i16::MAX)], 1..60usize), 0..60),
        room in 0..400usize,
    ) {
        let pcm: Vec<_> = runs.into_iter().flat_map(|(sample, len)| vec![sample; len]).collect();
        let mut out = vec![7; room];
        let len = Encoder::new(mode).encode(&pcm, &mut out);
        assert_eq!(len, (pcm.len() / mode.samples()).min(room / mode.bytes()) * mode.bytes());
        assert!(out[len..].iter().all(|&x| x == 7));
        // A new decoder conceals with silence, which no valid frame decodes to.
        assert!(out[..len].chunks(mode.bytes()).all(|frame| power(&decode(mode, frame)) > 0.0));
    }
}
