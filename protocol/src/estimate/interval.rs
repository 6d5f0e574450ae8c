//! What causality alone proves of the offset between two clocks.
//!
//! No frame arrives before it was sent, whatever held it up. So each one is a limit on the offset,
//! and a frame each way gives an interval, which then widens only by what crystals can do.
//! Two limits that lie some time apart limit the rate in the same way. No fitted rate is trusted
//! here: a queue that fills or drains makes one that is both sure and wrong.

use super::line::UNKNOWN_SKEW;
use super::{Point, Side};

/// How far, as a fraction, the rate between two sound crystals can be from what was last measured.
/// NTP allows the same, as PHI in RFC 5905.
pub(crate) const TOLERANCE: f64 = 15e-6;

/// Limits are put by to measure the rate from. The seconds between two double, within this range.
const BASELINES: (f64, f64) = (0.5, 240.0);

/// The limit on a rate of which nothing is known.
const ANY_RATE: f64 = 4.0 * UNKNOWN_SKEW;

/// The least and the greatest offset, in seconds, that the samples allow.
///
/// Its arrays have an entry for each [`Side`]. That below is mirrored, so that less is always tighter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    best: Limits,
    /// The latest sample of each side, moved on like the best.
    latest: [f64; 2],
    /// The most that the offset has been shown to move toward each side in a second.
    rates: [f64; 2],
    /// The best limits at two earlier times, the older first.
    past: [Limits; 2],
}

#[derive(Clone, Copy, Debug)]
struct Limits {
    x: f64,
    y: [f64; 2],
}

impl Default for Interval {
    fn default() -> Self {
        let none = Limits { x: 0.0, y: [f64::INFINITY; 2] };
        Self { best: none, latest: none.y, rates: [ANY_RATE; 2], past: [none; 2] }
    }
}

impl Interval {
    /// Takes a sample, and returns how much longer it took than the best of its side.
    pub fn add(&mut self, side: Side, point: Point) -> f64 {
        self.advance(point.x);
        let [own, other] = [side as usize, 1 - side as usize];
        let limit = self.moved(own, side.sign() * point.y, self.best.x - point.x);
        let best = self.best.y[own].min(limit);
        (self.best.y[own], self.latest[own]) = (best, limit);
        // A clock has done more than was allowed for, so the other side's older frames prove nothing.
        if best < -self.best.y[other] {
            self.best.y[other] = self.latest[other].max(-best);
            self.latest[other] = self.best.y[other];
            (self.rates, self.past) = ([ANY_RATE; 2], [self.best; 2]);
        }
        for past in self.past.iter().filter(|past| past.x < point.x) {
            let rate = (side.sign() * point.y + past.y[other]) / (point.x - past.x);
            self.rates[own] = self.rates[own].min(rate).max(-self.rates[other]);
        }
        limit - best
    }

    /// The least and the greatest offset at `x`, once frames have gone both ways.
    pub fn at(&self, x: f64) -> Option<(f64, f64)> {
        let [low, high] = [Side::Below, Side::Above].map(|side| {
            side.sign() * self.moved(side as usize, self.best.y[side as usize], x - self.best.x)
        });
        (high - low).is_finite().then_some((low, high))
    }

    fn advance(&mut self, x: f64) {
        let [older, newer] = self.past;
        let baseline = (2.0 * (newer.x - older.x)).clamp(BASELINES.0, BASELINES.1);
        if x - newer.x > baseline {
            self.past = [newer, self.best];
        }
        let elapsed = (x - self.best.x).max(0.0);
        for side in 0..2 {
            self.best.y[side] = self.moved(side, self.best.y[side], elapsed);
            self.latest[side] = self.moved(side, self.latest[side], elapsed);
        }
        self.best.x += elapsed;
        // What was shown of the rate lapses with the limits that showed it.
        self.rates = self.rates.map(|rate| rate + TOLERANCE * elapsed / (2.0 * BASELINES.1));
    }

    /// Where a limit stands so many seconds later, or earlier.
    fn moved(&self, side: usize, limit: f64, elapsed: f64) -> f64 {
        let rate = self.rates[if elapsed < 0.0 { 1 - side } else { side }];
        limit + (rate + TOLERANCE) * elapsed.abs()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An exchange at `x`, with these seconds each way, between clocks that part by 50 ppm.
    fn exchange(interval: &mut Interval, x: f64, [up, down]: [f64; 2]) -> f64 {
        let lateness = interval.add(Side::Above, Point { x, y: 50e-6 * x + up });
        interval.add(Side::Below, Point { x, y: 50e-6 * x - down });
        lateness
    }

    /// An interval after 400 s of exchanges that take 1 ms each way.
    fn settled() -> Interval {
        let mut interval = Interval::default();
        for second in 0..=400 {
            exchange(&mut interval, second.into(), [1e-3; 2]);
        }
        interval
    }

    /// How many microseconds it reaches below and above the truth.
    fn reach(interval: &Interval, x: f64) -> [f64; 2] {
        let (low, high) = interval.at(x).unwrap();
        [50e-6 * x - low, high - 50e-6 * x].map(|it| (it * 1e6).round())
    }

    #[test]
    fn it_takes_a_frame_each_way() {
        let mut interval = Interval::default();
        interval.add(Side::Above, Point { x: 0.0, y: 1e-3 });
        assert_eq!(interval.at(0.0), None);
        interval.add(Side::Below, Point { x: 0.0, y: -1e-3 });
        assert_eq!(reach(&interval, 0.0), [1000.0; 2]);
    }

    #[test]
    fn late_frames_leave_it_to_widen_by_little_more_than_the_crystals_tolerance() {
        let mut interval = settled();
        assert_eq!((exchange(&mut interval, 410.0, [0.2; 2]) * 1e3).round(), 199.0);
        assert!(reach(&interval, 410.0).iter().all(|it| (1150.0..1250.0).contains(it)));
    }

    #[test]
    fn a_queue_that_fills_or_drains_steadily_never_takes_the_truth_out_of_it() {
        for (from, gain) in [(1e-3, 500e-6), (0.061, -500e-6)] {
            let mut interval = Interval::default();
            for x in (0..120).map(f64::from) {
                exchange(&mut interval, x, [from + gain * x, 1e-3]);
                assert!(reach(&interval, x + 1.0).iter().all(|&it| it >= 1000.0), "{x}");
            }
        }
    }

    #[test]
    fn a_frame_that_comes_before_it_was_sent_moves_it() {
        let mut interval = settled();
        exchange(&mut interval, 400.0, [8e-3, -6e-3]);
        assert_eq!(reach(&interval, 400.0), [-6000.0, 8000.0]);
    }
}
