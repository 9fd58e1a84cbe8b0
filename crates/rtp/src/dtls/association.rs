//! One handshake with one address. OpenSSL times its retransmissions by its own clock.

#![allow(unsafe_code)]

use std::cell::RefCell;
use std::ffi::{CStr, c_int, c_long, c_uint};
use std::ptr::null_mut;

use super::openssl::{self, FUNCTIONS, Functions, Pointer};
use super::{Failure, Fingerprint, Keys, MTU, Role, into_datagrams};
use crate::srtp::{MasterKey, Suite};

/// Level 1 admits the RSA-1024 certificates of old phones, whatever Node's default is.
const CIPHERS: &CStr = c"ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES:!AESCCM:!PSK:!aNULL:@SECLEVEL=1";
/// The cheapest first.
const PROFILES: &CStr =
    c"SRTP_AEAD_AES_128_GCM:SRTP_AEAD_AES_256_GCM:SRTP_AES128_CM_SHA1_80:SRTP_AES128_CM_SHA1_32";
const EXPORTER_LABEL: &[u8] = b"EXTRACTOR-dtls_srtp";
const MAX_CERTIFICATES_BYTES: c_long = 16 * 1024;
const FIRST_RETRY_US: c_uint = 200_000;
const LONGEST_RETRY_US: c_uint = 1_600_000;

const DTLS_1_2: c_long = 0xfefd;
const NO_QUERY_MTU: u64 = 1 << 12;
const NO_TICKET: u64 = 1 << 14;
const NO_RENEGOTIATION: u64 = 1 << 30;
const REQUIRE_PEER_CERTIFICATE: c_int = 0x01 | 0x02;
const EC_KEY: c_int = 408;
const CERTIFICATE_REJECTED: c_int = 28;
const WANT_READ: c_int = 2;
const BIO_RESET: c_int = 1;
const SET_MTU: c_int = 17;
const SET_SESSION_CACHE_MODE: c_int = 44;
const SET_MAX_CERTIFICATE_LIST: c_int = 51;
const HANDLE_TIMEOUT: c_int = 74;
const SET_MIN_VERSION: c_int = 123;
const SET_MAX_VERSION: c_int = 124;

thread_local! {
    /// During a call: the fingerprint expected, and that of the certificate presented, if one was.
    static CHECK: RefCell<Option<(Fingerprint, Option<Fingerprint>)>> = const { RefCell::new(None) };
}

/// Our certificate and the settings of all handshakes. It is meant to be made once, and is never freed.
pub struct Identity {
    ssl: &'static Functions,
    context: Pointer,
}

// SAFETY: an `SSL_CTX` that is no longer being configured may be used from any thread.
unsafe impl Send for Identity {}
// SAFETY: as above.
unsafe impl Sync for Identity {}

impl Identity {
    /// Both are DER, and the key is an elliptic-curve one.
    pub fn new(certificate: &[u8], key: &[u8]) -> Result<Self, String> {
        let (ssl, _in_use) = (FUNCTIONS.as_ref()?, openssl::enter());
        // SAFETY: the context is checked for null, and each buffer is as long as is said.
        let context = unsafe {
            let context = (ssl.SSL_CTX_new)((ssl.DTLS_method)());
            let usable = !context.is_null()
                && (ssl.SSL_CTX_set_cipher_list)(context, CIPHERS.as_ptr()) == 1
                && (ssl.SSL_CTX_set_tlsext_use_srtp)(context, PROFILES.as_ptr()) == 0
                && (ssl.SSL_CTX_use_certificate_ASN1)(
                    context,
                    certificate.len() as c_int,
                    certificate.as_ptr(),
                ) == 1
                && (ssl.SSL_CTX_use_PrivateKey_ASN1)(EC_KEY, context, key.as_ptr(), key.len() as c_long) == 1;
            if !usable {
                return Err(format!("OpenSSL refuses our settings: {}", ssl.take_error()));
            }
            (ssl.SSL_CTX_set_options)(context, NO_QUERY_MTU | NO_TICKET | NO_RENEGOTIATION);
            (ssl.SSL_CTX_set_verify)(context, REQUIRE_PEER_CERTIFICATE, null_mut());
            (ssl.SSL_CTX_set_cert_verify_callback)(context, check_certificate, null_mut());
            for (setting, value) in [
                (SET_MIN_VERSION, DTLS_1_2),
                (SET_MAX_VERSION, DTLS_1_2),
                // A resumed session would show no certificate.
                (SET_SESSION_CACHE_MODE, 0),
                (SET_MAX_CERTIFICATE_LIST, MAX_CERTIFICATES_BYTES),
            ] {
                (ssl.SSL_CTX_ctrl)(context, setting, value, null_mut());
            }
            context
        };
        openssl::shut_out_at_exit();
        Ok(Self { ssl, context })
    }
}

