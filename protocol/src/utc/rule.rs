//! When the date may step. Every change of a node's date goes through [`way`].
//!
//! The promise: once a host has met its network, its date moves with the others', and never goes
//! back unless a person asks for that.

use crate::time::Span;

/// A correction of less than this is small: it can be slewed away in about an hour.
pub(super) const SMALL: Span = Span::from_secs(2);

/// A correction of no more than this is the noise of measuring, and is simply taken. chrony slews
/// it away within seconds.
pub(super) const NOISE: Span = Span::from_micros(100);

/// The circumstances of a correction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Occasion {
    /// The host meets its network for the first time in this boot, or has only just started alone.
    Joining,
    /// The host has missed some time, as when it was suspended or paused.
    CatchingUp,
    /// A person has stated or accepted the date that the correction leads to.
    Asked,
    /// No member has run for five minutes.
    Young,
    /// None of those.
    Routine,
    /// The node is set to take every correction at once.
    Unprotected,
}

/// How a correction is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    /// At once.
    Step,
    /// Smoothly.
    Slew,
    /// Smoothly, which would take too long: every member warns, until a person accepts a step.
    Wait,
}

/// The way to make a correction that moves the date forward by `correction`.
pub(super) fn way(correction: Span, occasion: Occasion) -> Way {
    use Way::{Slew, Step, Wait};
    #[rustfmt::skip]
    let [large_back, small_back, small_forward, large_forward] = match occasion {
        Occasion::Joining     => [Step, Step, Step, Step],
        Occasion::CatchingUp  => [Wait, Slew, Step, Step],
        Occasion::Asked       => [Step, Slew, Slew, Step],
        Occasion::Young       => [Step, Slew, Slew, Step],
        Occasion::Routine     => [Wait, Slew, Slew, Step],
        Occasion::Unprotected => [Step, Step, Step, Step],
    };
    match correction {
        by if by <= -SMALL => large_back,
        by if by < Span::ZERO => small_back,
        by if by < SMALL => small_forward,
        _ => large_forward,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Occasion::{Asked, CatchingUp, Joining, Routine, Unprotected, Young};

    #[test]
    fn the_table_keeps_the_promise() {
        let sizes = [1, 1_999, 2_000, 1_000_000_000_000].map(Span::from_millis);
        for occasion in [Joining, CatchingUp, Asked, Young, Routine, Unprotected] {
            for size in sizes {
                let (back, forward) = (way(-size, occasion), way(size, occasion));
                let expected = match (occasion, size < SMALL) {
                    (Joining | Unprotected, _) | (Asked | Young, false) => (Way::Step, Way::Step),
                    (CatchingUp, true) => (Way::Slew, Way::Step),
                    (_, true) => (Way::Slew, Way::Slew),
                    (_, false) => (Way::Wait, Way::Step),
                };
                assert_eq!((back, forward), expected, "{size} on {occasion:?}");
            }
        }
    }
}
