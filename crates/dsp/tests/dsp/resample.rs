use proptest::prelude::*;
use rtpmesh_dsp::Resampler;

use crate::{analyse, decibels, sine};

const RATES: [u32; 10] = [8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 96000, 44101];

fn pairs() -> impl Iterator<Item = (u32, u32)> {
    RATES.into_iter().flat_map(|from| RATES.map(|to| (from, to))).filter(|(from, to)| from != to)
}

/// The settled response to a tone of amplitude 30000: 40 ms of it, a whole number of cycles of any
/// multiple of 25 Hz. The odd rate needs a whole second for that.
fn response(resampler: &mut Resampler, frequency: u32) -> Vec<i16> {
    let (from, to) = resampler.rates();
    let len = if to % 25 == 0 { to / 25 } else { to } as usize;
    let input = sine(from, frequency.into(), 30000.0, (len + 1000) * from as usize / to as usize);
    let mut out = vec![0; resampler.max_output(input.len())];
    resampler.reset();
    let count = resampler.process(&input, &mut out);
    out[count - len..count].to_vec()
}

#[test]
fn the_pass_band_is_flat_and_its_images_are_60_db_down() {
    for (from, to) in pairs() {
        let (mut resampler, edge) = (Resampler::new(from, to), from.min(to) * 7 / 16 / 25 * 25);
        for frequency in [100, 1025, edge] {
            let (level, rest) = analyse(&response(&mut resampler, frequency), to, frequency.into());
            assert!(decibels(level / 30000.0).abs() < 0.05, "{from} to {to}: {level} at {frequency} Hz");
            assert!(decibels(rest / level) < -60.0, "{from} to {to}: {rest} beside {frequency} Hz");
        }
    }
}

#[test]
fn aliases_are_60_db_down() {
    for (from, to) in pairs().filter(|(from, to)| from > &(to + 1)) {
        let mut resampler = Resampler::new(from, to);
        for frequency in [10, 50, 100, 500, 2000, 9000].map(|above| to / 2 + above) {
            if frequency < from / 2 {
                let level = rtpmesh_dsp::power::peak(&response(&mut resampler, frequency));
                assert!(decibels(f64::from(level) / 30000.0) < -60.0, "{from} to {to}: {frequency} Hz");
            }
        }
    }
}

#[test]
fn twenty_milliseconds_in_gives_twenty_out_with_little_delay() {
    for (from, to) in pairs().filter(|(from, to)| from % 50 == 0 && to % 50 == 0) {
        let mut resampler = Resampler::new(from, to);
        for _ in 0..3 {
            assert_eq!(resampler.process(&vec![0i16; from as usize / 50], &mut [0; 2000]), to as usize / 50);
        }
        assert!(resampler.delay() as f64 / f64::from(from) < 0.0045);
    }
}

#[test]
fn equal_rates_copy() {
    let mut out = [0; 4];
    assert_eq!(Resampler::new(8000, 8000).process(&[1, i32::MAX, 3], &mut out), 3);
    assert_eq!(out, [1, i32::MAX, 3, 0]);
}

#[test]
fn sums_pass_beyond_16_bits_while_samples_saturate() {
    let (mut sums, mut samples) = ([0i32; 320], [0i16; 320]);
    Resampler::new(8000, 16000).process(&[200_000; 160], &mut sums);
    assert_eq!(sums[200..], [200_000; 120]);

    // A step overshoots, which would wrap to negative.
    Resampler::new(8000, 16000).process(&[i16::MAX; 160], &mut samples);
    assert!(samples[65..].iter().all(|&sample| sample > 29_000));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn chunk_sizes_and_a_short_buffer_do_not_change_what_follows(
        from in prop_oneof![prop::sample::select(&RATES), 0..250_000u32],
        to in prop_oneof![prop::sample::select(&RATES), 0..250_000u32],
        input in prop::collection::vec(any::<i16>(), 0..1000),
        size in 1..400usize,
    ) {
        let mut resampler = Resampler::new(from, to);
        let mut whole = vec![0; resampler.max_output(input.len())];
        prop_assert_eq!(resampler.process(&input, &mut whole), whole.len());

        resampler.reset();
        let (dropped, rest) = input.split_at(input.len() / 4);
        prop_assert_eq!(resampler.process(dropped, &mut []), 0);
        let mut pieces = Vec::new();
        for chunk in rest.chunks(size) {
            let mut out = vec![0; resampler.max_output(size)];
            let count = resampler.process(chunk, &mut out);
            pieces.extend_from_slice(&out[..count]);
        }
        prop_assert_eq!(&pieces, &whole[resampler.max_output(dropped.len())..]);
    }
}
