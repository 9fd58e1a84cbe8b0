//! Turns audio and digits into a channel's one outbound RTP stream.

use std::net::SocketAddr;

use rtpmesh_dsp::Encoder;
use rtpmesh_rtp::dtmf::Generator;
use rtpmesh_rtp::{HEADER_LEN, Header, Micros, Queued, Sender, Stamp, TICK};

use super::Origin;
use super::formats::Formats;
use crate::datagrams::Datagrams;
use crate::stats::Shared;

pub struct Outbound {
    pub sender: Sender,
    pub encoder: Encoder,
    pub digits: Generator,
    /// The timestamp of the digit being sent.
    digit_timestamp: u32,
    ssrc: u32,
    markers: bool,
}

/// An outbound stream that has somewhere to go at this moment.
pub struct Route<'a> {
    pub outbound: &'a mut Outbound,
    pub formats: &'a Formats,
    pub stats: &'a Shared,
    pub port: u16,
    pub peer: SocketAddr,
    pub now: Micros,
}

impl Outbound {
    pub fn new(origin: Origin, formats: &Formats, markers: bool, now: Micros) -> Self {
        Self {
            sender: Sender::new(origin.sequence, origin.timestamp, formats.codec.clock_rate(), now),
            encoder: Encoder::new(formats.codec),
            digits: Generator::default(),
            digit_timestamp: origin.timestamp,
            ssrc: origin.ssrc,
            markers,
        }
    }

    pub fn is_source_of(&self, datagram: &[u8]) -> bool {
        datagram.get(8..HEADER_LEN) == Some(&self.ssrc.to_be_bytes())
    }

    pub fn set_formats(&mut self, formats: &Formats) {
        if self.encoder.codec() != formats.codec {
            self.encoder = Encoder::new(formats.codec);
            self.sender.set_clock_rate(formats.codec.clock_rate());
        }
    }
}

impl Route<'_> {
    /// Sends this tick's audio, which is at the codec's rate.
    pub fn send_frame(&mut self, samples: &[i16], outbox: &mut Datagrams) {
        let stamp = self.outbound.sender.generated(TICK, self.now);
        self.send_audio(stamp, outbox, |encoder, room| encoder.encode(samples, room));
    }

    /// Sends this tick's audio, already encoded.
    pub fn send_encoded(&mut self, payload: &[u8], outbox: &mut Datagrams) {
        let stamp = self.outbound.sender.generated(TICK, self.now);
        self.send_audio(stamp, outbox, |_, room| copy(payload, room));
    }

    pub fn send_echo(&mut self, packet: &Queued, outbox: &mut Datagrams) {
        let stamp = self.outbound.sender.echoed(packet.header.timestamp, packet.duration, self.now);
        let header = self.audio_header(stamp, packet.header.payload_type);
        self.send(header, outbox, |_, room| copy(&packet.payload, room));
    }

    /// `fill` writes the payload and returns its length.
    pub fn send_audio(
        &mut self,
        stamp: Stamp,
        outbox: &mut Datagrams,
        fill: impl FnOnce(&mut Encoder, &mut [u8]) -> usize,
    ) {
        self.send(self.audio_header(stamp, self.formats.audio_type()), outbox, fill);
    }

    pub fn send_event(&mut self, first: bool, payload: &[u8], outbox: &mut Datagrams) {
        let outbound = &mut *self.outbound;
        if first {
            outbound.digit_timestamp = outbound.sender.timestamp_at(self.now);
        }
        let header = Header {
            marker: first,
            payload_type: self.formats.dtmf_type,
            sequence: outbound.sender.take_sequence(),
            timestamp: outbound.digit_timestamp,
            ssrc: outbound.ssrc,
        };
        self.send(header, outbox, |_, room| copy(payload, room));
    }

    fn audio_header(&self, Stamp { sequence, timestamp, resumes }: Stamp, payload_type: u8) -> Header {
        let Outbound { ssrc, markers, .. } = *self.outbound;
        Header { marker: resumes && markers, payload_type, sequence, timestamp, ssrc }
    }

    fn send(
        &mut self,
        header: Header,
        outbox: &mut Datagrams,
        fill: impl FnOnce(&mut Encoder, &mut [u8]) -> usize,
    ) {
        outbox.write(self.port, self.peer, |room| {
            room[..HEADER_LEN].copy_from_slice(&header.to_bytes());
            HEADER_LEN + fill(&mut self.outbound.encoder, &mut room[HEADER_LEN..])
        });
        self.stats.sent.add(1);
    }
}

pub fn copy(payload: &[u8], room: &mut [u8]) -> usize {
    room[..payload.len()].copy_from_slice(payload);
    payload.len()
}
