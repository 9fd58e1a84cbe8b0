//! The job that walks a soup's files, trims and loops, and keeps a prompt's ring full.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::OnUnplayable;
use super::cache::Cache;
use super::clip::Clip;
use super::error::Cause;
use super::feed::Filler;
use super::pool::{Job, Next};
use super::root::Root;
use super::source::Raw;

/// The ring holds a second, so this leaves 700 ms for a slow disk.
const REFILL: Duration = Duration::from_millis(300);
/// How long a turn goes on before other prompts get theirs.
const SLICE: Duration = Duration::from_millis(1);
/// The same while its own is in danger of running dry before the next turn.
const URGENT_SLICE: Duration = Duration::from_millis(5);
/// How long a loop passes over an entry that could not be played, however short each pass is.
const RETRY: Duration = Duration::from_secs(1);

/// How often something is played in all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plays {
    /// Zero counts as once.
    Times(u32),
    Forever,
}

impl Plays {
    fn exceeds(self, played: u32) -> bool {
        match self {
            Self::Times(times) => times > played,
            Self::Forever => true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SoupEntry {
    pub path: PathBuf,
    /// Without this, a file with no header is refused.
    pub raw: Option<Raw>,
    pub start_ms: u32,
    /// From the start of the file; 0 means its end.
    pub stop_ms: u32,
    pub plays: Plays,
}

/// Files to play one after another, without gaps.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Soup {
    pub entries: Vec<SoupEntry>,
    pub plays: Plays,
}

pub(super) struct Player {
    soup: Soup,
    ring: Filler,
    root: Arc<Root>,
    cache: Arc<Cache>,
    on_unplayable: OnUnplayable,
    /// For each entry, when it last proved unplayable.
    failed: Vec<Option<Instant>>,
    current: Option<Playing>,
    next_entry: usize,
    passes: u32,
    pass_had_audio: bool,
}

struct Playing {
    entry: usize,
    clip: Clip,
    /// Never empty, but the file may end sooner.
    range: Range<u64>,
    position: u64,
    played: u32,
}

impl Player {
    pub(super) fn new(
        soup: Soup,
        ring: Filler,
        root: Arc<Root>,
        cache: Arc<Cache>,
        on_unplayable: OnUnplayable,
    ) -> Self {
        Self {
            failed: vec![None; soup.entries.len()],
            soup,
            ring,
            root,
            cache,
            on_unplayable,
            current: None,
            next_entry: 0,
            passes: 0,
            pass_had_audio: false,
        }
    }

    /// Opens the next playable entry. Each pass looks at the files afresh, so a long loop picks up a
    /// file that was replaced or that could not be opened before.
    fn advance(&mut self) -> Option<Playing> {
        let now = Instant::now();
        while !self.ring.is_abandoned() {
            if self.next_entry == self.soup.entries.len() {
                self.passes = self.passes.saturating_add(1);
                if !self.pass_had_audio || !self.soup.plays.exceeds(self.passes) {
                    break;
                }
                (self.next_entry, self.pass_had_audio) = (0, false);
            }
            let entry = self.next_entry;
            self.next_entry += 1;
            if self.failed[entry].is_some_and(|when| now.saturating_duration_since(when) < RETRY) {
                continue;
            }
            match self.open(entry) {
                Ok(playing) => return Some(playing),
                Err(cause) => self.report(entry, &cause),
            }
        }
        None
    }

    fn open(&self, entry: usize) -> Result<Playing, Cause> {
        let SoupEntry { ref path, raw, start_ms, stop_ms, .. } = self.soup.entries[entry];
        let clip = Clip::open(&self.root, path, raw, self.ring.rate(), &self.cache)?;
        let position_of = |ms: u32| u64::from(ms) * u64::from(self.ring.rate()) / 1000;
        let range = position_of(start_ms)..if stop_ms == 0 { u64::MAX } else { position_of(stop_ms) };
        if range.is_empty() {
            return Err(Cause::NoAudio);
        }
        Ok(Playing { entry, clip, position: range.start, range, played: 0 })
    }

    /// Moves some audio into the ring, and returns whether the entry has more.
    fn pour(&mut self, playing: &mut Playing) -> Result<bool, Cause> {
        let (left, frame_len) = (playing.range.end - playing.position, self.ring.frame_len());
        let (mut most, mut coded) = (left, None);
        if self.ring.passes(playing.clip.codec()) {
            // A frame at a time, so that each one's bytes go ahead of its samples.
            most = left.min(self.ring.rest_of_frame() as u64);
            coded =
                (most == frame_len as u64).then(|| playing.clip.coded(playing.position, frame_len)).flatten();
        }
        match playing.clip.read(playing.position)? {
            Some([]) => return Ok(true),
            Some(audio) => {
                if let Some(coded) = coded {
                    self.ring.push_coded(&coded);
                }
                playing.position += self.ring.push(&audio[..most.min(audio.len() as u64) as usize]) as u64;
                self.pass_had_audio = true;
                if playing.position < playing.range.end {
                    return Ok(true);
                }
            }
            None if playing.position == playing.range.start => return Err(Cause::NoAudio),
            None => {}
        }
        playing.position = playing.range.start;
        playing.played = playing.played.saturating_add(1);
        Ok(self.soup.entries[playing.entry].plays.exceeds(playing.played))
    }

    fn report(&mut self, entry: usize, cause: &Cause) {
        if self.failed[entry].replace(Instant::now()).is_none() {
            (self.on_unplayable)(&self.soup.entries[entry].path, &cause.to_string());
        }
    }
}

impl Job for Player {
    fn run(&mut self, stopping: bool) -> Next {
        let mut started = None;
        while !stopping && !self.ring.is_abandoned() {
            // Advancing before testing for room lets the feed learn of the end as early as possible.
            let Some(mut playing) = self.current.take().or_else(|| self.advance()) else { break };
            if self.ring.is_full() {
                // With a second in hand, there is time to decode more of the file for later plays.
                let loading = playing.clip.load(&self.cache).is_some();
                self.current = Some(playing);
                if !loading {
                    return Next::After(REFILL);
                }
            } else {
                match self.pour(&mut playing) {
                    Ok(more) => self.current = more.then_some(playing),
                    Err(cause) => self.report(playing.entry, &cause),
                }
            }
            // Timed from the first step, so that opening a file does not use up the turn that starts it.
            let slice = if self.ring.is_low() { URGENT_SLICE } else { SLICE };
            if started.get_or_insert_with(Instant::now).elapsed() >= slice {
                return Next::Soon;
            }
        }
        Next::Done
    }
}
