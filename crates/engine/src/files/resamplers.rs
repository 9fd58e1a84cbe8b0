//! Shares filters between files of one rate. Designing one takes longer than decoding a second of MP3.

use std::collections::VecDeque;
use std::sync::Mutex;

use rtpmesh_dsp::Resampler;

use super::lock;
use super::progress::computing;

/// Pairs of rates remembered. A filter takes 1 MiB at most.
const MAX_KEPT: usize = 16;

static KEPT: Mutex<VecDeque<Resampler>> = Mutex::new(VecDeque::new());

/// A resampler whose output lines up with its input.
pub(super) fn aligned(from: u32, to: u32) -> Resampler {
    if let Some(known) = lock(&KEPT).iter().find(|known| known.rates() == (from, to)) {
        return known.clone();
    }
    let mut resampler = computing(|| Resampler::new(from, to));
    resampler.reset_aligned();
    let mut kept = lock(&KEPT);
    kept.push_front(resampler.clone());
    kept.truncate(MAX_KEPT);
    resampler
}
