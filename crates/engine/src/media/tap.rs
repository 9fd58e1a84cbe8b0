//! Lays the two sides of a call out as the frames of a file or a read stream.

use rtpmesh_dsp::power;

use super::rate::RateMatch;
use super::{Frame, frame_len};
use crate::Sides;
use crate::cache::fetch_room;

/// A frame that never exceeds this (-50 dBFS) holds nothing worth a hole in the other side.
const QUIET_PEAK: u16 = 100;

/// One tick of a call, as a tap sees it.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub inbound: Option<Frame<'a>>,
    pub outbound: Option<Frame<'a>>,
    /// The frames are extra ones from a jitter buffer, and no time has passed.
    pub surplus: bool,
}

pub struct Tap {
    sides: Sides,
    channels: u8,
    rate: u32,
    /// In and out: each side's audio at our rate.
    tracks: [(RateMatch, Vec<i16>); 2],
    /// Which sides had audio on the last tick.
    flowing: [bool; 2],
    frame: Vec<i16>,
}

impl Tap {
    pub fn new(sides: Sides, channels: u8, rate: u32) -> Self {
        let tracks = std::array::from_fn(|_| (RateMatch::default(), vec![0; frame_len(rate)]));
        let frame = vec![0; frame_len(rate) * usize::from(channels)];
        Self { sides, channels, rate, tracks, flowing: [false; 2], frame }
    }

    pub fn warm(&self) {
        [&self.tracks[0].1, &self.tracks[1].1, &self.frame].into_iter().for_each(fetch_room);
    }

    /// Takes in a moment. False if it holds nothing that calls for a frame.
    pub fn load(&mut self, moment: Moment) -> bool {
        self.take_in(moment, false)
    }

    /// The same, but a tick without audio gives a frame of silence.
    pub fn load_every_tick(&mut self, moment: Moment) -> bool {
        self.take_in(moment, true)
    }

    fn take_in(&mut self, moment: Moment, every_tick: bool) -> bool {
        let mut frames = [moment.inbound, moment.outbound];
        let real = frames.map(|frame| frame.is_some_and(|frame| frame.real));
        match self.sides {
            Sides::In => frames[1] = None,
            Sides::Out => frames[0] = None,
            Sides::Both => {}
        }
        let wanted = if moment.surplus {
            // An extra frame on one side puts silence on the other, so a quiet one is let go.
            match frames {
                [Some(only), None] => !self.flowing[1] || power::peak(only.samples) > QUIET_PEAK,
                [None, Some(only)] => !self.flowing[0] || power::peak(only.samples) > QUIET_PEAK,
                [inbound, _] => inbound.is_some(),
            }
        } else {
            self.flowing = frames.map(|frame| frame.is_some_and(|frame| frame.real));
            every_tick || real != [false; 2]
        };
        if wanted {
            self.compose(frames);
        }
        wanted
    }

    /// The frame last loaded, interleaved.
    pub fn frame(&self) -> &[i16] {
        &self.frame
    }

    /// The side whose power counts, from the frame last loaded.
    pub fn measured(&self) -> &[i16] {
        &self.tracks[usize::from(self.sides == Sides::Out)].1
    }

    fn compose(&mut self, frames: [Option<Frame>; 2]) {
        for (frame, (rate_match, track)) in frames.iter().zip(&mut self.tracks) {
            match frame {
                Some(frame) if frame.samples.len() == track.len() => track.copy_from_slice(frame.samples),
                Some(frame) => drop(rate_match.convert(frame.samples, frame.rate(), self.rate, track)),
                None => track.fill(0),
            }
        }
        let pairs = self.tracks[0].1.iter().zip(&self.tracks[1].1);
        if self.channels == 1 {
            self.frame.iter_mut().zip(pairs).for_each(|(sample, (a, b))| *sample = a.saturating_add(*b));
        } else if self.sides == Sides::Both {
            self.frame.as_chunks_mut().0.iter_mut().zip(pairs).for_each(|(pair, (&a, &b))| *pair = [a, b]);
        } else {
            // The side left out is all zeroes.
            self.frame.as_chunks_mut().0.iter_mut().zip(pairs).for_each(|(pair, (a, b))| *pair = [a | b; 2]);
        }
    }
}
