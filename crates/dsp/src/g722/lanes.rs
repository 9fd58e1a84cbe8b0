//! Eight streams at once, one to each 32-bit lane of an AVX2 vector.
//!
//! Within a stream every sample waits for the one before, which leaves most of the processor idle. Each
//! step here is the one of the same name in `band.rs`, and gives the same bits.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::band::{Band, HIGH_GROWTH, HIGH_LEVELS, HIGH_MAX_LOG_STEP, HIGH_THRESHOLD};
use super::band::{LOW_COARSE_LEVELS, LOW_GROWTH, LOW_LEVEL_OF_CODE, LOW_MAX_LOG_STEP, OCTAVE};
use super::kernels::{PAIRS, THRESHOLDS, Taps, ZEROS};
use super::qmf::{HISTORY, JOIN, SPLIT};
use super::{Codes, Frame, LANES, Stream};

type V = __m256i;
const CODES: usize = size_of::<Codes>();
/// Each stream's pairs of samples, after the filter bank's history.
type Line = [[[i16; 2]; LANES]; HISTORY + CODES];

macro_rules! table {
    ($kind:ty, $len:expr, |$index:ident| $value:expr) => {{
        let (mut table, mut $index) = ([0 as $kind; $len], 0);
        while $index < $len {
            table[$index] = $value as $kind;
            $index += 1;
        }
        table
    }};
}

/// By magnitude, which is 15 less the top four bits of a positive code.
const LOW_LEVELS: [i16; 8] = table!(i16, 8, |magnitude| LOW_COARSE_LEVELS[15 - magnitude]);
const LOW_GROWTHS: [i16; 8] = table!(i16, 8, |magnitude| LOW_GROWTH[15 - magnitude]);
/// How far each step size lies below a straight line, which unlike the size itself fits in a byte.
const DIPS: [u8; 32] = table!(u8, 32, |at| 2048 + 64 * at as i32 - OCTAVE[at]);
/// Two to a lane, scaled so that the high half of a product is the boundary. Any magnitude reaches the padding.
const THRESHOLD_PAIRS: [i32; 15] = table!(i32, 15, |at| {
    (THRESHOLDS[2 * at] as u32) << 4 | if at < 14 { (THRESHOLDS[2 * at + 1] as u32) << 20 } else { 0 }
});

