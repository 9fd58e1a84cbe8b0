//! Decoded prompts, shared by every play. The least recently used make way for new ones.

use std::collections::{HashMap, HashSet};
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use rtpmesh_dsp::Codec;

use super::lock;
use super::source::Raw;

/// In bytes. An evicted prompt stays in memory until those playing it have finished.
pub(super) const CAPACITY: usize = 64 << 20;
/// Every entry counts as at least this much, which bounds their number too.
const MIN_COST: usize = 16 << 10;
/// Files being decoded at once, which bounds the memory of unfinished copies.
const MAX_LOADS: usize = 8;

pub(super) struct Audio {
    pub(super) samples: Box<[i16]>,
    /// The file's own bytes, if a channel could send them as they are.
    pub(super) coded: Option<(Codec, Box<[u8]>)>,
}

/// One version of a file, read in one way and decoded for one rate.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    path: PathBuf,
    /// A link can be pointed at another file of the same size and age.
    inode: u64,
    size: u64,
    modified: Option<SystemTime>,
    raw: Option<Raw>,
    rate: u32,
}

impl Key {
    pub(super) fn new(path: PathBuf, metadata: &Metadata, raw: Option<Raw>, rate: u32) -> Self {
        Self {
            path,
            inode: metadata.ino(),
            size: metadata.len(),
            modified: metadata.modified().ok(),
            raw,
            rate,
        }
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
    /// Absent for a file that proved too long, so that it is not decoded again to find that out.
    audio: Option<Arc<Audio>>,
    last_use: u64,
}

pub(super) enum Lookup {
    Found(Arc<Audio>),
    TooLong,
    /// Another thread is loading it, or too many others. Nobody waits for those, whose files may be stalled.
    Busy,
    Load(Ticket),
}

impl Cache {
    pub(super) fn new(capacity: usize) -> Arc<Self> {
        Arc::new(Self { capacity, state: Mutex::default() })
    }

    pub(super) fn get(&self, key: &Key) -> Option<Arc<Audio>> {
        lock(&self.state).touch(key)?.audio.clone()
    }

    pub(super) fn look_up(self: &Arc<Self>, key: &Key) -> Lookup {
        let mut state = lock(&self.state);
        if let Some(entry) = state.touch(key) {
            entry.audio.clone().map_or(Lookup::TooLong, Lookup::Found)
        } else if state.loading.len() < MAX_LOADS && state.loading.insert(key.clone()) {
            Lookup::Load(Ticket { cache: self.clone(), key: key.clone() })
        } else {
            Lookup::Busy
        }
    }
}

impl State {
    fn touch(&mut self, key: &Key) -> Option<&Entry> {
        let entry = self.entries.get_mut(key)?;
        self.uses += 1;
        entry.last_use = self.uses;
        Some(entry)
    }

    fn insert(&mut self, key: Key, audio: Option<Arc<Audio>>, capacity: usize) {
        self.uses += 1;
        let entry = Entry { audio, last_use: self.uses };
        self.cost += entry.cost();
        self.entries.insert(key, entry);
        while self.cost > capacity {
            let oldest =
                self.entries.iter().min_by_key(|(_, entry)| entry.last_use).map(|(key, _)| key.clone());
            let Some(entry) = oldest.and_then(|key| self.entries.remove(&key)) else { break };
            self.cost -= entry.cost();
        }
    }
}

impl Entry {
    fn cost(&self) -> usize {
        let size = |audio: &Audio| {
            size_of_val(&*audio.samples) + audio.coded.as_ref().map_or(0, |(_, bytes)| bytes.len())
        };
        self.audio.as_deref().map_or(0, size).max(MIN_COST)
    }
}

/// The sole right to load a key. Dropping it lets another thread try.
pub(super) struct Ticket {
    cache: Arc<Cache>,
    key: Key,
}

impl Ticket {
    /// `None` marks the file as too long to cache.
    pub(super) fn fill(self, audio: Option<Arc<Audio>>) {
        lock(&self.cache.state).insert(self.key.clone(), audio, self.cache.capacity);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        lock(&self.cache.state).loading.remove(&self.key);
    }
}
