//! Frames in both directions between two nodes.
//!
//! The fastest of each direction fence the offset in. Where it lies between them is a guess that
//! rests on the directions being alike, which a queue makes untrue.

use crate::estimate::{
    Delays, Envelope, EnvelopeFit, Fit, Interval, Likeliest, LikelihoodFit, Path, Point, Side,
};

/// A frame has waited in a queue if it is later than the best by a round trip and this many seconds.
pub const QUEUED: f64 = 2e-3;

/// A path is congested while fewer than this share of its exchanges get through with no queue.
const CONGESTED_BELOW: f64 = 0.25;

/// The fence hangs on a few frames, which may be flukes. It must seem this many times better to count.
const FLUKES: f64 = 2.5;

#[derive(Debug, Default)]
pub struct TwoWay {
    interval: Interval,
    envelope: Envelope,
    likelihood: Option<LikelihoodFit>,
    /// The samples that the likelihood fit has had of each direction.
    counts: [u32; 2],
    /// Whether the latest frame of each direction was queued.
    queued: [bool; 2],
    /// The share of the latest exchanges that were.
    queued_share: f64,
}

/// What a [`TwoWay`] makes of its samples, in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Crossing {
    /// The best guess. Its sigma is noise, and leaves out any steady difference between the directions.
    pub fit: Fit,
    /// The line midway between the fastest frames, or under those of the only direction.
    pub fence: Fit,
    /// The shortest round trip.
    pub width: Option<f64>,
    pub likeliest: Option<Likeliest>,
    /// The least and the greatest offset that causality allows.
    pub interval: Option<(f64, f64)>,
    pub congested: bool,
    /// The round trips that met no queue.
    pub trips: u32,
}

impl TwoWay {
    /// Takes a sample as a limit alone, and says whether its frame was queued.
    pub fn limit(&mut self, side: Side, point: Point) -> bool {
        let lateness = self.interval.add(side, point);
        let queued =
            self.interval.at(point.x).is_some_and(|(low, high)| lateness > high - low + QUEUED);
        if !queued {
            self.envelope.add(side, point);
        }
        queued
    }

    /// Takes a frame's best stamps. Returns false if they show that a clock or the path has changed.
    pub fn add(&mut self, side: Side, point: Point) -> bool {
        self.queued[side as usize] = self.limit(side, point);
        // A queue in one direction comes with a busy channel in both.
        let queued = self.queued.contains(&true);
        self.queued_share += (f64::from(queued) - self.queued_share) / 32.0;
        if queued {
            return true;
        }
        self.counts[side as usize] = self.counts[side as usize].saturating_add(1);
        let path = if side == Side::Above { Path::Forward } else { Path::Reverse };
        self.likelihood.get_or_insert_with(|| LikelihoodFit::new(Delays::TwoWay)).add(point, path)
    }

    /// The round trips that have been sampled.
    pub fn round_trips(&self) -> u32 {
        self.counts[0].min(self.counts[1])
    }

    /// Whether the offset at `point` can be true, give or take a host's latency.
    pub fn allows(&self, point: Point) -> bool {
        let interval = self.interval.at(point.x);
        interval.is_none_or(|(low, high)| (low - QUEUED..high + QUEUED).contains(&point.y))
    }

    /// The fit at `x`. `slope` is what other samples of the same two clocks say.
    pub fn fit(&mut self, x: f64, slope: Option<&Likeliest>) -> Option<Crossing> {
        let balanced = self.round_trips() * 5 > self.counts[0].max(self.counts[1]);
        let likelihood = self.likelihood.as_mut().filter(|_| balanced);
        let likeliest =
            likelihood.and_then(|it| it.fit(x, || Some(self.envelope.fit(x, None)?.fit)));
        let EnvelopeFit { fit: fence, width, .. } =
            self.envelope.fit(x, slope.or(likeliest.as_ref()))?;
        let mut fit = likeliest.map_or(fence, |it| match it.unlike {
            Some(shift) => Fit { y: it.fit.y + shift, ..it.fit.widened(shift / 4.0) },
            None if fence.sigma * FLUKES < it.fit.sigma => fence,
            None => it.fit,
        });
        let (interval, congested) =
            (self.interval.at(x), self.queued_share > 1.0 - CONGESTED_BELOW);
        if let Some((low, high)) = interval.filter(|_| congested) {
            fit = fit.widened((high - low) / 4.0);
        }
        // The fence's window may have lost one side, where the interval still has both.
        let width = width.or(interval.map(|(low, high)| high - low));
        Some(Crossing {
            fit,
            fence,
            width,
            likeliest,
            interval,
            congested,
            trips: self.round_trips(),
        })
    }
}

impl Crossing {
    /// The nearest to `fit` that causality allows, and how far the truth can be from there.
    pub fn confine(&self, fit: Fit) -> Option<(Fit, f64)> {
        let (low, high) = self.interval?;
        let y = fit.y.max(low).min(high);
        let reach = (high - y).max(y - low);
        // Held frames scatter widely, but cannot move the estimate out of the interval.
        Some((Fit { y, sigma: fit.sigma.min(reach / 2.0), ..fit }, reach))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::random::Generator;

    #[test]
    fn a_queue_in_one_direction_neither_ends_the_estimate_nor_moves_it() {
        let (mut rng, mut two_way) = (Generator::seed_from_u64(1), TwoWay::default());
        for step in 0..480 {
            let (x, loaded) = (f64::from(step) / 4.0, step >= 400);
            let queue = if loaded { rng.random_range(5e-3..0.2) } else { 0.0 };
            for (side, wait) in [(Side::Above, queue), (Side::Below, 0.0)] {
                let delay = wait + rng.random_range(400e-6..700e-6);
                assert!(two_way.add(side, Point { x, y: 30e-6 * x + side.sign() * delay }));
            }
            let crossing = two_way.fit(x, None).unwrap();
            assert!(step < 200 || (crossing.fit.y - 30e-6 * x).abs() < 30e-6, "{crossing:?}");
            assert!(crossing.congested == loaded || (400..440).contains(&step));
        }
    }
}
