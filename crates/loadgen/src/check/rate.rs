//! A stream on the program's own clock must bring 50 packets a second, with no gap in its timestamps.

use std::ops::Range;

use super::Report;
use super::heard::Heard;
use crate::{FRAME_NS, FRAME_SAMPLES};

/// The program's clock is not ours, so a packet or two may fall either side of the window's edges.
const EDGE_PACKETS: usize = 2;

pub fn judge(heard: &Heard, times: Range<i64>, report: &mut Report) {
    let due = ((times.end - times.start + FRAME_NS / 2) / FRAME_NS) as usize;
    let positions: Vec<usize> = heard.arriving(times).map(|frame| frame.position).collect();
    let gaps = match (positions.first(), positions.last()) {
        (Some(first), Some(last)) => {
            let within = heard.frames.iter().filter(|frame| (first..=last).contains(&&frame.position));
            ((last - first) / FRAME_SAMPLES + 1).saturating_sub(within.count())
        }
        _ => due,
    };
    let shortfall = due.saturating_sub(positions.len() + EDGE_PACKETS);
    report.lost += gaps.max(shortfall).saturating_sub(heard.malformed);
    report.garbled += heard.malformed;
    report.surplus += heard.duplicates + positions.len().saturating_sub(due + EDGE_PACKETS);
}
