//! A crystal against the axis, in a time in which nothing measured it.

use std::ops::RangeInclusive;

use meshtime_protocol::{Skew, Span};

use crate::curve::{Curve, Knot};

/// An absence is drawn with up to this many lines, of at least a second each.
const MOST_LINES: i64 = 128;

/// No two sound crystals differ by more.
const WIDEST_SKEW: Skew = Skew::from_ppm(1000.0);

/// The last that is known before an absence, or the first after it.
#[derive(Clone, Copy, Debug)]
pub struct End {
    pub knot: Knot,
    /// The mean skew of the time next to the absence, and how far that can be wrong.
    pub skew: Skew,
    pub uncertainty: Skew,
}

impl End {
    /// The end at `knot`, with the skew that the way to `inner` shows.
    pub fn new(knot: Knot, inner: Knot) -> Self {
        let span = (inner.x - knot.x).abs().max(Span::from_nanos(1));
        let uncertainty = Skew::gaining(knot.bound + inner.bound, span).limited_to(WIDEST_SKEW);
        Self { knot, skew: knot.skew_to(inner).limited_to(WIDEST_SKEW), uncertainty }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Absence {
    /// Before a boot's first meeting, or after its last. The nearest rate is all there is.
    Open { end: End, wander: Skew },
    /// Between two meetings.
    Closed { before: End, after: End, wander: Skew },
}

impl Absence {
    pub fn at(&self, x: Span) -> Knot {
        match *self {
            Self::Open { end, wander } => {
                end.knot.carried_to(x, end.skew, end.uncertainty + wander)
            }
            Self::Closed { before, after, wander } => between(before, after, wander, x),
        }
    }

    pub fn curve(&self, xs: RangeInclusive<Span>) -> Curve {
        let length = *xs.end() - *xs.start();
        let lines = (length.as_secs_f64() as i64).clamp(1, MOST_LINES);
        let mut curve = Curve::point(self.at(*xs.start()));
        let inner = (1..lines).map(|line| *xs.start() + length / lines * line);
        curve.extend(inner.chain([*xs.end()]).map(|x| self.at(x)));
        curve
    }
}

/// Three rates are known: at each end, and the mean between them.
///
/// A crystal that warms or cools goes from one rate to another, and the mean then tells when. The
/// estimate is the gentlest such ramp that fits. Whatever the true ramp, that leaves at most a
/// quarter of the error that the first rate alone ends with. (A cubic spline overshoots a late
/// change, and leaves up to all of it.) A mean that lies beyond both rates shows an excursion, but
/// not when it came, so that part is spread over the whole absence.
fn between(before: End, after: End, wander: Skew, x: Span) -> Knot {
    let (start, end) = (before.knot, after.knot);
    let length = end.x - start.x;
    let now = ((x - start.x).as_secs_f64() / length.as_secs_f64()).clamp(0.0, 1.0);
    let [first, last, mean] = [before.skew, after.skew, start.skew_to(end)].map(Skew::as_fraction);
    let (low, high) = (first.min(last), first.max(last));
    let excursion = mean - mean.clamp(low, high);

    // Times are shares of the absence from here on, and gains are in units of its length.
    let middle = if high > low { ((last - mean) / (last - first)).clamp(0.0, 1.0) } else { 0.5 };
    let half = middle.min(1.0 - middle);
    let ramped = match now - middle {
        past if past >= half => past,
        past if past <= -half => 0.0,
        past => (past + half).powi(2) / (4.0 * half),
    };
    let gain = first * now + (last - first) * ramped + excursion * now * now * (3.0 - 2.0 * now);

    // The rate can have been anywhere in this band, provided that it led to the far end.
    let play = wander.as_fraction() / 2.0 + 2.0 * excursion.abs();
    let (slowest, fastest) = (low.min(mean) - play, high.max(mean) + play);
    let most = (fastest * now).min(mean - slowest * (1.0 - now));
    let least = (slowest * now).max(mean - fastest * (1.0 - now));
    let mut unseen = (most - gain).max(gain - least);
    if excursion.abs() > WIDEST_SKEW.as_fraction() {
        // No rate explains that. The host was suspended, at any point of the absence.
        unseen = unseen.max(excursion.abs());
    }
    Knot {
        x,
        y: x + start.lead() + length.mul_f64(gain),
        bound: start.bound.mul_f64(1.0 - now) + end.bound.mul_f64(now) + length.mul_f64(unseen),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The worst error in half an hour, for a crystal that has `gained` so many µs at each second.
    fn worst_error_us(gained: impl Fn(f64) -> f64) -> f64 {
        let knot = |second: i64| {
            let x = Span::from_secs(second);
            Knot { x, y: x + Span::from_secs_f64(gained(second as f64) / 1e6), bound: Span::ZERO }
        };
        let (before, after) = (End::new(knot(0), knot(-1)), End::new(knot(1800), knot(1801)));
        let absence = Absence::Closed { before, after, wander: crate::Records::WANDER };
        let error = |truth: Knot| {
            let estimate = absence.at(truth.x);
            assert!((estimate.y - truth.y).abs() <= estimate.bound + Span::from_nanos(2));
            (estimate.y - truth.y).abs().as_micros_f64()
        };
        (0..=1800).map(knot).map(error).fold(0.0, f64::max)
    }

    #[test]
    fn a_change_of_rate_at_any_time_leaves_a_quarter_of_the_live_error() {
        for at in (0..1800).step_by(90).map(f64::from) {
            let worst = worst_error_us(|second| 20.0 * second + 8.0 * (second - at).max(0.0));
            assert!(worst <= 8.0 * (1800.0 - at) / 4.0 + 1.0, "{at} {worst}");
        }
    }

    #[test]
    fn an_excursion_that_neither_end_shows_stays_within_the_bound() {
        for at in (0..1500).step_by(100).map(f64::from) {
            let there_and_back = |second: f64| 5.0 * (150.0 - (second - at - 150.0).abs()).max(0.0);
            assert!(worst_error_us(there_and_back) > 700.0);
            assert!(worst_error_us(|second| 6.0 * (second - at).clamp(0.0, 300.0)) < 1800.0);
        }
    }
}
