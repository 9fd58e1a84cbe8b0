//! Channels that hear each other. An unmixed channel is a group of one.

use std::path::Path;

use rtpmesh_rtp::Packet;

use super::formats::Content;
use super::inbound::{Admitted, Arrival};
use super::mixer::Mixer;
use super::playout::Step;
use super::{Channel, Context, bridge};
use crate::datagrams::Datagram;

pub(crate) struct Group {
    pub(super) members: Vec<Channel>,
    /// Stays true for the last member left of a mix, which is silent until it unmixes.
    pub(super) mixed: bool,
    /// Present while audio is summed on the tick: with three or more, or while a pair has a prompt.
    mixer: Option<Box<Mixer>>,
}

impl Group {
    pub fn of(channel: Channel) -> Self {
        Self { members: vec![channel], mixed: false, mixer: None }
    }

    pub fn ports(&self) -> impl Iterator<Item = u16> {
        self.members.iter().map(|member| member.id.port())
    }

    /// Brings the buffers and the mixer in line with what the members are doing.
    pub(super) fn provision(&mut self) {
        let is_pair = self.members.len() == 2;
        if self.members.len() > 2 || (is_pair && self.members.iter().any(Channel::is_playing)) {
            self.mixer.get_or_insert_default().provision(&self.members);
        } else {
            self.mixer = None;
        }
        let recorded = is_pair && self.members.iter().any(|member| !member.recorders.is_empty());
        for member in &mut self.members {
            member.provision(self.mixed, recorded || self.mixer.is_some());
        }
    }

    pub(super) fn needs_tick(&self) -> bool {
        self.members.len() > 1 || self.members.iter().any(Channel::needs_tick)
    }

    /// Call when what a pair forwards is about to be cut off or replaced, which must not look like loss.
    pub(super) fn change_sources(&mut self) {
        if self.mixer.is_none() {
            self.members.iter_mut().for_each(|member| member.outbound.sender.change_source());
        }
    }

    pub(super) fn handle_datagram(&mut self, at: usize, datagram: Datagram, cx: &mut Context) {
        // Two bridged channels that point at each other would pass this round for ever.
        if let [a, b] = &self.members[..]
            && [b, a][at].outbound.is_source_of(datagram.bytes)
        {
            return self.members[at].stats.strangers.add(1);
        }
        let member = &mut self.members[at];
        let admitted =
            member.inbound.admit(datagram.peer, datagram.bytes, &member.formats, &member.stats, cx.now);
        let Some(Admitted { held, arrival }) = admitted.filter(|_| member.direction.recv) else { return };
        if let Some(Ok(packet)) = held.as_deref().map(Packet::parse) {
            let earlier = Arrival::new(arrival.index - 1, packet, &member.formats);
            self.handle_arrival(at, &earlier, cx);
        }
        self.handle_arrival(at, &arrival, cx);
    }

    fn handle_arrival(&mut self, at: usize, arrival: &Arrival, cx: &mut Context) {
        self.members[at].buffer(arrival, cx.now);
        if let (None, Ok([from, to])) = (&self.mixer, self.members.get_disjoint_mut([at, at ^ 1])) {
            bridge::forward(arrival, &mut from.decoding, to, cx);
        }
        if arrival.content == Content::Dtmf
            && let Some(key) = self.members[at].handle_dtmf(arrival, cx)
        {
            let others = self.members.iter_mut().enumerate().filter(|&(other, _)| other != at);
            others.for_each(|(_, member)| member.relay(key));
        }
    }

    pub(super) fn tick(&mut self, cx: &mut Context) {
        self.members
            .iter_mut()
            .flat_map(|member| &mut member.playout)
            .for_each(|playout| playout.begin_tick());
        self.record_extra(Step::Surplus, cx);

        for member in &mut self.members {
            cx.subject = member.id;
            member.advance_input(Step::Live { patient: !self.mixed && member.prompt.is_none() }, cx);
            member.advance_prompt(cx);
            if self.mixed {
                member.send_dtmf(cx);
            } else {
                member.send_alone(cx);
            }
        }
        match &mut self.mixer {
            Some(mixer) => mixer.tick(&mut self.members, cx),
            None => self.record(false, cx),
        }
    }

    /// Gives recordings what the jitter buffers still hold, before `at` leaves.
    pub(super) fn drain_for_leaving(&mut self, at: usize, cx: &mut Context) {
        if self.members.len() <= 2 {
            return self.record_extra(Step::Drain, cx);
        }
        let member = &mut self.members[at];
        while !member.recorders.is_empty() && member.advance_input(Step::Drain, cx) {
            member.record(None, true, cx);
        }
    }

    /// The same, before one recording of `at`'s stops; but not if listeners would miss that audio, or
    /// another recording would get a gap in its other side.
    pub(super) fn drain_for_recording(&mut self, at: usize, path: &Path, cx: &mut Context) {
        let one_sided = self.members.len() == 1 && self.members[at].prompt.is_none();
        let alone = self.members.iter().map(|member| member.recorders.len()).sum::<usize>() == 1;
        if self.members[at].recorders.contains(path) && self.mixer.is_none() && (one_sided || alone) {
            self.record_extra(Step::Drain, cx);
        }
    }

    /// Takes frames beyond the tick's own out of the jitter buffers. Only recordings get them.
    fn record_extra(&mut self, step: Step, cx: &mut Context) {
        loop {
            let mut advanced = false;
            for member in &mut self.members {
                cx.subject = member.id;
                advanced |= member.advance_input(step, cx);
            }
            if !advanced {
                return;
            }
            self.record(true, cx);
        }
    }

    /// Records a moment that did not pass through the mixer.
    fn record(&mut self, surplus: bool, cx: &mut Context) {
        let is_pair = self.members.len() == 2;
        for at in 0..self.members.len() {
            cx.subject = self.members[at].id;
            if let (true, Ok([member, other])) = (is_pair, self.members.get_disjoint_mut([at, at ^ 1])) {
                member.record(other.playout.as_ref().and_then(|playout| playout.recorded()), surplus, cx);
            } else if self.mixed {
                self.members[at].record(None, surplus, cx);
            } else {
                self.members[at].record_alone(surplus, cx);
            }
        }
    }
}
