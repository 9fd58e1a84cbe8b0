//! What a worker asks of the kernel's scheduler.

#![allow(unsafe_code)]

/// Linux 6.12 and later let a waking thread go ahead of one with a longer time slice. It gains no larger share
/// of the core and needs no privilege. Elsewhere this does nothing.
pub(crate) fn ask_to_wake_promptly() {
    #[cfg(target_os = "linux")]
    // SAFETY: the structure is plain integers, and each call is told its size and does not keep it.
    unsafe {
        const SLICE_NS: u64 = 500_000;
        let mut settings: libc::sched_attr = std::mem::zeroed();
        let known =
            libc::syscall(libc::SYS_sched_getattr, 0, &raw mut settings, size_of_val(&settings), 0) == 0;
        // An operator's choice of another policy stands.
        if known && settings.sched_policy == libc::SCHED_OTHER as u32 {
            settings.sched_runtime = SLICE_NS;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const settings, 0);
        }
    }
}