pub struct Association {
    ssl: &'static Functions,
    /// It owns the two buffers.
    connection: Pointer,
    input: Pointer,
    output: Pointer,
    role: Role,
    expected: Fingerprint,
    presented: Option<Fingerprint>,
    over: bool,
}

// SAFETY: an `SSL` may move between threads, and `&mut self` keeps it to one at a time.
unsafe impl Send for Association {}

impl Association {
    pub fn new(
        &Identity { ssl, context }: &Identity,
        role: Role,
        expected: Fingerprint,
    ) -> Result<Self, Failure> {
        let _in_use = openssl::enter();
        // SAFETY: each pointer is checked before use, and the free functions accept null.
        unsafe {
            let connection = (ssl.SSL_new)(context);
            let [input, output] = [(); 2].map(|()| (ssl.BIO_new)((ssl.BIO_s_mem)()));
            if connection.is_null() || input.is_null() || output.is_null() {
                (ssl.SSL_free)(connection);
                (ssl.BIO_free)(input);
                (ssl.BIO_free)(output);
                return Err(Failure::Handshake(ssl.take_error()));
            }
            (ssl.SSL_set_bio)(connection, input, output);
            (ssl.SSL_ctrl)(connection, SET_MTU, MTU as c_long, null_mut());
            (ssl.DTLS_set_timer_cb)(connection, next_retry);
            (if role == Role::Client { ssl.SSL_set_connect_state } else { ssl.SSL_set_accept_state })(
                connection,
            );
            Ok(Self { ssl, connection, input, output, role, expected, presented: None, over: false })
        }
    }

    /// Takes a datagram, or with an empty one starts or retransmits. Gives the outcome once. Afterwards it
    /// still answers a peer that missed our last flight.
    pub fn step(&mut self, datagram: &[u8]) -> Option<Result<Keys, Failure>> {
        let (ssl, _in_use) = (self.ssl, openssl::enter());
        CHECK.set(Some((self.expected.clone(), self.presented.take())));
        // SAFETY: the connection and its buffers are ours and alive, and each slice is as long as is said.
        let (result, waiting) = unsafe {
            (ssl.ERR_clear_error)();
            (ssl.BIO_ctrl)(self.input, BIO_RESET, 0, null_mut());
            (ssl.BIO_write)(self.input, datagram.as_ptr(), datagram.len() as c_int);
            let result = if self.over {
                (ssl.SSL_read)(self.connection, [0; 256].as_mut_ptr(), 256)
            } else {
                (ssl.SSL_ctrl)(self.connection, HANDLE_TIMEOUT, 0, null_mut());
                (ssl.SSL_do_handshake)(self.connection)
            };
            (result, (ssl.SSL_get_error)(self.connection, result) == WANT_READ)
        };
        self.presented = CHECK.take().and_then(|(_, presented)| presented);
        if self.over || waiting {
            return None;
        }
        self.over = true;
        Some(match &self.presented {
            Some(presented) if *presented != self.expected => Err(Failure::Fingerprint(presented.to_hex())),
            Some(_) if result == 1 => self.keys(),
            _ => Err(Failure::Handshake(ssl.take_error())),
        })
    }

