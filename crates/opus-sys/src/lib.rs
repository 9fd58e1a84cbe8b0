//! The part of libopus's C interface (`opus.h`) that we use.
//!
//! The caller provides the memory for a state. A state holds no pointer into itself, so it may be copied.

#![no_std]
#![allow(unsafe_code)]

use core::ffi::{c_int, c_void};

pub const OPUS_BAD_ARG: c_int = -1;
pub const OPUS_BUFFER_TOO_SMALL: c_int = -2;
pub const OPUS_INVALID_PACKET: c_int = -4;

pub const OPUS_APPLICATION_VOIP: c_int = 2048;
pub const OPUS_BANDWIDTH_WIDEBAND: c_int = 1103;
pub const OPUS_BANDWIDTH_FULLBAND: c_int = 1105;

pub const OPUS_SET_BITRATE_REQUEST: c_int = 4002;
pub const OPUS_SET_MAX_BANDWIDTH_REQUEST: c_int = 4004;
pub const OPUS_SET_COMPLEXITY_REQUEST: c_int = 4010;
pub const OPUS_SET_INBAND_FEC_REQUEST: c_int = 4012;
pub const OPUS_SET_PACKET_LOSS_PERC_REQUEST: c_int = 4014;
pub const OPUS_GET_LOOKAHEAD_REQUEST: c_int = 4027;

unsafe extern "C" {
    pub safe fn opus_encoder_get_size(channels: c_int) -> c_int;
    pub fn opus_encoder_init(state: *mut c_void, rate: i32, channels: c_int, application: c_int) -> c_int;
    pub fn opus_encoder_ctl(state: *mut c_void, request: c_int, ...) -> c_int;
    pub fn opus_encode(state: *mut c_void, pcm: *const i16, frames: c_int, out: *mut u8, room: i32) -> i32;

    pub safe fn opus_decoder_get_size(channels: c_int) -> c_int;
    pub fn opus_decoder_init(state: *mut c_void, rate: i32, channels: c_int) -> c_int;
    pub fn opus_decode(
        state: *mut c_void,
        packet: *const u8,
        len: i32,
        out: *mut i16,
        frames: c_int,
        fec: c_int,
    ) -> c_int;

    pub fn opus_packet_get_nb_samples(packet: *const u8, len: i32, rate: i32) -> c_int;
}
