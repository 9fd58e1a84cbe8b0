//! What runs per packet must not allocate. This is a program of its own, as it replaces the allocator.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use rtpmesh_dsp::{Codec, Decoder, Encoder, dtmf};

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: every request is passed on unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn coding_copying_and_detecting_allocate_nothing() {
    for codec in [Codec::Pcmu, Codec::Pcma, Codec::G722, Codec::Ilbc20, Codec::Ilbc30, Codec::Opus] {
        let (mut encoder, mut copy, mut decoder) =
            (Encoder::new(codec), Encoder::new(codec), Decoder::new(codec));
        let (rate, mut payload) = (codec.sample_rate(), [0; 1200]);
        let (mut detector, mut audio) = (dtmf::Detector::new(rate), vec![0; rate as usize * 60 / 1000]);

        let before = ALLOCATIONS.get();
        dtmf::generate(5, rate, 0, &mut audio);
        assert_eq!(detector.process(&audio).pressed, Some(5));
        let len = encoder.encode(&audio, &mut payload);
        copy.clone_from(&encoder);
        decoder.recover(audio.len(), Some(&payload[..len]), &mut audio);
        assert_eq!(decoder.decode(&payload[..len], &mut audio), audio.len());
        assert_eq!(ALLOCATIONS.get(), before, "{codec:?}");
    }
}
