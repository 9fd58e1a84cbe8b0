//! ITU-T G.711: µ-law and A-law, by tables built at compile time.

/// Added to a µ-law magnitude so that every segment starts at a power of two.
const ULAW_BIAS: i32 = 0x84;
/// A-law inverts every other bit on the wire.
const ALAW_TOGGLE: u8 = 0x55;
const SIGN: u8 = 0x80;

macro_rules! table {
    ($len:expr, |$index:ident| $value:expr) => {{
        let mut table = [0; $len];
        let mut $index = 0;
        while $index < $len {
            table[$index] = $value;
            $index += 1;
        }
        table
    }};
}

static FROM_ULAW: [i16; 256] = table!(256, |code| expand_ulaw(code as u8));
static FROM_ALAW: [i16; 256] = table!(256, |code| expand_alaw(code as u8));
// Indexed by magnitude without the low bits that no code depends on, which keeps both in L1 cache.
static TO_ULAW: [u8; 8193] = table!(8193, |quarter| compress_ulaw(quarter as i32 * 4));
static TO_ALAW: [u8; 2048] = table!(2048, |sixteenth| compress_alaw(sixteenth as i32 * 16));
static ULAW_TO_ALAW: [u8; 256] = table!(256, |code| linear_to_alaw(expand_ulaw(code as u8)));
static ALAW_TO_ULAW: [u8; 256] = table!(256, |code| linear_to_ulaw(expand_alaw(code as u8)));

#[inline]
pub const fn linear_to_ulaw(sample: i16) -> u8 {
    TO_ULAW[sample.unsigned_abs() as usize / 4] ^ sign_bit(sample)
}

#[inline]
pub const fn linear_to_alaw(sample: i16) -> u8 {
    // A-law has no zero level: -1 mirrors 0, so the magnitude is the ones' complement.
    let magnitude = if sample < 0 { !sample } else { sample };
    TO_ALAW[magnitude as usize / 16] ^ sign_bit(sample)
}

#[inline]
pub const fn ulaw_to_linear(code: u8) -> i16 {
    FROM_ULAW[code as usize]
}

#[inline]
pub const fn alaw_to_linear(code: u8) -> i16 {
    FROM_ALAW[code as usize]
}

/// Transcodes a payload, with the same result as decoding and encoding it.
pub fn ulaw_to_alaw(ulaw: &[u8], alaw: &mut [u8]) {
    translate(&ULAW_TO_ALAW, ulaw, alaw);
}

/// Transcodes a payload, with the same result as decoding and encoding it.
pub fn alaw_to_ulaw(alaw: &[u8], ulaw: &mut [u8]) {
    translate(&ALAW_TO_ULAW, alaw, ulaw);
}

fn translate(table: &[u8; 256], input: &[u8], out: &mut [u8]) {
    for (to, &from) in out.iter_mut().zip(input) {
        *to = table[usize::from(from)];
    }
}

#[inline]
const fn sign_bit(sample: i16) -> u8 {
    (sample >> 8) as u8 & SIGN
}

const fn compress_ulaw(magnitude: i32) -> u8 {
    let biased = if magnitude + ULAW_BIAS > 0x7FFF { 0x7FFF } else { magnitude + ULAW_BIAS };
    let segment = biased.ilog2() as i32 - 7;
    let step = (biased >> (segment + 3)) & 0xF;
    !((segment << 4 | step) as u8)
}

const fn expand_ulaw(code: u8) -> i16 {
    let (segment, step) = ((!code >> 4) & 7, (!code & 0xF) as i32);
    let magnitude = (((step * 8 + ULAW_BIAS) << segment) - ULAW_BIAS) as i16;
    if code & SIGN == 0 { -magnitude } else { magnitude }
}

const fn compress_alaw(magnitude: i32) -> u8 {
    let segment = (magnitude | 0xFF).ilog2() as i32 - 7;
    // The first two segments have the same step size.
    let step = (magnitude >> if segment == 0 { 4 } else { segment + 3 }) & 0xF;
    (SIGN | (segment << 4 | step) as u8) ^ ALAW_TOGGLE
}

const fn expand_alaw(code: u8) -> i16 {
    let bits = code ^ ALAW_TOGGLE;
    let (segment, middle) = ((bits >> 4) & 7, (bits & 0xF) as i16 * 16 + 8);
    let magnitude = if segment == 0 { middle } else { (middle + 0x100) << (segment - 1) };
    if bits & SIGN == 0 { -magnitude } else { magnitude }
}
