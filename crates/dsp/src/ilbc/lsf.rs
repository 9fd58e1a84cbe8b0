//! Line spectral frequencies, the form in which the LPC filter is quantised and interpolated (§3.2).

use super::filter::Lpc;
use super::tables::{LSF_HIGH, LSF_LOW, LSF_MIDDLE, LSF_UNIT};
use super::{MAX_SUBFRAMES, Mode, ORDER, best};

/// In radians, ascending.
pub(super) type Lsf = [f32; ORDER];

const HALF: usize = ORDER / 2;

/// Turns each frame's one or two sets of frequencies into a filter for each subframe (§3.2.6, §3.2.7).
#[derive(Clone, Debug)]
pub(super) struct Interpolator {
    previous: Lsf,
}

impl Interpolator {
    pub fn new() -> Self {
        let mean: [u16; ORDER] = [2308, 3652, 5434, 7885, 10255, 12559, 15160, 17513, 20328, 22752];
        Self { previous: mean.map(|value| f32::from(value) * LSF_UNIT) }
    }

    pub fn filters(&mut self, mode: Mode, sets: &[Lsf; 2]) -> [Lpc; MAX_SUBFRAMES] {
        // Each subframe's place on a line with the previous frame's last set at 0 and ours at 1 and 2.
        let places: &[f32] = match mode {
            Mode::Ms20 => &[0.25, 0.5, 0.75, 1.0],
            Mode::Ms30 => &[0.5, 1.0, 4.0 / 3.0, 5.0 / 3.0, 2.0, 2.0],
        };
        let mut filters = [[0.0; ORDER]; MAX_SUBFRAMES];
        for (filter, &place) in filters.iter_mut().zip(places) {
            let (from, to, share) = if place <= 1.0 {
                (&self.previous, &sets[0], place)
            } else {
                (&sets[0], &sets[1], place - 1.0)
            };
            *filter = to_lpc(&std::array::from_fn(|i| from[i] + share * (to[i] - from[i])));
        }
        self.previous = sets[mode.lsf_sets() - 1];
        filters
    }
}

pub(super) fn quantise(lsf: &Lsf) -> [u8; 3] {
    [closest(&LSF_LOW, &lsf[..3]), closest(&LSF_MIDDLE, &lsf[3..6]), closest(&LSF_HIGH, &lsf[6..])]
}

fn closest<const N: usize>(table: &[[u16; N]], part: &[f32]) -> u8 {
    let part: [f32; N] = std::array::from_fn(|i| part[i] / LSF_UNIT);
    let distance = |row: &[u16; N]| (0..N).map(|i| (f32::from(row[i]) - part[i]).powi(2)).sum::<f32>();
    best(table.iter().map(|row| -distance(row))) as u8
}

pub(super) fn dequantise(indices: [u8; 3]) -> Lsf {
    /// 50 Hz.
    const MIN_GAP: f32 = 0.039;

    let [low, middle, high] = indices.map(usize::from);
    let mut lsf = [0.0; ORDER];
    for (out, &value) in
        lsf.iter_mut().zip(LSF_LOW[low].iter().chain(&LSF_MIDDLE[middle]).chain(&LSF_HIGH[high]))
    {
        *out = f32::from(value) * LSF_UNIT;
    }
    // The three parts are chosen separately, so they can crowd or cross, and the filter would ring (§3.2.5).
    for _ in 0..2 {
        for i in 1..ORDER {
            if lsf[i] < lsf[i - 1] {
                lsf[i] = lsf[i - 1] + MIN_GAP / 2.0;
            } else if lsf[i] - lsf[i - 1] < MIN_GAP {
                lsf[i - 1] -= MIN_GAP / 2.0;
                lsf[i] += MIN_GAP / 2.0;
            }
        }
    }
    lsf
}

