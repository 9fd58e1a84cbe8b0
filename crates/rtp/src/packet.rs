//! The RTP header (RFC 3550 §5.1), and telling RTP from what shares its port (RFC 5761, RFC 7983).

pub const HEADER_LEN: usize = 12;
/// The longest datagram accepted.
pub const MAX_DATAGRAM: usize = 1500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("STUN, DTLS or RTCP rather than RTP")]
    OtherProtocol,
    #[error("not RTP version 2")]
    Version,
    #[error("a length field overruns the packet")]
    Truncated,
    #[error("longer than {MAX_DATAGRAM} bytes")]
    Oversized,
}

/// The protocols that share a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Rtp,
    Rtcp,
    Stun,
    Dtls,
    Unknown,
}

impl Kind {
    /// Payload types 64 to 95 look like RTCP when marked. This takes one of them for RTP all the same,
    /// unless it collides with the reports that every peer sends.
    pub fn of(datagram: &[u8], payload_type: u8) -> Self {
        match *datagram {
            [0..=3, ..] => Self::Stun,
            [20..=63, ..] => Self::Dtls,
            [128..=191, 200..=207, ..] => Self::Rtcp,
            [128..=191, second @ 192..=223, ..] if second & 0x7f != payload_type => Self::Rtcp,
            [128..=191, ..] => Self::Rtp,
            _ => Self::Unknown,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub marker: bool,
    pub payload_type: u8,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
}

impl Header {
    pub fn to_bytes(self) -> [u8; HEADER_LEN] {
        let mut bytes = [0; HEADER_LEN];
        bytes[0] = 0x80;
        bytes[1] = u8::from(self.marker) << 7 | self.payload_type & 0x7f;
        bytes[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        bytes[4..8].copy_from_slice(&self.timestamp.to_be_bytes());
        bytes[8..12].copy_from_slice(&self.ssrc.to_be_bytes());
        bytes
    }
}

/// A packet with its CSRC list, header extension and padding removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub header: Header,
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, ParseError> {
        Self::parse_expecting(datagram, 0)
    }

    /// `payload_type` is as for [`Kind::of`].
    pub fn parse_expecting(datagram: &'a [u8], payload_type: u8) -> Result<Self, ParseError> {
        match Kind::of(datagram, payload_type) {
            Kind::Rtp if datagram.len() > MAX_DATAGRAM => return Err(ParseError::Oversized),
            Kind::Rtp => {}
            Kind::Unknown => return Err(ParseError::Version),
            _ => return Err(ParseError::OtherProtocol),
        }
        let (fixed, rest) = datagram.split_first_chunk::<HEADER_LEN>().ok_or(ParseError::Truncated)?;
        let payload = strip(fixed[0], rest).ok_or(ParseError::Truncated)?;
        let header = Header {
            marker: fixed[1] & 0x80 != 0,
            payload_type: fixed[1] & 0x7f,
            sequence: u16::from_be_bytes([fixed[2], fixed[3]]),
            timestamp: u32::from_be_bytes([fixed[4], fixed[5], fixed[6], fixed[7]]),
            ssrc: u32::from_be_bytes([fixed[8], fixed[9], fixed[10], fixed[11]]),
        };
        Ok(Self { header, payload })
    }
}

fn strip(flags: u8, body: &[u8]) -> Option<&[u8]> {
    let mut body = body.get(usize::from(flags & 0x0f) * 4..)?;
    if flags & 0x10 != 0 {
        let (&[_, _, high, low], rest) = body.split_first_chunk()?;
        body = rest.get(usize::from(u16::from_be_bytes([high, low])) * 4..)?;
    }
    if flags & 0x20 != 0 {
        // The count includes its own byte, so 0 is invalid.
        let padding = usize::from(*body.last().filter(|&&count| count > 0)?);
        body = &body[..body.len().checked_sub(padding)?];
    }
    Some(body)
}
