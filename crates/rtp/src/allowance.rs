//! Limits how much audio a peer can have decoded, however fast it sends.

use crate::Micros;

/// Audio is allowed at this many times real time: ample for drift and for catching up.
const PACE: Micros = 4;

pub struct Allowance {
    burst: Micros,
    left: Micros,
    at: Option<Micros>,
}

impl Allowance {
    /// `burst` is the most audio that is allowed at once.
    pub fn new(burst: Micros) -> Self {
        Self { burst, left: burst, at: None }
    }

    /// False if this much audio is too much just now.
    pub fn spend(&mut self, duration: Micros, now: Micros) -> bool {
        let elapsed = now - self.at.replace(now).unwrap_or(now);
        self.left = (self.left + PACE * elapsed.max(0)).min(self.burst);
        let allowed = duration <= self.left;
        if allowed {
            self.left -= duration;
        }
        allowed
    }
}
