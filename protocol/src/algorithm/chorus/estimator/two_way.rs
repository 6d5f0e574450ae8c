//! Frames in both directions between two nodes.
//!
//! No frame arrives before it was sent, so the fastest of each direction fence the offset in.
//! Where it lies between them is a guess that rests on the directions being alike.

use std::collections::VecDeque;

use crate::estimate::{
    Delays, Envelope, EnvelopeFit, Fit, Likeliest, LikelihoodFit, Path, Point, Side,
};

/// A sample that is this many seconds beyond the fastest round trip has been held, and is kept out
/// of the density.
const HELD: f64 = 15e-3;

/// The fence hangs on a few frames, which may be flukes. It must seem this many times better to count.
const FLUKES: f64 = 2.5;

/// This many of each direction's latest samples show the path as it is now.
const RECENT: usize = 8;

#[derive(Debug, Default)]
pub struct TwoWay {
    envelope: Envelope,
    likelihood: Option<LikelihoodFit>,
    /// The samples that the likelihood fit has had of each direction.
    counts: [u32; 2],
    last: Option<EnvelopeFit>,
    recent: [VecDeque<Point>; 2],
}

/// What a [`TwoWay`] makes of its samples, in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Crossing {
    /// The best guess. Its sigma is noise, and leaves out any difference between the directions.
    pub fit: Fit,
    /// The line midway between the fastest frames, or under those of the only direction.
    pub fence: Fit,
    /// The shortest round trip.
    pub width: Option<f64>,
    pub likeliest: Option<Likeliest>,
    /// The least and the greatest offset that the latest samples allow.
    pub recent: Option<(f64, f64)>,
}

impl TwoWay {
    /// Takes a sample for the fence alone.
    pub fn limit(&mut self, side: Side, point: Point) {
        self.envelope.add(side, point);
    }

    /// Takes a frame's best stamps. Returns false if they show that a clock or the path has changed.
    pub fn add(&mut self, side: Side, point: Point) -> bool {
        self.limit(side, point);
        self.recent[side as usize].truncate(RECENT - 1);
        self.recent[side as usize].push_front(point);
        let held = |last: EnvelopeFit| {
            (point.y - last.fit.moved_to(point.x).y).abs() > last.width.unwrap_or(0.0) + HELD
        };
        if self.last.is_some_and(held) {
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

    /// The fit at `x`. `slope` is what other samples of the same two clocks say.
    pub fn fit(&mut self, x: f64, slope: Option<&Likeliest>) -> Option<Crossing> {
        let balanced = self.round_trips() * 5 > self.counts[0].max(self.counts[1]);
        let likelihood = self.likelihood.as_mut().filter(|_| balanced);
        let likeliest =
            likelihood.and_then(|it| it.fit(x, || Some(self.envelope.fit(x, None)?.fit)));
        self.last = self.envelope.fit(x, slope.or(likeliest.as_ref()));
        let EnvelopeFit { fit: fence, width, .. } = self.last?;
        let fit = likeliest.map_or(fence, |it| match it.unlike {
            Some(shift) => Fit { y: it.fit.y + shift, ..it.fit.widened(shift / 4.0) },
            None if fence.sigma * FLUKES < it.fit.sigma => fence,
            None => it.fit,
        });
        let now =
            |side: Side| self.recent[side as usize].iter().map(|it| it.y + fit.slope * (x - it.x));
        let recent = now(Side::Below).reduce(f64::max).zip(now(Side::Above).reduce(f64::min));
        Some(Crossing { fit, fence, width, likeliest, recent })
    }
}

impl Crossing {
    /// How far the true offset can be from `y`, by causality alone.
    pub fn asymmetry(&self, y: f64) -> Option<f64> {
        Some(self.width?.abs() / 2.0 + (y - self.fence.y).abs())
    }

    /// The same by the latest samples, if the path has become much longer. A fence that leans on
    /// the old path at one end and on the new at the other is askew, and proves nothing.
    pub fn asymmetry_if_longer(&self, y: f64) -> Option<f64> {
        let ((least, most), width) = self.recent.zip(self.width)?;
        (most - least > 2.0 * width.abs()).then(|| (most - y).max(y - least))
    }
}
