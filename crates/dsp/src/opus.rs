//! Opus (RFC 6716) by libopus, at 8, 12, 16, 24 or 48 kHz, mono or interleaved stereo.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::ops::RangeInclusive;
use std::{fmt, ptr};

use rtpmesh_opus_sys as sys;

/// The rate of timestamps and granule positions, whatever the rate of the audio.
pub const CLOCK_RATE: u32 = 48000;
/// The rates that can be encoded from and decoded to.
pub const RATES: [u32; 5] = [8000, 12000, 16000, 24000, 48000];
/// The most samples a channel has in one packet: 120 ms at 48 kHz.
pub const MAX_SAMPLES: usize = 5760;

const BITRATES: RangeInclusive<u32> = 6000..=510_000;
const MAX_COMPLEXITY: u8 = 10;
/// libopus adds FEC only if it expects loss. Above 8% it also keeps to the modes that can carry FEC.
const EXPECTED_LOSS_PERCENT: i32 = 10;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct OpusSettings {
    /// Bits a second; taken as at least 6000 and at most 510000.
    pub bitrate: u32,
    /// From 0, the cheapest, to 10.
    pub complexity: u8,
    /// Whether each packet also holds a coarse copy of the one before, which takes about 20 kb/s.
    /// It limits packets longer than 20 ms to wideband.
    pub fec: bool,
}

impl Default for OpusSettings {
    fn default() -> Self {
        Self { bitrate: 32000, complexity: 5, fec: true }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug, thiserror::Error)]
pub enum Error {
    #[error("Opus is mono or stereo at 8, 12, 16, 24 or 48 kHz")]
    Format,
    #[error("an Opus packet cannot have this duration")]
    Duration,
    #[error("no room for the Opus packet or its audio")]
    NoRoom,
    #[error("corrupt Opus packet")]
    Corrupt,
    #[error("libopus failed with code {0}")]
    Library(i32),
}

/// How many samples a channel has in the packet when decoded at `rate`; 0 if its header is invalid.
pub fn samples(packet: &[u8], rate: u32) -> usize {
    // SAFETY: the length is at most the slice's, and libopus checks it before reading.
    let count = unsafe { sys::opus_packet_get_nb_samples(packet.as_ptr(), int(packet.len()), 48000) };
    (count.max(0) as u64 * u64::from(rate) / u64::from(CLOCK_RATE)) as usize
}

#[derive(Debug)]
pub struct Encoder {
    state: State,
    rate: u32,
    channels: usize,
    lookahead: usize,
    settings: OpusSettings,
}

impl Encoder {
    pub fn new(rate: u32, channels: usize, settings: OpusSettings) -> Result<Self, Error> {
        check_format(rate, channels)?;
        let state = State::new(sys::opus_encoder_get_size(int(channels)));
        let mut encoder = Self { state, rate, channels, lookahead: 0, settings };
        encoder.initialise().map(|()| encoder)
    }

    /// Starts afresh, without allocating, unless the rate is the one in use.
    pub fn set_rate(&mut self, rate: u32) -> Result<(), Error> {
        check_format(rate, self.channels)?;
        if std::mem::replace(&mut self.rate, rate) == rate { Ok(()) } else { self.initialise() }
    }

    fn initialise(&mut self) -> Result<(), Error> {
        let Self { ref mut state, rate, channels, settings, .. } = *self;
        // SAFETY: the state has the size that libopus asked for.
        outcome(unsafe {
            sys::opus_encoder_init(state.pointer(), rate as i32, int(channels), sys::OPUS_APPLICATION_VOIP)
        })?;
        for (request, value) in [
            (
                sys::OPUS_SET_BITRATE_REQUEST,
                settings.bitrate.clamp(*BITRATES.start(), *BITRATES.end()) as i32,
            ),
            (sys::OPUS_SET_COMPLEXITY_REQUEST, settings.complexity.min(MAX_COMPLEXITY).into()),
            (sys::OPUS_SET_INBAND_FEC_REQUEST, settings.fec.into()),
            (sys::OPUS_SET_PACKET_LOSS_PERC_REQUEST, if settings.fec { EXPECTED_LOSS_PERCENT } else { 0 }),
        ] {
            // SAFETY: the state is initialised, and each of these requests takes one 32-bit integer.
            outcome(unsafe { sys::opus_encoder_ctl(state.pointer(), request, value) })?;
        }
        let mut delay = 0i32;
        // SAFETY: the state is initialised, and this request takes a pointer to a 32-bit integer.
        outcome(unsafe {
            sys::opus_encoder_ctl(state.pointer(), sys::OPUS_GET_LOOKAHEAD_REQUEST, &raw mut delay)
        })?;
        self.lookahead = delay as usize * (CLOCK_RATE / rate) as usize;
        Ok(())
    }

    pub fn settings(&self) -> OpusSettings {
        self.settings
    }

    /// How far the decoded audio lags, in samples at 48 kHz: an Ogg stream's pre-skip.
    pub fn lookahead(&self) -> usize {
        self.lookahead
    }

