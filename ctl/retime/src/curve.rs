//! One clock as a function of another: straight lines between knots, with a bound.

use std::ops::RangeInclusive;

use meshtime_protocol::{Skew, Span};

/// A bound from this size on stands for none, as under an algorithm that states none.
pub const NO_BOUND: Span = Span::from_secs(1_000_000_000);

/// When one clock read `x`, the other read `y`, give or take `bound`. Each counts from its origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Knot {
    pub x: Span,
    pub y: Span,
    pub bound: Span,
}

impl Knot {
    /// How far the second clock is ahead of the first.
    pub fn lead(self) -> Span {
        self.y - self.x
    }

    /// How much faster the second clock ran than the first, between here and `other`.
    pub fn skew_to(self, other: Self) -> Skew {
        if self.x == other.x {
            return Skew::ZERO;
        }
        Skew::gaining(other.lead() - self.lead(), other.x - self.x)
    }

    /// Where a steady `skew` leads, with a bound that grows by `growth` either way.
    pub fn carried_to(self, x: Span, skew: Skew, growth: Skew) -> Self {
        let elapsed = x - self.x;
        Self { x, y: self.y + elapsed + elapsed * skew, bound: self.bound + elapsed.abs() * growth }
    }

    pub fn widened(self, by: Span) -> Self {
        Self { bound: self.bound + by, ..self }
    }

    fn swapped(self) -> Self {
        Self { x: self.y, y: self.x, ..self }
    }

    /// The point at `x` on the line through this knot and `next`.
    fn towards(self, next: Self, x: Span) -> Self {
        let share = (x - self.x).as_nanos() as f64 / (next.x - self.x).as_nanos() as f64;
        Self {
            x,
            y: x + self.lead() + (next.lead() - self.lead()).mul_f64(share),
            bound: self.bound + (next.bound - self.bound).mul_f64(share.clamp(0.0, 1.0)),
        }
    }
}

/// At least one knot. Both clocks rise from each to the next, so a curve can be read either way.
#[derive(Clone, Debug)]
pub struct Curve(Vec<Knot>);

impl Curve {
    pub fn point(knot: Knot) -> Self {
        Self(vec![knot])
    }

    /// None if there are no knots.
    pub fn through(knots: impl IntoIterator<Item = Knot>) -> Option<Self> {
        let mut knots = knots.into_iter();
        let mut curve = Self::point(knots.next()?);
        curve.extend(knots);
        curve.0.shrink_to_fit();
        Some(curve)
    }

    /// Adds knots at the end, except those that do not lie beyond it.
    pub fn extend(&mut self, knots: impl IntoIterator<Item = Knot>) {
        for knot in knots {
            let last = self.last();
            if knot.x > last.x && knot.y > last.y {
                self.0.push(knot);
            }
        }
    }

    pub fn knots(&self) -> &[Knot] {
        &self.0
    }

    pub fn first(&self) -> Knot {
        self.0[0]
    }

    pub fn last(&self) -> Knot {
        self.0[self.0.len() - 1]
    }

    pub fn xs(&self) -> RangeInclusive<Span> {
        self.first().x..=self.last().x
    }

    pub fn ys(&self) -> RangeInclusive<Span> {
        self.first().y..=self.last().y
    }

    pub fn length(&self) -> Span {
        self.last().x - self.first().x
    }

    /// Beyond its ends, the curve goes straight on with the bound that it has there.
    pub fn at(&self, x: Span) -> Knot {
        self.find(x, |knot| knot)
    }

    /// The point at which the second clock reads `y`.
    pub fn reaching(&self, y: Span) -> Knot {
        self.find(y, Knot::swapped).swapped()
    }

    fn find(&self, x: Span, seen: impl Fn(Knot) -> Knot) -> Knot {
        if let [only] = self.0[..] {
            return seen(only).carried_to(x, Skew::ZERO, Skew::ZERO);
        }
        let next = self.0.partition_point(|&knot| seen(knot).x <= x).clamp(1, self.0.len() - 1);
        seen(self.0[next - 1]).towards(seen(self.0[next]), x)
    }

    /// The knots that lie strictly inside `xs`.
    fn inside(&self, xs: RangeInclusive<Span>) -> impl Iterator<Item = Knot> {
        let first = self.0.partition_point(|knot| knot.x <= *xs.start());
        self.0[first..].iter().copied().take_while(move |knot| knot.x < *xs.end())
    }

