//! Session keys, and what they do to one packet.

// Nothing is boxed, because each report makes a cipher for itself and must not allocate.
#![allow(clippy::large_enum_variant)]

use aes::cipher::{BlockCipherEncrypt, KeyInit};
use aes::{Aes128Enc, Aes256Enc, Block};
use hmac::{Hmac, Mac};
use ring::aead::{AES_128_GCM, AES_256_GCM, Aad, LessSafeKey, Nonce, Tag, UnboundKey};
use sha1::Sha1;

use super::{MasterKey, Suite};

const AUTH_KEY_LEN: usize = 20;
/// Key stream made at a time: enough for 20 ms of G.711, and what wide AES units want.
const BLOCKS: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    Rtp,
    Rtcp,
}

/// What makes a packet's key stream its own.
#[derive(Clone, Copy)]
pub struct Position {
    pub ssrc: u32,
    pub index: u64,
}

/// A packet in the parts that a cipher treats differently.
pub struct Parts<'a> {
    pub clear: &'a [u8],
    pub secret: &'a mut [u8],
    /// The rollover count, or the SRTCP index with its flag.
    pub counter: u32,
    pub tag: &'a mut [u8],
}

pub struct Cipher {
    mode: Mode,
    protocol: Protocol,
    /// Left-aligned, as are the SSRC and index that are laid over it.
    salt: u128,
    pub tag_len: usize,
}

enum Mode {
    Counter(Aes, Hmac<Sha1>),
    Galois(LessSafeKey),
}

enum Aes {
    Short(Aes128Enc),
    Long(Aes256Enc),
}

impl Cipher {
    /// RFC 3711 §4.3, with a key derivation rate of 0.
    pub fn derive(master: &MasterKey, protocol: Protocol) -> Self {
        let (master_key, master_salt) = master.key_and_salt();
        let aes = Aes::new(master_key);
        let first_label = if protocol == Protocol::Rtp { 0 } else { 3 };
        let [key, auth_key, salt] = [0, 1, 2].map(|label: u128| {
            let mut bytes = [0; 32];
            aes.apply(left_aligned(master_salt) ^ (first_label + label) << 64, &mut bytes);
            bytes
        });
        let (key, salt) = (&key[..master_key.len()], &salt[..master_salt.len()]);
        Self::new(master.suite, protocol, key, &auth_key[..AUTH_KEY_LEN], salt)
    }

    fn new(suite: Suite, protocol: Protocol, key: &[u8], auth_key: &[u8], salt: &[u8]) -> Self {
        let mode = if suite.is_gcm() {
            let algorithm = if key.len() == 16 { &AES_128_GCM } else { &AES_256_GCM };
            let key = UnboundKey::new(algorithm, key).expect("the key has the suite's length");
            Mode::Galois(LessSafeKey::new(key))
        } else {
            Mode::Counter(Aes::new(key), Hmac::new_from_slice(auth_key).expect("HMAC takes any key"))
        };
        let tag_len = match suite {
            Suite::Aes128Gcm | Suite::Aes256Gcm => 16,
            Suite::Aes128Sha32 | Suite::Aes256Sha32 if protocol == Protocol::Rtp => 4,
            _ => 10,
        };
        Self { mode, protocol, salt: left_aligned(salt), tag_len }
    }

    /// Whether the tag comes straight after the payload, rather than last.
    pub fn tag_is_first(&self) -> bool {
        matches!(self.mode, Mode::Galois(_))
    }

    pub fn seal(&self, position: Position, Parts { clear, secret, counter, tag }: Parts) {
        match &self.mode {
            Mode::Counter(aes, hmac) => {
                aes.apply(self.counter_iv(position), secret);
                let digest = signed(hmac, clear, secret, counter).finalize().into_bytes();
                tag.copy_from_slice(&digest[..self.tag_len]);
            }
            Mode::Galois(key) => {
                let sealed = self.with_aad(clear, counter, |aad| {
                    key.seal_in_place_separate_tag(self.nonce(position), aad, secret)
                });
                tag.copy_from_slice(sealed.expect("a datagram is within GCM's limit").as_ref());
            }
        }
    }

