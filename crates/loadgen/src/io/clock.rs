//! Wall time, another process's CPU time, and precise sleeps.
#![allow(unsafe_code)]

use std::io;
use std::time::{Instant, SystemTime};

use super::checked;

pub fn nanoseconds(time: libc::timespec) -> i64 {
    std::time::Duration::new(time.tv_sec as u64, time.tv_nsec as u32).as_nanos() as i64
}

/// The clock of the kernel's receive timestamps.
pub fn wall() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64
}

pub fn sleep_until(deadline: Instant) {
    std::thread::sleep(deadline.saturating_duration_since(Instant::now()));
}

/// By default a sleep may overrun by 50 µs, about the gap between packets at 300 legs.
pub fn sharpen_sleeps() -> io::Result<()> {
    // SAFETY: this option takes one integer and touches no memory.
    checked(unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong) }).map(drop)
}

/// The scheduler's count of a process's CPU time: user and system, all threads, ended ones included.
pub struct CpuClock(libc::clockid_t);

impl CpuClock {
    pub fn of(pid: i32) -> io::Result<Self> {
        let mut clock = 0;
        // SAFETY: `clock` is a valid place for the result.
        match unsafe { libc::clock_getcpuclockid(pid, &mut clock) } {
            0 => Ok(Self(clock)),
            error => Err(io::Error::from_raw_os_error(error)),
        }
    }

    pub fn read(&self) -> io::Result<i64> {
        let mut time = libc::timespec::default();
        // SAFETY: `time` is a valid place for the result.
        checked(unsafe { libc::clock_gettime(self.0, &mut time) })
            .map_err(|_| io::Error::other("the program under test has exited"))?;
        Ok(nanoseconds(time))
    }
}
