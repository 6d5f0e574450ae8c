//! A station's search for other access points.

use meshtime_protocol::Span;

use crate::TrueTime;

/// A scan in progress. The station leaves its channel and comes back, by turns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scan {
    /// When it first leaves.
    pub begins: TrueTime,
    /// How long it stays on other channels each time.
    pub away: Span,
    /// How long it stays on its own channel in between.
    pub back: Span,
}

impl Scan {
    /// The first instant, from `at` on, at which the station is on its own channel.
    pub fn next_presence(&self, at: TrueTime) -> TrueTime {
        let into_turn = (TrueTime::ZERO + (at - self.begins)).phase(self.away + self.back);
        at + (self.away - into_turn).max(Span::ZERO)
    }
}