    /// What is to be sent.
    pub fn take_datagrams(&mut self) -> Vec<Vec<u8>> {
        let (mut records, mut chunk, _in_use) = (Vec::new(), [0; 2048], openssl::enter());
        loop {
            // SAFETY: the buffer is alive, and the chunk is as long as is said.
            let length =
                unsafe { (self.ssl.BIO_read)(self.output, chunk.as_mut_ptr(), chunk.len() as c_int) };
            let Ok(length @ 1..) = usize::try_from(length) else { break };
            records.extend_from_slice(&chunk[..length]);
        }
        into_datagrams(&records)
    }

    fn keys(&self) -> Result<Keys, Failure> {
        // SAFETY: the connection is alive, and a profile is static or null.
        let profile = unsafe { (self.ssl.SSL_get_selected_srtp_profile)(self.connection).as_ref() };
        let suite = match profile.map(|profile| profile.id) {
            Some(1) => Suite::Aes128Sha80,
            Some(2) => Suite::Aes128Sha32,
            Some(7) => Suite::Aes128Gcm,
            Some(8) => Suite::Aes256Gcm,
            _ => return Err(Failure::NoSrtp),
        };
        let mut material = vec![0; 2 * (suite.key_len() + suite.salt_len())];
        let (room, label) = (material.as_mut_ptr(), EXPORTER_LABEL);
        // SAFETY: both slices are as long as is said, and no context is used.
        let exported = unsafe {
            let export = self.ssl.SSL_export_keying_material;
            export(self.connection, room, material.len(), label.as_ptr(), label.len(), null_mut(), 0, 0)
        };
        let (keys, salts) = material.split_at(2 * suite.key_len());
        let mut sides = keys.chunks(suite.key_len()).zip(salts.chunks(suite.salt_len()));
        let mut next = || sides.next().and_then(|(key, salt)| MasterKey::new(suite, &[key, salt].concat()));
        match (exported, next(), next(), self.role) {
            (1, Some(send), Some(receive), Role::Client) | (1, Some(receive), Some(send), Role::Server) => {
                Ok(Keys { send, receive })
            }
            _ => Err(Failure::Handshake(self.ssl.take_error())),
        }
    }
}

impl Drop for Association {
    fn drop(&mut self) {
        let _in_use = openssl::enter();
        // SAFETY: it is ours, and is not used again.
        unsafe { (self.ssl.SSL_free)(self.connection) };
    }
}

/// Takes the place of chain validation: the certificate is self-signed, and signalling vouches for it.
extern "C" fn check_certificate(store: Pointer, _: Pointer) -> c_int {
    let Ok(ssl) = FUNCTIONS.as_ref() else { return 0 };
    // SAFETY: OpenSSL gives a live store with a certificate, whose encoding fits the length it reports.
    let certificate = unsafe {
        let certificate = (ssl.X509_STORE_CTX_get0_cert)(store);
        let Ok(length @ 1..) = usize::try_from((ssl.i2d_X509)(certificate, null_mut())) else { return 0 };
        let mut encoded = vec![0; length];
        (ssl.i2d_X509)(certificate, &mut encoded.as_mut_ptr());
        encoded
    };
    let matches = CHECK.with_borrow_mut(|check| {
        check.as_mut().is_some_and(|(expected, presented)| {
            presented.insert(Fingerprint::hashed(expected.algorithm, &certificate)) == expected
        })
    });
    if !matches {
        // SAFETY: the store is still alive.
        unsafe { (ssl.X509_STORE_CTX_set_error)(store, CERTIFICATE_REJECTED) };
    }
    matches.into()
}

/// OpenSSL would wait a second, which a caller hears.
extern "C" fn next_retry(_: Pointer, last_us: c_uint) -> c_uint {
    last_us.saturating_mul(2).clamp(FIRST_RETRY_US, LONGEST_RETRY_US)
}
