//! Signal level in linear sample units (0 to 32768), for recording gates and barge-in.

/// Root mean square of a frame; 0 if it is empty.
pub fn rms(frame: &[i16]) -> f32 {
    let energy: u64 = frame.iter().map(|&sample| u64::from(i32::from(sample).pow(2) as u32)).sum();
    (energy as f32 / frame.len().max(1) as f32).sqrt()
}

/// The largest magnitude in a frame.
pub fn peak(frame: &[i16]) -> u16 {
    frame.iter().fold(0, |peak, sample| peak.max(sample.unsigned_abs()))
}

/// Measures level after the filter y = x − x₋₁ + 0.995·y₋₁, so that an offset does not count as sound.
#[derive(Clone, Debug, Default)]
pub struct DcBlocker {
    input: f32,
    output: f32,
}

impl DcBlocker {
    const POLE: f32 = 0.995;
    /// Left alone, the output decays through silence into subnormal floats, which are slow.
    const NEGLIGIBLE: f32 = 1e-6;

    /// Filters the next frame of the stream and returns the root mean square of the result.
    pub fn rms(&mut self, frame: &[i16]) -> f32 {
        let mut energy = 0.0;
        for &sample in frame {
            let input = f32::from(sample);
            self.output = input - self.input + Self::POLE * self.output;
            self.input = input;
            energy += self.output * self.output;
        }
        if self.output.abs() < Self::NEGLIGIBLE {
            self.output = 0.0;
        }
        (energy / frame.len().max(1) as f32).sqrt()
    }
}

/// The mean of the last `window` levels, counting those not yet pushed as zero.
#[derive(Clone, Debug)]
pub struct MovingAverage {
    /// Fixed point, so that a value leaving the window takes away exactly what it added.
    values: Box<[i32]>,
    oldest: usize,
    total: i64,
}

impl MovingAverage {
    const SCALE: f32 = 16384.0;
    const MAX_WINDOW: usize = 1 << 16;

    /// The window is clamped to between 1 and 65536 values.
    pub fn new(window: usize) -> Self {
        Self { values: vec![0; window.clamp(1, Self::MAX_WINDOW)].into(), oldest: 0, total: 0 }
    }

    /// Adds a level, which saturates at ±131072, and returns the new mean.
    pub fn push(&mut self, level: f32) -> f32 {
        let value = (level * Self::SCALE) as i32;
        let leaving = std::mem::replace(&mut self.values[self.oldest], value);
        self.total += i64::from(value) - i64::from(leaving);
        self.oldest = (self.oldest + 1) % self.values.len();
        (self.total as f64 / self.values.len() as f64) as f32 / Self::SCALE
    }
}
