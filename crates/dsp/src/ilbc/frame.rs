//! A frame's parameters and their place in the bitstream (§3.8).

use std::ops::Range;

use super::{MAX_SUBFRAMES, Mode, SUBFRAME};

pub(super) const STAGES: usize = 3;
pub(super) const MAX_STATE: usize = Mode::Ms30.state_len();

/// A predicted block: the sum of three codebook vectors, each with a gain.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Code {
    pub vectors: [u8; STAGES],
    pub gains: [u8; STAGES],
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Frame {
    pub lsf: [[u8; 3]; 2],
    /// The start state lies across the beginning of this subframe.
    pub start: u8,
    /// 1 if the start state begins with the first of its two subframes, 0 if it ends with the second.
    pub state_first: u8,
    pub scale: u8,
    pub state: [u8; MAX_STATE],
    /// In the order of [`Frame::blocks`].
    pub codes: [Code; MAX_SUBFRAMES - 1],
}

/// A stretch of excitation, and the decoded samples beside it from which it is predicted.
pub(super) struct Block {
    pub samples: Range<usize>,
    pub known: Range<usize>,
}

impl Block {
    /// Blocks before the start state are coded with time reversed.
    pub fn is_backward(&self) -> bool {
        self.samples.start < self.known.start
    }
}

/// A field's bits in each of the three classes. A frame holds every field's first class, then every
/// field's second, then the rest.
type Widths = [u8; 3];

/// For each block, the widths of its vectors and of its gains.
type CodeWidths = [[Widths; STAGES]; 2];

const CODES_20: [CodeWidths; 3] = [
    [[[6, 0, 1], [0, 0, 7], [0, 0, 7]], [[2, 0, 3], [1, 1, 2], [0, 0, 3]]],
    [[[7, 0, 1], [0, 0, 7], [0, 0, 7]], [[1, 2, 2], [1, 1, 2], [0, 0, 3]]],
    [[[0, 0, 8], [0, 0, 8], [0, 0, 8]], [[1, 1, 3], [0, 2, 2], [0, 0, 3]]],
];

const CODES_30: [CodeWidths; 5] = [
    [[[4, 2, 1], [0, 0, 7], [0, 0, 7]], [[1, 1, 3], [1, 1, 2], [0, 0, 3]]],
    [[[6, 1, 1], [0, 0, 7], [0, 0, 7]], [[1, 2, 2], [1, 2, 1], [0, 0, 3]]],
    [[[0, 7, 1], [0, 0, 8], [0, 0, 8]], [[0, 2, 3], [0, 2, 2], [0, 0, 3]]],
    [[[0, 7, 1], [0, 0, 8], [0, 0, 8]], [[0, 1, 4], [0, 1, 3], [0, 0, 3]]],
    [[[0, 7, 1], [0, 0, 8], [0, 0, 8]], [[0, 1, 4], [0, 1, 3], [0, 0, 3]]],
];

/// The second and third vectors of the first whole subframe have seven bits. They leave out these
/// indices, which reach back to where nothing is decoded yet.
const UNSENT: [Range<u8>; 2] = [44..108, 172..236];

/// The indices that one stage of one block cannot use.
pub(super) fn unsendable(block: usize, stage: usize) -> &'static [Range<u8>] {
    if block == 1 && stage > 0 { &UNSENT } else { &[] }
}

impl Frame {
    pub fn new() -> Self {
        let codes = Default::default();
        Self { lsf: [[0; 3]; 2], start: 0, state_first: 0, scale: 0, state: [0; MAX_STATE], codes }
    }

    /// Reads [`Mode::bytes`] bytes. `None` if the frame is marked empty or its start state is outside it.
    pub fn unpack(mode: Mode, bytes: &[u8]) -> Option<Self> {
        let mut frame = Self::new();
        let mut at = 0;
        for class in 0..3 {
            frame.each_field(mode, |value, widths| {
                for _ in 0..widths[class] {
                    *value = *value << 1 | bytes[at / 8] >> (7 - at % 8) & 1;
                    at += 1;
                }
            });
        }
        for index in &mut frame.codes[1].vectors[1..] {
            for gap in UNSENT {
                *index += if *index >= gap.start { gap.end - gap.start } else { 0 };
            }
        }
        let is_empty = bytes[at / 8] & 1 == 1;
        (!is_empty && (1..mode.subframes()).contains(&frame.start.into())).then_some(frame)
    }

