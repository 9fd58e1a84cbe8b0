//! The inner loop of filtering and correlation.

/// [`dot`] works in whole groups of this many values.
pub(crate) const LANES: usize = 16;

/// The dot product over as many whole groups of [`LANES`] as both slices hold.
///
/// The compiler may not reorder a float sum, so it vectorises only if given independent partial sums.
#[inline]
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let quad: [f32; 4] = std::array::from_fn(|i| (sums[i] + sums[i + 4]) + (sums[i + 8] + sums[i + 12]));
    (quad[0] + quad[2]) + (quad[1] + quad[3])
}
