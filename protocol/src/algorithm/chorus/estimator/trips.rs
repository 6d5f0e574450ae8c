//! Noticing that round trips to a neighbor have grown.
//!
//! When a host begins to stamp its frames late, the estimate of its clock starts again, and takes
//! the new latency for an offset. Only the round trips still show it.

use super::common_view::UNLIKE_UNTESTED;
use crate::time::Span;

/// It takes this many round trips by broadcast to tell how far away a neighbor is.
pub const TELLING_TRIPS: u32 = 12;

/// The round trips since the estimate last began, and those of an earlier one that was sound.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trips {
    present: Option<Summary>,
    usual: Option<Summary>,
}

#[derive(Clone, Copy, Debug)]
struct Summary {
    count: u32,
    shortest: Span,
    mean: Span,
}

impl Trips {
    pub fn add(&mut self, trip: Span) {
        let it = self.present.get_or_insert(Summary { count: 0, shortest: trip, mean: trip });
        it.count = it.count.saturating_add(1);
        it.shortest = it.shortest.min(trip);
        // The last few, which may be why the estimate ends, must not count for much.
        it.mean += (trip.min(it.mean * 2) - it.mean) / i64::from(it.count);
    }

    pub fn begin_run(&mut self) {
        let sound = self.growth() == Span::ZERO;
        let ended = self.present.take().filter(|it| sound && it.count >= TELLING_TRIPS);
        self.usual = ended.or(self.usual);
    }

    /// By how much the shortest has grown, if that is more than few samples explain.
    pub fn growth(&self) -> Span {
        let Some((now, usual)) = self.present.zip(self.usual) else { return Span::ZERO };
        // A round trip is a sum of delays, so the least of n falls with the root of n.
        let chance = (usual.mean - usual.shortest).mul_f64(2.0 / f64::from(now.count).sqrt());
        let growth = now.shortest - usual.shortest;
        if growth > chance + UNLIKE_UNTESTED { growth } else { Span::ZERO }
    }
}
