//! What the control thread tells a channel to do.

use std::path::PathBuf;

use rtpmesh_rtp::dtmf::Digit;

use crate::media::{Prompt, Recorder};
use crate::{ChannelId, Direction, Remote};

pub(crate) enum Command {
    Remote(Remote),
    Direction(Direction),
    Echo,
    Dtmf(Vec<Digit>),
    /// The other channel is on the same worker by now.
    Mix(ChannelId),
    Unmix,
    /// The recorder, if any, waits for the prompt to end.
    Play(Box<Prompt>, Option<Box<Recorder>>),
    StopPlay,
    PausePlay(bool),
    Record(Box<Recorder>),
    PauseRecord(PathBuf),
    FinishRecord(PathBuf),
    Close(String),
}

impl Command {
    /// Such a command waits for the packets already received; every other one goes ahead of them.
    pub fn ends_input(&self) -> bool {
        matches!(self, Self::PauseRecord(_) | Self::FinishRecord(_) | Self::Close(_))
    }
}
