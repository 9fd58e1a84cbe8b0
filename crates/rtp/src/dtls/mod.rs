//! The DTLS 1.2 handshake that gives SRTP its keys (RFC 5764), over datagrams in memory.

mod association;
mod openssl;

use ring::digest::{self, Algorithm};

pub use association::{Association, Identity};

use crate::srtp::MasterKey;

/// The largest datagram that we send.
const MTU: usize = 1200;
const RECORD_HEADER_LEN: usize = 13;
const HANDSHAKE: u8 = 22;
const CLIENT_HELLO: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Client,
    Server,
}

/// The hash of the certificate that the peer must present.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    algorithm: &'static Algorithm,
    hash: Vec<u8>,
}

impl Fingerprint {
    /// The length tells SHA-1, SHA-256, SHA-384 and SHA-512 apart.
    pub fn new(hash: &[u8]) -> Option<Self> {
        let algorithms =
            [&digest::SHA1_FOR_LEGACY_USE_ONLY, &digest::SHA256, &digest::SHA384, &digest::SHA512];
        let algorithm = algorithms.into_iter().find(|algorithm| algorithm.output_len() == hash.len())?;
        Some(Self { algorithm, hash: hash.to_vec() })
    }

    /// SHA-256.
    pub fn of(certificate: &[u8]) -> Self {
        Self::hashed(&digest::SHA256, certificate)
    }

    fn hashed(algorithm: &'static Algorithm, certificate: &[u8]) -> Self {
        Self { algorithm, hash: digest::digest(algorithm, certificate).as_ref().to_vec() }
    }

    /// Upper-case hex with colons.
    pub fn to_hex(&self) -> String {
        self.hash.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(":")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Keys {
    pub send: MasterKey,
    pub receive: MasterKey,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("fingerprint-mismatch: the peer's certificate has the fingerprint {0}")]
    Fingerprint(String),
    #[error("no-srtp: the peer has no SRTP profile in common with us")]
    NoSrtp,
    #[error("handshake: {0}")]
    Handshake(String),
    #[error("timeout: {0}")]
    Timeout(&'static str),
}

/// Whether a datagram starts with a ClientHello, or a fragment of one.
pub fn is_client_hello(datagram: &[u8]) -> bool {
    matches!(datagram, [HANDSHAKE, 0xfe, _, 0, 0, ..])
        && datagram.get(RECORD_HEADER_LEN) == Some(&CLIENT_HELLO)
}

/// Packs whole records into as few datagrams as the MTU allows.
fn into_datagrams(mut records: &[u8]) -> Vec<Vec<u8>> {
    let mut datagrams: Vec<Vec<u8>> = Vec::new();
    while let Some(&[high, low]) = records.get(RECORD_HEADER_LEN - 2..RECORD_HEADER_LEN) {
        let length = RECORD_HEADER_LEN + usize::from(u16::from_be_bytes([high, low]));
        let (record, rest) = records.split_at(length.min(records.len()));
        match datagrams.last_mut().filter(|datagram| datagram.len() + record.len() <= MTU) {
            Some(datagram) => datagram.extend_from_slice(record),
            None => datagrams.push(record.to_vec()),
        }
        records = rest;
    }
    datagrams
}
