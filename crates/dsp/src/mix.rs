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
