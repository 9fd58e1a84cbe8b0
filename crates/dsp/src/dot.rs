//! The inner loop of filtering and correlation, in SSE and in portable form, with equal results.

#[cfg(not(target_arch = "x86_64"))]
use portable as native;
#[cfg(target_arch = "x86_64")]
use sse as native;

/// [`dot`] works in whole groups of this many values: four vectors, so that additions overlap.
pub(crate) const LANES: usize = 16;

/// The dot product over as many whole groups of [`LANES`] as both slices hold.
#[inline]
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    native(a.as_chunks().0, b.as_chunks().0)
}

/// The compiler may not reorder a float sum, so it vectorises only if given independent partial sums.
#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline]
fn portable(a: &[[f32; LANES]], b: &[[f32; LANES]]) -> f32 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let quad: [f32; 4] = std::array::from_fn(|i| (sums[i] + sums[i + 4]) + (sums[i + 8] + sums[i + 12]));
    (quad[0] + quad[2]) + (quad[1] + quad[3])
}

/// Left to itself, the compiler fills only half of each x86 vector.
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
#[inline]
fn sse(a: &[[f32; LANES]], b: &[[f32; LANES]]) -> f32 {
    use std::arch::x86_64::*;

    // SAFETY: every x86-64 processor has SSE, and a vector is four floats.
    unsafe {
        let load = |group| std::mem::transmute::<[f32; LANES], [__m128; 4]>(group);
        let mut sums = [_mm_setzero_ps(); 4];
        for (&a, &b) in a.iter().zip(b) {
            let (a, b) = (load(a), load(b));
            for i in 0..4 {
                sums[i] = _mm_add_ps(sums[i], _mm_mul_ps(a[i], b[i]));
            }
        }
        let quad = _mm_add_ps(_mm_add_ps(sums[0], sums[1]), _mm_add_ps(sums[2], sums[3]));
        let pair = _mm_add_ps(quad, _mm_movehl_ps(quad, quad));
        _mm_cvtss_f32(_mm_add_ss(pair, _mm_shuffle_ps::<1>(pair, pair)))
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn the_vector_product_matches_the_portable_one(
        a in proptest::collection::vec(-1.0f32..1.0, 0..100),
        b in proptest::collection::vec(-32768.0f32..32768.0, 0..100),
    ) {
        assert_eq!(dot(&a, &b), portable(a.as_chunks().0, b.as_chunks().0));
    }
}
