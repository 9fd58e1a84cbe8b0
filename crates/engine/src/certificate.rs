//! The process's self-signed certificate, which peers know by its fingerprint.

use std::sync::LazyLock;

use rcgen::{CertificateParams, KeyPair, PKCS_ECDSA_P256_SHA256};
use rtpmesh_rtp::dtls::{Fingerprint, Identity};

struct Certificate {
    encoded: Vec<u8>,
    key: KeyPair,
    fingerprint: String,
}

static CERTIFICATE: LazyLock<Result<Certificate, rcgen::Error>> = LazyLock::new(|| {
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
    let encoded = CertificateParams::new(["rtpmesh".to_owned()])?.self_signed(&key)?.der().to_vec();
    Ok(Certificate { fingerprint: Fingerprint::of(&encoded).to_hex(), encoded, key })
});

static IDENTITY: LazyLock<Result<Identity, String>> = LazyLock::new(|| {
    let certificate = CERTIFICATE.as_ref().map_err(ToString::to_string)?;
    Identity::new(&certificate.encoded, certificate.key.serialized_der())
});

/// SHA-256, as upper-case hex with colons.
pub fn fingerprint() -> Result<&'static str, &'static rcgen::Error> {
    CERTIFICATE.as_ref().map(|certificate| &*certificate.fingerprint)
}

pub(crate) fn identity() -> Result<&'static Identity, &'static String> {
    IDENTITY.as_ref()
}
