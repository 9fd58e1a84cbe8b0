//! Prompts and recordings, kept off the media workers.
//!
//! A worker holds one end of a ring, a [`PromptFeed`] or a [`RecordingSink`], whose methods never block,
//! lock or allocate. A job on a pool of file threads holds the other end and does the I/O.

mod cache;
mod claims;
mod clip;
mod error;
mod feed;
mod pool;
mod recorder;
mod sink;
mod soundfile;
mod soup;
mod stream;
#[cfg(test)]
mod tests;
mod writer;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cache::Cache;
use claims::Claims;
pub use error::FileError;
pub use feed::{Feed, PromptFeed};
use pool::Pool;
use recorder::Recorder;
pub use recorder::{RecordError, RecordingSpec, Report};
#[cfg(test)]
pub use sink::Captured;
pub use sink::RecordingSink;
pub use soundfile::{WavInfo, append_tone, soundfile_info};
use soup::Player;
pub use soup::{Plays, Soup, SoupEntry};

/// Told the path and the cause when an entry of a soup is skipped.
pub type OnUnplayable = Box<dyn FnMut(&Path, &str) + Send>;
/// Told when a recording's file opens and closes.
pub type OnReport = Box<dyn FnMut(Report) + Send>;

/// The file threads and the prompt cache. Callbacks run on a file thread.
///
/// Dropping it ends every prompt and finishes every recording, waiting at most a second for each kind.
pub struct Files {
    /// Apart, so that a stalled recording disk cannot take every thread from the prompts.
    players: Pool,
    writers: Pool,
    cache: Arc<Cache>,
    claims: Arc<Claims>,
}

impl Files {
    /// Panics if the process cannot start a thread.
    pub fn new() -> Self {
        let cache = Arc::new(Cache::new(cache::CAPACITY));
        Self { players: Pool::new(), writers: Pool::new(), cache, claims: Arc::default() }
    }

    /// Starts reading a soup as mono audio at `rate`. It locks and allocates, so it is not for workers.
    pub fn play(&self, soup: Soup, rate: u32, on_unplayable: OnUnplayable) -> PromptFeed {
        let waker = self.players.waker();
        let (feed, ring) = PromptFeed::new(rate, waker.clone());
        let player = Player::new(soup, feed.rate(), ring, self.cache.clone(), on_unplayable);
        waker.wake();
        self.players.add(Box::new(player), waker);
        feed
    }

    /// Prepares a recording; no file is touched until [`RecordingSink::open`]. It locks and allocates,
    /// so it is not for workers.
    pub fn record(&self, spec: RecordingSpec, report: OnReport) -> RecordingSink {
        self.record_to(spec, Box::new(writer::create), report)
    }

    fn record_to(&self, spec: RecordingSpec, create: writer::Create, report: OnReport) -> RecordingSink {
        let waker = self.writers.waker();
        let (sink, drain) = RecordingSink::new(spec.rate, spec.channels, waker.clone());
        let claim = self.claims.register(&spec.path, drain.status.clone(), waker.clone());
        self.writers.add(Box::new(Recorder::new(spec, drain, claim, create, report)), waker);
        sink
    }
}

impl Default for Files {
    fn default() -> Self {
        Self::new()
    }
}

/// Ignores poisoning: one job's panic must not spread to the others.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
