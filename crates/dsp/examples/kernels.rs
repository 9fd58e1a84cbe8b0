//! Times each per-packet operation on 20 ms frames: `cargo run --release -p rtpmesh-dsp --example kernels`.

use std::hint::black_box;
use std::time::Instant;

use rtpmesh_dsp::{Codec, Concealer, Decoder, Encoder, Resampler, dtmf, g711, g722, mix, power, voice};

/// Enough different frames that the branch predictor cannot learn them.
const FRAMES: usize = 500;

fn main() {
    let audio = babble(FRAMES * 960);
    let frame = |index: usize, len: usize| &audio[index * len..][..len];
    let (mut pcm, mut bytes, mut sum) = ([0i16; 960], [0u8; 160], [0i32; 160]);
    let mut payloads = vec![[0u8; 160]; FRAMES];

    for codec in [Codec::Pcmu, Codec::Pcma, Codec::G722] {
        let (mut encoder, mut decoder) = (Encoder::new(codec), Decoder::new(codec));
        let len = codec.sample_rate() as usize / 50;
        time(&format!("{codec:?} encode"), |i| encoder.encode(frame(i, len), black_box(&mut payloads[i])));
        time(&format!("{codec:?} decode"), |i| decoder.decode(&payloads[i], black_box(&mut pcm)));
    }
    let frames: Vec<_> = (0..FRAMES)
        .map(|i| std::array::from_fn(|lane| frame((i + 60 * lane) % FRAMES, 320).try_into().unwrap()))
        .collect();
    let (mut batches, mut decoded) = (vec![[[0; 160]; g722::LANES]; FRAMES], [[0; 320]; g722::LANES]);
    for count in [3, g722::LANES] {
        let [mut encoders, mut decoders] = [(); 2].map(|()| vec![g722::Stream::default(); count]);
        time(&format!("G722 encode, {count} at once"), |i| {
            g722::encode_many(&mut encoders, &frames[i], &mut batches[i])
        });
        time(&format!("G722 decode, {count} at once"), |i| {
            g722::decode_many(&mut decoders, &batches[i], black_box(&mut decoded))
        });
    }
    let mut encoder = Encoder::new(Codec::Opus);
    time("Opus encode, 16 kHz", |i| encoder.encode_at(16000, frame(i, 320), black_box(&mut bytes)));
    for codec in [Codec::Ilbc20, Codec::Opus] {
        let (mut encoder, len) = (Encoder::new(codec), codec.sample_rate() as usize / 50);
        let mut packets = vec![([0u8; 400], 0); FRAMES];
        time(&format!("{codec:?} encode"), |i| {
            packets[i].1 = encoder.encode(frame(i, len), &mut packets[i].0)
        });
        let mut decoder = Decoder::for_rate(codec, 8000);
        time(&format!("{codec:?} decode, 8 kHz"), |i| {
            decoder.decode(&packets[i].0[..packets[i].1], &mut pcm)
        });
    }
    time("mu-law to A-law", |i| g711::ulaw_to_alaw(&payloads[i], black_box(&mut bytes)));
    for (from, to) in [(8000, 16000), (16000, 8000), (8000, 48000), (48000, 8000), (44100, 8000)] {
        let (mut resampler, len) = (Resampler::new(from, to), from as usize / 50);
        time(&format!("resample {from} to {to}"), |i| resampler.process(frame(i, len), black_box(&mut pcm)));
    }
    time("mix and mix-minus", |i| {
        mix::add(black_box(&mut sum), frame(i, 160));
        mix::minus(&sum, frame(i, 160), black_box(&mut pcm));
    });
    for (name, factor) in [("limiter, idle", 1), ("limiter, limiting", 40)] {
        let loud: Vec<_> = audio.iter().map(|&sample| factor * i32::from(sample)).collect();
        let mut limiter = mix::Limiter::default();
        time(name, |i| limiter.process(&loud[i * 160..][..160], frame(i, 160), black_box(&mut pcm)));
    }
    let (mut gate, mut activity) = (voice::Gate::new(300.0), voice::Activity::new(300.0));
    time("gate", |_| gate.process(black_box(&mut pcm[..160])));
    time("speech activity", |i| activity.push(Some(frame(i, 160))));
    for rate in [8000, 48000] {
        let mut detector = dtmf::Detector::new(rate);
        time(&format!("DTMF detector at {rate}"), |i| detector.process(frame(i, rate as usize / 50)));
    }
    let mut blocker = power::DcBlocker::default();
    time("power after DC blocker", |i| blocker.rms(frame(i, 160)));
    let mut concealer = Concealer::new(8000);
    time("concealer, no loss", |_| concealer.heard(black_box(&mut pcm[..160])));
    time("concealer, heard + lost", |i| {
        pcm[..160].copy_from_slice(frame(i, 160));
        concealer.heard(&mut pcm[..160]);
        concealer.conceal(black_box(&mut pcm[..160]))
    });
}

/// Prints the best of several passes, which is the one least disturbed by other programs.
fn time<T>(name: &str, mut work: impl FnMut(usize) -> T) {
    let pass = |_| {
        let start = Instant::now();
        (0..FRAMES).for_each(|index| drop(black_box(work(index))));
        start.elapsed().as_secs_f64() * 1e6 / FRAMES as f64
    };
    let begun = Instant::now();
    let passes = (0..50).take_while(|_| begun.elapsed().as_secs() < 2);
    println!("{name:<26}{:>7.2} µs", passes.map(pass).fold(f64::MAX, f64::min));
}

/// Resonant noise that swells and fades like syllables.
fn babble(len: usize) -> Vec<i16> {
    let (mut seed, mut last, mut before) = (1u32, 0.0f32, 0.0f32);
    let sample = |i: usize| {
        seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (last, before) = (f32::from((seed >> 16) as i16) / 16.0 + 1.6 * last - 0.8 * before, last);
        (last * (i as f32 / 1000.0).sin()) as i16
    };
    (0..len).map(sample).collect()
}
