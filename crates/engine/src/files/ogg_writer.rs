//! Writes an Ogg Opus file (RFC 7845) that is playable at every moment.

use std::io;
use std::mem;

use ogg::{PacketWriteEndInfo, PacketWriter};
use rtpmesh_dsp::{OpusSettings, Resampler, opus};

use super::output::Destination;
use super::progress::computing;
use super::resamplers;

/// The rates that Opus takes, each with its bits per second for one channel.
const BITRATES: [(u32, u32); 5] =
    [(8000, 20_000), (12000, 24_000), (16000, 28_000), (24000, 32_000), (48000, 40_000)];
/// From here up libopus codes stereo with its transform mode, which takes half the work of its speech mode.
const MIN_STEREO_BITRATE: u32 = 64_000;
/// Hundreds of calls may be recorded at once, and the bitrates are generous enough to make up for it.
const COMPLEXITY: u8 = 1;
/// Granule positions count samples at this rate, whatever the audio's.
const GRANULE_RATE: u64 = 48000;
const PACKETS_PER_SECOND: usize = 50;
const PACKET_GRANULES: u64 = GRANULE_RATE / PACKETS_PER_SECOND as u64;
const MAX_PACKET_LEN: usize = 1275;
/// So many of the longest packets fit one page.
const PAGE_PACKETS: usize = 40;

/// Turns samples into whole pages.
pub(super) struct OggEncoder {
    rate: u32,
    encoder: opus::Encoder,
    /// One for each channel, to the encoder's rate.
    resamplers: Vec<Resampler>,
    /// Interleaved audio at that rate, short of a packet.
    pending: Vec<i16>,
    packet_len: usize,
    pages: PacketWriter<'static, Vec<u8>>,
    serial: u32,
    frames: u64,
    granule: u64,
}

impl OggEncoder {
    pub(super) fn new(rate: u32, channels: u8) -> io::Result<Self> {
        let (opus_rate, bitrate) =
            BITRATES.into_iter().find(|&(opus_rate, _)| opus_rate >= rate).unwrap_or(BITRATES[4]);
        let bitrate = if channels == 1 { bitrate } else { (2 * bitrate).max(MIN_STEREO_BITRATE) };
        let settings = OpusSettings { bitrate, complexity: COMPLEXITY, fec: false };
        let encoder = computing(|| opus::Encoder::new(opus_rate, channels.into(), settings));
        Ok(Self {
            rate,
            encoder: encoder.map_err(io::Error::other)?,
            resamplers: vec![resamplers::aligned(rate, opus_rate); channels.into()],
            pending: Vec::new(),
            packet_len: opus_rate as usize / PACKETS_PER_SECOND * usize::from(channels),
            pages: PacketWriter::new(Vec::new()),
            // Files joined end to end make a valid chain only if their serial numbers differ.
            serial: getrandom::u32().unwrap_or(1),
            frames: 0,
            granule: 0,
        })
    }

    pub(super) fn start(&mut self, to: &mut Destination) -> io::Result<()> {
        const VENDOR: &[u8] = b"rtpmesh";
        let (channels, pre_skip) = (self.resamplers.len() as u8, self.pre_skip() as u16);
        // The zeros: no gain and the plain channel mapping; no comments.
        let head =
            [&b"OpusHead"[..], &[1, channels], &pre_skip.to_le_bytes(), &self.rate.to_le_bytes(), &[0; 3]];
        let tags = [&b"OpusTags"[..], &(VENDOR.len() as u32).to_le_bytes(), VENDOR, &[0; 4]];
        for packet in [head.concat(), tags.concat()] {
            self.pages.write_packet(packet, self.serial, PacketWriteEndInfo::EndPage, 0)?;
        }
        self.write_out(to)
    }

    /// Adds whole frames. After an error the file ends on a whole page, and must not be appended to again.
    pub(super) fn append(&mut self, audio: &[i16], last: bool, to: &mut Destination) -> io::Result<()> {
        let channels = self.resamplers.len();
        self.frames += (audio.len() / channels) as u64;
        computing(|| self.resample(audio));
        let end = self.pre_skip() + (self.frames * GRANULE_RATE).div_ceil(self.rate.into());
        if last {
            // Silence pushes the end of the audio out of the filter, and then out of the encoder.
            self.resample(&vec![0; self.resamplers[0].delay() * channels]);
            let packets = end.saturating_sub(self.granule).div_ceil(PACKET_GRANULES).max(1);
            self.pending.resize(packets as usize * self.packet_len, 0);
        }

        let mut pending = mem::take(&mut self.pending);
        let packets = pending.len() / self.packet_len;
        for (number, samples) in (1..).zip(pending.chunks_exact(self.packet_len)) {
            let mut packet = [0; MAX_PACKET_LEN];
            let len = computing(|| self.encoder.encode(samples, &mut packet)).map_err(io::Error::other)?;
            self.granule += PACKET_GRANULES;
            let (place, granule) = match number == packets {
                true if last => (PacketWriteEndInfo::EndStream, end),
                false if number % PAGE_PACKETS != 0 => (PacketWriteEndInfo::NormalPacket, self.granule),
                _ => (PacketWriteEndInfo::EndPage, self.granule),
            };
            self.pages.write_packet(packet[..len].to_vec(), self.serial, place, granule)?;
            self.write_out(to)?;
        }
        self.pending = pending.split_off(packets * self.packet_len);
        Ok(())
    }

    fn pre_skip(&self) -> u64 {
        self.encoder.lookahead() as u64
    }

    fn resample(&mut self, audio: &[i16]) {
        let (channels, start) = (self.resamplers.len(), self.pending.len());
        for (channel, resampler) in self.resamplers.iter_mut().enumerate() {
            let input = Vec::from_iter(audio.iter().skip(channel).step_by(channels).copied());
            let mut output = vec![0; resampler.max_output(input.len())];
            let count = resampler.process(&input, &mut output);
            self.pending.resize(start + count * channels, 0);
            let slots = self.pending[start..].iter_mut().skip(channel).step_by(channels);
            slots.zip(output).for_each(|(slot, sample)| *slot = sample);
        }
    }

    /// Writes the finished pages, all or none.
    fn write_out(&mut self, to: &mut Destination) -> io::Result<()> {
        let size = to.size();
        to.write(&mem::take(self.pages.inner_mut())).inspect_err(|_| to.cut_back(size))
    }
}
