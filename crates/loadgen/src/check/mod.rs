//! Judges a finished run: what was delivered, how late, and whether it is the right audio.

mod bridge;
mod conference;
mod echo;
mod heard;
mod likeness;
mod opus;
mod prompt;
mod rate;
pub mod recording;
#[cfg(test)]
mod tests;

use serde::Serialize;

use crate::plan::{Plan, Topology};
use crate::trace::Trace;

#[derive(Debug, Default, Serialize)]
pub struct Report {
    /// Packets sent in the window, which is also how many should come back.
    pub packets: usize,
    pub lost: usize,
    /// Frames that came back malformed, silent, at the wrong level or as other audio.
    pub garbled: usize,
    /// Duplicates, and packets beyond 50 a second.
    pub surplus: usize,
    /// Over intact audio only; `None` if there was none.
    pub delay: Option<Percentiles>,
    pub opus: Option<opus::Encoding>,
}

/// In milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Percentiles {
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

impl Percentiles {
    /// By nearest rank.
    pub fn of(mut nanoseconds: Vec<i64>) -> Option<Self> {
        nanoseconds.sort_unstable();
        let at = |percent: usize| {
            let rank = (nanoseconds.len() * percent).div_ceil(100);
            Some(nanoseconds[rank.checked_sub(1)?] as f64 / 1e6)
        };
        Some(Self { p50: at(50)?, p99: at(99)?, max: at(100)? })
    }
}

/// `traces` holds one complete trace per leg of a valid plan.
pub fn judge(plan: &Plan, traces: &[Trace]) -> Report {
    let mut report = Report { packets: plan.legs() * plan.window().len(), ..Report::default() };
    let mut delays = Vec::new();
    for first in (0..plan.legs()).step_by(plan.group_size()) {
        let group = first..first + plan.group_size();
        match plan.topology {
            Topology::Bridge => bridge::judge(plan, traces, group, &mut report, &mut delays),
            Topology::Conference(_) => conference::judge(plan, traces, group, &mut report, &mut delays),
            Topology::Echo => echo::judge(plan, &traces[first], first, &mut report, &mut delays),
            Topology::Prompt => prompt::judge(plan, &traces[first], first, &mut report),
        }
    }
    Report { delay: Percentiles::of(delays), opus: opus::encoding(plan, traces), ..report }
}
