//! Socket addresses as the kernel lays them out. The engine above sees IPv4 peers as IPv4, even on a
//! dual-stack socket.

#![allow(unsafe_code)]

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

use libc::{sockaddr, sockaddr_in, sockaddr_in6, socklen_t};

#[repr(C)]
#[derive(Clone, Copy)]
pub union RawAddress {
    v4: sockaddr_in,
    v6: sockaddr_in6,
}

impl RawAddress {
    pub const SIZE: socklen_t = size_of::<Self>() as socklen_t;

    pub fn empty() -> Self {
        // SAFETY: both fields are plain integers throughout, so all zeroes is a valid value.
        unsafe { std::mem::zeroed() }
    }

    /// The address and its length, for an IPv6 socket or an IPv4 one.
    pub fn new(address: SocketAddr, ipv6: bool) -> (Self, socklen_t) {
        let mut raw = Self::empty();
        let (ip, scope) = match address {
            SocketAddr::V4(v4) if !ipv6 => {
                raw.v4.sin_family = libc::AF_INET as _;
                raw.v4.sin_port = v4.port().to_be();
                raw.v4.sin_addr.s_addr = v4.ip().to_bits().to_be();
                return (raw, size_of::<sockaddr_in>() as socklen_t);
            }
            SocketAddr::V4(v4) => (v4.ip().to_ipv6_mapped(), 0),
            SocketAddr::V6(v6) => (*v6.ip(), v6.scope_id()),
        };
        raw.v6.sin6_family = libc::AF_INET6 as _;
        raw.v6.sin6_port = address.port().to_be();
        raw.v6.sin6_addr.s6_addr = ip.octets();
        raw.v6.sin6_scope_id = scope;
        (raw, Self::SIZE)
    }

    #[cfg(target_os = "linux")]
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let mut raw = Self::empty();
        let length = bytes.len().min(size_of::<Self>());
        // SAFETY: `length` fits both sides, which do not overlap, and any bytes are a valid value.
        unsafe { std::ptr::copy_nonoverlapping(bytes.as_ptr(), (&raw mut raw).cast(), length) };
        raw
    }

    pub fn as_ptr(&self) -> *const sockaddr {
        std::ptr::from_ref(self).cast()
    }

    /// `None` for anything but an IP address.
    pub fn decode(&self) -> Option<SocketAddr> {
        // SAFETY: every byte was initialised by `empty`, and any bytes are valid for either field.
        let (v4, v6) = unsafe { (self.v4, self.v6) };
        let port = u16::from_be(v4.sin_port);
        let ip = match i32::from(v4.sin_family) {
            libc::AF_INET => Ipv4Addr::from_bits(u32::from_be(v4.sin_addr.s_addr)).into(),
            libc::AF_INET6 => Ipv6Addr::from(v6.sin6_addr.s6_addr).to_canonical(),
            _ => return None,
        };
        Some(match ip {
            IpAddr::V4(_) => SocketAddr::new(ip, port),
            IpAddr::V6(ip) => SocketAddrV6::new(ip, port, 0, v6.sin6_scope_id).into(),
        })
    }
}
