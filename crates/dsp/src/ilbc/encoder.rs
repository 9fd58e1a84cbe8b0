//! The encoder (§3).

use super::analysis::{Analyser, HISTORY};
use super::filter::{HighPass, whiten, widen};
use super::frame::Frame;
use super::lsf::{self, Interpolator};
use super::{MAX_SAMPLES, Mode, ORDER, SUBFRAME, codebook, search, start_state};

/// How closely the coding noise follows the formants (§3.4).
const WEIGHTING: f32 = 0.4222;

/// Encodes one stream of 8 kHz audio.
#[derive(Clone, Debug)]
pub struct Encoder {
    mode: Mode,
    analyser: &'static Analyser,
    high_pass: HighPass,
    speech: [f32; HISTORY],
    exact: Interpolator,
    quantised: Interpolator,
}

impl Encoder {
    pub fn new(mode: Mode) -> Self {
        Self {
            mode,
            analyser: Analyser::shared(),
            high_pass: HighPass::INPUT,
            speech: [0.0; HISTORY],
            exact: Interpolator::new(),
            quantised: Interpolator::new(),
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Encodes as many whole frames as `pcm` holds and `out` has room for. Returns the bytes written.
    pub fn encode(&mut self, pcm: &[i16], out: &mut [u8]) -> usize {
        let mode = self.mode;
        let mut written = 0;
        for (pcm, out) in pcm.chunks_exact(mode.samples()).zip(out.chunks_exact_mut(mode.bytes())) {
            self.frame(pcm).pack(mode, out);
            written += out.len();
        }
        written
    }

    fn frame(&mut self, pcm: &[i16]) -> Frame {
        let (mode, first) = (self.mode, HISTORY - pcm.len());
        self.speech.copy_within(pcm.len().., 0);
        self.speech[first..].iter_mut().zip(pcm).for_each(|(out, &sample)| *out = sample.into());
        self.high_pass.run(&mut self.speech[first..]);

        let mut frame = Frame::new();
        let spectra = self.analyser.analyse(mode, &self.speech);
        for (indices, spectrum) in frame.lsf.iter_mut().zip(&spectra[..mode.lsf_sets()]) {
            *indices = lsf::quantise(spectrum);
        }
        let filters = self.quantised.filters(mode, &frame.lsf.map(lsf::dequantise));
        let weighting = self.exact.filters(mode, &spectra).map(|lpc| widen(&lpc, WEIGHTING));

        let mut residual = [0.0; MAX_SAMPLES];
        for (i, out) in residual[..pcm.len()].as_chunks_mut().0.iter_mut().enumerate() {
            whiten(&filters[i], &self.speech[first + i * SUBFRAME - ORDER..], out);
        }

        // Each block is predicted from what the decoder will have, so we decode as we go.
        let mut excitation = [0.0; MAX_SAMPLES];
        start_state::locate(mode, &residual, &mut frame);
        start_state::encode(mode, &residual, &filters, &weighting, &mut frame);
        start_state::decode(mode, &frame, &filters, &mut excitation);
        for (number, block) in frame.blocks(mode).enumerate() {
            let weighting = &weighting[block.samples.start / SUBFRAME];
            frame.codes[number] = search::encode(number, &block, &residual, &excitation, weighting);
            codebook::decode(&block, &frame.codes[number], &mut excitation);
        }
        frame
    }
}
