//! The steps of G.722 that fit vector lanes, in SSE2 and in portable form, with equal results.

#[cfg(not(target_arch = "x86_64"))]
use portable as native;
#[cfg(target_arch = "x86_64")]
use sse2 as native;

/// The boundaries between the six-bit quantiser's intervals, in 2⁻¹² of the step size.
pub(super) const THRESHOLDS: [u16; 29] = [
    35, 72, 110, 150, 190, 233, 276, 323, 370, 422, 473, 530, 587, 650, 714, 786, 858, 940, 1023, 1121, 1219,
    1339, 1458, 1612, 1765, 1980, 2195, 2557, 2919,
];
pub(super) const ZEROS: usize = 6;

/// The filter bank's length, in pairs of samples.
pub(super) const PAIRS: usize = 12;
/// Outputs of the filter bank computed together.
pub(super) const GROUP: usize = 4;
pub(super) type Taps = [[i16; 2]; PAIRS];

/// The filter's output at each of the first [`GROUP`] positions in `window`.
#[inline(always)]
pub(super) fn filter(window: &[[i16; 2]], taps: &Taps) -> [i32; GROUP] {
    native::filter(window, taps)
}

/// Which of the lower band's 30 intervals holds `magnitude`. Neither argument is negative.
#[inline(always)]
pub(super) fn low_interval(magnitude: i16, step: i16) -> usize {
    native::low_interval(magnitude, step)
}

/// The predictor's six zeros. The last two lanes of `weights` stay 0.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Zeros {
    pub weights: [i16; 8],
    /// The latest quantised differences, doubled, newest first.
    pub differences: [i16; 8],
}

impl Zeros {
    /// UPZERO, DELAYA and FILTEZ: takes the next difference, which is under 2¹⁴ in magnitude, and
    /// returns this section's estimate of the next sample.
    #[inline(always)]
    pub(super) fn update(&mut self, difference: i16) -> i32 {
        native::update(self, difference)
    }
}

#[cfg(any(test, not(target_arch = "x86_64")))]
mod portable {
    use super::{GROUP, THRESHOLDS, Taps, ZEROS, Zeros};

    #[inline(always)]
    pub(super) fn filter(window: &[[i16; 2]], taps: &Taps) -> [i32; GROUP] {
        std::array::from_fn(|start| {
            let terms = window[start..].as_flattened().iter().zip(taps.as_flattened());
            terms.map(|(&sample, &tap)| i32::from(sample) * i32::from(tap)).sum()
        })
    }

    #[inline(always)]
    pub(super) fn low_interval(magnitude: i16, step: i16) -> usize {
        let reached =
            |&threshold: &u16| i32::from(magnitude) >= (i32::from(threshold) * i32::from(step)) >> 12;
        THRESHOLDS.iter().map(|threshold| usize::from(reached(threshold))).sum()
    }

