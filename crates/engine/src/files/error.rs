//! Why a sound file could not be used.

use std::io;
use std::path::{Path, PathBuf};

use rtpmesh_dsp::tone::ToneError;
use rtpmesh_dsp::wav::WavError;

/// A failure to read or extend a sound file. Its message names the file and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct FileError {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("not found")]
    NotFound,
    #[error("not a regular file")]
    NotRegular,
    #[error("outside mediaroot")]
    Outside,
    #[error("mediaroot is not a directory")]
    BadRoot,
    #[error("not a WAV, MP3, FLAC, Ogg or iLBC file")]
    Unrecognised,
    #[error("text, not audio")]
    Text,
    #[error("unsupported format: {0}")]
    Unsupported(String),
    /// The format, and what is wrong.
    #[error("damaged {0} file: {1}")]
    Damaged(&'static str, String),
    #[error("no audio to play")]
    NoAudio,
    #[error("tones can be added only to an 8 kHz mono 16-bit PCM file with a plain RIFF header")]
    NotToneFormat,
    #[error("a WAV file cannot exceed 4 GiB")]
    TooLarge,
    #[error(transparent)]
    Tone(#[from] ToneError),
    #[error(transparent)]
    Wav(#[from] WavError),
    #[error(transparent)]
    Io(io::Error),
}

impl Cause {
    pub(super) fn at(self, path: &Path) -> FileError {
        FileError { path: path.into(), cause: self }
    }
}

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::NotFound { Self::NotFound } else { Self::Io(error) }
    }
}
