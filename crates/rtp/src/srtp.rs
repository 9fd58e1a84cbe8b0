//! SRTP with AES-256-GCM (RFC 7714), in place, for one stream of packets with a bare 12-byte header.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, Tag, UnboundKey};

use crate::HEADER_LEN;

pub const TAG_LEN: usize = 16;
/// A session key and a session salt. They must never be used for a second stream.
pub type SessionKey = [u8; 32 + SALT_LEN];

const SALT_LEN: usize = 12;
const REPLAY_WINDOW: u64 = 64;

/// One direction of a session.
pub struct Cipher {
    key: LessSafeKey,
    salt: [u8; SALT_LEN],
    /// The highest packet index so far: the rollover count above the sequence number.
    highest: Option<u64>,
    /// Bit n is set if the index n below the highest has been used.
    used: u64,
}

impl Cipher {
    pub fn new(session_key: &SessionKey) -> Self {
        let key = UnboundKey::new(&AES_256_GCM, &session_key[..32]).expect("the key has the cipher's length");
        Self {
            key: LessSafeKey::new(key),
            salt: std::array::from_fn(|at| session_key[32 + at]),
            highest: None,
            used: 0,
        }
    }

    /// Protects the packet of `length` bytes at the start of `buffer`, and returns its new length. `None`
    /// if there is no room for the tag, or if the packet's index has been used, which would reuse a nonce.
    pub fn seal(&mut self, buffer: &mut [u8], length: usize) -> Option<usize> {
        let (header, rest) = buffer.get_mut(..length + TAG_LEN)?.split_first_chunk_mut::<HEADER_LEN>()?;
        let (payload, room) = rest.split_last_chunk_mut::<TAG_LEN>()?;
        let index = self.fresh_index(header)?;
        let tag = self
            .key
            .seal_in_place_separate_tag(self.nonce(header, index), Aad::from(*header), payload)
            .ok()?;
        room.copy_from_slice(tag.as_ref());
        self.note(index);
        Some(length + TAG_LEN)
    }

    /// Checks and decrypts a packet, and returns its new length. `None` for a forgery or a replay.
    pub fn open(&mut self, packet: &mut [u8]) -> Option<usize> {
        let (header, rest) = packet.split_first_chunk_mut::<HEADER_LEN>()?;
        let (payload, tag) = rest.split_last_chunk_mut::<TAG_LEN>()?;
        let (index, length) = (self.fresh_index(header)?, HEADER_LEN + payload.len());
        let nonce = self.nonce(header, index);
        self.key.open_in_place_separate_tag(nonce, Aad::from(*header), Tag::from(*tag), payload, 0..).ok()?;
        self.note(index);
        Some(length)
    }

    /// The index nearest the highest that has the packet's sequence number (RFC 3711 §3.3.1).
    fn fresh_index(&self, header: &[u8; HEADER_LEN]) -> Option<u64> {
        let sequence = u16::from_be_bytes([header[2], header[3]]);
        let Some(highest) = self.highest else { return Some(sequence.into()) };
        let index = highest.checked_add_signed((sequence.wrapping_sub(highest as u16) as i16).into())?;
        let age = highest.checked_sub(index);
        age.is_none_or(|age| age < REPLAY_WINDOW && self.used >> age & 1 == 0).then_some(index)
    }

    fn note(&mut self, index: u64) {
        let highest = self.highest.unwrap_or(index);
        self.used = match index.checked_sub(highest) {
            Some(step) => self.used.checked_shl(step as u32).unwrap_or(0) | 1,
            None => self.used | 1 << (highest - index),
        };
        self.highest = Some(highest.max(index));
    }

    fn nonce(&self, header: &[u8; HEADER_LEN], index: u64) -> Nonce {
        let mut nonce = [0; SALT_LEN];
        nonce[2..6].copy_from_slice(&header[8..]);
        nonce[6..].copy_from_slice(&index.to_be_bytes()[2..]);
        Nonce::assume_unique_for_key(std::array::from_fn(|at| nonce[at] ^ self.salt[at]))
    }
}
