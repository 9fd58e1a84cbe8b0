//! Keeps each channel's events in order while its recordings' files open and close on other threads.

use std::collections::{HashMap, VecDeque};

use rtpmesh_rtp::{MS, Micros, SECOND};

use crate::event::Notice;
use crate::files::{RecordError, Report};
use crate::{ChannelId, Event};

/// How long a channel's other events wait behind one that needs the disk.
const OVERTAKE: Micros = 250 * MS;
/// How long a finished recording may take to close before it is reported as failed.
const GIVE_UP: Micros = 10 * SECOND;

#[derive(Default)]
pub(crate) struct EventOrder {
    held: HashMap<ChannelId, VecDeque<(Notice, Micros)>>,
    /// The latest report on each recording's file. `None` once we have given up on it.
    files: HashMap<u64, Option<Report>>,
}

enum Resolution {
    Emit(Event),
    Omit,
    Wait(Notice),
}

impl EventOrder {
    pub fn handle(&mut self, id: ChannelId, notice: Notice, now: Micros, out: &mut Vec<(ChannelId, Event)>) {
        match notice {
            Notice::Ready(event) if !self.held.contains_key(&id) => return out.push((id, event)),
            Notice::File { recorder, report } => match (self.files.get(&recorder), &report) {
                (Some(None), Report::Opened) => {}
                (Some(None), Report::Closed { .. }) => drop(self.files.remove(&recorder)),
                _ => drop(self.files.insert(recorder, Some(report))),
            },
            notice => self.held.entry(id).or_default().push_back((notice, now)),
        }
        self.release(id, now, out);
    }

    pub fn is_waiting(&self) -> bool {
        !self.held.is_empty()
    }

    /// Call now and then while `is_waiting`.
    pub fn tick(&mut self, now: Micros, out: &mut Vec<(ChannelId, Event)>) {
        for id in self.held.keys().copied().collect::<Vec<_>>() {
            self.release(id, now, out);
        }
    }

    fn release(&mut self, id: ChannelId, now: Micros, out: &mut Vec<(ChannelId, Event)>) {
        let Some(mut queue) = self.held.remove(&id) else { return };
        let mut kept = VecDeque::new();
        while let Some((notice, since)) = queue.pop_front() {
            if matches!(notice, Notice::Ready(Event::Closed { .. })) && !kept.is_empty() {
                kept.push_back((notice, since));
                break;
            }
            let ending =
                if let Notice::RecordEnded { recorder, .. } = notice { Some(recorder) } else { None };
            match self.resolve(notice, now - since) {
                Resolution::Emit(event) => {
                    // A file that we gave up on may never have opened.
                    kept.retain(|(notice, _)| {
                        !matches!(notice, Notice::RecordStarted { recorder, .. } if Some(*recorder) == ending)
                    });
                    out.push((id, event));
                }
                Resolution::Omit => {}
                Resolution::Wait(notice) => {
                    kept.push_back((notice, since));
                    if now - since < OVERTAKE {
                        break;
                    }
                }
            }
        }
        kept.append(&mut queue);
        if !kept.is_empty() {
            self.held.insert(id, kept);
        }
    }

    fn resolve(&mut self, notice: Notice, waited: Micros) -> Resolution {
        match notice {
            Notice::Ready(event) => Resolution::Emit(event),
            Notice::File { .. } => Resolution::Omit,
            Notice::RecordStarted { recorder, file, gated } => match self.files.get(&recorder) {
                None => Resolution::Wait(Notice::RecordStarted { recorder, file, gated }),
                Some(Some(Report::Closed { error: Some(RecordError::Open(_)), .. })) => Resolution::Omit,
                Some(_) => Resolution::Emit(Event::Recording { file, gated }),
            },
            Notice::RecordEnded { recorder, file, reason } => {
                let (reason, size, lost_ms) = match self.files.get(&recorder).cloned() {
                    Some(Some(Report::Closed { size, lost_ms, error })) => {
                        self.files.remove(&recorder);
                        match error {
                            None => (reason.to_owned(), Some(size), lost_ms),
                            Some(RecordError::Open(cause)) => (format!("open-failed: {cause}"), None, 0),
                            Some(RecordError::Write(cause)) => {
                                (format!("write-failed: {cause}"), Some(size), lost_ms)
                            }
                        }
                    }
                    _ if waited >= GIVE_UP => {
                        self.files.insert(recorder, None);
                        (
                            format!("write-failed: the file did not close within {} s", GIVE_UP / SECOND),
                            None,
                            0,
                        )
                    }
                    _ => return Resolution::Wait(Notice::RecordEnded { recorder, file, reason }),
                };
                Resolution::Emit(Event::RecordFinished { file, reason, size, lost_ms })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: ChannelId = ChannelId(7);

    fn started() -> Notice {
        Notice::RecordStarted { recorder: 1, file: "a.wav".into(), gated: false }
    }

    fn ended() -> Notice {
        Notice::RecordEnded { recorder: 1, file: "a.wav".into(), reason: "requested" }
    }

    fn closed() -> Event {
        Event::Closed { reason: "requested".into(), stats: Box::default() }
    }

    fn file(report: Report) -> Notice {
        Notice::File { recorder: 1, report }
    }

    fn feed(order: &mut EventOrder, now: Micros, notices: impl IntoIterator<Item = Notice>) -> Vec<Event> {
        let mut out = Vec::new();
        notices.into_iter().for_each(|notice| order.handle(ID, notice, now, &mut out));
        order.tick(now, &mut out);
        out.into_iter().map(|(_, event)| event).collect()
    }

    #[test]
    fn later_events_wait_until_the_file_is_complete() {
        let order = &mut EventOrder::default();
        assert_eq!(feed(order, 0, [started(), ended(), Notice::Ready(Event::PlayStarted)]), []);

        let done = Report::Closed { size: 364, lost_ms: 0, error: None };
        let events = feed(order, MS, [file(Report::Opened), file(done)]);

        let (file, reason) = (String::from("a.wav"), "requested".into());
        let recording = Event::Recording { file: file.clone(), gated: false };
        let finished = Event::RecordFinished { file, reason, size: Some(364), lost_ms: 0 };
        assert_eq!(events, [recording, finished, Event::PlayStarted]);
        assert!(order.files.is_empty() && !order.is_waiting());
    }

    #[test]
    fn a_hung_disk_delays_digits_briefly_and_the_close_by_ten_seconds() {
        let order = &mut EventOrder::default();
        feed(order, 0, [started(), Notice::Ready(Event::Digit('5'))]);
        assert_eq!(feed(order, OVERTAKE, [ended(), Notice::Ready(closed())]), [Event::Digit('5')]);
        assert_eq!(feed(order, GIVE_UP, []), []);

        let events = feed(order, OVERTAKE + GIVE_UP, []);
        assert!(
            matches!(&events[0], Event::RecordFinished { reason, .. } if reason.starts_with("write-failed"))
        );
        assert_eq!(events[1..], [closed()]);

        let done = Report::Closed { size: 44, lost_ms: 0, error: None };
        assert_eq!(feed(order, 60 * SECOND, [file(Report::Opened), file(done)]), []);
        assert!(order.files.is_empty() && !order.is_waiting());
    }
}
