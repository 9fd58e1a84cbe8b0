//! Read and write streams.

use napi::bindgen_prelude::Uint8ArraySlice;
use napi::{Error, Result};
use napi_derive::napi;
use rtpmesh_engine::{ReaderOptions, SampleFormat, WriterInput, WriterOptions};

use crate::options::{audience, codec, sides};

#[napi(object, object_to_js = false)]
pub struct NativeReaderOptions {
    pub direction: String,
    pub format: String,
    pub samplerate: u32,
    pub numchannels: u8,
}

impl TryFrom<NativeReaderOptions> for ReaderOptions {
    type Error = Error;

    fn try_from(options: NativeReaderOptions) -> Result<Self> {
        Ok(Self {
            sides: sides(&options.direction),
            codec: (options.format != "l16").then(|| codec(&options.format)).transpose()?,
            rate: options.samplerate,
            channels: options.numchannels,
        })
    }
}

#[napi(object, object_to_js = false)]
pub struct NativeWriterOptions {
    pub format: String,
    pub samplerate: u32,
    pub numchannels: u8,
    pub to: String,
}

impl From<NativeWriterOptions> for WriterOptions {
    fn from(options: NativeWriterOptions) -> Self {
        let format = match options.format.as_str() {
            "pcmu" => SampleFormat::Pcmu,
            "pcma" => SampleFormat::Pcma,
            _ => SampleFormat::L16,
        };
        Self {
            format,
            rate: options.samplerate,
            channels: options.numchannels,
            audience: audience(&options.to),
        }
    }
}

#[napi]
pub struct NativeWriter {
    /// `None` once released.
    pub(crate) input: Option<WriterInput>,
}

#[napi]
impl NativeWriter {
    #[napi(getter)]
    pub fn id(&self) -> u32 {
        self.input.as_ref().map_or(0, WriterInput::id)
    }

    /// Returns how many of the bytes it took.
    #[napi(catch_unwind)]
    pub fn write(&mut self, bytes: Uint8ArraySlice) -> u32 {
        self.input.as_mut().map_or(0, |input| input.write(&bytes) as u32)
    }

    /// Frees the ring now; the garbage collector does not know its size.
    #[napi]
    pub fn release(&mut self) {
        self.input = None;
    }
}
