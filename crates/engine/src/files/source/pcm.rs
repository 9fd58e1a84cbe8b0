//! Linear, floating-point and G.711 audio, where every sample stands alone.

use rtpmesh_dsp::wav::FrameDecoder;

use super::{Cause, Region, Source};

/// A read stops at whichever of these comes first.
const READ_BYTES: usize = 32 * 1024;
const READ_FRAMES: usize = 4096;

pub(super) struct Pcm {
    decoder: FrameDecoder,
    rate: u32,
    data: Region,
    position: u64,
}

impl Pcm {
    pub(super) fn new(decoder: FrameDecoder, rate: u32, data: Region) -> Self {
        Self { decoder, rate, data, position: 0 }
    }
}

impl Source for Pcm {
    fn rate(&self) -> u32 {
        self.rate
    }

    fn frames(&self) -> Option<u64> {
        Some(self.data.len() / self.decoder.frame_len() as u64)
    }

    fn seek(&mut self, position: u64) -> Result<(), Cause> {
        self.position = position;
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Vec<i16>>, Cause> {
        let frame_len = self.decoder.frame_len();
        let most = (READ_BYTES / frame_len).clamp(1, READ_FRAMES);
        let bytes = self.data.bytes(self.position.saturating_mul(frame_len as u64), most * frame_len)?;
        let mut audio = vec![0; bytes.len() / frame_len];
        self.position += self.decoder.decode(&bytes, &mut audio) as u64;
        Ok(Some(audio).filter(|audio| !audio.is_empty()))
    }
}
