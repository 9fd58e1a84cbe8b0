//! What a channel plays: its prompt or write stream, and its echo.

use rtpmesh_rtp::TICK;

use super::{Channel, Context, Prompt, Recorder, Source};
use crate::command::WriterCommand;
use crate::{Event, PlayEnd, WriterEvent};

impl Channel {
    pub(super) fn play(&mut self, prompt: Box<Prompt>, then_record: Option<Box<Recorder>>, cx: &mut Context) {
        self.cancel_prompt(PlayEnd::Replaced, cx);
        if let Source::Soup(_) = prompt.source {
            cx.emit(Event::PlayStarted);
        }
        self.prompt = Some(prompt);
        self.recorders.set_waiting(then_record);
    }

    /// A command for a writer that has since ended is dropped.
    pub(super) fn command_writer(&mut self, id: u32, command: WriterCommand, cx: &mut Context) {
        match self.prompt.as_mut().map(|prompt| &mut prompt.source) {
            Some(Source::Stream(writer)) if writer.id() == id => match command {
                WriterCommand::Destroy => self.prompt = None,
                command => writer.apply(command, cx),
            },
            _ => {}
        }
    }

    pub(super) fn pause_prompt(&mut self, paused: bool, cx: &mut Context) {
        if self.prompt.as_mut().is_some_and(|prompt| std::mem::replace(&mut prompt.paused, paused) != paused)
        {
            cx.emit(if paused { Event::PlayPaused } else { Event::PlayResumed });
        }
    }

    /// Ends the prompt, and leaves the recorder that was waiting for that as it is.
    pub(super) fn stop_prompt(&mut self, reason: PlayEnd, cx: &mut Context) {
        let Some(prompt) = self.prompt.take() else { return };
        if let Source::Stream(writer) = &prompt.source {
            writer.report(WriterEvent::Ended { completed: reason == PlayEnd::Completed }, cx);
        }
        cx.emit(Event::PlayEnded(reason));
    }

    /// Ends the prompt, and starts the recorder that was waiting for that.
    pub(super) fn end_prompt(&mut self, reason: PlayEnd, cx: &mut Context) {
        self.stop_prompt(reason, cx);
        self.recorders.start_waiting(cx);
    }

    /// Ends the prompt, and drops the recorder that was waiting for that.
    pub(super) fn cancel_prompt(&mut self, reason: PlayEnd, cx: &mut Context) {
        self.stop_prompt(reason, cx);
        self.recorders.set_waiting(None);
    }

    /// `taken` if DTMF has this tick's place on the wire.
    pub(super) fn advance_prompt(&mut self, taken: bool, cx: &mut Context) {
        let rate = self.rate();
        if self.prompt.as_mut().is_some_and(|prompt| !prompt.advance(rate, taken, cx)) {
            self.end_prompt(PlayEnd::Completed, cx);
        }
    }

    /// Unless the tick is `taken`, an unmixed channel sends its prompt, or else its echo.
    pub(super) fn send_alone(&mut self, taken: bool, cx: &mut Context) {
        let (route, prompt, echo_queue) = self.split_route(cx.now);
        let mut route = route.filter(|_| !taken);
        if let (Some(prompt), Some(route)) = (prompt, &mut route)
            && let Some(frame) = prompt.frame(cx.now)
        {
            match prompt.coded(route.formats.codec).filter(|_| route.formats.packet_time() == TICK) {
                Some(payload) => route.send_encoded(payload, &mut cx.outbox),
                None => route.send_frame(frame.samples, &mut cx.outbox),
            }
        }
        let Some(queue) = echo_queue else { return };
        while let Some(packet) = queue.pop(cx.now) {
            if let (None, Some(route)) = (prompt, &mut route) {
                route.send_echo(packet, &mut cx.outbox);
            }
        }
    }

    /// Sends a last packet that the audio did not fill.
    pub(super) fn end_tick(&mut self, cx: &mut Context) {
        if self.outbound.has_part() {
            match self.route(cx.now) {
                Some(mut route) => route.finish_part(&mut cx.outbox),
                None => self.outbound.discard_part(),
            }
        }
    }
}
