//! A soup being played. A file thread has already turned it into one run of samples.

use rtpmesh_dsp::power::{self, MovingAverage};
use rtpmesh_rtp::Micros;

use super::rate::RateMatch;
use super::{Frame, Scratch, frame_len};
use crate::BargeIn;
use crate::files::{Feed, PromptFeed};

pub(crate) struct Prompt {
    feed: PromptFeed,
    pub(super) interruptible: bool,
    pub(super) paused: bool,
    barge_in: Option<(f32, MovingAverage)>,
    rate_match: RateMatch,
    /// This tick's audio; empty if there is none.
    frame: Vec<i16>,
}

impl Prompt {
    pub fn new(feed: PromptFeed, interruptible: bool, barge_in: Option<BargeIn>) -> Self {
        Self {
            frame: Vec::with_capacity(frame_len(feed.rate())),
            feed,
            interruptible,
            paused: false,
            barge_in: barge_in.map(|BargeIn { power, window }| (power, MovingAverage::new(window))),
            rate_match: RateMatch::default(),
        }
    }

    /// Reads this tick's audio. False once the soup has run out.
    pub(super) fn advance(&mut self, rate: u32, scratch: &mut Scratch) -> bool {
        self.frame.clear();
        if self.paused {
            return true;
        }
        let from = self.feed.rate();
        let samples = &mut scratch.decoded[..frame_len(from)];
        let feed = self.feed.read(samples);
        if matches!(feed, Feed::Audio) {
            self.frame.extend_from_slice(self.rate_match.convert(
                samples,
                from,
                rate,
                &mut scratch.converted,
            ));
        }
        !matches!(feed, Feed::Ended)
    }

    pub(super) fn frame(&self, now: Micros) -> Option<Frame<'_>> {
        (!self.frame.is_empty()).then_some(Frame { samples: &self.frame, real: true, arrived: now })
    }

    pub(super) fn listens(&self) -> bool {
        self.barge_in.is_some()
    }

    /// Takes a frame of inbound audio. True if the caller is now talking over the prompt.
    pub(super) fn barged_in(&mut self, heard: Frame, warm: bool) -> bool {
        self.barge_in.as_mut().is_some_and(|(threshold, average)| {
            average.push(if warm { power::rms(heard.samples) } else { 0.0 }) > *threshold
        })
    }
}
