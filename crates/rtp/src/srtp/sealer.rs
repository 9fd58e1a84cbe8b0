//! Protects the one stream that we send, and its reports.

use super::cipher::{Cipher, Parts, Position, Protocol};
use super::window::Window;
use super::{ENCRYPTED, MasterKey, RTCP_HEADER_LEN, rtp_header};
use crate::word_at;

pub struct Sealer {
    key: MasterKey,
    rtp: Cipher,
    window: Window,
    reports: u32,
}

impl Sealer {
    pub fn new(key: &MasterKey) -> Self {
        Self { key: *key, rtp: Cipher::derive(key, Protocol::Rtp), window: Window::default(), reports: 0 }
    }

    /// Carries on under a key that shares its secret.
    pub fn resume(self, key: &MasterKey) -> Self {
        Self { window: self.window, reports: self.reports, ..Self::new(key) }
    }

    pub fn key(&self) -> &MasterKey {
        &self.key
    }

    /// Protects the packet of `length` bytes at the start of `buffer`, and returns its new length. `None`
    /// if there is no room for the tag, or if the packet's index has been used, which would reuse a nonce.
    pub fn seal_rtp(&mut self, buffer: &mut [u8], length: usize) -> Option<usize> {
        let (packet, tag) = buffer.get_mut(..length + self.rtp.tag_len)?.split_at_mut(length);
        let (ssrc, sequence, header_len) = rtp_header(packet)?;
        let index = Some(self.window.estimate(sequence)).filter(|&index| self.window.is_fresh(index))?;
        let (clear, secret) = packet.split_at_mut(header_len);
        self.rtp.seal(Position { ssrc, index }, Parts { clear, secret, counter: (index >> 16) as u32, tag });
        self.window.note(index);
        Some(length + self.rtp.tag_len)
    }

    /// The same, for a compound RTCP packet. Reports are rare, so their session keys are not kept.
    pub fn seal_rtcp(&mut self, buffer: &mut [u8], length: usize) -> Option<usize> {
        let cipher = Cipher::derive(&self.key, Protocol::Rtcp);
        let (packet, trailer) = buffer.get_mut(..length + 4 + cipher.tag_len)?.split_at_mut(length);
        let ssrc = word_at(packet, 4)?;
        self.reports = Some(self.reports + 1).filter(|&index| index < ENCRYPTED)?;
        let (tag, room) = match cipher.tag_is_first() {
            true => trailer.split_at_mut(cipher.tag_len),
            false => trailer.split_at_mut_checked(4).map(|(room, tag)| (tag, room))?,
        };
        let (counter, (clear, secret)) = (self.reports | ENCRYPTED, packet.split_at_mut(RTCP_HEADER_LEN));
        room.copy_from_slice(&counter.to_be_bytes());
        cipher.seal(Position { ssrc, index: self.reports.into() }, Parts { clear, secret, counter, tag });
        Some(length + 4 + cipher.tag_len)
    }
}