    /// After a failure, `secret` holds nothing of use.
    pub fn open(&self, position: Position, Parts { clear, secret, counter, tag }: Parts) -> bool {
        match &self.mode {
            Mode::Counter(aes, hmac) => {
                let authentic = signed(hmac, clear, secret, counter).verify_truncated_left(tag).is_ok();
                if authentic {
                    aes.apply(self.counter_iv(position), secret);
                }
                authentic
            }
            Mode::Galois(key) => Tag::try_from(&*tag).is_ok_and(|tag| {
                self.with_aad(clear, counter, |aad| {
                    key.open_in_place_separate_tag(self.nonce(position), aad, tag, secret, 0..).is_ok()
                })
            }),
        }
    }

    fn counter_iv(&self, Position { ssrc, index }: Position) -> u128 {
        self.salt ^ u128::from(ssrc) << 64 ^ u128::from(index) << 16
    }

    fn nonce(&self, Position { ssrc, index }: Position) -> Nonce {
        let bytes = (self.salt ^ u128::from(ssrc) << 80 ^ u128::from(index) << 32).to_be_bytes();
        Nonce::assume_unique_for_key(std::array::from_fn(|at| bytes[at]))
    }

    fn with_aad<T>(&self, clear: &[u8], counter: u32, work: impl FnOnce(Aad<&[u8]>) -> T) -> T {
        if self.protocol == Protocol::Rtp {
            return work(Aad::from(clear));
        }
        let mut joined = [0; crate::MAX_DATAGRAM + 4];
        joined[..clear.len()].copy_from_slice(clear);
        joined[clear.len()..][..4].copy_from_slice(&counter.to_be_bytes());
        work(Aad::from(&joined[..clear.len() + 4]))
    }
}

fn signed(hmac: &Hmac<Sha1>, clear: &[u8], secret: &[u8], counter: u32) -> Hmac<Sha1> {
    hmac.clone().chain_update(clear).chain_update(secret).chain_update(counter.to_be_bytes())
}

fn left_aligned(bytes: &[u8]) -> u128 {
    u128::from_be_bytes(std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)))
}

impl Aes {
    fn new(key: &[u8]) -> Self {
        Aes128Enc::new_from_slice(key)
            .map(Self::Short)
            .or_else(|_| Aes256Enc::new_from_slice(key).map(Self::Long))
            .expect("the key has a suite's length")
    }

    /// Counter mode.
    fn apply(&self, mut counter: u128, bytes: &mut [u8]) {
        for chunk in bytes.chunks_mut(16 * BLOCKS) {
            let mut stream = [Block::default(); BLOCKS];
            let blocks = &mut stream[..chunk.len().div_ceil(16)];
            for block in blocks.iter_mut() {
                *block = counter.to_be_bytes().into();
                counter = counter.wrapping_add(1);
            }
            match self {
                Self::Short(aes) => aes.encrypt_blocks(blocks),
                Self::Long(aes) => aes.encrypt_blocks(blocks),
            }
            chunk.iter_mut().zip(Block::slice_as_flattened(blocks)).for_each(|(byte, key)| *byte ^= key);
        }
    }
}

/// The RFCs give their vectors for session keys, which nothing outside this file can set.
#[cfg(test)]
mod tests {
    use super::*;

