use rtpmesh_dsp::mix;
use rtpmesh_dsp::power::{DcBlocker, MovingAverage, peak, rms};

use crate::sine;

#[test]
fn levels_hold_at_full_scale_and_for_nothing() {
    assert_eq!((rms(&[i16::MIN; 960]), peak(&[5, i16::MIN])), (32768.0, 32768));
    assert_eq!((rms(&[]), peak(&[]), DcBlocker::default().rms(&[])), (0.0, 0, 0.0));
}

#[test]
fn an_offset_does_not_count_as_sound() {
    let frame: Vec<i16> = sine(8000, 400.0, 1000.0, 160).iter().map(|sample| sample + 9000).collect();
    let mut blocker = DcBlocker::default();
    let levels = [(); 20].map(|()| blocker.rms(&frame));
    assert!((levels[19] - 707.0).abs() < 5.0);
}

#[test]
fn the_average_divides_by_the_whole_window_and_never_drifts() {
    let mut average = MovingAverage::new(4);
    assert_eq!([100.0; 5].map(|level| average.push(level)), [25.0, 50.0, 75.0, 100.0, 100.0]);
    for i in 0..1_000_000 {
        average.push(i as f32 * 0.0317);
    }
    assert_eq!([f32::NAN, f32::INFINITY, 0.0, 0.0, 0.0, 0.0].map(|level| average.push(level))[5], 0.0);
    assert_eq!(MovingAverage::new(0).push(7.0), 7.0);
}

#[test]
fn members_hear_everyone_else_clipped_and_never_wrapped() {
    let (members, mut sum, mut out) =
        ([[30000, -30000, 1], [30000, -30000, 20], [5, -30000, 300]], [0; 3], [0; 3]);
    members.iter().for_each(|frame| mix::add(&mut sum, frame));
    mix::minus(&sum, &members[0], &mut out);
    assert_eq!(out, [30005, i16::MIN, 320]);
    mix::saturate(&sum, &mut out);
    assert_eq!(out, [i16::MAX, i16::MIN, 321]);
}
