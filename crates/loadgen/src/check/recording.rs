//! A stereo recording of a bridge: each side must hold every frame that one leg sent in the window.

use super::likeness;
use crate::plan::Plan;
use crate::{FRAME_SAMPLES, script};

/// Recordings are at 8 kHz.
const STEP: usize = 2;

/// A jitter buffer that grows moves the rest of the file. A search is slow, so a bad file gets only so many.
const MAX_SEARCHES: usize = 10;

/// How many of the window's frames are not in the recording of `call`, whose first leg is on the left.
pub fn missing(plan: &Plan, call: usize, sides: &[Vec<i16>; 2]) -> usize {
    (2 * call..).zip(sides).map(|(leg, side)| missing_from(side, plan, leg)).sum()
}

fn missing_from(side: &[i16], plan: &Plan, leg: usize) -> usize {
    let said = script::audio(plan, leg);
    let at = |start: usize| side.get(start..start + FRAME_SAMPLES / STEP);
    let (mut next, mut searches, mut missing) = (None, 0, 0);
    for frame in plan.window() {
        let said = &said[frame * FRAME_SAMPLES..];
        let holds = |&start: &usize| at(start).is_some_and(|audio| likeness::matches(audio, said, STEP));
        let mut found = next.filter(holds);
        if found.is_none() && searches < MAX_SEARCHES {
            searches += 1;
            let starts = (0..side.len()).filter_map(|start| Some((start, [(at(start)?, said)])));
            found = likeness::closest(starts, STEP).filter(holds);
        }
        missing += usize::from(found.is_none());
        next = found.or(next).map(|start| start + FRAME_SAMPLES / STEP);
    }
    missing
}
