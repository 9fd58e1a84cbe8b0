//! A mix: every member must get 50 packets a second, holding the others' bursts and not its own.
//!
//! A mixer keeps no packet's identity, so each burst is looked for in the audio of each listener.

use std::ops::Range;

use super::heard::Heard;
use super::{Report, likeness, rate};
use crate::plan::Plan;
use crate::trace::Trace;
use crate::{FRAME_NS, FRAME_SAMPLES, MAX_DELAY_FRAMES, script};

/// Bursts are above 700; the background of 300 members is about 200.
const QUIET_RMS: f64 = 500.0;

/// This long after its own burst starts, a member can no longer be hearing the one before.
const SETTLE_FRAMES: usize = 6;

/// How much of a burst is used to find it. Longer than any pitch period, several times over.
const PROBE_FRAMES: usize = 2;

pub fn judge(plan: &Plan, traces: &[Trace], group: Range<usize>, report: &mut Report, delays: &mut Vec<i64>) {
    let window = plan.window();
    let mut bursts = Vec::new();
    for talker in group.clone() {
        let said = script::audio(plan, talker);
        for frames in script::bursts(plan, talker) {
            if frames.start >= window.start && frames.end <= window.end {
                bursts.push(Burst {
                    talker,
                    audio: said[frames.start * FRAME_SAMPLES..frames.end * FRAME_SAMPLES].to_vec(),
                    sent_at: &traces[talker].sent_at[frames],
                });
            }
        }
    }

    for member in group {
        let times = traces[member].sent_at[window.start]..traces[member].sent_at[window.end];
        let heard = Heard::new(&traces[member], plan.codecs[member], &times);
        rate::judge(&heard, times, report);
        for burst in &bursts {
            if burst.talker == member {
                report.garbled += burst.frames_echoed(&heard);
            } else {
                burst.judge(&heard, report, delays);
            }
        }
    }
}

struct Burst<'a> {
    talker: usize,
    audio: Vec<i16>,
    sent_at: &'a [i64],
}

impl Burst<'_> {
    fn frames_echoed(&self, heard: &Heard) -> usize {
        let times = self.sent_at[SETTLE_FRAMES]..self.sent_at[self.sent_at.len() - 1];
        let levels =
            heard.arriving(times).map(|frame| likeness::rms(heard.audio(frame.position, FRAME_SAMPLES)));
        levels.filter(|&level| level > QUIET_RMS).count()
    }

    fn judge(&self, heard: &Heard, report: &mut Report, delays: &mut Vec<i64>) {
        let frames = self.sent_at.len();
        let onset = self.locate(heard, 0);
        let mut damaged: Vec<usize> = (0..frames).filter(|&frame| !self.holds(heard, onset, frame)).collect();

        if let Some(onset) = onset.filter(|_| !damaged.contains(&0)) {
            delays.extend(heard.time_of(onset).map(|at| at - self.sent_at[0]));
        }

        // A jitter buffer may change depth during a burst, which moves the rest without harming it.
        if !damaged.is_empty() {
            let moved = self.locate(heard, frames - PROBE_FRAMES);
            damaged.retain(|&frame| !self.holds(heard, moved, frame));
        }
        report.garbled += damaged.len();
    }

    /// Where the burst starts in `heard`, going by its audio from frame `from`.
    fn locate(&self, heard: &Heard, from: usize) -> Option<usize> {
        let sent_at = self.sent_at[from];
        let mut candidates = heard.arriving(sent_at..sent_at + MAX_DELAY_FRAMES as i64 * FRAME_NS);
        let first = candidates.next()?.position;
        let last = candidates.last().map_or(first, |frame| frame.position);

        let starts = first.checked_sub(from * FRAME_SAMPLES)?..last + FRAME_SAMPLES - from * FRAME_SAMPLES;
        let probe = |start| Some((start, [self.side_by_side(heard, start, from..from + PROBE_FRAMES)?]));
        likeness::closest(starts.filter_map(probe), heard.step)
    }

    fn holds(&self, heard: &Heard, start: Option<usize>, frame: usize) -> bool {
        let audio = start.and_then(|start| self.side_by_side(heard, start, frame..frame + 1));
        audio.is_some_and(|(heard_audio, said)| likeness::matches(heard_audio, said, heard.step))
    }

    /// Some of the burst's frames as heard and as said, supposing that it starts at `start`.
    fn side_by_side<'h>(
        &self,
        heard: &'h Heard,
        start: usize,
        frames: Range<usize>,
    ) -> Option<(&'h [i16], &[i16])> {
        // A start between two narrowband samples is met by skipping one sample of the original.
        let skip = frames.start * FRAME_SAMPLES + start % heard.step;
        let length = frames.len() * FRAME_SAMPLES;
        let audio = heard.audio(start + skip, length);
        (audio.len() * heard.step == length).then_some((audio, &self.audio[skip..]))
    }
}
