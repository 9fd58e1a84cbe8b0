//! Makes recordings to the same path take turns, in the order they were opened.
//!
//! Paths are compared as written, once made absolute: resolving links would mean touching the disk.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::lock;
use super::pool::Waker;
use super::sink::Status;

#[derive(Default)]
pub(super) struct Claims(Mutex<HashMap<PathBuf, Vec<Claimant>>>);

struct Claimant {
    status: Arc<Status>,
    waker: Waker,
    holds: bool,
}

impl Claims {
    pub(super) fn register(self: &Arc<Self>, path: PathBuf, status: Arc<Status>, waker: Waker) -> Claim {
        let claimant = Claimant { status: status.clone(), waker, holds: false };
        lock(&self.0).entry(path.clone()).or_default().push(claimant);
        Claim { claims: self.clone(), path, status }
    }
}

pub(super) enum Turn {
    Ours,
    /// The recording ahead has ended, and will let go once its file is complete.
    Closing,
    InUse,
}

/// A recording's interest in a path. Dropping it wakes the others that want the path.
pub(super) struct Claim {
    claims: Arc<Claims>,
    path: PathBuf,
    status: Arc<Status>,
}

impl Claim {
    /// Absolute, so that a later change of working directory does not move the recording.
    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Takes the path, if it is free and no recording opened earlier is still to have it.
    pub(super) fn acquire(&self) -> Turn {
        let mut paths = lock(&self.claims.0);
        let Some(claimants) = paths.get_mut(&self.path) else { return Turn::InUse };
        let opened = claimants.iter_mut().filter(|claimant| claimant.status.ticket().is_some());
        match opened.min_by_key(|claimant| (!claimant.holds, claimant.status.ticket())) {
            Some(first) if Arc::ptr_eq(&first.status, &self.status) => {
                first.holds = true;
                Turn::Ours
            }
            Some(first) if first.status.is_finished() => Turn::Closing,
            _ => Turn::InUse,
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut paths = lock(&self.claims.0);
        let Some(claimants) = paths.get_mut(&self.path) else { return };
        claimants.retain(|claimant| !Arc::ptr_eq(&claimant.status, &self.status));
        claimants.iter().for_each(|claimant| claimant.waker.wake());
        if claimants.is_empty() {
            paths.remove(&self.path);
        }
    }
}
