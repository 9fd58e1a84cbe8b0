//! Functions that need no engine.

use std::path::Path;

use napi::Result;
use napi_derive::napi;
use rtpmesh_dsp::g711;
use rtpmesh_engine::files;

use crate::failure;

#[napi]
pub fn linear_to_pcmu(sample: i16) -> u8 {
    g711::linear_to_ulaw(sample)
}

#[napi]
pub fn pcmu_to_linear(code: u8) -> i16 {
    g711::ulaw_to_linear(code)
}

#[napi]
pub fn linear_to_pcma(sample: i16) -> u8 {
    g711::linear_to_alaw(sample)
}

#[napi]
pub fn pcma_to_linear(code: u8) -> i16 {
    g711::alaw_to_linear(code)
}

#[napi(catch_unwind)]
pub fn fingerprint() -> Result<&'static str> {
    rtpmesh_engine::fingerprint().map_err(failure)
}

#[napi(catch_unwind)]
pub fn append_tone(root: Option<String>, spec: String, path: String) -> Result<()> {
    files::append_tone(root.as_deref().map(Path::new), &spec, Path::new(&path)).map_err(failure)
}

#[napi(object, object_from_js = false)]
pub struct SoundFileInfo {
    pub audioformat: u32,
    pub channelcount: u32,
    pub samplerate: u32,
    pub samplealignment: u32,
    pub byterate: u32,
    pub bitdepth: u32,
    pub chunksize: u32,
    pub fmtchunksize: u32,
    pub subchunksize: u32,
}

#[napi(catch_unwind)]
pub fn sound_file_info(root: Option<String>, path: String) -> Result<SoundFileInfo> {
    let info = files::soundfile_info(root.as_deref().map(Path::new), Path::new(&path)).map_err(failure)?;
    Ok(SoundFileInfo {
        audioformat: info.audioformat,
        channelcount: info.channelcount,
        samplerate: info.samplerate,
        samplealignment: info.samplealignment,
        byterate: info.byterate,
        bitdepth: info.bitdepth,
        chunksize: info.chunksize,
        fmtchunksize: info.fmtchunksize,
        subchunksize: info.subchunksize,
    })
}