    /// The part in which the second clock is within `ys`, if there is any.
    pub fn within(&self, ys: &RangeInclusive<Span>) -> Option<Self> {
        let (from, until) = (self.first().y.max(*ys.start()), self.last().y.min(*ys.end()));
        let (first, last) = (self.reaching(from), self.reaching(until));
        let knots = [first].into_iter().chain(self.inside(first.x..=last.x)).chain([last]);
        Self::through(knots.filter(|_| from <= until))
    }

    pub fn inverse(&self) -> Self {
        Self(self.0.iter().map(|knot| knot.swapped()).collect())
    }

    /// This curve and then `next`, which starts from the clock that this one leads to.
    pub fn then(&self, next: &Self) -> Self {
        let bends = next.inside(self.ys()).map(|knot| self.reaching(knot.x));
        let mut knots = Vec::from_iter(self.0.iter().copied().chain(bends));
        knots.sort_by_key(|knot| knot.x);
        let onward = |knot: Knot| Knot { x: knot.x, ..next.at(knot.y).widened(knot.bound) };
        Self::through(knots.into_iter().map(onward)).expect("a curve has a knot")
    }

    /// The same to within `tolerance`, with fewer knots and a bound that is nowhere smaller.
    ///
    /// As in the swinging-door algorithm, a line grows for as long as it passes all its knots.
    pub fn simplified(&self, tolerance: Span) -> Self {
        let (mut kept, mut start) = (vec![self.first().widened(tolerance)], 0);
        while start + 1 < self.0.len() {
            let (end, widest) = self.longest_line(start, tolerance);
            let last = kept.len() - 1;
            kept[last].bound = kept[last].bound.max(widest[0] + tolerance);
            kept.push(Knot { bound: widest[1] + tolerance, ..self.0[end] });
            start = end;
        }
        kept.shrink_to_fit();
        Self(kept)
    }

    /// The last knot that a line from knot `start` can go to, and the bounds that its ends need.
    fn longest_line(&self, start: usize, tolerance: Span) -> (usize, [Span; 2]) {
        let origin = self.0[start];
        let mut line = (start + 1, [origin.bound, self.0[start + 1].bound]);
        let (mut lowest, mut highest) = (f64::NEG_INFINITY, f64::INFINITY);
        let (mut narrowest, mut widest) = (origin.bound, origin.bound);
        for (index, &knot) in self.0.iter().enumerate().skip(start + 1) {
            (narrowest, widest) = (narrowest.min(knot.bound), widest.max(knot.bound));
            let skew = origin.skew_to(knot).as_fraction();
            if !(lowest..=highest).contains(&skew) || widest > narrowest.mul_f64(1.25) + tolerance {
                break;
            }
            let play = Skew::gaining(tolerance, knot.x - origin.x).as_fraction();
            (lowest, highest) = (lowest.max(skew - play), highest.min(skew + play));
            line = (index, [widest; 2]);
        }
        line
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curve(knots: impl IntoIterator<Item = [i64; 3]>) -> Curve {
        let knot = |it: [i64; 3]| it.map(Span::from_micros);
        Curve::through(knots.into_iter().map(knot).map(|[x, y, bound]| Knot { x, y, bound }))
            .unwrap()
    }

    #[test]
    fn a_curve_after_another_has_the_bends_and_the_bounds_of_both() {
        let both = curve([[0, 10, 1], [100, 110, 1]]).then(&curve([
            [0, 0, 2],
            [60, 60, 2],
            [160, 260, 4],
        ]));
        assert_eq!(both.knots(), curve([[0, 10, 3], [50, 60, 3], [100, 160, 4]]).knots());
        assert_eq!(both.reaching(Span::from_micros(110)).x, Span::from_micros(75));
    }

    #[test]
    fn a_simplified_curve_covers_every_knot_that_it_has_lost() {
        let full =
            curve((0..1000).map(|n| [n * 1000, n * 1000 + n * n / 500, 20 + n % 3 + n / 99]));
        let simple = full.simplified(Span::from_micros(5));
        assert!(simple.knots().len() < 30, "{simple:?}");
        for knot in full.knots() {
            let near = simple.at(knot.x);
            assert!((near.y - knot.y).abs() + knot.bound <= near.bound, "{knot:?} {near:?}");
        }
    }
}
