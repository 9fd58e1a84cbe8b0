//! MP3, FLAC, Vorbis and Opus.
//!
//! A seek counts packets from the start of the file and decodes only the last second of them. That is exact
//! for joined, cut and damaged files, whose indexes and timestamps mislead.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rtpmesh_dsp::{Sample, opus};
use symphonia::core::codecs::audio::well_known::{
    CODEC_ID_FLAC, CODEC_ID_MP3, CODEC_ID_OPUS, CODEC_ID_VORBIS,
};
use symphonia::core::codecs::audio::{AudioCodecParameters, AudioDecoder, AudioDecoderOptions};
use symphonia::core::errors::Error;
use symphonia::core::packet::PacketRef;
use symphonia::core::units::{Duration, Timestamp};
use symphonia::default::codecs::{FlacDecoder, MpaDecoder, VorbisDecoder};

use super::demux::{Demux, Packet, Wrapper};
use super::{Cause, Region, Source, vorbis};
use crate::files::progress::computing;

/// A packet that cannot be decoded plays as silence. This many in a row end the file.
const MAX_BAD_PACKETS: u32 = 25;
/// Clipped audio at a low bitrate overshoots full scale by up to 9 dB. Beyond this, a packet is damaged.
const MAX_PEAK: f32 = 4.0;

pub(super) struct Packets {
    wrapper: Wrapper,
    file: Region,
    rate: u32,
    demux: Box<dyn Demux>,
    /// Read to learn the rate, and still to be played.
    first: Option<Packet>,
    parameters: Box<AudioCodecParameters>,
    /// Made for the first packet that needs it.
    decoder: Option<Decoder>,
    bad_packets: u32,
    position: u64,
    /// Audio before this position is dropped.
    target: u64,
}

impl Packets {
    pub(super) fn open(wrapper: Wrapper, file: Region) -> Result<Self, Cause> {
        let (demux, mut first) = guarded(wrapper, || {
            let mut demux = wrapper.open(&file)?;
            let first = demux.next()?.ok_or(Cause::NoAudio)?;
            Ok((demux, first))
        })?;
        let parameters = first.start.take().ok_or(Cause::NoAudio)?;
        let (rate, first) = (parameters.sample_rate.unwrap_or(0), Some(first));
        Ok(Self {
            wrapper,
            file,
            rate,
            demux,
            first,
            parameters,
            decoder: None,
            bad_packets: 0,
            position: 0,
            target: 0,
        })
    }

    fn next_audio(&mut self) -> Result<Option<Vec<i16>>, Cause> {
        let packet = if self.first.is_some() { self.first.take() } else { self.demux.next()? };
        let Some(Packet { start, data, keep }) = packet else { return Ok(None) };
        if let Some(parameters) = start {
            if parameters.sample_rate != Some(self.rate) {
                return Err(Cause::Unsupported("a sample rate that changes part of the way through".into()));
            }
            (self.parameters, self.decoder) = (parameters, None);
        }
        let early = self.target.saturating_sub(self.position);
        self.position += keep.len() as u64;
        if data.is_empty() && keep.is_empty() || self.position + u64::from(self.rate) < self.target {
            self.decoder = None;
            return Ok(Some(Vec::new()));
        }
        let mut audio = computing(|| self.decode(&data))?;
        audio.resize(keep.end, 0);
        audio.drain(..keep.start + early.min(keep.len() as u64) as usize);
        Ok(Some(audio))
    }

    fn decode(&mut self, data: &[u8]) -> Result<Vec<i16>, Cause> {
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            absent => {
                absent.insert(Decoder::new(&self.parameters).map_err(|error| self.wrapper.explain(error))?)
            }
        };
        let audio = decoder.decode(data);
        self.bad_packets = if audio.is_some() { 0 } else { self.bad_packets + 1 };
        if self.bad_packets >= MAX_BAD_PACKETS {
            return Err(self.wrapper.damaged("its audio cannot be decoded"));
        }
        Ok(audio.unwrap_or_default())
    }
}

impl Source for Packets {
    fn rate(&self) -> u32 {
        self.rate
    }

    fn frames(&self) -> Option<u64> {
        None
    }

    fn seek(&mut self, position: u64) -> Result<(), Cause> {
        if position < self.position {
            *self = Self { rate: self.rate, ..Self::open(self.wrapper, self.file.clone())? };
        }
        self.target = position;
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Vec<i16>>, Cause> {
        guarded(self.wrapper, || self.next_audio())
    }
}

/// A library's panic over one file must not cost a soup its other files.
fn guarded<T>(wrapper: Wrapper, work: impl FnOnce() -> Result<T, Cause>) -> Result<T, Cause> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(wrapper.damaged("the decoder gave up")))
}

enum Decoder {
    Symphonia(Box<dyn AudioDecoder>),
    /// With the gain that the header asks for.
    Opus(opus::Decoder, f32),
}

impl Decoder {
    fn new(parameters: &AudioCodecParameters) -> Result<Self, Error> {
        let options = AudioDecoderOptions::default().gapless(false);
        let header = parameters.extra_data.as_deref().unwrap_or_default();
        Ok(Self::Symphonia(match parameters.codec {
            CODEC_ID_MP3 => Box::new(MpaDecoder::try_new(parameters, &options)?),
            CODEC_ID_FLAC => Box::new(FlacDecoder::try_new(parameters, &options)?),
            CODEC_ID_VORBIS => {
                vorbis::check_codebooks(header)?;
                Box::new(VorbisDecoder::try_new(parameters, &options)?)
            }
            CODEC_ID_OPUS => return Self::opus(header),
            _ => return Err(Error::Unsupported("Ogg without Vorbis, Opus or FLAC audio")),
        }))
    }

    /// `header` is that of RFC 7845 §5.1. A mono decoder mixes a stereo stream down.
    fn opus(header: &[u8]) -> Result<Self, Error> {
        let Some(&[low, high, 0, ..] | &[low, high, _, 1, ..]) = header.get(16..) else {
            return Err(Error::Unsupported("Opus with several streams, as in surround sound"));
        };
        let decibels = f32::from(i16::from_le_bytes([low, high])) / 256.0;
        let decoder =
            opus::Decoder::new(opus::CLOCK_RATE, 1).map_err(|_| Error::LimitError("no Opus decoder"))?;
        Ok(Self::Opus(decoder, 10f32.powf(decibels / 20.0)))
    }

    /// `None` if the packet is damaged.
    fn decode(&mut self, data: &[u8]) -> Option<Vec<i16>> {
        match self {
            Self::Opus(decoder, gain) => {
                let mut audio = [0; opus::MAX_SAMPLES];
                let count = decoder.decode(data, &mut audio).ok()?;
                Some(audio[..count].iter().map(|&sample| i16::from_f32(f32::from(sample) * *gain)).collect())
            }
            Self::Symphonia(decoder) => {
                let decoded =
                    decoder.decode_ref(&PacketRef::new(0, Timestamp::ZERO, Duration::ZERO, data)).ok()?;
                let mut planes = Vec::<Vec<f32>>::new();
                decoded.copy_to_vecs_planar(&mut planes);
                let scale = 32768.0 / planes.len() as f32;
                let mix = |index: usize| {
                    i16::from_f32(planes.iter().map(|plane| plane[index]).sum::<f32>() * scale)
                };
                let is_sane = planes.iter().flatten().all(|sample| sample.abs() <= MAX_PEAK);
                is_sane.then(|| (0..decoded.frames()).map(mix).collect())
            }
        }
    }
}
