//! What a channel is playing: a soup that a file thread has turned into samples, or a write stream.

use rtpmesh_dsp::Codec;
use rtpmesh_dsp::power::{self, MovingAverage};
use rtpmesh_rtp::Micros;

use super::rate::RateMatch;
use super::{Context, Frame, Writer, frame_len};
use crate::files::{Feed, PromptFeed};
use crate::{Audience, BargeIn};

pub(crate) enum Source {
    Soup(PromptFeed),
    Stream(Box<Writer>),
}

pub(crate) struct Prompt {
    pub(super) source: Source,
    pub(super) audience: Audience,
    pub(super) interruptible: bool,
    pub(super) paused: bool,
    barge_in: Option<(f32, MovingAverage)>,
    rate_match: RateMatch,
    /// This tick's audio; empty if there is none.
    pub(super) frame: Vec<i16>,
}

impl Source {
    fn rate(&self) -> u32 {
        match self {
            Self::Soup(feed) => feed.rate(),
            Self::Stream(writer) => writer.rate(),
        }
    }
}

impl Prompt {
    pub fn new(source: Source, audience: Audience, interruptible: bool, barge_in: Option<BargeIn>) -> Self {
        Self {
            frame: Vec::with_capacity(frame_len(source.rate())),
            source,
            audience,
            interruptible,
            paused: false,
            barge_in: barge_in.map(|BargeIn { power, window }| (power, MovingAverage::new(window))),
            rate_match: RateMatch::default(),
        }
    }

    /// Reads this tick's audio. False once there is no more. If the tick is `taken` by DTMF, a soup
    /// plays on unheard, but a stream waits.
    pub(super) fn advance(&mut self, rate: u32, taken: bool, cx: &mut Context) -> bool {
        self.frame.clear();
        if let Source::Stream(writer) = &mut self.source {
            writer.prefer_rate(rate);
        }
        let from = self.source.rate();
        let samples = &mut cx.scratch.decoded[..frame_len(from)];
        let feed = match &mut self.source {
            _ if self.paused => Feed::Starved,
            Source::Soup(feed) => feed.read(samples),
            Source::Stream(_) if taken => Feed::Starved,
            Source::Stream(writer) => writer.read(samples),
        };
        if feed == Feed::Audio {
            self.frame.extend_from_slice(self.rate_match.convert(
                samples,
                from,
                rate,
                &mut cx.scratch.converted,
            ));
        }
        if let Source::Stream(writer) = &mut self.source {
            writer.report_progress(cx);
        }
        feed != Feed::Ended
    }

    pub(super) fn frame(&self, now: Micros) -> Option<Frame<'_>> {
        (!self.frame.is_empty()).then_some(Frame { samples: &self.frame, real: true, arrived: now })
    }

    /// This tick's audio as its file holds it, if that is in `codec`.
    pub(super) fn coded(&self, codec: Codec) -> Option<&[u8]> {
        let Source::Soup(feed) = &self.source else { return None };
        feed.coded().filter(|&(stored, _)| stored == codec).map(|(_, payload)| payload)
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
