//! G.722 and iLBC: units of a fixed size, each decoded in the light of those before it.

use rtpmesh_dsp::{Codec, Decoder};

use super::{Cause, Region, Source};
use crate::files::progress::computing;

/// Samples decoded by one read: a whole number of every codec's units.
const READ_SAMPLES: usize = 1920;
/// Samples decoded and dropped before a seek's target, so that the decoder has settled by then.
const RUN_UP: u64 = 4 * READ_SAMPLES as u64;

/// The bytes and the samples in the smallest piece of a codec's stream that can be cut out.
pub(in crate::files) fn unit_of(codec: Codec) -> (usize, usize) {
    match codec {
        Codec::Ilbc20 => (38, 160),
        Codec::Ilbc30 => (50, 240),
        Codec::G722 => (1, 2),
        _ => (1, 1),
    }
}

pub(super) struct Coded {
    decoder: Decoder,
    data: Region,
    next_unit: u64,
    /// Audio before this position is dropped.
    target: u64,
}

impl Coded {
    pub(super) fn new(codec: Codec, data: Region) -> Self {
        Self { decoder: Decoder::new(codec), data, next_unit: 0, target: 0 }
    }
}

impl Source for Coded {
    fn rate(&self) -> u32 {
        self.decoder.codec().sample_rate()
    }

    fn frames(&self) -> Option<u64> {
        let (bytes, samples) = unit_of(self.decoder.codec());
        Some((self.data.len() / bytes as u64).saturating_mul(samples as u64))
    }

    fn seek(&mut self, position: u64) -> Result<(), Cause> {
        let codec = self.decoder.codec();
        self.decoder = Decoder::new(codec);
        self.next_unit = position.saturating_sub(RUN_UP) / unit_of(codec).1 as u64;
        self.target = position;
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Vec<i16>>, Cause> {
        let codec = self.decoder.codec();
        let (unit_bytes, unit_samples) = unit_of(codec);
        let bytes =
            self.data.bytes(self.next_unit * unit_bytes as u64, READ_SAMPLES / unit_samples * unit_bytes)?;
        let units = bytes.len() / unit_bytes;
        if units == 0 {
            return Ok(None);
        }
        let mut audio = vec![0; units * unit_samples];
        // In payloads such as a call would bring.
        let step = if codec == Codec::G722 { 160 } else { 1 };
        computing(|| {
            for (payload, out) in bytes.chunks(step * unit_bytes).zip(audio.chunks_mut(step * unit_samples)) {
                self.decoder.decode(payload, out);
            }
        });
        let early = self.target.saturating_sub(self.next_unit * unit_samples as u64);
        self.next_unit += units as u64;
        audio.drain(..early.min(audio.len() as u64) as usize);
        Ok(Some(audio))
    }

    fn coded(&self) -> Option<(Codec, &Region)> {
        Some((self.decoder.codec(), &self.data))
    }
}