    #[inline(always)]
    pub(super) fn update(zeros: &mut Zeros, difference: i16) -> i32 {
        let nudge = if difference == 0 { 0 } else { 128 };
        for (weight, &earlier) in zeros.weights[..ZEROS].iter_mut().zip(&zeros.differences) {
            let nudge = if earlier ^ difference < 0 { -nudge } else { nudge };
            *weight = (((i32::from(*weight) * 255) >> 8) + nudge) as i16;
        }
        zeros.differences.copy_within(..7, 1);
        zeros.differences[0] = difference * 2;
        let terms = zeros.weights.iter().zip(&zeros.differences);
        terms.map(|(&weight, &difference)| (i32::from(weight) * i32::from(difference)) >> 15).sum()
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod sse2 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::{GROUP, THRESHOLDS, Taps, ZEROS, Zeros};

    /// Scaled so that the high half of a 16-bit product is the boundary, and padded with zeros.
    const SCALED_THRESHOLDS: [u16; 32] = {
        let mut scaled = [0; 32];
        let mut i = 0;
        while i < THRESHOLDS.len() {
            scaled[i] = THRESHOLDS[i] << 4;
            i += 1;
        }
        scaled
    };
    const NUDGES: [i16; 8] = {
        let mut nudges = [128; 8];
        (nudges[ZEROS], nudges[ZEROS + 1]) = (0, 0);
        nudges
    };

    #[inline(always)]
    pub(super) fn filter(window: &[[i16; 2]], taps: &Taps) -> [i32; GROUP] {
        // SAFETY: every x86-64 processor has SSE2, and any bits are valid as integers or as vectors.
        unsafe {
            let load = |pairs| transmute::<[[i16; 2]; GROUP], __m128i>(pairs);
            let mut sums = _mm_setzero_si128();
            for (k, &tap) in taps.iter().enumerate() {
                let samples = load([window[k], window[k + 1], window[k + 2], window[k + 3]]);
                sums = _mm_add_epi32(sums, _mm_madd_epi16(samples, load([tap; GROUP])));
            }
            transmute::<__m128i, [i32; GROUP]>(sums)
        }
    }

    #[inline(always)]
    pub(super) fn low_interval(magnitude: i16, step: i16) -> usize {
        // SAFETY: every x86-64 processor has SSE2, and any bits are valid as integers or as vectors.
        unsafe {
            let (magnitude, step) = (_mm_set1_epi16(magnitude), _mm_set1_epi16(step));
            let thresholds = transmute::<[u16; 32], [__m128i; 4]>(SCALED_THRESHOLDS);
            let above = |i: usize| _mm_cmpgt_epi16(_mm_mulhi_epu16(thresholds[i], step), magnitude);
            let bits = |i: usize| _mm_movemask_epi8(_mm_packs_epi16(above(i), above(i + 1))) as u32;
            (bits(0) | bits(2) << 16 | 1 << THRESHOLDS.len()).trailing_zeros() as usize
        }
    }

    #[inline(always)]
    pub(super) fn update(zeros: &mut Zeros, difference: i16) -> i32 {
        // SAFETY: every x86-64 processor has SSE2, and any bits are valid as integers or as vectors.
        unsafe {
            let load = |lanes| transmute::<[i16; 8], __m128i>(lanes);
            let (weights, earlier) = (load(zeros.weights), load(zeros.differences));
            let doubled = _mm_set1_epi16(difference * 2);

            let nudges = _mm_andnot_si128(_mm_cmpeq_epi16(doubled, _mm_setzero_si128()), load(NUDGES));
            let opposed = _mm_srai_epi16::<15>(_mm_xor_si128(earlier, doubled));
            let nudges = _mm_sub_epi16(_mm_xor_si128(nudges, opposed), opposed);
            // w · 255/256 is w plus the high half of w · -256.
            let leaked = _mm_add_epi16(weights, _mm_mulhi_epi16(weights, _mm_set1_epi16(-256)));
            let weights = _mm_add_epi16(leaked, nudges);
            let differences = _mm_or_si128(_mm_slli_si128::<2>(earlier), _mm_srli_si128::<14>(doubled));
            zeros.weights = transmute::<__m128i, [i16; 8]>(weights);
            zeros.differences = transmute::<__m128i, [i16; 8]>(differences);

            // Each product is cut to bits 15 to 30 before the sum, as the Recommendation requires.
            let high = _mm_slli_epi16::<1>(_mm_mulhi_epi16(weights, differences));
            let low = _mm_srli_epi16::<15>(_mm_mullo_epi16(weights, differences));
            let sums = _mm_madd_epi16(_mm_or_si128(high, low), _mm_set1_epi16(1));
            let sums = _mm_add_epi32(sums, _mm_shuffle_epi32::<0b01_00_11_10>(sums));
            _mm_cvtsi128_si32(_mm_add_epi32(sums, _mm_shuffle_epi32::<0b10_11_00_01>(sums)))
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_vector_quantiser_matches_the_portable_one() {
        for step in [32, 36, 1000, 16032, 16384] {
            for magnitude in 0..=i16::MAX {
                assert_eq!(low_interval(magnitude, step), portable::low_interval(magnitude, step));
            }
        }
    }

    proptest! {
        #[test]
        fn the_vector_filter_matches_the_portable_one(
            window in any::<[[i16; 2]; PAIRS + GROUP - 1]>(),
            taps in prop::array::uniform12([-2000i16..2000, -2000i16..2000]),
        ) {
            prop_assert_eq!(filter(&window, &taps), portable::filter(&window, &taps));
        }

        /// Long runs of one value drive the weights to their limits.
        #[test]
        fn the_vector_predictor_matches_the_portable_one(
            runs in prop::collection::vec((prop_oneof![-2i16..=2, -10228i16..=10228], prop_oneof![1..3, 1..2000]), 30),
        ) {
            let (mut native, mut reference) = (Zeros::default(), Zeros::default());
            for (difference, length) in runs {
                for _ in 0..length {
                    prop_assert_eq!(native.update(difference), portable::update(&mut reference, difference));
                }
            }
        }
    }
}
