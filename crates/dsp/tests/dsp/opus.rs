use proptest::prelude::*;
use rtpmesh_dsp::power::rms;
use rtpmesh_dsp::{Codec, Decoder, Encoder, OpusSettings, opus};

use crate::{analyse, decibels, sine};

/// A vowel whose pitch swoops, so that a lost packet cannot be guessed from the one before.
fn melody(frames: usize) -> Vec<i16> {
    let mut phase = 0.0f64;
    let sample = |i: usize| {
        phase += std::f64::consts::TAU * (170.0 + 40.0 * (i as f64 / 1500.0).sin()) / 48000.0;
        (1..8).map(|harmonic| 6000.0 / f64::from(harmonic) * (phase * f64::from(harmonic)).sin()).sum::<f64>()
            as i16
    };
    (0..960 * frames).map(sample).collect()
}

fn packets(encoder: &mut Encoder, audio: &[i16], ms: usize) -> Vec<Vec<u8>> {
    let packet = |pcm| {
        let mut payload = vec![0; 1200];
        let len = encoder.encode(pcm, &mut payload);
        payload[..len].to_vec()
    };
    audio.chunks(48 * ms).map(packet).collect()
}

fn decode(decoder: &mut Decoder, packets: &[Vec<u8>]) -> Vec<i16> {
    let audio = |payload: &Vec<u8>| {
        let mut out = [0; opus::MAX_SAMPLES];
        let len = decoder.decode(payload, &mut out);
        out[..len].to_vec()
    };
    packets.iter().flat_map(audio).collect()
}

#[test]
fn every_packet_time_decodes_to_every_rate() {
    for ms in [10, 20, 40, 60] {
        let packets = packets(&mut Encoder::new(Codec::Opus), &sine(48000, 1000.0, 10000.0, 28800), ms);
        assert!(packets.iter().all(|payload| Codec::Opus.samples(payload) == 48 * ms));
        for rate in opus::RATES {
            let mut decoder = Decoder::for_rate(Codec::Opus, rate);
            let audio = decode(&mut decoder, &packets);
            assert_eq!((decoder.rate(), audio.len()), (rate, rate as usize * 6 / 10));
            let (level, noise) = analyse(&audio[audio.len() / 2..], rate, 1000.0);
            assert!(
                decibels(level / 10000.0).abs() < 1.0 && decibels(level / noise) > 15.0,
                "{ms} ms, {rate} Hz"
            );
        }
    }
    let rate = |codec, wanted| Decoder::for_rate(codec, wanted).rate();
    assert_eq!([0, 22050, 96000].map(|wanted| rate(Codec::Opus, wanted)), [8000, 24000, 48000]);
    assert_eq!(rate(Codec::G722, 8000), 16000);
}

#[test]
fn the_bit_rate_is_as_set() {
    for bitrate in [8000, 32000, 128_000] {
        let settings = OpusSettings { bitrate, ..Default::default() };
        let mut encoder = Encoder::with_settings(Codec::Opus, settings);
        let bits = 8.0 * packets(&mut encoder, &melody(100), 20).concat().len() as f64 / 2.0;
        assert!((0.6..1.2).contains(&(bits / f64::from(bitrate))), "{bits} for {bitrate}");
        assert_eq!(encoder.settings(), settings);
    }
}

/// The ratio, in decibels, of the audio of lost packets to the error in what is made up for them.
fn recovery(settings: OpusSettings, ms: usize) -> f64 {
    let packets = packets(&mut Encoder::with_settings(Codec::Opus, settings), &melody(120), ms);
    let (mut decoder, mut signal, mut error) = (Decoder::new(Codec::Opus), 0.0, 0.0);
    for (index, pair) in packets.windows(2).enumerate() {
        let (mut lossy, mut made_up) = (decoder.clone(), vec![0; 48 * ms]);
        assert_eq!(lossy.recover(48 * ms, Some(&pair[1]), &mut made_up), 48 * ms);
        for (real, made_up) in decode(&mut decoder, &pair[..1]).into_iter().zip(made_up).filter(|_| index > 4)
        {
            signal += f64::from(real).powi(2);
            error += (f64::from(real) - f64::from(made_up)).powi(2);
        }
    }
    decibels((signal / error).sqrt())
}

#[test]
fn fec_restores_a_lost_packet() {
    for (bitrate, ms) in [(32000, 20), (32000, 10), (32000, 60), (20000, 20), (128_000, 20)] {
        let [with, without] =
            [true, false].map(|fec| recovery(OpusSettings { bitrate, fec, ..Default::default() }, ms));
        assert!(with > without + 2.0, "{bitrate} b/s, {ms} ms: {with} dB with FEC, {without} without");
    }
}