/// A(z) is the mean of a symmetric and an antisymmetric polynomial, whose roots are alternate frequencies.
fn to_lpc(lsf: &Lsf) -> Lpc {
    let expand = |first: usize, sign: f32| {
        // Only the lower half is needed. Two leading zeros stand for negative powers.
        let mut terms = [0.0; HALF + 3];
        (terms[2], terms[3]) = (1.0, sign);
        for frequency in lsf[first..].iter().step_by(2) {
            let middle = -2.0 * frequency.cos();
            for i in (3..terms.len()).rev() {
                terms[i] += middle * terms[i - 1] + terms[i - 2];
            }
        }
        terms
    };
    let (symmetric, antisymmetric) = (expand(0, 1.0), expand(1, -1.0));
    let mut lpc = [0.0; ORDER];
    for i in 0..HALF {
        lpc[i] = 0.5 * (symmetric[i + 3] + antisymmetric[i + 3]);
        lpc[ORDER - 1 - i] = 0.5 * (symmetric[i + 3] - antisymmetric[i + 3]);
    }
    lpc
}

/// The filter must be stable.
pub(super) fn from_lpc(lpc: &Lpc) -> Lsf {
    let mut lsf = [0.0; ORDER];
    for (first, sign) in [(0, 1.0), (1, -1.0)] {
        // The lower half of the polynomial, with its fixed root at z = ∓1 divided out.
        let mut term = 1.0;
        let [a, b, c, d, e] = std::array::from_fn(|i| {
            term = f64::from(lpc[i]) + sign * (f64::from(lpc[ORDER - 1 - i]) - term);
            term
        });
        // On the unit circle that is a quintic in 2 cos ω.
        let quintic = [1.0, a, b - 5.0, c - 4.0 * a, d - 3.0 * b + 5.0, e - 2.0 * c + 2.0 * a];
        for (out, root) in lsf[first..].iter_mut().step_by(2).zip(roots(quintic)) {
            *out = (root as f32 / 2.0).clamp(-1.0, 1.0).acos();
        }
    }
    lsf
}

/// The roots, descending, of a polynomial whose roots are all real and below 2. From above the largest
/// root of such a polynomial, Newton's method cannot overshoot.
fn roots(mut terms: [f64; HALF + 1]) -> [f64; HALF] {
    let mut x = 2.0;
    std::array::from_fn(|found| {
        let terms = &mut terms[..=HALF - found];
        for _ in 0..32 {
            let (value, slope) =
                terms.iter().fold((0.0, 0.0), |(value, slope), term| (value * x + term, slope * x + value));
            let step = value / slope;
            x -= step;
            if step.abs() < 1e-6 {
                break;
            }
        }
        for i in 1..terms.len() {
            terms[i] += x * terms[i - 1];
        }
        x
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crossed_frequencies_are_put_in_order() {
        let raw = |low: u8, middle: u8| (LSF_LOW[usize::from(low)][2], LSF_MIDDLE[usize::from(middle)][0]);
        let pairs = (0..64).flat_map(|low| (0..128).map(move |middle| (low, middle)));
        let crossed: Vec<_> =
            pairs.filter(|&(low, middle)| raw(low, middle).0 > raw(low, middle).1).collect();
        assert!(!crossed.is_empty());
        for (low, middle) in crossed {
            let lsf = dequantise([low, middle, 0]);
            assert!(lsf[3] > lsf[2], "{lsf:?}");
        }
    }

    proptest::proptest! {
        #[test]
        fn frequencies_survive_a_trip_through_the_filter(low in 0..64u8, middle in 0..128u8, high in 0..128u8) {
            let lsf = dequantise([low, middle, high]);
            proptest::prop_assume!(lsf.is_sorted_by(|a, b| a + 0.01 < *b));
            let back = from_lpc(&to_lpc(&lsf));
            assert!(lsf.iter().zip(back).all(|(a, b)| (a - b).abs() < 1e-3), "{lsf:?} became {back:?}");
        }
    }
}
