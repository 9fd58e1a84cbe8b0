//! Finds DTMF tones in inbound audio, and takes them out of it.

use std::collections::VecDeque;

use rtpmesh_dsp::dtmf::Detector;
use rtpmesh_rtp::dtmf::Digit;

use super::playout::{Slice, State};

/// The detector needs this many frames after a tone's first to be sure of it, so to remove a whole tone
/// the audio must be held back as long.
const DELAY_FRAMES: usize = 3;
/// A tone this soon after an RFC 4733 packet is the same press, sent both ways.
const ECHO_OF_EVENT_FRAMES: u32 = 15;
/// Frames removed after such a packet: a gateway may let the start of the tone through.
const EVENT_MUTE_FRAMES: u32 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ToneMode {
    Detect,
    /// Detect, and replace with silence for recordings and readers.
    Hide,
    /// The same, and for listeners too.
    Remove,
}

pub struct ToneWatch {
    rate: u32,
    mode: ToneMode,
    detector: Detector,
    /// Empty if tones are only detected.
    delayed: VecDeque<Slice>,
    /// Frames still to be removed.
    muting: u32,
    since_event: u32,
    digit: Option<Digit>,
}

impl ToneWatch {
    pub fn new(rate: u32, mode: ToneMode) -> Self {
        let (detector, delayed) = (Detector::new(rate), VecDeque::new());
        let mut watch = Self { rate, mode, detector, delayed, muting: 0, since_event: u32::MAX, digit: None };
        watch.set_mode(mode);
        watch
    }

    pub fn set_mode(&mut self, mode: ToneMode) {
        let frames = if mode == ToneMode::Detect { 0 } else { DELAY_FRAMES };
        self.mode = mode;
        self.delayed.resize_with(frames, || Slice::new(self.rate));
    }

    /// Notes an RFC 4733 packet.
    pub fn handle_event(&mut self) {
        (self.since_event, self.muting) = (0, EVENT_MUTE_FRAMES);
    }

    /// Takes a slice and leaves the one that is now due in its place.
    pub fn pass(&mut self, slice: &mut Slice) {
        if slice.state == State::Absent {
            slice.exact.fill(0);
        }
        let detection = self.detector.process(&slice.exact);
        self.since_event = self.since_event.saturating_add(1);
        if self.since_event > ECHO_OF_EVENT_FRAMES {
            self.digit = detection.pressed.and_then(Digit::from_code).or(self.digit);
        }
        if detection.sounding || detection.pressed.is_some() {
            // This frame, and the next for the end of the tone.
            self.muting = self.muting.max(2);
        }
        if self.delayed.is_empty() {
            return;
        }
        if self.muting > 0 {
            // Concealment repeats what came before it, which is the tone.
            self.muting -= u32::from(matches!(slice.state, State::Received | State::Absent));
            for slice in self.delayed.iter_mut().chain([&mut *slice]) {
                slice.exact.fill(0);
                match self.mode {
                    ToneMode::Remove => slice.smooth.fill(0),
                    _ => slice.secret = true,
                }
            }
        }
        std::mem::swap(slice, &mut self.delayed[0]);
        self.delayed.rotate_left(1);
    }

    /// Whether any audio that was sent is being held back.
    pub fn holds_audio(&self) -> bool {
        self.delayed.iter().any(|slice| matches!(slice.state, State::Received | State::Lost))
    }

    pub fn take_digit(&mut self) -> Option<Digit> {
        self.digit.take()
    }
}
