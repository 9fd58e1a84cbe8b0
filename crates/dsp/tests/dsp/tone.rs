use proptest::prelude::*;
use rtpmesh_dsp::power::peak;
use rtpmesh_dsp::tone::{ToneError, render};

use crate::{analyse, sine};

fn level(description: &str, frequency: f64) -> f64 {
    (analyse(&render(description).unwrap(), 8000, frequency).0 / 32767.0 * 100.0).round() / 100.0
}

#[test]
fn segments_start_at_phase_zero_and_cycle_through_the_durations() {
    let beep = sine(8000, 425.0, 32767.0, 240);
    assert_eq!(render("425/0/425:30/10").unwrap(), [&beep[..], &[0; 80], &beep].concat());
    assert_eq!(render("425:30/999/junk").unwrap(), beep);
}

#[test]
fn gain_applies_to_each_sine_and_sums_saturate() {
    assert_eq!([400.0, 450.0].map(|frequency| level("400+450*0.25:1000", frequency)), [0.25, 0.25]);
    let doubled = sine(8000, 400.0, 65534.0, 80);
    assert_eq!(render("400+400:10").unwrap(), doubled);
}

#[test]
fn gain_ramps() {
    let peaks: Vec<_> =
        render("2000*1~0:400").unwrap().chunks(800).map(|part| (peak(part) + 50) / 328).collect();
    assert_eq!(peaks, [100, 75, 50, 25]);
}

#[test]
fn a_sweep_ends_at_its_second_frequency() {
    let audio = render("400~1400:1000").unwrap();
    let cycles = |part: &[i16]| part.windows(2).filter(|pair| pair[0] < 0 && pair[1] >= 0).count();
    assert!(cycles(&audio[..800]).abs_diff(45) <= 1 && cycles(&audio[7200..]).abs_diff(135) <= 1);
}

#[test]
fn modulation_adds_sidebands() {
    let levels = [25.0, 375.0, 400.0, 425.0].map(|frequency| level("400x25:1000", frequency));
    assert_eq!(levels, [0.0, 0.24, 0.53, 0.24]);
}

#[test]
fn errors_quote_the_part_at_fault() {
    for (description, error) in [
        ("400", ToneError::NoDurations),
        ("400+loud:20", ToneError::Frequency("loud".into())),
        ("4001:20", ToneError::Frequency("4001".into())),
        ("400*NaN:20", ToneError::Gain("NaN".into())),
        ("400:-1", ToneError::Duration("-1".into())),
        ("400/0:300001", ToneError::TooLong),
        (&format!("{}1:20", "1+".repeat(16)), ToneError::TooManySines),
    ] {
        assert_eq!(render(description), Err(error));
    }
}

proptest! {
    #[test]
    fn no_description_panics(
        description in prop_oneof![
            ".{0,20}",
            "([0-9]{1,3}[+~x*/]){0,4}(0|400|1e308|inf|-1)?:([0-9]{0,2}/){0,2}(0|20|0.01|1e308)",
        ],
    ) {
        let _ = render(&description);
    }
}
