//! The control thread's ends of read and write streams. The workers' ends are in `media`.

mod frames;
mod input;

pub(crate) use frames::{FrameQueue, append_frame};
pub use input::WriterInput;
pub(crate) use input::WriterRing;