    /// Writes [`Mode::bytes`] bytes.
    pub fn pack(mut self, mode: Mode, bytes: &mut [u8]) {
        for index in &mut self.codes[1].vectors[1..] {
            for gap in UNSENT.iter().rev() {
                *index -= if *index >= gap.end { gap.end - gap.start } else { 0 };
            }
        }
        bytes.fill(0);
        let mut at = 0;
        for class in 0..3 {
            self.each_field(mode, |value, widths| {
                let later: u8 = widths[class + 1..].iter().sum();
                for bit in (later..later + widths[class]).rev() {
                    bytes[at / 8] |= (*value >> bit & 1) << (7 - at % 8);
                    at += 1;
                }
            });
        }
    }

    fn each_field(&mut self, mode: Mode, mut visit: impl FnMut(&mut u8, Widths)) {
        let (start_bits, code_widths): (_, &[CodeWidths]) = match mode {
            Mode::Ms20 => (2, &CODES_20),
            Mode::Ms30 => (3, &CODES_30),
        };
        for set in &mut self.lsf[..mode.lsf_sets()] {
            set.iter_mut().zip([6, 7, 7]).for_each(|(index, bits)| visit(index, [bits, 0, 0]));
        }
        visit(&mut self.start, [start_bits, 0, 0]);
        visit(&mut self.state_first, [1, 0, 0]);
        visit(&mut self.scale, [6, 0, 0]);
        self.state[..mode.state_len()].iter_mut().for_each(|level| visit(level, [0, 1, 2]));
        // The short block comes whole; then the vectors of all the others, then their gains.
        for group in [0..1, 1..code_widths.len()] {
            for block in group.clone() {
                let fields = self.codes[block].vectors.iter_mut().zip(code_widths[block][0]);
                fields.for_each(|(index, widths)| visit(index, widths));
            }
            for block in group {
                let fields = self.codes[block].gains.iter_mut().zip(code_widths[block][1]);
                fields.for_each(|(index, widths)| visit(index, widths));
            }
        }
    }

    /// Where the start state lies.
    pub fn state_span(&self, mode: Mode) -> Range<usize> {
        let middle = usize::from(self.start) * SUBFRAME;
        let first = middle - if self.state_first == 1 { SUBFRAME } else { mode.state_len() - SUBFRAME };
        first..first + mode.state_len()
    }

    /// The rest of the frame in coding order (§3.6): the short block that completes the start state's two
    /// subframes, the subframes after those, and last the ones before, from the nearest.
    pub fn blocks(&self, mode: Mode) -> impl Iterator<Item = Block> + use<> {
        let mut known = self.state_span(mode);
        (1..mode.subframes()).map(move |_| {
            let samples = if !known.start.is_multiple_of(SUBFRAME) || known.end == mode.samples() {
                (known.start - 1) / SUBFRAME * SUBFRAME..known.start
            } else {
                known.end..(known.end / SUBFRAME + 1) * SUBFRAME
            };
            let grown = known.start.min(samples.start)..known.end.max(samples.end);
            Block { samples, known: std::mem::replace(&mut known, grown) }
        })
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn packing_restores_every_bit_of_a_valid_frame(bytes: [u8; 50]) {
        for mode in [Mode::Ms20, Mode::Ms30] {
            let (bytes, mut packed) = (&bytes[..mode.bytes()], vec![0xff; mode.bytes()]);
            if let Some(frame) = Frame::unpack(mode, bytes) {
                frame.pack(mode, &mut packed);
                assert_eq!(packed, bytes);
            }
        }
    }
}
