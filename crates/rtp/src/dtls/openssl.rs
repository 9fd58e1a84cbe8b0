//! The OpenSSL that is already in the process: Node.js exports its own to addons. Using it spares a second
//! copy and minutes of every build, and it is patched whenever Node is.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_long, c_uint, c_ulong, c_void};
use std::sync::{LazyLock, PoisonError, RwLock, RwLockReadGuard};

pub type Pointer = *mut c_void;

#[repr(C)]
pub struct SrtpProfile {
    name: *const c_char,
    pub id: c_ulong,
}

macro_rules! functions {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        #[allow(non_snake_case)]
        pub struct Functions {
            $(pub $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
        }

        fn load() -> Result<Functions, String> {
            // Only its presence matters: it came with OpenSSL 3.0.
            find("OPENSSL_version_major\0")?;
            Ok(Functions {$(
                // SAFETY: the function has had this signature since OpenSSL 3.0.
                $name: unsafe {
                    std::mem::transmute::<Pointer, unsafe extern "C" fn($($argument),*) $(-> $result)?>(
                        find(concat!(stringify!($name), "\0"))?,
                    )
                },
            )*})
        }
    };
}

functions! {
    BIO_ctrl(Pointer, c_int, c_long, Pointer) -> c_long;
    BIO_free(Pointer) -> c_int;
    BIO_new(Pointer) -> Pointer;
    BIO_read(Pointer, *mut u8, c_int) -> c_int;
    BIO_s_mem() -> Pointer;
    BIO_write(Pointer, *const u8, c_int) -> c_int;
    DTLS_method() -> Pointer;
    DTLS_set_timer_cb(Pointer, extern "C" fn(Pointer, c_uint) -> c_uint);
    ERR_clear_error();
    ERR_get_error() -> c_ulong;
    ERR_reason_error_string(c_ulong) -> *const c_char;
    SSL_CTX_ctrl(Pointer, c_int, c_long, Pointer) -> c_long;
    SSL_CTX_new(Pointer) -> Pointer;
    SSL_CTX_set_cert_verify_callback(Pointer, extern "C" fn(Pointer, Pointer) -> c_int, Pointer);
    SSL_CTX_set_cipher_list(Pointer, *const c_char) -> c_int;
    SSL_CTX_set_options(Pointer, u64) -> u64;
    SSL_CTX_set_tlsext_use_srtp(Pointer, *const c_char) -> c_int;
    SSL_CTX_set_verify(Pointer, c_int, Pointer);
    SSL_CTX_use_PrivateKey_ASN1(c_int, Pointer, *const u8, c_long) -> c_int;
    SSL_CTX_use_certificate_ASN1(Pointer, c_int, *const u8) -> c_int;
    SSL_ctrl(Pointer, c_int, c_long, Pointer) -> c_long;
    SSL_do_handshake(Pointer) -> c_int;
    SSL_export_keying_material(Pointer, *mut u8, usize, *const u8, usize, *const u8, usize, c_int) -> c_int;
    SSL_free(Pointer);
    SSL_get_error(Pointer, c_int) -> c_int;
    SSL_get_selected_srtp_profile(Pointer) -> *const SrtpProfile;
    SSL_new(Pointer) -> Pointer;
    SSL_read(Pointer, *mut u8, c_int) -> c_int;
    SSL_set_accept_state(Pointer);
    SSL_set_bio(Pointer, Pointer, Pointer);
    SSL_set_connect_state(Pointer);
    X509_STORE_CTX_get0_cert(Pointer) -> Pointer;
    X509_STORE_CTX_set_error(Pointer, c_int);
    i2d_X509(Pointer, *mut *mut u8) -> c_int;
}

pub static FUNCTIONS: LazyLock<Result<Functions, String>> = LazyLock::new(load);
static IN_USE: RwLock<()> = RwLock::new(());

fn find(name: &str) -> Result<Pointer, String> {
    // SAFETY: the name ends with a zero.
    let function = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr().cast()) };
    let missing = || format!("this runtime does not export OpenSSL 3 ({})", name.trim_end_matches('\0'));
    (!function.is_null()).then_some(function).ok_or_else(missing)
}

/// Must be held during every call. OpenSSL frees its state at exit, while our threads may still be running.
pub fn enter() -> RwLockReadGuard<'static, ()> {
    IN_USE.read().unwrap_or_else(PoisonError::into_inner)
}

/// Call once OpenSSL has been used: exit handlers run last in, first out, so ours then comes before its own.
pub fn shut_out_at_exit() {
    extern "C" fn shut_out() {
        std::mem::forget(IN_USE.write());
    }
    // SAFETY: the handler is a plain function that does not unwind.
    unsafe { libc::atexit(shut_out) };
}

impl Functions {
    /// Takes this thread's oldest error, and discards the rest.
    pub fn take_error(&self) -> String {
        // SAFETY: the calls take no pointers, and a reason is a static string or null.
        unsafe {
            let reason = (self.ERR_reason_error_string)((self.ERR_get_error)());
            (self.ERR_clear_error)();
            if reason.is_null() {
                "no reason given".into()
            } else {
                CStr::from_ptr(reason).to_string_lossy().into()
            }
        }
    }
}
