//! One recording: its power gates, its durations and the audio it keeps from before it starts.

use std::collections::VecDeque;
use std::path::Path;

use rtpmesh_dsp::power::{DcBlocker, MovingAverage};
use rtpmesh_rtp::{MS, Micros, TICK};

use super::tap::{Moment, Tap};
use super::{Context, FRAMES_PER_SECOND, Frame};
use crate::event::Notice;
use crate::files::RecordingSink;
use crate::{Event, RecordOptions, Sides};

const MAX_PRE_ROLL_FRAMES: usize = 100;
const MAX_LEAD_IN_FRAMES: usize = 60 * FRAMES_PER_SECOND as usize;
const FRAME_MS: u64 = (TICK / MS) as u64;

pub(crate) struct Recorder {
    id: u64,
    options: RecordOptions,
    sink: RecordingSink,
    tap: Tap,
    /// Inbound audio heard while waiting for a prompt to end.
    lead_in: Option<Recent>,
    /// The audio just before now, for as long as the gate is shut.
    pre_roll: Option<Recent>,
    paused: bool,
    /// Audio that arrived before this was still in a jitter buffer when the pause ended.
    resumed_at: Micros,
    dc_blocker: DcBlocker,
    average: MovingAverage,
    was_loud: bool,
    written_ms: u64,
}

/// The last few frames.
struct Recent {
    samples: VecDeque<i16>,
    limit: usize,
}

impl Recent {
    fn new(frames: usize, tap: &Tap) -> Self {
        let limit = frames * tap.frame().len();
        Self { samples: VecDeque::with_capacity(limit), limit }
    }

    fn push(&mut self, frame: &[i16]) {
        if frame.len() <= self.limit {
            self.samples.drain(..(self.samples.len() + frame.len()).saturating_sub(self.limit));
            self.samples.extend(frame);
        }
    }
}

impl Recorder {
    pub fn new(id: u64, options: RecordOptions, rate: u32, sink: RecordingSink) -> Self {
        let tap = Tap::new(options.sides, options.channels, rate);
        let mut frames = (2 * options.window).min(MAX_PRE_ROLL_FRAMES);
        if options.max_ms > 0 {
            frames = frames.min(options.max_ms as usize / FRAME_MS as usize);
        }
        Self {
            id,
            sink,
            lead_in: None,
            pre_roll: (options.start_above > 0.0).then(|| Recent::new(frames, &tap)),
            tap,
            paused: false,
            resumed_at: Micros::MIN,
            dc_blocker: DcBlocker::default(),
            average: MovingAverage::new(options.window),
            was_loud: false,
            written_ms: 0,
            options,
        }
    }

    /// Makes room for what is heard before the recorder starts.
    pub fn with_lead_in(mut self) -> Self {
        self.lead_in = (self.options.sides != Sides::Out).then(|| Recent::new(MAX_LEAD_IN_FRAMES, &self.tap));
        self
    }

    pub(super) fn warm(&mut self, depth: u8) {
        if depth == 0 {
            self.tap.warm();
        }
        self.sink.warm(depth, self.tap.frame().len());
    }

    pub(super) fn path(&self) -> &Path {
        &self.options.path
    }

    pub(super) fn overhear(&mut self, moment: Moment) {
        if let Some(lead_in) = &mut self.lead_in
            && self.tap.load(Moment { outbound: None, ..moment })
        {
            lead_in.push(self.tap.frame());
        }
    }

    pub(super) fn start(&mut self, cx: &mut Context) {
        self.sink.open();
        if let Some(lead_in) = self.lead_in.take() {
            self.sink.prepend(lead_in.samples);
        }
        self.announce(cx);
    }

    pub(super) fn is_paused(&self) -> bool {
        self.paused
    }

    pub(super) fn pause(&mut self) {
        self.paused = true;
    }

    /// False if it was not paused.
    pub(super) fn resume(&mut self, cx: &mut Context) -> bool {
        let paused = std::mem::take(&mut self.paused);
        if paused {
            self.resumed_at = cx.now;
            self.announce(cx);
        }
        paused
    }

    /// `warm` is false while power must count as 0. Gives the reason if the recording is now over.
    pub(super) fn record(&mut self, moment: Moment, warm: bool, cx: &mut Context) -> Option<&'static str> {
        if self.sink.failed() {
            return Some("failed");
        }
        let unpaused = |frame: &Frame| frame.arrived >= self.resumed_at;
        let (inbound, outbound) = (moment.inbound.filter(unpaused), moment.outbound.filter(unpaused));
        if self.paused || !self.tap.load(Moment { inbound, outbound, ..moment }) {
            return None;
        }
        let power = self.measure(warm);
        let RecordOptions { start_above, finish_below, min_ms, max_ms, .. } = self.options;

        if let Some(pre_roll) = self.pre_roll.take_if(|_| power > start_above) {
            self.written_ms = (pre_roll.samples.len() / self.tap.frame().len()) as u64 * FRAME_MS;
            self.sink.prepend(pre_roll.samples);
            cx.notify(Notice::RecordStarted {
                recorder: self.id,
                file: self.options.name.clone(),
                gated: true,
            });
        } else if let Some(pre_roll) = &mut self.pre_roll {
            pre_roll.push(self.tap.frame());
            return None;
        }
        self.sink.write(self.tap.frame());
        self.written_ms += FRAME_MS;
        self.was_loud |= power > finish_below;

        if self.written_ms < min_ms.into() {
            None
        } else if max_ms > 0 && self.written_ms > max_ms.into() {
            Some("timeout")
        } else {
            (self.was_loud && power < finish_below).then_some("belowpower")
        }
    }

    /// Ends a recording that was started.
    pub(super) fn finish(self, reason: &'static str, cx: &mut Context) {
        cx.notify(Notice::RecordEnded { recorder: self.id, file: self.options.name, reason });
    }

    /// Ends a recording that never started, and so has no file.
    pub(super) fn abandon(self, reason: &str, cx: &mut Context) {
        cx.emit(Event::RecordFinished {
            file: self.options.name,
            reason: reason.into(),
            size: Some(0),
            lost_ms: 0,
        });
    }

    fn announce(&self, cx: &mut Context) {
        if self.pre_roll.is_none() {
            cx.notify(Notice::RecordStarted {
                recorder: self.id,
                file: self.options.name.clone(),
                gated: false,
            });
        }
    }

    fn measure(&mut self, warm: bool) -> f32 {
        if self.pre_roll.is_none() && self.options.finish_below == 0.0 {
            return 0.0;
        }
        let rms = self.dc_blocker.rms(self.tap.measured());
        self.average.push(if warm { rms } else { 0.0 })
    }
}
