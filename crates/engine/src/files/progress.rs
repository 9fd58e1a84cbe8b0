//! Tells a file thread that is stuck on its file from one that is busy or waiting for a core.
//!
//! Another thread helps in the first case. In the others it makes things worse, for the calls too.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::lock;

/// A thread that has gone this long without computing may be stalled.
const STALL: Duration = Duration::from_millis(2);

thread_local! {
    static PROGRESS: Arc<Progress> = Arc::new(Progress { state: Mutex::new(State::Computing), stat: stat_path() });
}

/// Runs work that cannot block, and so is no stall however long it takes.
pub(super) fn computing<T>(work: impl FnOnce() -> T) -> T {
    PROGRESS.with(|progress| {
        progress.will_not_block();
        let result = work();
        progress.may_block();
        result
    })
}

pub(super) struct Progress {
    state: Mutex<State>,
    /// Where the system describes the thread, if it does.
    stat: Option<PathBuf>,
}

enum State {
    Computing,
    MayBlockSince(Instant),
    Stalled,
}

impl Progress {
    pub(super) fn of_this_thread() -> Arc<Self> {
        PROGRESS.with(Arc::clone)
    }

    pub(super) fn may_block(&self) {
        *lock(&self.state) = State::MayBlockSince(Instant::now());
    }

    pub(super) fn will_not_block(&self) {
        *lock(&self.state) = State::Computing;
    }

    pub(super) fn is_stalled(&self, now: Instant) -> bool {
        // A thread that holds its own lock is not stuck, and may be too nice to wait for.
        let Ok(mut state) = self.state.try_lock() else { return false };
        if matches!(*state, State::MayBlockSince(since) if now - since >= STALL) {
            *state = if self.is_runnable() { State::MayBlockSince(now) } else { State::Stalled };
        }
        matches!(*state, State::Stalled)
    }

    /// False if there is no way to tell.
    fn is_runnable(&self) -> bool {
        let stat = self.stat.as_ref().and_then(|path| std::fs::read_to_string(path).ok());
        stat.is_some_and(|stat| stat.rsplit_once(") ").is_some_and(|(_name, fields)| fields.starts_with('R')))
    }
}

fn stat_path() -> Option<PathBuf> {
    let thread = std::fs::read_link("/proc/thread-self").ok()?;
    Some(Path::new("/proc").join(thread).join("stat"))
}
