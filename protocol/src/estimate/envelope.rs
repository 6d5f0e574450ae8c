//! The line that one-sided samples never cross.

use super::hull::{Hull, Point, support};
use super::line::UNKNOWN_SKEW;
use super::{Fit, Likeliest, WANDER};

/// No steeper line is considered.
const STEEPEST: f64 = 2e-3;

/// The mean delay, in seconds, that is assumed until samples show it. It counts as one sample.
const ASSUMED_DELAY: f64 = 500e-6;

/// Errors fall off exponentially, so a sigma must be this much wider to cover as much as a normal one.
const LONG_TAIL: f64 = 1.5;

/// Samples that lie this many times more thinly than their mean suggests show a line that bends.
const BENT: f64 = 10.0;

/// Windows lie between these lengths, in seconds.
const SHORTEST_WINDOW: f64 = 16.0;
const LONGEST_WINDOW: f64 = 256.0;

/// Where a sample lies from the true line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Above,
    Below,
}

impl Side {
    /// The sign of the delay in a sample of this side.
    pub fn sign(self) -> f64 {
        if self == Self::Above { 1.0 } else { -1.0 }
    }
}

/// Fits a line under samples that lie above it, over samples that lie below it, or midway
/// between both kinds. Only the fastest samples count, so slow ones do no harm.
#[derive(Clone, Debug)]
pub(crate) struct Envelope {
    /// The samples above, and the mirror images of those below.
    hulls: [Hull; 2],
    window: f64,
    added: f64,
    last: Option<EnvelopeFit>,
}

/// What an [`Envelope`] makes of its samples.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EnvelopeFit {
    /// The line. Its sigma leaves out any delay that all samples share.
    pub fit: Fit,
    /// The gap between the two sides, if there are two: the shortest round trip.
    pub width: Option<f64>,
    /// The mean distance of the samples from the fastest.
    pub mean_delay: f64,
    samples: f64,
}

impl Default for Envelope {
    fn default() -> Self {
        Self { hulls: Default::default(), window: LONGEST_WINDOW / 2.0, added: 0.0, last: None }
    }
}

impl Envelope {
    pub fn add(&mut self, side: Side, point: Point) {
        self.hulls[side as usize].add(Point { y: side.sign() * point.y, ..point }, self.window);
        self.added += 1.0;
    }

    /// The number of samples in the window.
    pub fn count(&self) -> f64 {
        self.hulls.iter().map(Hull::count).sum()
    }

    /// The fit at `x`. It is made anew only once enough has been added to change it.
    /// `known` is what all of the samples say of the slope, where that has been worked out.
    pub fn fit(&mut self, x: f64, known: Option<&Likeliest>) -> Option<EnvelopeFit> {
        let stale = |last: EnvelopeFit| self.added > last.samples / 16.0 || x - last.fit.x > 2.0;
        if self.added > 0.0 && self.last.is_none_or(stale) {
            self.added = 0.0;
            self.last = self.refit(
                x,
                known.map_or((0.0, UNKNOWN_SKEW), |it| (it.fit.slope, it.mean_slope_sigma)),
            );
        }
        self.last.map(|last| EnvelopeFit { fit: last.fit.moved_to(x), ..last })
    }

    fn refit(&mut self, x: f64, (prior, prior_sigma): (f64, f64)) -> Option<EnvelopeFit> {
        self.hulls.iter_mut().for_each(|hull| hull.forget_before(x - self.window));
        let sides = self.hulls.iter().zip([1.0, -1.0]).filter(|(hull, _)| hull.count() > 0.0);
        let sides: Vec<_> = sides.map(|(hull, sign)| Cloud::new(hull, sign)).collect();
        if sides.is_empty() {
            return None;
        }
        let samples = self.count();
        let each = sides.len() as f64;
        let middle = sides.iter().map(|side| side.count * side.mean.x).sum::<f64>() / samples;

        // With exponential delays, the likelihood of a slope falls with the sum of all delays.
        let total_delay = |slope| sides.iter().map(|side| side.total_delay(slope)).sum::<f64>();
        let rough = peak(|slope| -total_delay(slope));
        let freedom = (samples - 2.0).max(1.0);
        let mean_delay = (total_delay(rough) + ASSUMED_DELAY) / freedom;
        // Real delays are not exponential. What counts is how thinly they lie just above the floor.
        let thinness = sides.iter().map(|side| side.thinness(rough)).sum::<f64>() / each;
        let scale = mean_delay.max(thinness);
        let likelihood = |slope: f64| {
            -total_delay(slope) / scale - 0.5 * ((slope - prior) / prior_sigma).powi(2)
        };
        let slopes = likely_slopes(likelihood);
        let (slope, slope_sigma) = moments(&slopes, |slope| slope);
        let (edge, edge_sigma) = moments(&slopes, |slope| {
            sides.iter().map(|side| side.edge(slope, x)).sum::<f64>() / each
        });

        // Even the fastest sample is a little late.
        let seen = (total_delay(rough) / freedom).min(thinness);
        let bias = sides.iter().map(|side| side.sign * seen / side.count).sum::<f64>() / each;
        let gap = scale / sides.iter().map(|side| side.count).fold(f64::INFINITY, f64::min);
        let reach = (x - middle).abs();
        let wander = WANDER * reach.sqrt();
        let fit = Fit {
            x,
            y: edge - bias,
            slope,
            sigma: (LONG_TAIL * gap.hypot(edge_sigma)).hypot(wander * reach),
            slope_sigma: slope_sigma.max((gap / reach.max(1.0)).min(UNKNOWN_SKEW)).hypot(wander),
        };
        let width = match &sides[..] {
            [above, below] => Some(above.edge(slope, x) - below.edge(slope, x)),
            _ => None,
        };
        self.adapt_window(gap * mean_delay / scale, thinness > BENT * mean_delay);
        Some(EnvelopeFit { fit, width, mean_delay, samples })
    }

