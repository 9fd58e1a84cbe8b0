//! The decoder (§4).

use super::conceal::{self, Loss};
use super::enhancer::Enhancer;
use super::filter::{AllPole, HighPass, Lpc};
use super::frame::Frame;
use super::lsf::{self, Interpolator};
use super::{MAX_SAMPLES, MAX_SUBFRAMES, Mode, ORDER, SUBFRAME, codebook, start_state};

/// Decodes one stream to 8 kHz audio, [`Mode::delay`] samples late.
#[derive(Clone, Debug)]
pub struct Decoder {
    mode: Mode,
    interpolator: Interpolator,
    /// The previous frame's: the enhancer still holds the end of its excitation.
    filters: [Lpc; MAX_SUBFRAMES],
    enhancer: Enhancer,
    loss: Option<Loss>,
    synthesis: AllPole,
    high_pass: HighPass,
}

impl Decoder {
    pub fn new(mode: Mode) -> Self {
        Self {
            mode,
            interpolator: Interpolator::new(),
            filters: [[0.0; ORDER]; MAX_SUBFRAMES],
            enhancer: Enhancer::new(),
            loss: None,
            synthesis: AllPole::default(),
            high_pass: HighPass::OUTPUT,
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Decodes as many whole frames as `payload` holds and `out` has room for. Returns the samples written.
    /// A frame that is marked empty or cannot be valid is concealed.
    pub fn decode(&mut self, payload: &[u8], out: &mut [i16]) -> usize {
        let mode = self.mode;
        let mut written = 0;
        for (bytes, out) in payload.chunks_exact(mode.bytes()).zip(out.chunks_exact_mut(mode.samples())) {
            written += self.frame(bytes, out).unwrap_or_else(|| self.conceal(out));
        }
        written
    }

    /// Stands in for one lost frame; a run of them fades to silence. Returns the samples written, which is
    /// none if `out` cannot hold a frame.
    pub fn conceal(&mut self, out: &mut [i16]) -> usize {
        let Some(out) = out.get_mut(..self.mode.samples()) else { return 0 };
        let mut excitation = [0.0; MAX_SAMPLES];
        let excitation = &mut excitation[..out.len()];
        self.loss.get_or_insert_with(|| Loss::after(self.enhancer.history())).fill(excitation);
        self.enhancer.push(excitation);
        self.render([self.filters[self.mode.subframes() - 1]; MAX_SUBFRAMES], out)
    }

    /// `None`, with nothing changed, for a bad frame.
    fn frame(&mut self, bytes: &[u8], out: &mut [i16]) -> Option<usize> {
        let mode = self.mode;
        let frame = Frame::unpack(mode, bytes)?;
        let mut interpolator = self.interpolator.clone();
        let filters = interpolator.filters(mode, &frame.lsf.map(lsf::dequantise));
        let mut excitation = [0.0; MAX_SAMPLES];
        let excitation = &mut excitation[..out.len()];
        start_state::decode(mode, &frame, &filters, excitation);
        for (block, code) in frame.blocks(mode).zip(&frame.codes) {
            codebook::decode(&block, code, excitation)?;
        }
        // Forged gains compound from block to block, and the enhancer works with fourth powers.
        excitation.iter_mut().for_each(|sample| *sample = sample.clamp(-32768.0, 32768.0));

        self.interpolator = interpolator;
        self.enhancer.push(excitation);
        if self.loss.take().is_some() {
            self.enhancer.mend(mode, conceal::rejoin);
        }
        Some(self.render(filters, out))
    }

    fn render(&mut self, filters: [Lpc; MAX_SUBFRAMES], out: &mut [i16]) -> usize {
        let mut speech = [0.0; MAX_SAMPLES];
        let speech = &mut speech[..out.len()];
        self.enhancer.enhance(self.mode, speech);

        let subframes = self.mode.subframes();
        let held = &self.filters[subframes - self.mode.delay() / SUBFRAME..subframes];
        for (subframe, lpc) in speech.chunks_exact_mut(SUBFRAME).zip(held.iter().chain(&filters)) {
            self.synthesis.run(lpc, subframe);
        }
        self.filters = filters;

        self.high_pass.run(speech);
        for (out, &sample) in out.iter_mut().zip(&*speech) {
            *out = (sample + 0.5f32.copysign(sample)) as i16;
        }
        out.len()
    }
}
