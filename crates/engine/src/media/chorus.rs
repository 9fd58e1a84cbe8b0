//! One encoding of the whole mix, shared by the members who hear just that in one format.

use rtpmesh_dsp::{Codec, Encoder, OpusSettings, power};
use rtpmesh_rtp::{MAX_DATAGRAM, TICK};

use super::formats::Formats;

/// Ticks of silence before a member goes back to the shared encoder of a codec with state.
const REJOIN_TICKS: u32 = 50;
/// A change of encoder is inaudible while the mix stays below this.
const LULL: u16 = 256;

pub type Format = (Codec, OpusSettings);

/// `None` for a member whose packets are not one tick long, and who therefore cannot share.
pub fn format_of(formats: &Formats) -> Option<Format> {
    (formats.packet_time() == TICK).then_some((formats.codec, formats.opus))
}

/// What a chorus keeps about each member.
#[derive(Default)]
pub struct Singer {
    /// The format whose shared encoder the peer's decoder is following.
    following: Option<Format>,
    /// Ticks still to pass with nothing of the member's own.
    resting: u32,
    has_left: bool,
}

pub struct Chorus {
    pub format: Format,
    encoder: Encoder,
    /// The encoder as it was before this tick's payload, for a member who leaves to carry on from.
    before: Encoder,
    payload: [u8; MAX_DATAGRAM],
    /// `None` until a member has needed this tick's payload.
    length: Option<usize>,
    lull: bool,
}

impl Chorus {
    pub fn new(format: Format) -> Self {
        let encoder = Encoder::with_settings(format.0, format.1);
        Self {
            format,
            before: encoder.clone(),
            encoder,
            payload: [0; MAX_DATAGRAM],
            length: None,
            lull: true,
        }
    }

    pub fn begin_tick(&mut self, mixed: &[i16]) {
        (self.length, self.lull) = (None, power::peak(mixed) < LULL);
    }

    /// Whether a member takes the shared payload. One who hears something `different` cannot. A decoder
    /// with state follows one encoder, so a member who leaves takes a copy of ours as `own`, and comes
    /// back only when nothing can be heard.
    pub fn admit(&self, singer: &mut Singer, different: bool, own: &mut Encoder) -> bool {
        if self.format.0.is_stateless() {
            return !different;
        }
        if different {
            if singer.following.take() == Some(self.format) {
                own.clone_from(if self.length.is_some() { &self.before } else { &self.encoder });
            }
            (singer.has_left, singer.resting) = (true, REJOIN_TICKS);
        } else if !singer.has_left || (self.lull && singer.resting == 0) {
            singer.following = Some(self.format);
        }
        singer.resting = singer.resting.saturating_sub(1);
        singer.following == Some(self.format)
    }

    pub fn payload(&mut self, mixed: &[i16]) -> &[u8] {
        let length = *self.length.get_or_insert_with(|| {
            self.before.clone_from(&self.encoder);
            self.encoder.encode(mixed, &mut self.payload)
        });
        &self.payload[..length]
    }
}
