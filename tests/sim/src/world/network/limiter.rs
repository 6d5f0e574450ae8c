//! A switch port that passes only some broadcasts, as under storm control or multicast snooping.

use crate::TrueTime;

/// A token bucket that holds one second's worth of broadcasts, or one if that is more.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limiter {
    per_s: f64,
    tokens: f64,
    filled_at: TrueTime,
}

impl Limiter {
    pub fn new(now: TrueTime, per_s: f64) -> Self {
        Self { per_s, tokens: 0.0, filled_at: now }
    }

    /// Whether a broadcast that comes `now` passes.
    pub fn admit(&mut self, now: TrueTime) -> bool {
        let earned = (now - self.filled_at).as_secs_f64() * self.per_s;
        (self.tokens, self.filled_at) = ((self.tokens + earned).min(self.per_s.max(1.0)), now);
        let passes = self.tokens >= 1.0;
        self.tokens -= f64::from(passes);
        passes
    }
}