    fn hex(text: &str) -> Vec<u8> {
        (0..text.len()).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()).collect()
    }

    /// The ciphertext, then the tag.
    fn sealed(cipher: &Cipher, position: Position, clear: &[u8], secret: &[u8], counter: u32) -> Vec<u8> {
        let (mut secret, mut tag) = (secret.to_vec(), vec![0; cipher.tag_len]);
        cipher.seal(position, Parts { clear, secret: &mut secret, counter, tag: &mut tag });
        [secret, tag].concat()
    }

    fn galois(suite: Suite, protocol: Protocol) -> Cipher {
        let key: Vec<u8> = (0..suite.key_len() as u8).collect();
        Cipher::new(suite, protocol, &key, &[], b"Quid pro quo")
    }

    #[test]
    fn key_stream_of_rfc_3711_b2() {
        let (key, salt) = (hex("2B7E151628AED2A6ABF7158809CF4F3C"), hex("F0F1F2F3F4F5F6F7F8F9FAFBFCFD"));
        let cipher = Cipher::new(Suite::Aes128Sha80, Protocol::Rtp, &key, &[], &salt);
        let stream = sealed(&cipher, Position { ssrc: 0, index: 0 }, &[], &vec![0; 16 * 0xff02], 0);
        let start = "E03EAD0935C95E80E166B16DD92B4EB4D23513162B02D0F72A43A2FE4A5F97AB";
        assert_eq!(stream[..32], hex(start));
        assert_eq!(stream[16 * 0xff01..16 * 0xff02], hex("6A2CC3787889374FBEB4C81B17BA6C44"));
    }

    #[test]
    fn key_derivation_of_rfc_3711_b3() {
        let master = hex("E1F97A0D3E018BE0D64FA32C06DE41390EC675AD498AFEEBB6960B3AABE6");
        let derived = Cipher::derive(&MasterKey::new(Suite::Aes128Sha80, &master).unwrap(), Protocol::Rtp);
        let given = Cipher::new(
            Suite::Aes128Sha80,
            Protocol::Rtp,
            &hex("C61E7A93744F39EE10734AFE3FF7A087"),
            &hex("CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4"),
            &hex("30CBBC08863D8C85D49DB34A9AE1"),
        );
        let seal = |cipher| sealed(cipher, Position { ssrc: 1, index: 2 }, b"head", b"some audio", 0);
        assert_eq!(seal(&derived), seal(&given));
    }

    #[test]
    fn rtp_of_rfc_7714_section_16() {
        let (header, position) =
            (hex("8040f17b8041f8d35501a0b2"), Position { ssrc: 0x5501a0b2, index: 0xf17b });
        let seal = |suite| {
            sealed(
                &galois(suite, Protocol::Rtp),
                position,
                &header,
                b"Gallia est omnis divisa in partes tres",
                0,
            )
        };
        let short = concat!(
            "f24de3a3fb34de6cacba861c9d7e4bcabe633bd50d294e6f42a5f47a51c7d19b36de3adf8833",
            "899d7f27beb16a9152cf765ee4390cce",
        );
        let long = concat!(
            "32b1de78a822fe12ef9f78fa332e33aab18012389a58e2f3b50b2a0276ffae0f1ba63799b87b",
            "7aa3db36dfffd6b0f9bb7878d7a76c13",
        );
        assert_eq!((seal(Suite::Aes128Gcm), seal(Suite::Aes256Gcm)), (hex(short), hex(long)));
    }

    #[test]
    fn rtcp_of_rfc_7714_section_17() {
        let body =
            [&b"NTP1NTP2RTP "[..], &hex("0000042a0000e9304c756e61"), &hex(&"deadbeef".repeat(5))].concat();
        let (cipher, position) =
            (galois(Suite::Aes128Gcm, Protocol::Rtcp), Position { ssrc: 0x4d617273, index: 0x5d4 });
        let expected = concat!(
            "63e94885dcdab67ca727d7662f6b7e997ff5c0f76c06f32dc676a5f1730d6fda4ce09b4686303ded0bb9275b",
            "c84aa45896cf4d2fc5abf87245d9eade",
        );
        assert_eq!(sealed(&cipher, position, &hex("81c8000d4d617273"), &body, 0x800005d4), hex(expected));
    }
}
