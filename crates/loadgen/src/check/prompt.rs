//! A prompt: every leg must get 50 packets a second, holding its file in order, round and round.

use super::heard::Heard;
use super::{Report, likeness, rate};
use crate::plan::Plan;
use crate::trace::Trace;
use crate::{FRAME_SAMPLES, script};

pub fn judge(plan: &Plan, trace: &Trace, leg: usize, report: &mut Report) {
    let window = plan.window();
    let times = trace.sent_at[window.start]..trace.sent_at[window.end];
    let heard = Heard::new(trace, plan.codecs[leg], &times);
    rate::judge(&heard, times.clone(), report);

    let mut prompt = script::prompt(leg % script::PROMPTS);
    let length = prompt.len();
    prompt.extend_from_within(..FRAME_SAMPLES);

    let Some(first) = heard.arriving(times.clone()).next().map(|frame| frame.position) else { return };
    let probe = heard.audio(first, FRAME_SAMPLES);
    let starts = (0..length).step_by(heard.step).map(|start| (start, [(probe, &prompt[start..])]));
    let start = likeness::closest(starts, heard.step).unwrap_or_default();

    for frame in heard.arriving(times) {
        let due = &prompt[(start + frame.position - first) % length..];
        let intact = likeness::matches(heard.audio(frame.position, FRAME_SAMPLES), due, heard.step);
        report.garbled += usize::from(!intact);
    }
}
