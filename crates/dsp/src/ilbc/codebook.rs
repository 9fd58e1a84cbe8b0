//! The adaptive codebook: vectors cut from the excitation that is already decoded (§3.6.3, §4.4).
//!
//! It has two sections, one cut from the memory as it is and one from a filtered copy. Each holds every
//! plain stretch of the memory, newest first, and for whole subframes twenty *looped* vectors that repeat
//! a pitch period shorter than the subframe.

use std::ops::Range;

use super::SUBFRAME;
use super::filter::correlate;
use super::frame::{Block, Code, STAGES};

pub(super) const MEMORY: usize = 147;
/// The memory of the short block beside the start state.
const SHORT_MEMORY: usize = 85;
/// The periods of the looped vectors.
pub(super) const LOOPS: Range<usize> = 20..SUBFRAME;

const FILTER: [f32; 8] =
    [-0.033_691, 0.083_74, -0.144_043, 0.713_379, 0.806_152, -0.184_326, 0.108_887, -0.034_18];
/// The tap of [`FILTER`] that lines up with its output.
const FILTER_CENTRE: usize = 3;

/// Samples past the length of the block are zero.
pub(super) type Vector = [f32; SUBFRAME];

pub(super) struct Codebook {
    sections: [[f32; MEMORY]; 2],
    vector_len: usize,
}

impl Codebook {
    pub fn new(memory: &[f32; MEMORY], vector_len: usize) -> Self {
        let mut padded = [0.0; MEMORY + FILTER.len()];
        padded[FILTER_CENTRE..][..MEMORY].copy_from_slice(memory);
        let mut filtered = [0.0; MEMORY];
        correlate(&padded, &FILTER, &mut filtered);
        Self { sections: [*memory, filtered], vector_len }
    }

    /// The samples from which a section's plain vectors are cut.
    pub fn section(&self, section: usize) -> &[f32] {
        &self.sections[section][if self.vector_len == SUBFRAME { 0 } else { MEMORY - SHORT_MEMORY }..]
    }

    /// The plain vectors in a section.
    pub fn plain(&self) -> usize {
        self.section(0).len() - self.vector_len + 1
    }

    /// All the vectors in a section.
    pub fn section_len(&self) -> usize {
        self.plain() + if self.vector_len == SUBFRAME { LOOPS.len() } else { 0 }
    }

    /// `None` past the end of the codebook, where the bits of a short block can point.
    pub fn vector(&self, index: usize) -> Option<Vector> {
        const FADE: usize = 5;

        let memory = self.sections.get(index / self.section_len())?;
        let index = index % self.section_len();
        let mut vector = [0.0; SUBFRAME];
        if let Some(looped) = index.checked_sub(self.plain()) {
            let period = LOOPS.start + looped;
            let (last, before) = (&memory[MEMORY - period..], &memory[MEMORY - 2 * period..]);
            vector.copy_from_slice(&before[..SUBFRAME]);
            for i in 0..period {
                let share = (period - i).min(FADE) as f32 / FADE as f32;
                vector[i] += share * (last[i] - before[i]);
            }
        } else {
            vector[..self.vector_len]
                .copy_from_slice(&memory[MEMORY - index - self.vector_len..MEMORY - index]);
        }
        Some(vector)
    }
}

/// The decoded samples that lead up to a block in its own direction of time, after as many zeros as needed.
pub(super) fn memory(block: &Block, excitation: &[f32]) -> [f32; MEMORY] {
    let known = &excitation[block.known.clone()];
    let len = known.len().min(MEMORY);
    let mut memory = [0.0; MEMORY];
    if block.is_backward() {
        memory[..len].copy_from_slice(&known[..len]);
        memory.reverse();
    } else {
        memory[MEMORY - len..].copy_from_slice(&known[known.len() - len..]);
    }
    memory
}

/// The gains that a stage can have, given the gain of the stage before, or 1 for the first (§3.6.4.2).
pub(super) fn gains(stage: usize, previous: f32) -> impl Iterator<Item = f32> {
    const LAST: [f32; 8] = [-1.0, -0.66, -0.33, 0.0, 0.25, 0.5, 0.75, 1.0];

    let scale = previous.abs().max(0.1);
    (0..32 >> stage).map(move |index| match stage {
        0 => scale * 0.0375 * (index + 1) as f32,
        1 => scale * 0.15 * (index as f32 - 7.0),
        _ => scale * LAST[index],
    })
}

/// Writes a block into its place in `excitation`. `None` if the code names a vector that does not exist.
pub(super) fn decode(block: &Block, code: &Code, excitation: &mut [f32]) -> Option<()> {
    let codebook = Codebook::new(&memory(block, excitation), block.samples.len());
    let out = &mut excitation[block.samples.clone()];
    out.fill(0.0);
    let mut gain = 1.0;
    for stage in 0..STAGES {
        gain = gains(stage, gain).nth(code.gains[stage].into())?;
        for (out, sample) in out.iter_mut().zip(codebook.vector(code.vectors[stage].into())?) {
            *out += gain * sample;
        }
    }
    if block.is_backward() {
        out.reverse();
    }
    Some(())
}
