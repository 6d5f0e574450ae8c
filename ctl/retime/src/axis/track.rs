//! The parts of one boot that are placed on the axis.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use meshtime_protocol::{Skew, Span};

use super::absence::{Absence, End};
use crate::curve::{Curve, Knot};

/// The rate at the end of an absence is the mean over this long. Less would let more of the stamps'
/// noise in, and more would lag further behind a crystal that warms.
pub const RATE_SPAN: Span = Span::from_secs(60);

#[derive(Debug)]
pub struct Track {
    /// From the raw clock to the axis, by where they start. They do not overlap.
    parts: BTreeMap<Span, Curve>,
    wander: Skew,
}

impl Track {
    pub fn new(wander: Skew) -> Self {
        Self { parts: BTreeMap::new(), wander }
    }

    /// Adds those knots of `part` that lie in an absence.
    pub fn place(&mut self, part: Curve) {
        let middle = part.first().x + part.length() / 2;
        let from = self.parts.range(..=middle).next_back().map(|(_, it)| it.last().x);
        let until = self.parts.range(middle..).next().map(|(&start, _)| start);
        let is_free = |it: &Knot| Some(it.x) > from && until.is_none_or(|until| it.x < until);
        if let Some(part) = Curve::through(part.knots().iter().copied().filter(is_free)) {
            self.parts.insert(part.first().x, part);
        }
    }

    /// The absence that the raw instant `x` lies in; none while nothing is placed.
    pub fn absence_at(&self, x: Span) -> Option<Absence> {
        let earlier = self.parts.range(..x).rev().flat_map(|(_, it)| it.knots().iter().rev());
        let later = self.parts.range(x..).flat_map(|(_, it)| it.knots());
        let wander = self.wander;
        match (end(earlier.copied()), end(later.copied())) {
            (Some(before), Some(after)) => Some(Absence::Closed { before, after, wander }),
            (before, after) => before.or(after).map(|end| Absence::Open { end, wander }),
        }
    }

    /// The placed parts with the absences between them, and around them as far as `xs` goes.
    pub fn whole(&self, xs: RangeInclusive<Span>) -> Option<Curve> {
        let (mut knots, mut from) = (Vec::new(), *xs.start());
        for (&start, part) in &self.parts {
            let absence = self.absence_at(start)?.curve(from..=start);
            knots.extend(absence.knots().iter().filter(|knot| knot.x < start));
            knots.extend(part.knots());
            from = part.last().x;
        }
        knots.extend(self.absence_at(*xs.end())?.curve(from..=*xs.end()).knots());
        Curve::through(knots)
    }
}

/// The end of an absence, given the knots that lead away from it.
fn end(mut knots: impl Iterator<Item = Knot>) -> Option<End> {
    let outer = knots.next()?;
    let mut inner = outer;
    for knot in knots {
        inner = knot;
        if (inner.x - outer.x).abs() >= RATE_SPAN {
            break;
        }
    }
    Some(End::new(outer, inner))
}
