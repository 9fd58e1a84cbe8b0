//! Sockets and clocks.

mod clock;
mod epoll;
mod generator;
mod relay;
mod sink;
mod socket;
mod uring;

pub use generator::{Generator, Run};
pub use relay::Relay;
pub use sink::Sink;

/// Turns a system call's `-1` into its error.
fn checked(result: libc::c_int) -> std::io::Result<libc::c_int> {
    if result < 0 { Err(std::io::Error::last_os_error()) } else { Ok(result) }
}
