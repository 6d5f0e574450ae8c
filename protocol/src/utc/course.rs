//! The date that a node serves, on its way to the label's.

use super::rule::{NOISE, Occasion, SMALL, Way, way};
use super::slew::Slew;
use crate::time::{NetworkTime, Skew, Span};

/// Two slews that are closer than this are one correction, which their members heard of some
/// seconds apart.
const SAME_CORRECTION: Span = Span::from_millis(20);

/// Slews that are closer than this differ only by rounding.
const ROUNDING: Span = Span::from_micros(1);

/// How far the served date is ahead of the label's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Course {
    /// The part that neighbors are told of and take on, so that they all move together.
    pub shared: Slew,
    /// What keeps the date from jumping when the node takes on a neighbor's shared part.
    pub own: Slew,
}

impl Course {
    pub const NONE: Self = Self { shared: Slew::NONE, own: Slew::NONE };

    pub fn lead(&self, now: NetworkTime) -> Span {
        self.shared.at(now).lead + self.own.at(now).lead
    }

    pub fn rate(&self, now: NetworkTime) -> Skew {
        self.shared.at(now).rate + self.own.at(now).rate
    }

    /// How long it takes from `now`, if nobody accepts a step.
    pub fn duration(&self, now: NetworkTime) -> Span {
        self.shared.at(now).duration().max(self.own.at(now).duration())
    }

    /// Whether it is too far ahead to be slewed back in good time.
    pub fn waits(&self, now: NetworkTime) -> bool {
        way(-self.lead(now), Occasion::Routine) == Way::Wait
    }

    /// Keeps the served date as it is while the label's moves forward `by` so much.
    pub fn absorb(&mut self, now: NetworkTime, by: Span) {
        if by.abs() > NOISE {
            let shared = self.shared.at(now);
            self.shared = Slew { lead: shared.lead - by, ..shared };
        }
    }

    /// Whether members should rather move with `other`, which leads to the same label.
    pub fn yields_to(&self, other: &Slew, now: NetworkTime) -> bool {
        let (ours, theirs) = (self.shared.at(now).lead, other.at(now).lead);
        if (theirs - ours).abs() <= SAME_CORRECTION.min(theirs.abs()) {
            // The one that began first spreads along with the label.
            theirs.abs() + ROUNDING < ours.abs()
        } else {
            // Small slews soon meet at the label. One that waits cannot come back to the others.
            theirs >= SMALL && theirs > ours
        }
    }

    /// Takes on `shared`, by the rule. Returns how far that steps the served date forward.
    pub fn take_on(&mut self, shared: &Slew, now: NetworkTime, occasion: Occasion) -> Span {
        let shared = shared.at(now);
        let correction = shared.lead - self.lead(now);
        let steps = correction.abs() <= NOISE || way(correction, occasion) == Way::Step;
        let own = Slew::new(now, -correction, self.rate(now) - shared.rate);
        *self = Self { shared, own: if steps { Slew::NONE } else { own } };
        if steps { correction } else { Span::ZERO }
    }

    /// The same for a network time that reads `by` more.
    pub fn shifted(&self, by: Span) -> Self {
        Self { shared: self.shared.shifted(by), own: self.own.shifted(by) }
    }
}
