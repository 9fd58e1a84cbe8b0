//! Admits datagrams: parses them, checks their source, numbers them and counts what it finds.

use std::net::SocketAddr;

use rtpmesh_dsp::Codec;
use rtpmesh_rtp::{Micros, Packet, ParseError, Reception, Timing, Verdict};

use super::formats::{Content, Formats};
use super::idle::IdleWatch;
use super::transport::Transport;
use crate::stats::Shared;

/// A packet from the peer, with its place in the stream.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub index: u64,
    pub packet: Packet<'a>,
    pub content: Content,
    pub audio: Option<(Codec, Timing)>,
    /// The clock of packets without audio.
    pub clock_rate: u32,
}

impl<'a> Arrival<'a> {
    pub fn new(index: u64, packet: Packet<'a>, formats: &Formats) -> Self {
        let content = formats.content(packet.header.payload_type, packet.payload);
        let audio = match content {
            Content::Audio(codec) => formats.timing(codec, packet.payload).map(|timing| (codec, timing)),
            _ => None,
        };
        Self { index, packet, content, audio, clock_rate: formats.codec.clock_rate() }
    }
}

pub struct Admitted<'a> {
    /// The datagram just before, which had been held back as a possible stray.
    pub held: Option<Vec<u8>>,
    pub arrival: Arrival<'a>,
}

pub struct Inbound {
    pub idle: IdleWatch,
    pub reception: Reception,
    held: Vec<u8>,
}

impl Inbound {
    pub fn new(now: Micros) -> Self {
        Self { idle: IdleWatch::new(now), reception: Reception::default(), held: Vec::new() }
    }

    pub fn admit<'a>(
        &mut self,
        from: SocketAddr,
        datagram: &'a [u8],
        transport: &mut Transport,
        formats: &Formats,
        stats: &Shared,
        now: Micros,
    ) -> Option<Admitted<'a>> {
        let packet = match Packet::parse_expecting(datagram, formats.dtmf_type) {
            Ok(packet) => packet,
            Err(error) => {
                stats.malformed.add(u64::from(error != ParseError::OtherProtocol));
                return None;
            }
        };
        let mut arrival = Arrival::new(0, packet, formats);
        let credible = arrival.content != Content::Unknown;
        if transport.is_plain() && !transport.path.admit_rtp(from, packet.header.ssrc, credible, now) {
            stats.strangers.add(1);
            return None;
        }
        self.idle.restart(now);
        let verdict = self.reception.handle_packet(packet.header, now);
        stats.received.add(1);
        stats.refused.set(self.reception.refused());
        stats.expected.set(self.reception.expected());
        stats.lost.set(self.reception.lost());

        let mut held = None;
        arrival.index = match verdict {
            Verdict::Accept(index) => index,
            Verdict::Confirm(index) => {
                held = Some(std::mem::take(&mut self.held));
                index + 1
            }
            Verdict::Hold => {
                datagram.clone_into(&mut self.held);
                return None;
            }
            Verdict::Duplicate => return None,
        };
        if let Some((_, timing)) = arrival.audio {
            self.reception.handle_audio(packet.header, timing.clock_rate, now);
            stats.jitter_us.set(self.reception.jitter() as u64);
            stats.clock_rate.set(timing.clock_rate.into());
        }
        Some(Admitted { held, arrival })
    }
}
