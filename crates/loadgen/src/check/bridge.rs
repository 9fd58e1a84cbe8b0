//! Two parties: every frame sent in the window must come out at the other leg, once.
//!
//! A program may rewrite SSRC, sequence and timestamp, so one offset per stream is found from the
//! audio, and each packet's timestamp then says which frame it should hold.

use std::ops::Range;

use super::heard::{Frame, Heard};
use super::{Report, likeness};
use crate::plan::{Codec, Plan};
use crate::trace::Trace;
use crate::{FRAME_SAMPLES, MAX_DELAY_FRAMES, script};

/// Short probes far apart: one vowel would line up with itself a pitch period away.
const PROBES: usize = 8;
const PROBE_SAMPLES: usize = 64;

pub fn judge(plan: &Plan, traces: &[Trace], pair: Range<usize>, report: &mut Report, delays: &mut Vec<i64>) {
    let window = plan.window();
    for talker in pair {
        let (listener, sender) = (talker ^ 1, &traces[talker]);
        let times = sender.sent_at[window.start]..sender.sent_at[window.end];
        let heard = Heard::new(&traces[listener], plan.codecs[listener], &times);
        let passthrough = plan.codecs[talker] == plan.codecs[listener];
        let opus = [talker, listener].iter().any(|&leg| plan.codecs[leg] == Codec::Opus);
        let tolerance = if opus { likeness::PERCEPTUAL } else { likeness::WAVEFORM };

        let said = if passthrough { Vec::new() } else { script::audio(plan, talker) };
        let offset =
            if passthrough { align_bytes(&heard, sender) } else { align(&heard, &said, sender, times) };
        let mut delivered = vec![false; window.len()];
        for frame in &heard.frames {
            let Some(start) = offset.and_then(|offset| frame.position.checked_add_signed(offset)) else {
                continue;
            };
            // A resampler shifts audio across packets; a packet stands for the one that held most of it.
            let index = (start + FRAME_SAMPLES / 2) / FRAME_SAMPLES;
            if !window.contains(&index) {
                continue;
            }
            let intact = if passthrough {
                frame.payload == sender.sent[index].payload()
            } else {
                let audio = heard.audio(frame.position, FRAME_SAMPLES);
                likeness::matches_within(&tolerance, audio, &said[start..], heard.step)
            };
            if std::mem::replace(&mut delivered[index - window.start], true) {
                report.surplus += 1;
            } else if intact {
                delays.push(frame.at - sender.sent_at[index]);
            } else {
                report.garbled += 1;
            }
        }

        let missing = delivered.iter().filter(|&&delivered| !delivered).count();
        report.lost += missing.saturating_sub(heard.malformed);
        report.garbled += heard.malformed;
        report.surplus += heard.duplicates;
    }
}

/// What to add to a position in `heard` to reach the frame that was sent with the same payload.
fn align_bytes(heard: &Heard, sender: &Trace) -> Option<isize> {
    heard.frames.iter().step_by(heard.frames.len().div_ceil(PROBES).max(1)).find_map(|frame| {
        let sent_by_then = &sender.sent[..sender.sent_at.partition_point(|&at| at <= frame.at)];
        let index = sent_by_then.iter().rposition(|packet| packet.payload() == frame.payload)?;
        Some((index * FRAME_SAMPLES) as isize - frame.position as isize)
    })
}

/// What to add to a position in `heard` to reach the same audio in `said`.
fn align(heard: &Heard, said: &[i16], sender: &Trace, times: Range<i64>) -> Option<isize> {
    let frames: Vec<&Frame> = heard.arriving(times).collect();
    let probes: Vec<&Frame> = frames.iter().step_by(frames.len().div_ceil(PROBES).max(1)).copied().collect();

    // A packet cannot hold audio from a frame that had not been sent when it arrived. The most
    // prompt one bounds the search, so that a stall in the run does not hide the rest of it.
    let sent_by = |frame: &Frame| sender.sent_at.partition_point(|&at| at <= frame.at) * FRAME_SAMPLES;
    let latest = frames.iter().map(|frame| sent_by(frame) as isize - frame.position as isize).min()?;
    let earliest = latest - ((MAX_DELAY_FRAMES + 1) * FRAME_SAMPLES) as isize;

    let candidates = (earliest..latest).filter_map(|offset| {
        let side_by_side = move |probe: &&Frame| {
            let said = said.get(probe.position.checked_add_signed(offset)?..)?.get(..PROBE_SAMPLES)?;
            Some((heard.audio(probe.position, PROBE_SAMPLES), said))
        };
        // If the outermost probes are within the audio, so are the others.
        side_by_side(probes.first()?).and(side_by_side(probes.last()?))?;
        Some((offset, probes.iter().filter_map(side_by_side)))
    });
    likeness::closest(candidates, heard.step)
}