#[test]
fn loss_dtx_and_corruption_are_concealed() {
    let packets = packets(&mut Encoder::new(Codec::Opus), &sine(48000, 200.0, 10000.0, 9600), 20);
    let (mut decoder, toc) = (Decoder::for_rate(Codec::Opus, 8000), packets[9][0]);
    decode(&mut decoder, &packets);
    for len in [1, 160, 170, 2000] {
        let mut out = [i16::MAX; 2000];
        assert_eq!(decoder.clone().recover(len, None, &mut out), len);
        assert!(out[..len].iter().all(|&sample| sample < 16000) && (len == 1 || rms(&out[..160]) > 3000.0));
    }
    // The last says it holds two frames of equal length, in an odd number of bytes.
    for (payload, len) in [(vec![toc], 160), (vec![toc, 0], 160), (vec![toc | 1, 1, 2, 3], 320)] {
        assert_eq!(Codec::Opus.samples(&payload), 6 * len);
        let audio = decode(&mut decoder.clone(), &[payload]);
        assert!(audio.len() == len && rms(&audio) > 3000.0);
    }
    for invalid in [&[][..], &[toc | 3], &[toc | 3, 0], &[toc | 3, 7]] {
        assert_eq!((Codec::Opus.samples(invalid), decoder.decode(invalid, &mut [0; 960])), (0, 0));
    }
}

#[test]
fn a_copied_encoder_carries_on_the_same_stream() {
    let (audio, mut original) = (melody(10), Encoder::new(Codec::Opus));
    packets(&mut original, &audio, 20);
    let mut copy =
        Encoder::with_settings(Codec::Opus, OpusSettings { bitrate: 0, complexity: 99, fec: false });
    copy.clone_from(&original);
    let mut clone = original.clone();
    let expected = packets(&mut original, &audio, 20);
    drop(original);
    assert_eq!(copy.settings(), OpusSettings::default());
    assert!(packets(&mut copy, &audio, 20) == expected && packets(&mut clone, &audio, 20) == expected);
}

#[test]
fn stereo_keeps_its_sides_or_is_mixed_down() {
    let settings = OpusSettings { bitrate: 64000, fec: false, ..Default::default() };
    let [left, right] = [500.0, 1300.0].map(|hertz| sine(16000, hertz, 8000.0, 9600));
    let input: Vec<_> = left.into_iter().zip(right).flat_map(<[i16; 2]>::from).collect();
    let (mut encoder, mut payload) = (opus::Encoder::new(16000, 2, settings).unwrap(), [0; 1200]);
    assert_eq!(encoder.lookahead(), 312);
    let mut encode = |pcm| encoder.encode(pcm, &mut payload).map(|len| payload[..len].to_vec());
    let packets: Vec<_> = input.chunks(640).map(|pcm| encode(pcm).unwrap()).collect();
    assert_eq!(encode(&input[..600]), Err(opus::Error::Duration));

    let (mut decoder, mut both) = (opus::Decoder::new(16000, 2).unwrap(), vec![0; input.len()]);
    for (payload, out) in packets.iter().zip(both.chunks_mut(640)) {
        assert_eq!(decoder.decode(payload, out), Ok(640));
    }
    assert_eq!(decoder.decode(&packets[0], &mut [0; 639]), Err(opus::Error::NoRoom));
    let mono = decode(&mut Decoder::for_rate(Codec::Opus, 16000), &packets);
    for (side, hertz) in [500.0, 1300.0].into_iter().enumerate() {
        let audio: Vec<_> = both[9600 + side..].iter().step_by(2).copied().collect();
        let (level, rest) = analyse(&audio, 16000, hertz);
        assert!(decibels(level / 8000.0).abs() < 1.0 && decibels(level / rest) > 15.0);
        assert!(decibels(analyse(&mono[4800..], 16000, hertz).0 / 4000.0).abs() < 1.0);
    }
}

#[test]
fn other_formats_are_refused() {
    for (rate, channels) in [(44100, 1), (0, 1), (48000, 0), (48000, 3)] {
        assert_eq!(opus::Decoder::new(rate, channels).err(), Some(opus::Error::Format));
        assert_eq!(opus::Encoder::new(rate, channels, Default::default()).err(), Some(opus::Error::Format));
    }
}

proptest! {
    #[test]
    fn any_packets_decode_to_their_stated_length(
        rate in prop::sample::select(&opus::RATES),
        steps in prop::collection::vec((prop::collection::vec(any::<u8>(), 0..200), 0..7000usize, 0..7000usize), 1..6),
    ) {
        let mut decoder = Decoder::for_rate(Codec::Opus, rate);
        for (payload, lost, room) in steps {
            let mut out = vec![0; room];
            prop_assert_eq!(decoder.recover(lost, Some(&payload), &mut out), lost.min(room));
            let stated = Codec::Opus.samples(&payload) * rate as usize / 48000;
            prop_assert_eq!(decoder.decode(&payload, &mut out), stated.min(room));
        }
    }

    #[test]
    fn any_audio_is_encoded_within_the_room(
        (bitrate, complexity, fec) in (0..600_000u32, 0..12u8, any::<bool>()),
        len in prop::sample::select(&[0usize, 1, 480, 960, 961, 1440, 2880, 6000]),
        pattern in prop::collection::vec(any::<i16>(), 1..100),
        room in 0..300usize,
    ) {
        let (pcm, mut out) = (Vec::from_iter(pattern.into_iter().cycle().take(len)), vec![0; room]);
        let written = Encoder::with_settings(Codec::Opus, OpusSettings { bitrate, complexity, fec }).encode(&pcm, &mut out);
        let valid = matches!(len, 480 | 960 | 2880) && room > 0;
        prop_assert_eq!(Codec::Opus.samples(&out[..written]), if valid { len } else { 0 });
    }
}