#[target_feature(enable = "avx2")]
pub(super) fn encode(streams: &mut [Stream], frames: &[Frame], payloads: &mut [Codes]) {
    let mut line = [[[0; 2]; LANES]; HISTORY + CODES];
    for (lane, (stream, frame)) in streams.iter_mut().zip(frames).enumerate() {
        let pairs = frame.as_chunks().0;
        line.iter_mut().zip(stream.qmf.0.iter().chain(pairs)).for_each(|(row, &pair)| row[lane] = pair);
        stream.qmf.0.copy_from_slice(&pairs[CODES - HISTORY..]);
    }
    let (mut low, mut high) =
        (Bands::load(streams, |stream| &stream.low.0), Bands::load(streams, |stream| &stream.high.0));
    let mut codes = [[0; LANES]; CODES];
    for (at, codes) in codes.iter_mut().enumerate() {
        let [low_sum, high_sum] = filter(&line, at, &SPLIT);
        let low_code = low.encode_low(shift_down::<14>(low_sum));
        let high_code = high.encode_high(shift_down::<14>(high_sum));
        *codes = spill(_mm256_or_si256(low_code, _mm256_slli_epi32::<6>(high_code)));
    }
    for (lane, (stream, payload)) in streams.iter_mut().zip(payloads).enumerate() {
        payload.iter_mut().zip(&codes).for_each(|(code, row)| *code = row[lane] as u8);
        low.store(lane, &mut stream.low.0);
        high.store(lane, &mut stream.high.0);
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn decode(streams: &mut [Stream], payloads: &[Codes], frames: &mut [Frame]) {
    // A lane starts as a code above its level, and ends as the sum and difference of the bands.
    let mut line = [[[0; 2]; LANES]; HISTORY + CODES];
    for (lane, (stream, payload)) in streams.iter().zip(payloads).enumerate() {
        line.iter_mut().zip(&stream.qmf.0).for_each(|(row, &pair)| row[lane] = pair);
        for (row, &code) in line[HISTORY..].iter_mut().zip(payload) {
            row[lane] = [LOW_LEVEL_OF_CODE[usize::from(code % 64)] as i16, code.into()];
        }
    }
    let (mut low, mut high) =
        (Bands::load(streams, |stream| &stream.low.0), Bands::load(streams, |stream| &stream.high.0));
    for row in &mut line[HISTORY..] {
        let (level, code) = (from_pairs(*row), shift_down::<16>(from_pairs(*row)));
        let (low, high) = (low.decode_low(code, level), high.decode_high(shift_down::<6>(code)));
        *row = to_pairs(add(low, high), sub(low, high));
    }
    let mut pairs = [[[0; 2]; LANES]; CODES];
    for (at, pairs) in pairs.iter_mut().enumerate() {
        let [first, second] = filter(&line, at, &JOIN);
        *pairs = to_pairs(clip(shift_down::<11>(first)), clip(shift_down::<11>(second)));
    }
    for (lane, (stream, frame)) in streams.iter_mut().zip(frames).enumerate() {
        frame.as_chunks_mut().0.iter_mut().zip(&pairs).for_each(|(pair, row)| *pair = row[lane]);
        stream.qmf.0.iter_mut().zip(&line[CODES..]).for_each(|(pair, row)| *pair = row[lane]);
        low.store(lane, &mut stream.low.0);
        high.store(lane, &mut stream.high.0);
    }
}

/// One band of each stream.
struct Bands {
    weights: [V; ZEROS],
    differences: [V; ZEROS],
    poles: [V; 2],
    signs: [V; 2],
    previous: V,
    zero_estimate: V,
    estimate: V,
    log_step: V,
    step: V,
}

impl Bands {
    #[target_feature(enable = "avx2")]
    fn load(streams: &[Stream], band: impl Fn(&Stream) -> &Band) -> Self {
        let each = |field: &dyn Fn(&Band) -> i32| {
            fill(std::array::from_fn(|lane| streams.get(lane).map_or(0, |stream| field(band(stream)))))
        };
        Self {
            weights: std::array::from_fn(|at| each(&|band| band.predictor.zeros.weights[at].into())),
            differences: std::array::from_fn(|at| each(&|band| band.predictor.zeros.differences[at].into())),
            poles: [0, 1].map(|at| each(&|band| band.predictor.poles[at])),
            signs: [0, 1].map(|at| each(&|band| band.predictor.signs[at])),
            previous: each(&|band| band.predictor.previous),
            zero_estimate: each(&|band| band.predictor.zero_estimate),
            estimate: each(&|band| band.predictor.estimate),
            log_step: each(&|band| band.log_step),
            step: each(&|band| band.step),
        }
    }

    #[target_feature(enable = "avx2")]
    fn store(&self, lane: usize, Band { predictor, log_step, step }: &mut Band) {
        let one = |vector| spill(vector)[lane];
        for at in 0..ZEROS {
            predictor.zeros.weights[at] = one(self.weights[at]) as i16;
            predictor.zeros.differences[at] = one(self.differences[at]) as i16;
        }
        (predictor.poles, predictor.signs) = (self.poles.map(one), self.signs.map(one));
        [predictor.previous, predictor.zero_estimate, predictor.estimate, *log_step, *step] =
            [self.previous, self.zero_estimate, self.estimate, self.log_step, self.step].map(one);
    }

    /// Whether the sample is below the estimate (0 or -1), and the distance.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn error(&self, sample: V) -> (V, V) {
        let error = sub(sample, self.estimate);
        let negative = shift_down::<31>(error);
        (negative, _mm256_min_epi32(xor(error, negative), all(i16::MAX.into())))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn encode_low(&mut self, sample: V) -> V {
        let (negative, magnitude) = self.error(sample);
        let twice = |lanes| _mm256_or_si256(lanes, _mm256_slli_epi32::<16>(lanes));
        let (magnitude, step) = (twice(magnitude), twice(self.step));
        // Each half of a lane counts down the boundaries that lie above the magnitude.
        let above = THRESHOLD_PAIRS.iter().fold(all(0), |count, &pair| {
            _mm256_add_epi16(count, _mm256_cmpgt_epi16(_mm256_mulhi_epu16(all(pair), step), magnitude))
        });
        let interval = add(_mm256_madd_epi16(above, _mm256_set1_epi16(1)), all(THRESHOLDS.len() as i32));
        self.adapt_low(shift_down::<2>(add(interval, all(2))), negative);
        let negative_base = select(_mm256_cmpgt_epi32(all(2), interval), all(63), all(33));
        sub(select(negative, negative_base, all(61)), interval)
    }

    /// The low half of `level` is that of the six-bit code.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn decode_low(&mut self, code: V, level: V) -> V {
        let sample = self.reconstruct(scale(self.step, level));
        let coarse = and(shift_down::<2>(code), all(15));
        let negative = _mm256_cmpgt_epi32(all(8), coarse);
        self.adapt_low(and(sub(select(negative, all(8), all(15)), coarse), all(7)), negative);
        sample
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn adapt_low(&mut self, magnitude: V, negative: V) {
        self.update(scale(self.step, negate_if(negative, look_up(LOW_LEVELS, magnitude))));
        self.grow(look_up(LOW_GROWTHS, magnitude), LOW_MAX_LOG_STEP, 2);
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn encode_high(&mut self, sample: V) -> V {
        let (negative, magnitude) = self.error(sample);
        let small = _mm256_cmpgt_epi32(
            shift_down::<12>(_mm256_madd_epi16(self.step, all(HIGH_THRESHOLD))),
            magnitude,
        );
        let code = sub(_mm256_andnot_si256(negative, all(2)), small);
        self.decode_high(code);
        code
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn decode_high(&mut self, code: V) -> V {
        let difference = scale(self.step, look_up(const { table!(i16, 8, |at| HIGH_LEVELS[at % 4]) }, code));
        let sample = self.reconstruct(difference);
        self.update(difference);
        self.grow(look_up(const { table!(i16, 8, |at| HIGH_GROWTH[at % 4]) }, code), HIGH_MAX_LOG_STEP, 0);
        sample
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn reconstruct(&self, difference: V) -> V {
        clamp(add(self.estimate, difference), -16384, 16383)
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn grow(&mut self, growth: V, limit: i32, first_octave: i32) {
        self.log_step = clamp(add(leak::<7>(self.log_step), growth), 0, limit);
        let at = and(shift_down::<6>(self.log_step), all(31));
        // SAFETY: any bits are valid as integers or as vectors.
        let halves = unsafe { transmute::<[u8; 32], [__m128i; 2]>(DIPS) };
        let bytes = _mm256_or_si256(at, all(0x8080_8000u32 as i32));
        let dip = |half: usize| _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(halves[half]), bytes);
        let size = sub(
            add(_mm256_slli_epi32::<6>(at), all(2048)),
            select(_mm256_cmpgt_epi32(all(16), at), dip(0), dip(1)),
        );
        let octave = add(shift_down::<11>(self.log_step), all(first_octave));
        self.step = _mm256_slli_epi32::<2>(shift_down::<10>(_mm256_sllv_epi32(size, octave)));
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn update(&mut self, difference: V) {
        let sign = shift_down::<31>(add(self.zero_estimate, difference));
        let flipped = [xor(self.signs[0], sign), xor(self.signs[1], sign)];
        self.signs = [sign, self.signs[0]];

        let [a1, a2] = self.poles;
        let pull = shift_down::<5>(negate_if(xor(flipped[0], all(-1)), clamp(a1, -8191, 8191)));
        let a2 = clamp(add(add(leak::<7>(a2), pull), negate_if(flipped[1], all(128))), -12288, 12288);
        let a1 = add(leak::<8>(a1), negate_if(flipped[0], all(192)));
        let a1 = _mm256_max_epi32(_mm256_min_epi32(a1, sub(all(15360), a2)), sub(a2, all(15360)));
        self.poles = [a1, a2];

        let latest = clip(_mm256_slli_epi32::<1>(add(self.estimate, difference)));
        let pole_estimate = add(product(a1, latest), product(a2, self.previous));
        self.previous = latest;

        let (nudge, mut newer) = (_mm256_sign_epi32(all(128), difference), add(difference, difference));
        self.zero_estimate = all(0);
        for (weight, slot) in self.weights.iter_mut().zip(&mut self.differences) {
            let earlier = std::mem::replace(slot, newer);
            *weight = add(leak::<8>(*weight), _mm256_sign_epi32(nudge, _mm256_or_si256(earlier, all(1))));
            self.zero_estimate = add(self.zero_estimate, product(*weight, newer));
            newer = earlier;
        }
        self.estimate = clip(add(pole_estimate, self.zero_estimate));
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn filter(line: &Line, at: usize, taps: &[Taps; 2]) -> [V; 2] {
    let mut sums = [all(0); 2];
    for (k, &row) in line[at..][..PAIRS].iter().enumerate() {
        for (sum, taps) in sums.iter_mut().zip(taps) {
            *sum = add(*sum, _mm256_madd_epi16(from_pairs(row), from_pairs([taps[k]; LANES])));
        }
    }
    sums
}

macro_rules! operations {
    ($($(#[$doc:meta])* fn $name:ident$(<$bits:ident>)?($($argument:ident: $kind:ty),*) -> $result:ty $body:block)*) => {$(
        $(#[$doc])*
        #[inline]
        #[target_feature(enable = "avx2")]
        fn $name$(<const $bits: i32>)?($($argument: $kind),*) -> $result $body
    )*};
}

operations! {
    fn all(value: i32) -> V { _mm256_set1_epi32(value) }
    fn add(a: V, b: V) -> V { _mm256_add_epi32(a, b) }
    fn sub(a: V, b: V) -> V { _mm256_sub_epi32(a, b) }
    fn and(a: V, b: V) -> V { _mm256_and_si256(a, b) }
    fn xor(a: V, b: V) -> V { _mm256_xor_si256(a, b) }
    fn shift_down<BITS>(value: V) -> V { _mm256_srai_epi32::<BITS>(value) }
    fn select(mask: V, yes: V, no: V) -> V { _mm256_blendv_epi8(no, yes, mask) }
    fn negate_if(mask: V, value: V) -> V { sub(xor(value, mask), mask) }
    fn clamp(value: V, min: i32, max: i32) -> V { _mm256_max_epi32(_mm256_min_epi32(value, all(max)), all(min)) }
    fn clip(value: V) -> V { clamp(value, i16::MIN.into(), i16::MAX.into()) }
    /// Takes away one part in 2^BITS, rounding down.
    fn leak<BITS>(value: V) -> V { add(value, shift_down::<BITS>(sub(all(0), value))) }
    fn product(a: V, b: V) -> V { shift_down::<15>(_mm256_mullo_epi32(a, b)) }
    /// The same for a step size, whose high half is zero, so that only the low half of `level` counts.
    fn scale(step: V, level: V) -> V { shift_down::<15>(_mm256_madd_epi16(step, level)) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn look_up(table: [i16; 8], index: V) -> V {
    // SAFETY: any bits are valid as integers or as vectors.
    let table = _mm256_broadcastsi128_si256(unsafe { transmute::<[i16; 8], __m128i>(table) });
    // The entry's two bytes go to the top of the lane, and the shift down gives it its sign.
    let bytes = _mm256_or_si256(_mm256_slli_epi32::<17>(index), _mm256_slli_epi32::<25>(index));
    shift_down::<16>(_mm256_shuffle_epi8(table, _mm256_or_si256(bytes, all(0x0100_0000))))
}

#[inline]
#[target_feature(enable = "avx2")]
fn to_pairs(first: V, second: V) -> [[i16; 2]; LANES] {
    // SAFETY: any bits are valid as integers or as vectors.
    unsafe { transmute(_mm256_blend_epi16::<0b1010_1010>(first, _mm256_slli_epi32::<16>(second))) }
}

fn from_pairs(pairs: [[i16; 2]; LANES]) -> V {
    // SAFETY: any bits are valid as integers or as vectors.
    unsafe { transmute(pairs) }
}

fn fill(lanes: [i32; LANES]) -> V {
    // SAFETY: any bits are valid as integers or as vectors.
    unsafe { transmute(lanes) }
}

fn spill(vector: V) -> [i32; LANES] {
    // SAFETY: any bits are valid as integers or as vectors.
    unsafe { transmute(vector) }
}
