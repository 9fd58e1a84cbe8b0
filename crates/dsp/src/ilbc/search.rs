//! Chooses the codebook vectors and gains for a block (§3.6.4, §3.7).
//!
//! The RFC's encoder searches only part of the filtered section. Correlating all of it costs little with
//! vector instructions, and decoders cannot tell.

use super::codebook::{self, Codebook, LOOPS, MEMORY, Vector};
use super::filter::{AllPole, Lpc, correlate, dot, energy};
use super::frame::{Block, Code, STAGES, unsendable};
use super::{SUBFRAME, best, nearest};

const MAX_VECTORS: usize = 256;
/// A vector that needs more gain than this is passed over, as the quantiser could not follow.
const MAX_GAIN: f32 = 1.3;

/// Codes the frame's `number`th block so that it matches `residual` as heard through `weighting`.
pub(super) fn encode(
    number: usize,
    block: &Block,
    residual: &[f32],
    excitation: &[f32],
    weighting: &Lpc,
) -> Code {
    let len = block.samples.len();
    let mut memory = codebook::memory(block, excitation);
    let mut target = [0.0; SUBFRAME];
    let target = &mut target[..len];
    target.copy_from_slice(&residual[block.samples.clone()]);
    if block.is_backward() {
        target.reverse();
    }
    let mut filter = AllPole::default();
    filter.run(weighting, &mut memory[MEMORY.saturating_sub(block.known.len())..]);
    filter.run(weighting, target);

    let search = Search::new(Codebook::new(&memory, len), len);
    let target_energy = energy(target);
    let (mut code, mut coded, mut gain) = (Code::default(), [0.0; SUBFRAME], 1.0);
    for stage in 0..STAGES {
        let (index, ideal) = search.closest(target, number, stage);
        let level = nearest(codebook::gains(stage, gain), ideal);
        gain = codebook::gains(stage, gain).nth(level).unwrap_or_default();
        (code.vectors[stage], code.gains[stage]) = (index as u8, level as u8);
        let vector = search.codebook.vector(index).unwrap_or([0.0; SUBFRAME]);
        for ((target, coded), sample) in target.iter_mut().zip(&mut coded).zip(vector) {
            *target -= gain * sample;
            *coded += gain * sample;
        }
    }
    code.gains[0] = restore_energy(code.gains[0], energy(&coded), target_energy);
    code
}

/// A poor match comes out too quiet, which dulls noisy sounds. The later gains are relative to the first,
/// so raising that one, at most to double, raises the whole block. Its levels are evenly spaced from zero.
fn restore_energy(level: u8, coded: f32, target: f32) -> u8 {
    let steps = f32::from(level + 1);
    let wanted = steps * (target / coded.max(f32::MIN_POSITIVE)).sqrt();
    wanted.min(2.0 * steps).min(32.0).max(steps) as u8 - 1
}

/// A codebook with what all three stages need to know about it.
struct Search {
    codebook: Codebook,
    looped: [[Vector; LOOPS.end - LOOPS.start]; 2],
    /// Zero for a silent vector.
    inverse_energies: [f32; MAX_VECTORS],
}

impl Search {
    fn new(codebook: Codebook, len: usize) -> Self {
        let (plain, section_len) = (codebook.plain(), codebook.section_len());
        let mut looped = [[[0.0; SUBFRAME]; LOOPS.end - LOOPS.start]; 2];
        let mut energies = [0.0; MAX_VECTORS];
        for (section, energies) in energies.chunks_exact_mut(section_len).take(2).enumerate() {
            let mut squares = [0.0; MEMORY];
            squares.iter_mut().zip(codebook.section(section)).for_each(|(square, x)| *square = x * x);
            correlate(&squares, &[1.0; SUBFRAME][..len], &mut energies[..plain]);
            energies[..plain].reverse();
            for (index, vector) in (plain..section_len).zip(&mut looped[section]) {
                *vector = codebook.vector(section * section_len + index).unwrap_or(*vector);
                energies[index] = energy(vector);
            }
        }
        let inverse_energies = energies.map(|energy| if energy > 1e-6 { energy.recip() } else { 0.0 });
        Self { codebook, looped, inverse_energies }
    }

    /// The vector that takes the most energy out of `target`, and its ideal gain.
    fn closest(&self, target: &[f32], block: usize, stage: usize) -> (usize, f32) {
        let (plain, section_len) = (self.codebook.plain(), self.codebook.section_len());
        let mut crosses = [0.0; MAX_VECTORS];
        for (section, crosses) in crosses.chunks_exact_mut(section_len).take(2).enumerate() {
            correlate(self.codebook.section(section), target, &mut crosses[..plain]);
            crosses[..plain].reverse();
            for (cross, vector) in crosses[plain..].iter_mut().zip(&self.looped[section]) {
                *cross = dot(target, vector);
            }
        }
        let min_gain = if stage == 0 { 0.0 } else { -MAX_GAIN };
        let mut scores: [f32; MAX_VECTORS] = std::array::from_fn(|i| {
            let gain = crosses[i] * self.inverse_energies[i];
            if (gain > min_gain) & (gain < MAX_GAIN) { gain * crosses[i] } else { 0.0 }
        });
        for gap in unsendable(block, stage) {
            scores[gap.start.into()..gap.end.into()].fill(0.0);
        }
        let index = best(scores[..2 * section_len].iter().copied());
        (index, crosses[index] * self.inverse_energies[index])
    }
}
