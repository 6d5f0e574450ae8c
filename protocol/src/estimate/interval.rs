//! What causality alone proves of the offset between two clocks.
//!
//! No frame arrives before it was sent, whatever held it up. So each one is a limit on the offset,
//! and a frame each way gives an interval, which then widens only by what crystals can do.

use super::line::UNKNOWN_SKEW;
use super::{Fit, Point, Side};

/// How far, as a fraction, the rate between two sound crystals can be from what was last measured.
/// NTP allows the same, as PHI in RFC 5905.
pub(crate) const TOLERANCE: f64 = 15e-6;

/// The least and the greatest offset, in seconds, that the samples allow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    x: f64,
    /// For each side, the best limit and the latest one, at `x`. Those below are mirrored.
    limits: [[f64; 2]; 2],
    slope: f64,
    /// How fast each limit moves outward.
    growth: f64,
}

impl Default for Interval {
    fn default() -> Self {
        Self { x: 0.0, limits: [[f64::INFINITY; 2]; 2], slope: 0.0, growth: 4.0 * UNKNOWN_SKEW }
    }
}

impl Interval {
    /// Takes a sample, and returns how much longer it took than the best of its side.
    pub fn add(&mut self, side: Side, point: Point) -> f64 {
        self.advance(point.x);
        let limit = self.moved(side, side.sign() * point.y, self.x - point.x);
        let [own, other] = [side as usize, 1 - side as usize];
        let best = self.limits[own][0].min(limit);
        self.limits[own] = [best, limit];
        // A clock has done more than was allowed for, so the other side's older frames prove nothing.
        if best < -self.limits[other][0] {
            self.limits[other] = [self.limits[other][1].max(-best); 2];
        }
        limit - best
    }

    /// Takes the rate at which the interval moves from now on.
    pub fn follow(&mut self, fit: &Fit) {
        self.advance(fit.x);
        (self.slope, self.growth) = (fit.slope, TOLERANCE + 4.0 * fit.slope_sigma);
    }

    /// The least and the greatest offset at `x`, once frames have gone both ways.
    pub fn at(&self, x: f64) -> Option<(f64, f64)> {
        let [low, high] = [Side::Below, Side::Above]
            .map(|side| side.sign() * self.moved(side, self.limits[side as usize][0], x - self.x));
        (high - low).is_finite().then_some((low, high))
    }

    fn advance(&mut self, x: f64) {
        let elapsed = (x - self.x).max(0.0);
        for side in [Side::Above, Side::Below] {
            self.limits[side as usize] =
                self.limits[side as usize].map(|limit| self.moved(side, limit, elapsed));
        }
        self.x += elapsed;
    }

    fn moved(&self, side: Side, limit: f64, elapsed: f64) -> f64 {
        limit + side.sign() * self.slope * elapsed + self.growth * elapsed.abs()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An interval of 1 ms either way around zero, for clocks that run alike.
    fn settled() -> Interval {
        let mut interval = Interval::default();
        interval.follow(&Fit { x: 0.0, y: 0.0, slope: 0.0, sigma: 0.0, slope_sigma: 0.0 });
        interval.add(Side::Above, Point { x: 0.0, y: 1e-3 });
        assert_eq!(interval.at(0.0), None);
        interval.add(Side::Below, Point { x: 0.0, y: -1e-3 });
        interval
    }

    fn micros((low, high): (f64, f64)) -> [f64; 2] {
        [low, high].map(|it| (it * 1e6).round())
    }

    #[test]
    fn late_frames_leave_it_to_widen_at_the_crystals_tolerance() {
        let mut interval = settled();
        let lateness = interval.add(Side::Above, Point { x: 10.0, y: 0.2 });
        assert_eq!((lateness * 1e3).round(), 199.0);
        assert_eq!(interval.at(10.0).map(micros), Some([-1150.0, 1150.0]));
    }

    #[test]
    fn a_frame_that_comes_before_it_was_sent_moves_it() {
        let mut interval = settled();
        interval.add(Side::Above, Point { x: 0.0, y: 8e-3 });
        interval.add(Side::Below, Point { x: 0.0, y: 6e-3 });
        assert_eq!(interval.at(0.0).map(micros), Some([6000.0, 8000.0]));
    }
}
