//! Decoded prompts, shared by every play. The least recently used make way for new ones.

use std::collections::{HashMap, HashSet};
use std::fs::Metadata;
use std::path::{self, Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use super::lock;

/// In bytes. An evicted prompt stays in memory until those playing it have finished.
pub(super) const CAPACITY: usize = 64 << 20;
/// Every entry counts as at least this much, which bounds their number too.
const MIN_COST: usize = 16 << 10;

/// One version of a file, decoded for one rate.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    path: PathBuf,
    size: u64,
    modified: Option<SystemTime>,
    rate: u32,
}

impl Key {
    pub(super) fn new(path: &Path, metadata: &Metadata, rate: u32) -> Self {
        let path = path::absolute(path).unwrap_or_else(|_| path.into());
        Self { path, size: metadata.len(), modified: metadata.modified().ok(), rate }
    }
}

pub(super) struct Cache {
    capacity: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    entries: HashMap<Key, Entry>,
    loading: HashSet<Key>,
    cost: usize,
    uses: u64,
}

struct Entry {
    audio: Arc<[i16]>,
    last_use: u64,
}

impl Cache {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, state: Mutex::default() }
    }

    pub(super) fn get(&self, key: &Key) -> Option<Arc<[i16]>> {
        lock(&self.state).get(key)
    }

    /// Calls `load` unless the audio is cached or another thread is loading it. It never waits for that
    /// thread, whose file may be stalled.
    pub(super) fn get_or_load(
        &self,
        key: &Key,
        load: impl FnOnce() -> Option<Vec<i16>>,
    ) -> Option<Arc<[i16]>> {
        let mut state = lock(&self.state);
        let cached = state.get(key);
        if cached.is_some() || !state.loading.insert(key.clone()) {
            return cached;
        }
        drop(state);

        let _loading = Loading { cache: self, key };
        let audio: Arc<[i16]> = load()?.into();
        lock(&self.state).insert(key.clone(), audio.clone(), self.capacity);
        Some(audio)
    }
}

impl State {
    fn get(&mut self, key: &Key) -> Option<Arc<[i16]>> {
        let entry = self.entries.get_mut(key)?;
        self.uses += 1;
        entry.last_use = self.uses;
        Some(entry.audio.clone())
    }

    fn insert(&mut self, key: Key, audio: Arc<[i16]>, capacity: usize) {
        self.uses += 1;
        self.cost += cost(&audio);
        self.entries.insert(key, Entry { audio, last_use: self.uses });
        while self.cost > capacity {
            let oldest =
                self.entries.iter().min_by_key(|(_, entry)| entry.last_use).map(|(key, _)| key.clone());
            let Some(entry) = oldest.and_then(|key| self.entries.remove(&key)) else { break };
            self.cost -= cost(&entry.audio);
        }
    }
}

fn cost(audio: &[i16]) -> usize {
    size_of_val(audio).max(MIN_COST)
}

/// Clears a key's loading mark, however the load ends.
struct Loading<'a> {
    cache: &'a Cache,
    key: &'a Key,
}

impl Drop for Loading<'_> {
    fn drop(&mut self) {
        lock(&self.cache.state).loading.remove(self.key);
    }
}
