//! A channel's recordings, one for each file.

use std::path::Path;

use super::tap::Moment;
use super::{Context, Recorder};
use crate::cache::fetch;

const CLOSED: &str = "channelclosed";

#[derive(Default)]
pub struct Recorders {
    /// Oldest first.
    running: Vec<Recorder>,
    /// Starts when the prompt ends.
    waiting: Option<Box<Recorder>>,
}

impl Recorders {
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn len(&self) -> usize {
        self.running.len() + usize::from(self.waiting.is_some())
    }

    pub fn warm(&mut self, depth: u8) {
        self.running
            .iter_mut()
            .for_each(|recorder| if depth == 0 { fetch(recorder) } else { recorder.warm(depth - 1) });
    }

    pub fn any_paused(&self) -> bool {
        self.running.iter().any(Recorder::is_paused)
    }

    pub fn contains(&self, path: &Path) -> bool {
        self.position(path).is_some()
    }

    /// Any recorder that was waiting goes without a word.
    pub fn set_waiting(&mut self, recorder: Option<Box<Recorder>>) {
        self.waiting = recorder;
    }

    pub fn start_waiting(&mut self, cx: &mut Context) {
        if let Some(recorder) = self.waiting.take() {
            self.start(*recorder, cx);
        }
    }

    /// If that file is being recorded already, resumes it when paused and replaces it when not.
    pub fn start(&mut self, mut recorder: Recorder, cx: &mut Context) {
        self.waiting = None;
        if let Some(at) = self.position(recorder.path()) {
            if self.running[at].resume(cx) {
                return;
            }
            self.running.remove(at).finish(CLOSED, cx);
        }
        recorder.start(cx);
        self.running.push(recorder);
    }

    pub fn pause(&mut self, path: &Path) {
        if let Some(at) = self.position(path) {
            self.running[at].pause();
        }
    }

    pub fn finish(&mut self, path: &Path, cx: &mut Context) {
        self.waiting.take_if(|recorder| recorder.path() == path);
        if let Some(at) = self.position(path) {
            self.running.remove(at).finish("requested", cx);
        }
    }

    pub fn close(&mut self, cx: &mut Context) {
        self.running.drain(..).for_each(|recorder| recorder.finish(CLOSED, cx));
        if let Some(recorder) = self.waiting.take() {
            recorder.abandon(CLOSED, cx);
        }
    }

    pub fn record(&mut self, moment: Moment, warm: bool, cx: &mut Context) {
        if let Some(recorder) = &mut self.waiting {
            recorder.overhear(moment);
        }
        let mut at = 0;
        while let Some(recorder) = self.running.get_mut(at) {
            match recorder.record(moment, warm, cx) {
                Some(reason) => self.running.remove(at).finish(reason, cx),
                None => at += 1,
            }
        }
    }

    fn position(&self, path: &Path) -> Option<usize> {
        self.running.iter().position(|recorder| recorder.path() == path)
    }
}