    /// Makes one packet of 2.5, 5, 10, 20, 40, 60, 80, 100 or 120 ms, and returns its length in bytes.
    /// A short `out` lowers the quality of the packet.
    pub fn encode(&mut self, interleaved: &[i16], out: &mut [u8]) -> Result<usize, Error> {
        let frames = interleaved.len() / self.channels;
        if frames > MAX_SAMPLES || frames * self.channels != interleaved.len() {
            return Err(Error::Duration);
        }
        if out.is_empty() {
            return Err(Error::NoRoom);
        }
        // Above wideband a long packet is a row of 20 ms frames. Its FEC then covers just one of them,
        // and can starve the others of bits.
        let long = self.settings.fec && frames > self.rate as usize / 50;
        let bandwidth = if long { sys::OPUS_BANDWIDTH_WIDEBAND } else { sys::OPUS_BANDWIDTH_FULLBAND };
        // SAFETY: the state is initialised, and this request takes one 32-bit integer.
        outcome(unsafe {
            sys::opus_encoder_ctl(self.state.pointer(), sys::OPUS_SET_MAX_BANDWIDTH_REQUEST, bandwidth)
        })?;
        let (pcm, room) = (interleaved.as_ptr(), int(out.len()));
        // SAFETY: the state is initialised, `pcm` holds `frames` of each channel, and `out` has the room.
        outcome(unsafe { sys::opus_encode(self.state.pointer(), pcm, int(frames), out.as_mut_ptr(), room) })
    }
}

impl Clone for Encoder {
    fn clone(&self) -> Self {
        Self { state: self.state.clone(), ..*self }
    }

    /// Does not allocate if both have as many channels.
    fn clone_from(&mut self, source: &Self) {
        self.state.0.clone_from(&source.state.0);
        *self = Self { state: State(std::mem::take(&mut self.state.0)), ..*source };
    }
}

/// Decodes any Opus stream to its own rate and channels, whatever those of the packets are.
#[derive(Clone, Debug)]
pub struct Decoder {
    state: State,
    rate: u32,
    channels: usize,
}

impl Decoder {
    pub fn new(rate: u32, channels: usize) -> Result<Self, Error> {
        check_format(rate, channels)?;
        let mut state = State::new(sys::opus_decoder_get_size(int(channels)));
        // SAFETY: the state has the size that libopus asked for.
        outcome(unsafe { sys::opus_decoder_init(state.pointer(), rate as i32, int(channels)) })?;
        Ok(Self { state, rate, channels })
    }

    pub fn rate(&self) -> u32 {
        self.rate
    }

    /// Decodes a packet, and returns the number of values written, counting every channel.
    pub fn decode(&mut self, packet: &[u8], out: &mut [i16]) -> Result<usize, Error> {
        let len = match samples(packet, self.rate) {
            0 => return Err(Error::Corrupt),
            frames => frames * self.channels,
        };
        self.run(Some(packet), false, out.get_mut(..len).ok_or(Error::NoRoom)?)
    }

    /// Fills `out` in place of lost audio. If `following` is the packet that comes straight after and
    /// `out` is at least as long as its frames, the end comes from its FEC; the rest is extrapolated.
    pub fn recover(&mut self, following: Option<&[u8]>, out: &mut [i16]) {
        // libopus works in steps of 2.5 ms, and keeps a call's audio on the stack.
        let step = self.rate as usize / 400 * self.channels;
        let (odd, whole) = out.split_at_mut(out.len() % step);
        if !odd.is_empty() {
            let spare = &mut [0; 2 * CLOCK_RATE as usize / 400][..step];
            self.extrapolate(spare);
            odd.copy_from_slice(&spare[..odd.len()]);
        }
        let mut pieces = whole.rchunks_mut(48 * step);
        let Some(last) = pieces.next() else { return };
        pieces.rev().for_each(|piece| self.extrapolate(piece));
        if following.is_none() || self.run(following, true, last).is_err() {
            self.extrapolate(last);
        }
    }

    fn extrapolate(&mut self, out: &mut [i16]) {
        if self.run(None, false, out).is_err() {
            out.fill(0);
        }
    }

    fn run(&mut self, packet: Option<&[u8]>, fec: bool, out: &mut [i16]) -> Result<usize, Error> {
        let (data, len) = packet.map_or((ptr::null(), 0), |packet| (packet.as_ptr(), int(packet.len())));
        let frames = int(out.len() / self.channels);
        // SAFETY: the state is initialised, `data` is null or has `len` bytes, and `out` holds `frames`
        // of each channel.
        let code = unsafe {
            sys::opus_decode(self.state.pointer(), data, len, out.as_mut_ptr(), frames, fec.into())
        };
        Ok(outcome(code)? * self.channels)
    }
}

/// Memory for libopus, aligned as `malloc` would.
#[derive(Clone)]
struct State(Box<[Block]>);

#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Block(std::mem::MaybeUninit<[u8; 16]>);

impl State {
    fn new(bytes: c_int) -> Self {
        let blocks = (bytes.max(0) as usize).div_ceil(size_of::<Block>());
        Self(vec![Block(std::mem::MaybeUninit::zeroed()); blocks].into())
    }

    fn pointer(&mut self) -> *mut c_void {
        self.0.as_mut_ptr().cast()
    }
}

impl fmt::Debug for State {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} bytes", size_of_val(&*self.0))
    }
}

fn check_format(rate: u32, channels: usize) -> Result<(), Error> {
    if RATES.contains(&rate) && matches!(channels, 1 | 2) { Ok(()) } else { Err(Error::Format) }
}

fn int(len: usize) -> c_int {
    len.try_into().unwrap_or(c_int::MAX)
}

fn outcome(code: c_int) -> Result<usize, Error> {
    match code {
        0.. => Ok(code as usize),
        sys::OPUS_BAD_ARG => Err(Error::Duration),
        sys::OPUS_BUFFER_TOO_SMALL => Err(Error::NoRoom),
        sys::OPUS_INVALID_PACKET => Err(Error::Corrupt),
        _ => Err(Error::Library(code)),
    }
}
