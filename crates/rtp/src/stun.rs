//! The STUN that an ICE-lite agent needs (RFC 8489, RFC 8445): reading a check, and answering it.

use std::net::{IpAddr, SocketAddr};

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;

use crate::word_at;

const HEADER_LEN: usize = 20;
const COOKIE: u32 = 0x2112_a442;
const FINGERPRINT_MASK: u32 = 0x5354_554e;
const BINDING_REQUEST: u16 = 0x0001;
const BINDING_SUCCESS: u16 = 0x0101;
const BINDING_ERROR: u16 = 0x0111;

const USERNAME: u16 = 0x0006;
const MESSAGE_INTEGRITY: u16 = 0x0008;
const ERROR_CODE: u16 = 0x0009;
const XOR_MAPPED_ADDRESS: u16 = 0x0020;
const PRIORITY: u16 = 0x0024;
const USE_CANDIDATE: u16 = 0x0025;
const FINGERPRINT: u16 = 0x8028;
const ICE_CONTROLLED: u16 = 0x8029;

/// A Binding Request with a correct FINGERPRINT and a MESSAGE-INTEGRITY, which has yet to be checked.
#[derive(Debug)]
pub struct Request<'a> {
    pub username: &'a [u8],
    pub priority: u32,
    pub nominates: bool,
    /// The sender expects us to nominate.
    pub controlled: bool,
    /// All before MESSAGE-INTEGRITY, and its value.
    signed: &'a [u8],
    signature: &'a [u8],
}

impl<'a> Request<'a> {
    pub fn parse(datagram: &'a [u8]) -> Option<Self> {
        let length = u16::try_from(datagram.len().checked_sub(HEADER_LEN)?).ok()?;
        if (word_at(datagram, 0)?, word_at(datagram, 4)?) != (field(BINDING_REQUEST, length), COOKIE) {
            return None;
        }
        let (username, priority, nominates, controlled, signed, signature) = Default::default();
        let mut request = Self { username, priority, nominates, controlled, signed, signature };
        let mut at = HEADER_LEN;
        loop {
            let head = word_at(datagram, at)?;
            let value = datagram.get(at + 4..at + 4 + usize::from(head as u16))?;
            match (head >> 16) as u16 {
                FINGERPRINT => {
                    let intact = value == fingerprint(&datagram[..at]) && at + 8 == datagram.len();
                    return (intact && !request.signed.is_empty()).then_some(request);
                }
                // What follows MESSAGE-INTEGRITY is not covered by it.
                _ if !request.signed.is_empty() => {}
                MESSAGE_INTEGRITY => (request.signed, request.signature) = (&datagram[..at], value),
                USERNAME => request.username = value,
                PRIORITY => request.priority = word_at(value, 0)?,
                USE_CANDIDATE => request.nominates = true,
                ICE_CONTROLLED => request.controlled = true,
                _ => {}
            }
            at += 4 + value.len().next_multiple_of(4);
        }
    }

    pub fn is_signed_with(&self, password: &str) -> bool {
        integrity(self.signed, password).verify_slice(self.signature).is_ok()
    }

    /// Writes the success response, which takes at most 76 bytes, and returns its length.
    pub fn accept(&self, from: SocketAddr, password: &str, room: &mut [u8]) -> usize {
        let mut value = [0; 20];
        value[2..4].copy_from_slice(&(from.port() ^ (COOKIE >> 16) as u16).to_be_bytes());
        let length = match from.ip() {
            IpAddr::V4(ip) => put(&mut value, 4, &ip.octets()),
            IpAddr::V6(ip) => put(&mut value, 4, &ip.octets()),
        };
        value[1] = if from.is_ipv4() { 1 } else { 2 };
        value[4..].iter_mut().zip(&self.signed[4..HEADER_LEN]).for_each(|(byte, mask)| *byte ^= mask);
        self.respond(BINDING_SUCCESS, XOR_MAPPED_ADDRESS, &value[..length], password, room)
    }

    /// Writes error 487, which tells the sender to take the controlling role.
    pub fn refuse_role(&self, password: &str, room: &mut [u8]) -> usize {
        self.respond(BINDING_ERROR, ERROR_CODE, b"\0\0\x04\x57Conflict", password, room)
    }

    fn respond(&self, kind: u16, attribute: u16, value: &[u8], password: &str, room: &mut [u8]) -> usize {
        let length = (4 + value.len() + 24 + 8) as u16;
        let mut end = put(room, 0, &field(kind, length).to_be_bytes());
        end = put(room, end, &self.signed[4..HEADER_LEN]);
        end = put_attribute(room, end, attribute, value);
        let signature = integrity(&room[..end], password).finalize().into_bytes();
        end = put_attribute(room, end, MESSAGE_INTEGRITY, &signature);
        let checksum = fingerprint(&room[..end]);
        put_attribute(room, end, FINGERPRINT, &checksum)
    }
}

fn field(kind: u16, length: u16) -> u32 {
    u32::from(kind) << 16 | u32::from(length)
}

fn put(room: &mut [u8], at: usize, bytes: &[u8]) -> usize {
    room[at..at + bytes.len()].copy_from_slice(bytes);
    at + bytes.len()
}

fn put_attribute(room: &mut [u8], at: usize, kind: u16, value: &[u8]) -> usize {
    put(room, at, &field(kind, value.len() as u16).to_be_bytes());
    put(room, at + 4, value)
}

/// The header is signed as if the message ended with MESSAGE-INTEGRITY.
fn integrity(signed: &[u8], password: &str) -> Hmac<Sha1> {
    let length = (signed.len() - HEADER_LEN + 24) as u16;
    let hmac = Hmac::<Sha1>::new_from_slice(password.as_bytes()).expect("HMAC takes any key");
    hmac.chain_update(&signed[..2]).chain_update(length.to_be_bytes()).chain_update(&signed[4..])
}

fn fingerprint(covered: &[u8]) -> [u8; 4] {
    (crc32fast::hash(covered) ^ FINGERPRINT_MASK).to_be_bytes()
}
