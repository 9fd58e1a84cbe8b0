//! The start state: the part of the excitation that is sent sample by sample (§3.5, §4.2).

use super::filter::{AllPole, Lpc, correlate, energy};
use super::frame::{Frame, MAX_STATE};
use super::tables::{STATE_LEVELS, STATE_LOG_PEAKS};
use super::{Mode, ORDER, SUBFRAME, best, nearest};

/// The quantiser expects the peak to be scaled to this.
const PEAK: f32 = 4.5;

/// Places the start state where the residual is strongest, leaning to the middle of the frame.
pub(super) fn locate(mode: Mode, residual: &[f32], frame: &mut Frame) {
    const TAPER: usize = 5;

    let middle = mode.subframes() / 2;
    let start = 1 + best((1..mode.subframes()).map(|start| {
        let pair = &residual[(start - 1) * SUBFRAME..][..2 * SUBFRAME];
        let edges = (0..TAPER).map(|i| {
            (pair[i].powi(2) + pair[pair.len() - 1 - i].powi(2)) * (i + 1) as f32 / (TAPER + 1) as f32
        });
        (energy(&pair[TAPER..pair.len() - TAPER]) + edges.sum::<f32>())
            * (1.0 - 0.1 * start.abs_diff(middle) as f32)
    }));
    let pair = &residual[(start - 1) * SUBFRAME..][..2 * SUBFRAME];
    frame.start = start as u8;
    frame.state_first =
        (energy(&pair[..mode.state_len()]) > energy(&pair[pair.len() - mode.state_len()..])).into();
}

/// Quantises a located start state, shaping the error by each subframe's `weighting` filter.
pub(super) fn encode(mode: Mode, residual: &[f32], filters: &[Lpc], weighting: &[Lpc], frame: &mut Frame) {
    let span = frame.state_span(mode);
    let mut state = [0.0; MAX_STATE];
    let state = &mut state[..span.len()];
    state.copy_from_slice(&residual[span.clone()]);
    disperse(&filters[span.start / SUBFRAME], state);

    let peak = state.iter().fold(1.0, |peak, sample| sample.abs().max(peak));
    frame.scale = nearest(STATE_LOG_PEAKS, peak.log10()) as u8;
    let scale = step(frame).recip();

    let mut error = AllPole::default();
    for ((at, sample), level) in span.zip(state).zip(&mut frame.state) {
        let (lpc, wanted) = (&weighting[at / SUBFRAME], *sample * scale);
        let index = nearest(STATE_LEVELS, wanted + error.ringing(lpc));
        error.step(lpc, wanted - STATE_LEVELS[index]);
        *level = index as u8;
    }
}

/// Writes the start state into its place in `excitation`.
pub(super) fn decode(mode: Mode, frame: &Frame, filters: &[Lpc], excitation: &mut [f32]) {
    let (span, step) = (frame.state_span(mode), step(frame));
    let lpc = &filters[span.start / SUBFRAME];
    let state = &mut excitation[span];
    // An all-pass filter run backwards in time undoes itself.
    for (sample, &level) in state.iter_mut().rev().zip(&frame.state) {
        *sample = step * STATE_LEVELS[usize::from(level)];
    }
    disperse(lpc, state);
    state.reverse();
}

fn step(frame: &Frame) -> f32 {
    10f32.powf(STATE_LOG_PEAKS[usize::from(frame.scale)]) / PEAK
}

/// Circular convolution with the all-pass filter z⁻¹⁰A(1/z)/A(z), which spreads a pitch pulse over many
/// samples so that eight levels can describe it.
fn disperse(lpc: &Lpc, state: &mut [f32]) {
    let len = state.len();
    let mut padded = [0.0; ORDER + 2 * MAX_STATE];
    padded[ORDER..][..len].copy_from_slice(state);
    let taps: [f32; ORDER + 1] = std::array::from_fn(|i| if i == 0 { 1.0 } else { lpc[i - 1] });
    let mut filtered = [0.0; 2 * MAX_STATE];
    correlate(&padded, &taps, &mut filtered[..len + ORDER]);
    AllPole::default().run(lpc, &mut filtered);
    for (i, sample) in state.iter_mut().enumerate() {
        *sample = filtered[i] + filtered[i + len];
    }
}
