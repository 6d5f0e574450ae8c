//! Giving an axis its date. All boots get the same, so no choice here moves one against another.

use std::cmp::Reverse;

use meshtime_protocol::{Skew, Span};

use crate::curve::{Curve, Knot};
use crate::log::{Boot, Dated};

/// The axis follows an anchor through points that are at least this far apart.
const ANCHOR_SPACING: Span = Span::from_secs(30);

/// An anchor whose UTC has run this much off the axis was corrected, and was wrong before.
const WIDEST_SKEW: Skew = Skew::from_ppm(300.0);

/// What the date of an axis rests on, from the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum DateBasis {
    /// A host's system clock, since no daemon had a date.
    Host,
    /// A member's system clock read so, or the records are too old to say more.
    Found,
    /// NTP kept a member's system clock.
    Synchronized,
    /// Someone set a member's system clock.
    Set,
    /// Root stated it, or it is left from an anchor that no record shows at work.
    Stated,
    /// An anchor at work.
    Anchor,
}

impl DateBasis {
    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Host => "host",
            Self::Found => "found",
            Self::Synchronized => "synchronized",
            Self::Set => "set",
            Self::Stated => "stated",
            Self::Anchor => "anchor",
        }
    }
}

/// The last date with the best basis, and the curve from the axis to UTC. Each boot comes with the
/// curve from its raw clock to the axis.
pub fn choose<'a>(
    boots: impl Iterator<Item = (&'a Boot, &'a Curve)>,
) -> Option<(DateBasis, Curve)> {
    let mut dates = Vec::new();
    for (boot, curve) in boots {
        let knot =
            |it: Dated| Knot { x: curve.at(it.raw).y, y: it.utc.since_origin(), bound: Span::ZERO };
        dates.extend(boot.dates.candidates().map(|dated| (dated, knot(dated))));
    }
    dates.sort_by_key(|(dated, knot)| Reverse((dated.basis, dated.is_shared, knot.x)));
    let &(best, last) = dates.first()?;

    // Any other date is one statement. An anchor also gives UTC's rate, for as long as it acts.
    let mut knots = vec![last];
    let is_like_best = |it: &Dated| (it.basis, it.is_shared) == (DateBasis::Anchor, best.is_shared);
    for &(_, knot) in dates.iter().take_while(|it| is_like_best(&it.0)) {
        let later = knots[knots.len() - 1];
        if later.x - knot.x >= ANCHOR_SPACING {
            if knot.skew_to(later).abs() > WIDEST_SKEW {
                break;
            }
            knots.push(knot);
        }
    }
    // Before and after the anchor's time, its mean rate is a better guess than its nearest.
    let first = knots[knots.len() - 1];
    let beyond = |end: Knot, by| end.carried_to(end.x + by, first.skew_to(last), Skew::ZERO);
    let day = Span::from_secs(86_400);
    knots.push(beyond(first, -day));
    let curve = Curve::through(knots.into_iter().rev().chain([beyond(last, day)]))?;
    Some((best.basis, curve))
}
