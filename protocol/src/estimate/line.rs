//! A line between two clocks with its uncertainty, and the fits that it is made from.

use super::{Line, Point};
use crate::time::scale::Scale;
use crate::time::{Skew, Span, Time};

/// The random walk of the skew between two crystals, per square root of a second. The receive
/// stamps of real adapters at rest show less; filters raise it when they see more.
pub(crate) const WANDER: f64 = 0.005e-6;

/// How fast heat turns a crystal's rate, per second, as one standard deviation. Four of them are
/// 6 ppm in five minutes.
pub(crate) const RAMP: f64 = 0.005e-6;

/// The standard deviation of the skew between two clocks of which nothing else is known.
pub(super) const UNKNOWN_SKEW: f64 = 200e-6;

/// Scaling a skew.
pub(crate) trait Times {
    fn times(self, factor: f64) -> Self;
}

impl Times for Skew {
    fn times(self, factor: f64) -> Self {
        Self::from_fraction(self.as_fraction() * factor)
    }
}

/// A [`Line`] with the standard deviations of its two parts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate<From, To> {
    /// The best guess.
    pub line: Line<From, To>,
    /// Of the reading at the line's own instant. [`Span::MAX`] if it is unknown.
    pub sigma: Span,
    /// Of the skew.
    pub skew_sigma: Skew,
}

impl<From: Scale, To: Scale> Estimate<From, To> {
    /// The same estimate, given at the instant `from`. The errors of reading and skew are taken
    /// to add, as they do beyond the end of a fit, and both oscillators to wander meanwhile.
    pub fn moved_to(&self, from: Time<From>) -> Self {
        let age = (from - self.line.from).abs();
        let wander = WANDER * age.as_secs_f64().sqrt();
        let skew_sigma =
            skew_sigma((self.skew_sigma.as_fraction().powi(2) + wander * wander).sqrt());
        Self { line: self.line.moved_to(from), sigma: self.sigma + age * skew_sigma, skew_sigma }
    }

    /// The first clock as a function of the second.
    pub fn inverse(&self) -> Estimate<To, From> {
        Estimate { line: self.line.inverse(), sigma: self.sigma, skew_sigma: self.skew_sigma }
    }

    /// A third clock as a function of the first, given an independent estimate `next` from the
    /// second to the third.
    pub fn then<Next: Scale>(&self, next: &Estimate<To, Next>) -> Estimate<From, Next> {
        let next = next.moved_to(self.line.to);
        let sum = |a: f64, b: f64| (a * a + b * b).sqrt();
        Estimate {
            line: self.line.then(&next.line),
            sigma: sigma(sum(self.sigma.as_secs_f64(), next.sigma.as_secs_f64())),
            skew_sigma: skew_sigma(sum(
                self.skew_sigma.as_fraction(),
                next.skew_sigma.as_fraction(),
            )),
        }
    }

    /// A line that is right by definition.
    pub const fn exact(line: Line<From, To>) -> Self {
        Self { line, sigma: Span::ZERO, skew_sigma: Skew::ZERO }
    }
}

/// A standard deviation in seconds. What is not a number is unknown, where a plain conversion
/// would make it zero, which is certainty.
fn sigma(secs: f64) -> Span {
    if secs.is_nan() { Span::MAX } else { Span::from_secs_f64(secs) }
}

/// The same for a skew. Nothing is less known than a rate that may be wrong by all of itself.
fn skew_sigma(fraction: f64) -> Skew {
    // `min` passes over a NaN.
    Skew::from_fraction(fraction.min(1.0))
}

/// What an estimator makes of its [`Point`]s at one instant, in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Fit {
    pub x: f64,
    pub y: f64,
    pub slope: f64,
    pub sigma: f64,
    pub slope_sigma: f64,
}

impl Fit {
    /// The same fit at another instant.
    pub fn moved_to(&self, x: f64) -> Self {
        let age = x - self.x;
        Self {
            x,
            y: self.y + self.slope * age,
            sigma: self.sigma + self.slope_sigma * age.abs(),
            ..*self
        }
    }

    /// The same fit, with a further independent error of that sigma.
    pub fn widened(&self, by: f64) -> Self {
        Self { sigma: (self.sigma * self.sigma + by * by).sqrt(), ..*self }
    }

    /// Combines two independent fits at the same instant.
    pub fn fused(&self, other: &Self) -> Self {
        let blend = |a: f64, a_sigma: f64, b: f64, b_sigma: f64| {
            let share =
                a_sigma.powi(2) / (a_sigma.powi(2) + b_sigma.powi(2)).max(f64::MIN_POSITIVE);
            (a + share * (b - a), a_sigma * (1.0 - share).sqrt())
        };
        let (y, sigma) = blend(self.y, self.sigma, other.y, other.sigma);
        let (slope, slope_sigma) =
            blend(self.slope, self.slope_sigma, other.slope, other.slope_sigma);
        Self { x: self.x, y, slope, sigma, slope_sigma }
    }
}

/// A first pair of readings. Estimators count from it, which keeps their numbers small enough
/// for floating point: `x` is the first clock, and `y` what the second has gained on it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin<From, To> {
    pub from: Time<From>,
    pub to: Time<To>,
}

impl<From: Scale, To: Scale> Origin<From, To> {
    pub fn point(&self, from: Time<From>, to: Time<To>) -> Point {
        let elapsed = from - self.from;
        Point { x: elapsed.as_secs_f64(), y: (to - self.to - elapsed).as_secs_f64() }
    }

    /// The meaning of a fit that was made at `from`.
    pub fn estimate(&self, from: Time<From>, fit: &Fit) -> Estimate<From, To> {
        let to = self.to + (from - self.from) + Span::from_secs_f64(fit.y);
        Estimate {
            line: Line { from, to, skew: Skew::from_fraction(fit.slope) },
            sigma: sigma(fit.sigma),
            skew_sigma: skew_sigma(fit.slope_sigma),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::LocalTime;
    use crate::time::scale::Local;

    const LATER: LocalTime = LocalTime::from_nanos(1_000_000_000);

    fn estimate(sigma: f64, slope_sigma: f64) -> Estimate<Local, Local> {
        let fit = Fit { x: 0.0, y: 0.0, slope: 0.0, sigma, slope_sigma };
        Origin { from: Time::ZERO, to: Time::ZERO }.estimate(Time::ZERO, &fit)
    }

    #[test]
    fn a_sigma_that_is_not_a_number_is_unknown_and_stays_so() {
        let (unknown, good) = (estimate(f64::NAN, 1e-9), estimate(1e-6, 1e-9));
        for result in [unknown, unknown.moved_to(LATER), unknown.then(&good), good.then(&unknown)] {
            assert_eq!(result.sigma, Span::MAX);
        }
    }

    #[test]
    fn a_skew_sigma_that_is_not_a_number_or_overflows_never_becomes_certainty() {
        let huge = Estimate { skew_sigma: Skew::from_fraction(1e200), ..estimate(0.0, 0.0) };
        for unknown in [estimate(0.0, f64::NAN), estimate(0.0, f64::INFINITY), huge] {
            assert!(unknown.moved_to(LATER).sigma >= Span::from_secs(1));
            assert!(unknown.then(&unknown).skew_sigma >= Skew::from_fraction(1.0));
        }
    }
}
