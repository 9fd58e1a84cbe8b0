//! Conference mixing: one 32-bit sum of everybody, from which each member's own audio is taken out.

use crate::clip;

/// Adds a member's frame to the sum.
pub fn add(sum: &mut [i32], frame: &[i16]) {
    for (total, &sample) in sum.iter_mut().zip(frame) {
        *total = total.saturating_add(sample.into());
    }
}

/// What a member hears: the sum without their own frame, clipped to 16 bits.
pub fn minus(sum: &[i32], own: &[i16], out: &mut [i16]) {
    for ((heard, &total), &sample) in out.iter_mut().zip(sum).zip(own) {
        *heard = clip(total.saturating_sub(sample.into()));
    }
}

/// What a silent member hears: the whole sum, clipped to 16 bits.
pub fn saturate(sum: &[i32], out: &mut [i16]) {
    for (heard, &total) in out.iter_mut().zip(sum) {
        *heard = clip(total);
    }
}

/// Multiplies a frame by `gain`, saturating.
pub fn scale(frame: &mut [i16], gain: f32) {
    for sample in frame {
        *sample = nearest(f32::from(*sample) * gain);
    }
}

/// Turns one listener's mix down, rather than clip it, when it outgrows 16 bits.
///
/// It sees a 20 ms frame at a time, so it can start down ahead of a peak without delaying anything.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Limiter {
    gain: f32,
}

impl Default for Limiter {
    fn default() -> Self {
        Self { gain: 1.0 }
    }
}

impl Limiter {
    /// Where peaks are brought to: below the top of G.711, with room for a codec's overshoot.
    const CEILING: f32 = 30000.0;
    /// The gain won back in a frame: 6 dB takes 250 ms, and nothing takes more than 500 ms.
    const RELEASE: f32 = 0.04;

    /// Writes the sum without the listener's `own` frame, which may be empty.
    /// The result is exact unless this frame or a recent one would have clipped.
    pub fn process(&mut self, sum: &[i32], own: &[i16], out: &mut [i16]) {
        let len = sum.len().min(out.len());
        let (sum, own, out) = (&sum[..len], &own[..own.len().min(len)], &mut out[..len]);

        // Any bit above the lowest 16 marks a sample out of range.
        let mut bits = 0;
        each_difference(sum, own, out, |_, value, heard| {
            bits |= value.wrapping_add(0x8000);
            *heard = value as i16;
        });
        let fits = bits >> 16 == 0;
        if (fits && self.gain == 1.0) || len == 0 {
            return;
        }

        let mut peak = 0;
        each_difference(sum, own, out, |_, value, _| peak = value.unsigned_abs().max(peak));
        let allowed = if fits { 1.0 } else { Self::CEILING / peak as f32 };
        let (from, to) = (self.gain, allowed.min(self.gain + Self::RELEASE));
        let mut slope = (to - from) / len as f32;
        if to < from {
            // The gentlest descent that is in time for every sample.
            let too_high = (f32::from(i16::MAX) / from) as u32;
            each_difference(sum, own, out, |index, value, _| {
                if value.unsigned_abs() > too_high {
                    let needed = f32::from(i16::MAX) / value.unsigned_abs() as f32;
                    slope = slope.min((needed - from) / (index + 1) as f32);
                }
            });
        }
        let lowest = from.min(to);
        each_difference(sum, own, out, |index, value, heard| {
            *heard = nearest(value as f32 * (from + slope * (index + 1) as f32).max(lowest));
        });
        self.gain = to;
    }
}

/// Visits `sum` minus `own`, which may be the shorter, in loops plain enough to be vectorised.
#[inline(always)]
fn each_difference(sum: &[i32], own: &[i16], out: &mut [i16], mut visit: impl FnMut(i32, i32, &mut i16)) {
    let (head, tail) = out.split_at_mut(own.len());
    for (index, ((heard, &total), &sample)) in head.iter_mut().zip(sum).zip(own).enumerate() {
        visit(index as i32, total.wrapping_sub(sample.into()), heard);
    }
    for (index, (heard, &total)) in tail.iter_mut().zip(&sum[own.len()..]).enumerate() {
        visit((own.len() + index) as i32, total, heard);
    }
}

/// Rounds and saturates. Unlike `round` and `as`, adding 1.5 × 2²³ to leave the integer in the low bits
/// is vectorised on every processor.
#[inline]
fn nearest(value: f32) -> i16 {
    (value.clamp(i16::MIN.into(), i16::MAX.into()) + 12_582_912.0).to_bits() as i16
}
