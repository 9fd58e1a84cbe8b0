use proptest::prelude::*;
use rtpmesh_dsp::g711::*;
use rtpmesh_dsp::{Codec, Decoder, Encoder};

use crate::{analyse, decibels, sine};

const CODECS: [Codec; 3] = [Codec::Pcmu, Codec::Pcma, Codec::G722];
const INPUT: &[u8] = include_bytes!("fixtures/input.s16");
const ENCODED: &[u8] = include_bytes!("fixtures/encoded.g722");
const DECODED: &[u8] = include_bytes!("fixtures/decoded.s16");

fn samples(bytes: &[u8]) -> Vec<i16> {
    bytes.as_chunks().0.iter().copied().map(i16::from_le_bytes).collect()
}

#[test]
fn g711_has_the_standard_values() {
    assert_eq!([0, -1, 3, 4, i16::MAX, i16::MIN].map(linear_to_ulaw), [0xFF, 0x7F, 0xFF, 0xFE, 0x80, 0x00]);
    assert_eq!([0xFF, 0x7F, 0xFE, 0x80, 0x00].map(ulaw_to_linear), [0, 0, 8, 32124, -32124]);
    assert_eq!(
        [0, -1, -16, 16, i16::MAX, i16::MIN].map(linear_to_alaw),
        [0xD5, 0x55, 0x55, 0xD4, 0xAA, 0x2A]
    );
    assert_eq!([0xD5, 0x55, 0xAA, 0x2A].map(alaw_to_linear), [8, -8, 32256, -32256]);
}

#[test]
fn g711_keeps_every_sample_within_half_a_step() {
    for sample in i16::MIN..=i16::MAX {
        let tolerance = sample.unsigned_abs() / 32 + 8;
        assert!(ulaw_to_linear(linear_to_ulaw(sample)).abs_diff(sample) <= tolerance, "{sample}");
        assert!(alaw_to_linear(linear_to_alaw(sample)).abs_diff(sample) <= tolerance, "{sample}");
    }
}

#[test]
fn g711_transcoding_equals_decoding_then_encoding() {
    let (codes, mut out): ([u8; 256], _) = (std::array::from_fn(|code| code as u8), [0; 256]);
    ulaw_to_alaw(&codes, &mut out);
    assert_eq!(out, codes.map(ulaw_to_linear).map(linear_to_alaw));
    alaw_to_ulaw(&codes, &mut out);
    assert_eq!(out, codes.map(alaw_to_linear).map(linear_to_ulaw));
}

#[test]
fn g722_matches_ffmpeg_bit_for_bit_at_any_packet_size() {
    for size in [1, 7, 80, 160, 480] {
        let (mut encoder, mut encoded) = (Encoder::new(Codec::G722), vec![0; ENCODED.len()]);
        for (pcm, out) in samples(INPUT).chunks(2 * size).zip(encoded.chunks_mut(size)) {
            assert_eq!(encoder.encode(pcm, out), out.len());
        }
        assert!(encoded == ENCODED, "encoding {size} bytes at a time");

        let (mut decoder, mut decoded) = (Decoder::new(Codec::G722), vec![0; DECODED.len() / 2]);
        for (payload, out) in
            [ENCODED, &INPUT[..1600]].concat().chunks(size).zip(decoded.chunks_mut(2 * size))
        {
            assert_eq!(decoder.decode(payload, out), Codec::G722.samples(payload));
        }
        assert!(decoded == samples(DECODED), "decoding {size} bytes at a time");
    }
}

#[test]
fn every_codec_has_unity_gain() {
    for codec in CODECS {
        let rate = codec.sample_rate();
        let (mut audio, mut payload) = (sine(rate, 1010.0, 30000.0, rate as usize / 5), [0; 1600]);
        Encoder::new(codec).encode(&audio, &mut payload);
        Decoder::new(codec).decode(&payload, &mut audio);

        let (level, noise) = analyse(&audio[audio.len() / 2..], rate, 1010.0);
        assert!(decibels(level / 30000.0).abs() < 0.1 && decibels(level / noise) > 30.0, "{codec:?}");
    }
}

proptest! {
    #[test]
    fn any_input_is_coded_as_far_as_the_output_has_room(
        codec in prop::sample::select(&CODECS),
        bytes in prop::collection::vec(any::<u8>(), 0..1500),
        room in 0..1500usize,
    ) {
        let per_byte = codec.samples(&[0]);
        let decoded = Decoder::new(codec).decode(&bytes, &mut vec![0; room]);
        prop_assert_eq!(decoded, bytes.len().min(room / per_byte) * per_byte);
        let encoded = Encoder::new(codec).encode(&samples(&bytes), &mut vec![0; room]);
        prop_assert_eq!(encoded, room.min(bytes.len() / 2 / per_byte));
    }
}

#[test]
fn g722_survives_any_code_held_for_a_long_time() {
    let (mut decoder, mut out) = (Decoder::new(Codec::G722), [0; 8000]);
    for code in 0..=255 {
        assert_eq!(decoder.decode(&[code; 4000], &mut out), 8000);
    }
}

#[test]
fn packet_times_are_those_the_codec_has() {
    for (codec, expected) in [
        (Codec::Pcma, [1, 10, 25, 30, 50, 60, 100]),
        (Codec::G722, [1, 10, 25, 30, 50, 60, 100]),
        (Codec::Ilbc20, [20, 20, 20, 20, 40, 60, 100]),
        (Codec::Ilbc30, [30, 30, 30, 30, 30, 60, 90]),
        (Codec::Opus, [10, 10, 20, 20, 40, 60, 60]),
    ] {
        assert_eq!([0, 10, 25, 30, 50, 60, 100].map(|wanted| codec.packet_ms(wanted)), expected);
        for ms in expected {
            let (pcm, mut payload) = (vec![0; (ms * codec.sample_rate() / 1000) as usize], [0; 1200]);
            let len = Encoder::new(codec).encode(&pcm, &mut payload);
            assert_eq!(codec.samples(&payload[..len]), pcm.len(), "{codec:?}, {ms} ms");
        }
    }
}

#[test]
fn ilbc_takes_whole_frames_and_conceals_any_length() {
    for codec in [Codec::Ilbc20, Codec::Ilbc30] {
        let (mut audio, mut payload) = (sine(8000, 400.0, 8000.0, 960), [0; 300]);
        let (len, mut decoder) = (Encoder::new(codec).encode(&audio, &mut payload), Decoder::new(codec));
        assert_eq!(decoder.decode(&payload[..len - 1], &mut audio), 0);
        assert_eq!(decoder.decode(&payload[..len], &mut audio), 960);

        let (mut at_once, mut in_pieces) = ([0; 480], [0; 480]);
        assert_eq!(decoder.clone().recover(480, None, &mut at_once), 480);
        for piece in in_pieces.chunks_mut(100) {
            assert_eq!(decoder.recover(100, None, piece), piece.len());
        }
        assert!(at_once == in_pieces && rtpmesh_dsp::power::rms(&at_once) > 2000.0);
    }
    assert_eq!(Decoder::new(Codec::G722).recover(320, None, &mut [0; 320]), 0);
}
