//! Keys, fingerprints and ICE credentials, from JavaScript's shapes to the engine's.

use napi::bindgen_prelude::Buffer;
use napi::{Error, Result};
use napi_derive::napi;
use rtpmesh_engine::{Credentials, DtlsSetup, Fingerprint, IceSetup, Keying, Keys, MasterKey, Role, Suite};

use crate::failure;

#[napi(object, object_to_js = false)]
pub struct NativeKeys {
    pub suite: String,
    pub send: Buffer,
    pub receive: Buffer,
    pub mki_length: u8,
}

impl TryFrom<NativeKeys> for Keys {
    type Error = Error;

    fn try_from(keys: NativeKeys) -> Result<Self> {
        let suite = Suite::ALL.into_iter().find(|suite| suite.name() == keys.suite);
        let key = |bytes| {
            suite
                .and_then(|suite| MasterKey::new(suite, bytes))
                .ok_or_else(|| failure("a key does not fit its suite"))
        };
        Ok(Self { send: key(&keys.send)?, receive: key(&keys.receive)?.with_mki(keys.mki_length) })
    }
}

#[napi(object, object_to_js = false)]
pub struct NativeDtls {
    pub active: bool,
    pub fingerprint: Buffer,
    pub id: Option<String>,
}

/// All that secures a call. With neither `keys` nor `dtls`, it is plain.
#[napi(object, object_to_js = false)]
pub struct NativeSecurity {
    pub keys: Option<NativeKeys>,
    pub dtls: Option<NativeDtls>,
    pub ufrag: String,
    pub password: String,
    pub peer_ufrag: Option<String>,
}

impl NativeSecurity {
    pub fn convert(self) -> Result<(Keying, IceSetup)> {
        let keying = match (self.keys, self.dtls) {
            (Some(keys), _) => Keying::Sdes(keys.try_into()?),
            (None, Some(NativeDtls { active, fingerprint, id })) => Keying::Dtls(DtlsSetup {
                role: if active { Role::Client } else { Role::Server },
                fingerprint: Fingerprint::new(&fingerprint)
                    .ok_or_else(|| failure("a fingerprint has the wrong length"))?,
                id,
            }),
            (None, None) => Keying::Plain,
        };
        let local = Credentials { ufrag: self.ufrag, password: self.password };
        Ok((keying, IceSetup { local, peer_ufrag: self.peer_ufrag }))
    }
}
