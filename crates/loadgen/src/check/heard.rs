//! What one leg received, decoded and laid out by RTP timestamp as a phone would play it.

use std::cell::OnceCell;
use std::ops::Range;

use rtpmesh_dsp::Decoder;

use crate::plan::Codec;
use crate::trace::Trace;
use crate::{FRAME_SAMPLES, SAMPLE_NS};

pub struct Frame<'a> {
    /// Where it starts in the timeline, in 16 kHz samples.
    pub position: usize,
    pub at: i64,
    pub payload: &'a [u8],
}

pub struct Heard<'a> {
    /// In timestamp order, without duplicates.
    pub frames: Vec<Frame<'a>>,
    /// Arrivals in the window with the wrong size or payload type, or a timestamp far from the others.
    pub malformed: usize,
    /// Arrivals in the window whose timestamp had been seen.
    pub duplicates: usize,
    pub step: usize,
    codec: Codec,
    /// Silent where nothing arrived. Forwarded audio is judged by its bytes, and never decoded.
    pcm: OnceCell<Vec<i16>>,
}

impl<'a> Heard<'a> {
    pub fn new(trace: &'a Trace, codec: Codec, window: &Range<i64>) -> Self {
        let parse = |index: usize| trace.arrivals[index].packet.as_ref()?.parse(codec);
        let count = trace.arrivals.len();

        // The program picks the timestamps, so the timeline spans a whole run each way from a middle packet.
        let reach = trace.sent.len() as u32 * codec.frame_ticks();
        let middle = (count / 2..count).find_map(parse).map_or(0, |(timestamp, _)| timestamp);
        let origin = middle.wrapping_sub(reach);

        let (mut frames, mut malformed, mut duplicates) = (Vec::with_capacity(count), 0, 0);
        for (index, arrival) in trace.arrivals.iter().enumerate() {
            match parse(index).map(|(timestamp, payload)| (timestamp.wrapping_sub(origin), payload)) {
                Some((ticks, payload)) if ticks < 2 * reach => {
                    let position = ticks as usize * FRAME_SAMPLES / codec.frame_ticks() as usize;
                    frames.push(Frame { position, at: arrival.at, payload });
                }
                _ => malformed += usize::from(window.contains(&arrival.at)),
            }
        }
        frames.sort_by_key(|frame| frame.position);
        frames.dedup_by(|later, earlier| {
            let same = later.position == earlier.position;
            duplicates += usize::from(same && window.contains(&later.at));
            same
        });

        Self { frames, malformed, duplicates, step: codec.step(), codec, pcm: OnceCell::new() }
    }

    fn decode(&self) -> Vec<i16> {
        let Self { frames, step, .. } = self;
        let mut pcm = vec![0; frames.last().map_or(0, |last| (last.position + FRAME_SAMPLES) / step)];
        let mut decoder = Decoder::for_rate(self.codec.dsp(), 16_000);
        for frame in frames {
            decoder.decode(frame.payload, &mut pcm[frame.position / step..][..FRAME_SAMPLES / step]);
        }
        pcm
    }

    /// Up to `length` of audio from `position`, which must be a multiple of `step`.
    pub fn audio(&self, position: usize, length: usize) -> &[i16] {
        let rest = self.pcm.get_or_init(|| self.decode()).get(position / self.step..).unwrap_or_default();
        &rest[..rest.len().min(length / self.step)]
    }

    /// When `position` would be played by a phone that starts each packet as it arrives.
    pub fn time_of(&self, position: usize) -> Option<i64> {
        let holder = self.frames[..self.frames.partition_point(|frame| frame.position <= position)].last()?;
        Some(holder.at + (position - holder.position) as i64 * SAMPLE_NS)
    }

    pub fn arriving(&self, times: Range<i64>) -> impl Iterator<Item = &Frame<'a>> {
        self.frames.iter().filter(move |frame| times.contains(&frame.at))
    }
}
