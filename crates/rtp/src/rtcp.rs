//! RTCP sender and receiver reports (RFC 3550 §6.4).

use crate::{Micros, SECOND, word_at};

const SENDER_REPORT: u8 = 200;
const RECEIVER_REPORT: u8 = 201;
const DESCRIPTION: u8 = 202;
const GOODBYE: u8 = 203;
const CNAME: u8 = 1;
const BLOCK_LEN: usize = 24;
/// From 1900 to 1970.
const NTP_OFFSET: Micros = 2_208_988_800 * SECOND;

/// Microseconds since 1970 as an NTP timestamp.
pub fn ntp(unix: Micros) -> u64 {
    ((i128::from(unix + NTP_OFFSET) << 32) / i128::from(SECOND)) as u64
}

/// The 32 bits of an NTP timestamp that reports echo.
pub fn compact(ntp: u64) -> u32 {
    (ntp >> 16) as u32
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SenderInfo {
    pub ntp: u64,
    pub timestamp: u32,
    pub packets: u32,
    pub octets: u32,
}

/// What a receiver says of one stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Block {
    pub ssrc: u32,
    /// Out of 256, since the last report.
    pub fraction_lost: u8,
    pub lost: i32,
    pub highest_sequence: u32,
    /// In timestamp units.
    pub jitter: u32,
    /// The stream's last sender report, compact, and how long ago it came, in 1/65536 s.
    pub last_report: u32,
    pub delay: u32,
}

/// A compound packet, reduced to what concerns one pair of streams.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub ssrc: u32,
    pub sender: Option<SenderInfo>,
    pub block: Option<Block>,
}

impl Report {
    /// Keeps the block about `about`. `None` unless the lengths add up. Other types of packet are passed over.
    pub fn parse(mut compound: &[u8], about: u32) -> Option<Self> {
        let mut report = Self::default();
        while !compound.is_empty() {
            let head = word_at(compound, 0).filter(|head| head >> 30 == 2)?;
            let (packet, rest) = compound.split_at_checked(4 + 4 * usize::from(head as u16))?;
            compound = rest;
            let word = |at: usize| word_at(packet, 4 * at);
            let first_block = match packet[1] {
                SENDER_REPORT => {
                    let ntp = u64::from(word(2)?) << 32 | u64::from(word(3)?);
                    report.sender =
                        Some(SenderInfo { ntp, timestamp: word(4)?, packets: word(5)?, octets: word(6)? });
                    report.ssrc = word(1)?;
                    28
                }
                RECEIVER_REPORT => 8,
                _ => continue,
            };
            let blocks = packet.get(first_block..first_block + BLOCK_LEN * usize::from(packet[0] & 0x1f))?;
            let mut blocks = blocks.chunks_exact(BLOCK_LEN).filter_map(Block::parse);
            report.block = blocks.find(|block| block.ssrc == about).or(report.block);
        }
        Some(report)
    }

    /// Writes the report, our name and, if `leaving`, a BYE. Returns the length: at most 88 bytes.
    pub fn write(&self, name: &[u8; 16], leaving: bool, room: &mut [u8]) -> usize {
        let mut writer = Writer { room, start: 0, end: 0 };
        let kind = if self.sender.is_some() { SENDER_REPORT } else { RECEIVER_REPORT };
        writer.begin(kind, self.block.is_some().into(), self.ssrc);
        if let Some(SenderInfo { ntp, timestamp, packets, octets }) = self.sender {
            writer.words(&[(ntp >> 32) as u32, ntp as u32, timestamp, packets, octets]);
        }
        if let Some(block) = self.block {
            let lost = block.lost.clamp(-(1 << 23), (1 << 23) - 1) as u32 & 0xff_ffff;
            let loss = u32::from(block.fraction_lost) << 24 | lost;
            writer.words(&[
                block.ssrc,
                loss,
                block.highest_sequence,
                block.jitter,
                block.last_report,
                block.delay,
            ]);
        }
        writer.begin(DESCRIPTION, 1, self.ssrc);
        [&[CNAME, name.len() as u8][..], name, &[0, 0]].iter().for_each(|bytes| writer.bytes(bytes));
        if leaving {
            writer.begin(GOODBYE, 1, self.ssrc);
        }
        writer.end
    }
}

impl Block {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let word = |at: usize| word_at(bytes, 4 * at);
        Some(Self {
            ssrc: word(0)?,
            fraction_lost: bytes[4],
            lost: (word(1)? << 8) as i32 >> 8,
            highest_sequence: word(2)?,
            jitter: word(3)?,
            last_report: word(4)?,
            delay: word(5)?,
        })
    }

    /// `arrived` is compact NTP. Rounding can make a short trip seem negative.
    pub fn round_trip(&self, arrived: u32) -> Option<Micros> {
        let units = arrived.wrapping_sub(self.last_report).wrapping_sub(self.delay) as i32;
        (self.last_report != 0).then_some((Micros::from(units.max(0)) * SECOND) >> 16)
    }
}

/// Keeps the length of the packet that begins at `start` current.
struct Writer<'a> {
    room: &'a mut [u8],
    start: usize,
    end: usize,
}

impl Writer<'_> {
    fn begin(&mut self, kind: u8, count: u8, ssrc: u32) {
        self.start = self.end;
        self.words(&[u32::from_be_bytes([0x80 | count, kind, 0, 0]), ssrc]);
    }

    fn words(&mut self, words: &[u32]) {
        words.iter().for_each(|word| self.bytes(&word.to_be_bytes()));
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.room[self.end..][..bytes.len()].copy_from_slice(bytes);
        self.end += bytes.len();
        self.room[self.start + 3] = ((self.end - self.start) / 4 - 1) as u8;
    }
}
