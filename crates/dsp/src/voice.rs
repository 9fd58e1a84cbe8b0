//! Telling a voice from the background by its level, a 20 ms frame at a time at any rate.
//!
//! Levels are root mean squares in sample units, without any DC offset.

/// Keeps a member's background noise out of a mix.
#[derive(Clone, Copy, Debug)]
pub struct Gate {
    threshold: f32,
    /// The recent level, counting nothing above the threshold.
    background: f32,
    /// Frames still to let through. The last of them is faded.
    open_for: u8,
}

impl Gate {
    /// 300 ms and the fade: long enough for the gaps between words.
    const HOLD: u8 = 16;
    /// What may be the start of a word gets 40 ms and the fade to prove itself.
    const TRIAL: u8 = 3;
    const BACKGROUND_SMOOTHING: f32 = 0.2;

    pub fn new(threshold_rms: f32) -> Self {
        Self { threshold: threshold_rms, background: threshold_rms, open_for: 0 }
    }

    /// Returns whether the frame is to be heard. Only the last one before the gate shuts is altered.
    pub fn process(&mut self, frame: &mut [i16]) -> bool {
        let now = level(frame);
        if now > self.threshold {
            self.open_for = Self::HOLD + 1;
        } else if self.open_for <= Self::TRIAL {
            // A word may start softly, or too late in the frame to lift its level.
            let latest = level(&frame[frame.len() - frame.len() / 4..]);
            if now.max(latest) > (self.threshold / 2.0).max(2.0 * self.background) {
                self.open_for = Self::TRIAL + 1;
            }
        }
        // The floor keeps digital silence from leading to subnormal floats, which are slow.
        self.background += Self::BACKGROUND_SMOOTHING * (now.min(self.threshold).max(1.0) - self.background);

        if self.open_for == 1 {
            fade_out(frame);
        }
        let open = self.open_for > 0;
        self.open_for = self.open_for.saturating_sub(1);
        open
    }
}

fn fade_out(frame: &mut [i16]) {
    let step = 1.0 / frame.len() as f32;
    for (remaining, sample) in frame.iter_mut().rev().enumerate() {
        *sample = (f32::from(*sample) * remaining as f32 * step) as i16;
    }
}

/// Reports when someone starts and stops speaking.
#[derive(Clone, Copy, Debug)]
pub struct Activity {
    threshold: f32,
    speaking: bool,
    /// Frames in a row above the threshold.
    loud: u8,
    /// Frames below it since the last sound long enough to be speech.
    quiet: u8,
}

impl Activity {
    /// 60 ms. A click can straddle two frames, but not three.
    const SPEECH: u8 = 3;
    /// 500 ms.
    const SILENCE: u8 = 25;

    pub fn new(threshold_rms: f32) -> Self {
        Self { threshold: threshold_rms, speaking: false, loud: 0, quiet: 0 }
    }

    /// Takes a tick's frame, or `None` if it had no audio. On a change, returns whether there is now
    /// speech, and the frame's level.
    pub fn push(&mut self, frame: Option<&[i16]>) -> Option<(bool, f32)> {
        let now = frame.map_or(0.0, level);
        if now > self.threshold {
            self.loud = self.loud.saturating_add(1);
        } else {
            (self.loud, self.quiet) = (0, self.quiet.saturating_add(1));
        }
        if self.loud >= Self::SPEECH {
            self.quiet = 0;
        }
        let speaking = self.loud >= Self::SPEECH || (self.speaking && self.quiet < Self::SILENCE);
        (std::mem::replace(&mut self.speaking, speaking) != speaking).then_some((speaking, now))
    }
}

/// The standard deviation: unlike a high-pass filter, it has no state and is vectorised.
fn level(frame: &[i16]) -> f32 {
    let (mut total, mut energy) = (0i64, 0u64);
    // Each piece is short enough for its sum to fit in 32 bits.
    for piece in frame.chunks(1 << 15) {
        total += i64::from(piece.iter().map(|&sample| i32::from(sample)).sum::<i32>());
        energy += piece.iter().map(|&sample| u64::from(i32::from(sample).pow(2) as u32)).sum::<u64>();
    }
    let len = frame.len().max(1) as f64;
    (energy as f64 / len - (total as f64 / len).powi(2)).max(0.0).sqrt() as f32
}
