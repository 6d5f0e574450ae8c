//! One clock as a linear function of another.

use crate::time::scale::Scale;
use crate::time::{Skew, Time};

/// The clock `To` as a linear function of the clock `From`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Line<From, To> {
    /// An instant on the first clock.
    pub from: Time<From>,
    /// The same instant on the second.
    pub to: Time<To>,
    /// How much faster the second runs.
    pub skew: Skew,
}

impl<From: Scale, To: Scale> Line<From, To> {
    /// The line between two clocks that read the same.
    pub const IDENTITY: Self = Self { from: Time::ZERO, to: Time::ZERO, skew: Skew::ZERO };

    /// What the second clock reads when the first reads `from`.
    pub fn at(&self, from: Time<From>) -> Time<To> {
        let elapsed = from - self.from;
        self.to + (elapsed + elapsed * self.skew)
    }

    /// The first clock as a function of the second.
    pub fn inverse(&self) -> Line<To, From> {
        Line { from: self.to, to: self.from, skew: self.skew.inverse() }
    }

    /// A third clock as a function of the first, given `next` from the second to the third.
    pub fn then<Next: Scale>(&self, next: &Line<To, Next>) -> Line<From, Next> {
        Line { from: self.from, to: next.at(self.to), skew: self.skew.then(next.skew) }
    }

    /// The same line, given at the instant `from`.
    pub fn moved_to(&self, from: Time<From>) -> Self {
        Self { from, to: self.at(from), skew: self.skew }
    }
}
