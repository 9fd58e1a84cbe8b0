//! ITU-T G.722 at 64 kbit/s: a filter bank splits 16 kHz audio into two bands, each coded by ADPCM.
//!
//! It is written here, not taken from a crate, because it is most of the cost of a transcoded call and
//! its speed depends on the layout: the filter bank runs over whole blocks, and the quantiser and the
//! predictor run in vector lanes without branches. Names in capitals are the Recommendation's blocks.

mod band;
mod kernels;
mod qmf;

use band::{HighBand, LowBand};
use qmf::{BLOCK, Qmf};

#[derive(Clone, Debug)]
pub(crate) struct Encoder {
    qmf: Qmf,
    low: LowBand,
    high: HighBand,
}

impl Encoder {
    pub(crate) fn new() -> Self {
        Self { qmf: Qmf::default(), low: LowBand::new(), high: HighBand::new() }
    }

    pub(crate) fn encode(&mut self, pcm: &[i16], out: &mut [u8]) -> usize {
        let pairs = pcm.as_chunks::<2>().0;
        let count = pairs.len().min(out.len());
        let mut bands = [[0; 2]; BLOCK];
        for (pairs, codes) in pairs[..count].chunks(BLOCK).zip(out[..count].chunks_mut(BLOCK)) {
            self.qmf.split(pairs, &mut bands);
            for (code, &[low, high]) in codes.iter_mut().zip(&bands) {
                *code = self.low.encode(low) | self.high.encode(high) << 6;
            }
        }
        count
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Decoder {
    qmf: Qmf,
    low: LowBand,
    high: HighBand,
}

impl Decoder {
    pub(crate) fn new() -> Self {
        Self { qmf: Qmf::default(), low: LowBand::new(), high: HighBand::new() }
    }

    pub(crate) fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> usize {
        let pairs = out.as_chunks_mut::<2>().0;
        let count = pairs.len().min(payload.len());
        let mut bands = [[0; 2]; BLOCK];
        for (codes, pairs) in payload[..count].chunks(BLOCK).zip(pairs[..count].chunks_mut(BLOCK)) {
            for (band, &code) in bands.iter_mut().zip(codes) {
                *band = [self.low.decode(code & 0x3F), self.high.decode(code >> 6)];
            }
            self.qmf.join(&bands[..codes.len()], pairs);
        }
        count * 2
    }
}
