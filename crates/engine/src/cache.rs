//! Hints to the processor's cache. They change no result, and do nothing except on x86-64.

#![allow(unsafe_code)]

const LINE: usize = 64;

#[inline]
pub fn fetch<T: ?Sized>(value: &T) {
    fetch_bytes(std::ptr::from_ref(value).cast(), size_of_val(value));
}

/// All that a vector has room for, whatever it holds just now.
#[inline]
pub fn fetch_room<T>(vector: &Vec<T>) {
    fetch_start(vector, vector.capacity());
}

/// The room for its first `count` items.
#[inline]
pub fn fetch_start<T>(vector: &[T], count: usize) {
    fetch_bytes(vector.as_ptr().cast(), count * size_of::<T>());
}

#[inline]
fn fetch_bytes(start: *const u8, length: usize) {
    let offset = start.addr() % LINE;
    for at in (0..if length == 0 { 0 } else { offset + length }).step_by(LINE) {
        let _line = start.wrapping_sub(offset).wrapping_add(at);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch accesses nothing and cannot fault, and every x86-64 processor has it.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line.cast());
        }
    }
}
