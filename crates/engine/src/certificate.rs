//! The process's self-signed certificate, which peers know by its fingerprint.

use std::sync::LazyLock;

use rcgen::{CertificateParams, KeyPair, PKCS_ECDSA_P256_SHA256};
use ring::digest::{SHA256, digest};

static FINGERPRINT: LazyLock<Result<String, rcgen::Error>> = LazyLock::new(|| {
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
    let certificate = CertificateParams::new(["rtpmesh".to_owned()])?.self_signed(&key)?;
    let hash = digest(&SHA256, certificate.der());
    Ok(hash.as_ref().iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(":"))
});

/// SHA-256, as upper-case hex with colons.
pub fn fingerprint() -> Result<&'static str, &'static rcgen::Error> {
    FINGERPRINT.as_deref()
}