    /// A longer window holds faster samples, but more wander. This moves towards the balance.
    fn adapt_window(&mut self, gap: f64, bent: bool) {
        let wander = WANDER * (self.window / 2.0).powf(1.5) / 4.0;
        let factor = if gap > wander && !bent { 1.02 } else { 0.98 };
        self.window = (self.window * factor).clamp(SHORTEST_WINDOW, LONGEST_WINDOW);
    }
}

/// The samples of one side, mirrored by `sign` so that they lie above.
struct Cloud<'a> {
    hull: &'a Hull,
    sign: f64,
    vertices: Vec<Point>,
    count: f64,
    mean: Point,
}

impl<'a> Cloud<'a> {
    fn new(hull: &'a Hull, sign: f64) -> Self {
        Self { hull, sign, vertices: hull.vertices(), count: hull.count(), mean: hull.mean() }
    }

    /// The height at `x` of the line with that slope which touches the cloud.
    fn edge(&self, slope: f64, x: f64) -> f64 {
        self.sign * support(&self.vertices, self.sign * slope, x)
    }

    fn total_delay(&self, slope: f64) -> f64 {
        self.count * (self.mean.y - self.sign * self.edge(slope, self.mean.x)).max(0.0)
    }

    /// The mean of exponential delays that would lie as thinly near the edge as these do.
    fn thinness(&self, slope: f64) -> f64 {
        let on = Point { x: self.mean.x, y: self.sign * self.edge(slope, self.mean.x) };
        self.hull.thinness(on, self.sign * slope)
    }
}

/// Halvings that narrow the range of slopes to well under a part in a billion.
const HALVINGS: usize = 24;

/// The last slope, going from `inside` to `outside`, of which `holds` is true.
fn bisect(mut inside: f64, mut outside: f64, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..HALVINGS {
        let middle = (inside + outside) / 2.0;
        *(if holds(middle) { &mut inside } else { &mut outside }) = middle;
    }
    inside
}

/// Where a concave function of the slope is highest.
fn peak(concave: impl Fn(f64) -> f64) -> f64 {
    bisect(-STEEPEST, STEEPEST, |slope| concave(slope + 1e-10) > concave(slope))
}

/// Slopes that are weighed, and how far their log-likelihood reaches below the best.
const WEIGHED: usize = 24;
const UNLIKELY: f64 = 8.0;

/// Evenly spaced slopes, each with its weight. The best slope alone hangs on two samples, and
/// leaps when either changes.
fn likely_slopes(log_likelihood: impl Fn(f64) -> f64) -> [(f64, f64); WEIGHED] {
    let best = peak(&log_likelihood);
    let top = log_likelihood(best);
    let [low, high] =
        [-STEEPEST, STEEPEST].map(|end| bisect(best, end, |s| log_likelihood(s) >= top - UNLIKELY));
    std::array::from_fn(|i| {
        let slope = low + (high - low) * (i as f64 + 0.5) / WEIGHED as f64;
        (slope, (log_likelihood(slope) - top).clamp(-UNLIKELY, 0.0).exp())
    })
}

/// The weighted mean and standard deviation of a function of the slope.
fn moments(slopes: &[(f64, f64); WEIGHED], of: impl Fn(f64) -> f64) -> (f64, f64) {
    let values = slopes.map(|(slope, weight)| (of(slope), weight));
    let mean_of = |part: &dyn Fn(f64) -> f64| {
        let total: f64 = values.iter().map(|(_, weight)| weight).sum();
        values.iter().map(|&(value, weight)| weight * part(value)).sum::<f64>() / total
    };
    let mean = mean_of(&|value| value);
    (mean, mean_of(&|value| (value - mean).powi(2)).sqrt())
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::random::Generator;

    #[test]
    fn a_shared_delay_cancels_between_the_two_sides() {
        let mut rng = Generator::seed_from_u64(1);
        let mut envelope = Envelope::default();
        for i in 0..600 {
            let (x, delay) = (f64::from(i) / 10.0, 200e-6 + rng.random_range(0.0..500e-6));
            let (side, delay) =
                if i % 2 == 0 { (Side::Above, delay) } else { (Side::Below, -delay) };
            envelope.add(side, Point { x, y: 80e-6 * x + delay });
        }
        let EnvelopeFit { fit, width, .. } = envelope.fit(60.0, None).unwrap();
        assert!((fit.y - 80e-6 * 60.0).abs() < 4.0 * fit.sigma, "{fit:?}");
        assert!(fit.sigma < 10e-6, "{fit:?}");
        assert!((width.unwrap() - 400e-6).abs() < 20e-6);
    }
}
