//! The bound's promise: two readings of one instant, with the same timeline and epoch, differ by
//! at most the sum of their bounds.

use std::fmt;

use meshtime_protocol::id::EpochId;
use meshtime_protocol::{NetworkTime, Span, State, TimelineId};
use serde::Serialize;

use super::series::mean;
use super::{Reading, seconds};
use crate::TrueTime;

/// The calm figures leave out this long after an event begins or ends.
pub const UPSET: Span = Span::from_secs(15);

/// The promise at one instant.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PairSample {
    /// The instant.
    pub at: TrueTime,
    /// Pairs of nodes that have one timeline and epoch, and both state a bound.
    pub pairs: u64,
    /// Those that are further apart than the sum of their bounds.
    pub misses: u64,
    /// Whether all connected nodes are such pairs, if two nodes serve a time.
    pub one_epoch: Option<bool>,
    /// No event has begun or ended within the last [`UPSET`].
    pub calm: bool,
    /// The largest difference between two `synchronized` nodes with one timeline and epoch.
    pub synchronized_error: Option<Span>,
}

/// Two readings that are further apart than the sum of their bounds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PairMiss {
    /// When.
    pub at_s: f64,
    /// The node that is ahead, and the one that is behind.
    pub nodes: [usize; 2],
    /// How far apart they were.
    pub difference_us: f64,
    /// What each stated.
    pub bounds_us: [f64; 2],
}

impl PairMiss {
    /// How far the difference lay outside the bounds.
    pub fn excess_us(&self) -> f64 {
        self.difference_us - self.bounds_us[0] - self.bounds_us[1]
    }
}

impl fmt::Display for PairMiss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { at_s, nodes: [ahead, behind], difference_us, bounds_us: [one, other] } = self;
        write!(
            f,
            "at {at_s:.1} s node {ahead} was {difference_us:.1} µs ahead of node {behind}, \
             with bounds of {one:.1} and {other:.1} µs"
        )
    }
}

/// The share of pairs in `samples` that kept the promise, if there were any.
pub fn coverage<'a>(samples: impl IntoIterator<Item = &'a PairSample>) -> Option<f64> {
    let add = |(pairs, misses), it: &PairSample| (pairs + it.pairs, misses + it.misses);
    let (pairs, misses) = samples.into_iter().fold((0, 0), add);
    (pairs > 0).then(|| 1.0 - misses as f64 / pairs as f64)
}

/// The share of `samples` in which connected nodes shared an epoch.
pub fn epoch_share<'a>(samples: impl IntoIterator<Item = &'a PairSample>) -> Option<f64> {
    mean(samples.into_iter().filter_map(|sample| sample.one_epoch).map(f64::from))
}

/// What a node's bound refers to. One that states no bound promises nothing.
fn promise(reading: &Reading<'_>) -> Option<(TimelineId, EpochId)> {
    Some((reading.node.timeline(), reading.bound.and(reading.node.epoch())?))
}

/// Where one node says that its epoch's time lies.
#[derive(Clone, Copy)]
struct Claim {
    node: usize,
    time: NetworkTime,
    bound: Span,
    synchronized: bool,
}

impl Claim {
    fn earliest(&self) -> NetworkTime {
        self.time - self.bound
    }

    fn latest(&self) -> NetworkTime {
        self.time + self.bound
    }
}

#[derive(Default)]
pub(super) struct PairMeter {
    pub samples: Vec<PairSample>,
    pub worst: Option<PairMiss>,
    /// Some node has promised something, so the algorithm has epochs.
    has_epochs: bool,
    upset_until: Option<TrueTime>,
}

impl PairMeter {
    /// Notes that an event begins or ends.
    pub fn upset(&mut self, now: TrueTime) {
        self.upset_until = Some(now + UPSET);
    }

    /// Those `left_out` must keep the promise too, but need not be followed. `islands` gives nodes
    /// that are connected one number. It is costly, and only called if the epochs differ.
    pub fn sample(
        &mut self,
        now: TrueTime,
        readings: &[Reading<'_>],
        left_out: &[Reading<'_>],
        islands: impl FnOnce() -> Vec<Option<usize>>,
    ) -> PairSample {
        let claim = |it: &Reading<'_>| {
            let synchronized = it.node.state() == State::Synchronized;
            let claim = Claim { node: it.number, time: it.time, bound: it.bound?, synchronized };
            Some((promise(it)?, claim))
        };
        let mut claims: Vec<_> = readings.iter().chain(left_out).filter_map(claim).collect();
        claims.sort_unstable_by_key(|&(promise, _)| promise);
        self.has_epochs |= readings.iter().any(|reading| reading.node.epoch().is_some());

        let (mut pairs, mut misses, mut synchronized_error) = (0, 0, None);
        for group in claims.chunk_by(|a, b| a.0 == b.0) {
            let group: Vec<_> = group.iter().map(|&(_, claim)| claim).collect();
            pairs += group.len() as u64 * (group.len() as u64 - 1) / 2;
            synchronized_error = synchronized_error.max(synchronized_spread(&group));
            if let Some(miss) = worst_miss(now, &group) {
                misses += count_misses(&group);
                self.worst =
                    self.worst.filter(|it| it.excess_us() >= miss.excess_us()).or(Some(miss));
            }
        }
        let one_epoch =
            (self.has_epochs && readings.len() > 1).then(|| share_epochs(readings, islands));
        let calm = self.upset_until.is_none_or(|until| now >= until);
        let sample = PairSample { at: now, pairs, misses, one_epoch, calm, synchronized_error };
        self.samples.push(sample);
        sample
    }
}

/// A pair misses if its intervals do not meet, so the worst has the last start and the first end.
fn worst_miss(now: TrueTime, claims: &[Claim]) -> Option<PairMiss> {
    let ahead = claims.iter().max_by_key(|claim| claim.earliest())?;
    let behind = claims.iter().min_by_key(|claim| claim.latest())?;
    (ahead.earliest() > behind.latest()).then(|| PairMiss {
        at_s: seconds(now),
        nodes: [ahead.node, behind.node],
        difference_us: (ahead.time - behind.time).as_micros_f64(),
        bounds_us: [ahead.bound, behind.bound].map(Span::as_micros_f64),
    })
}

fn synchronized_spread(claims: &[Claim]) -> Option<Span> {
    let times = || claims.iter().filter(|claim| claim.synchronized).map(|claim| claim.time);
    times().nth(1).and(Some(times().max()? - times().min()?))
}

fn count_misses(claims: &[Claim]) -> u64 {
    let mut ends: Vec<_> = claims.iter().map(Claim::latest).collect();
    ends.sort_unstable();
    claims.iter().map(|claim| ends.partition_point(|&end| end < claim.earliest()) as u64).sum()
}

fn share_epochs(readings: &[Reading<'_>], islands: impl FnOnce() -> Vec<Option<usize>>) -> bool {
    let agree = |a: Option<_>, b| a.is_some() && a == b;
    let first = promise(&readings[0]);
    if readings.iter().all(|reading| agree(first, promise(reading))) {
        return true;
    }
    let islands = islands();
    let mut members: Vec<_> =
        readings.iter().filter_map(|it| Some((islands[it.number]?, promise(it)))).collect();
    members.sort_unstable();
    members.windows(2).all(|two| two[0].0 != two[1].0 || agree(two[0].1, two[1].1))
}

#[cfg(test)]
mod tests {
    use meshtime_protocol::random::Generator;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn sorting_finds_what_trying_every_pair_finds() {
        let mut rng = Generator::seed_from_u64(1);
        for nodes in 1..40 {
            let mut micros = |most| Span::from_micros(rng.random_range(0..most));
            let claim = |node| Claim {
                node,
                time: NetworkTime::ZERO + micros(30),
                bound: micros(9),
                synchronized: true,
            };
            let claims: Vec<_> = (0..nodes).map(claim).collect();
            let excess = |a: &Claim, b: &Claim| a.time - b.time - a.bound - b.bound;
            let all = claims.iter().flat_map(|a| claims.iter().map(move |b| excess(a, b)));
            let missed: Vec<_> = all.filter(|&excess| excess > Span::ZERO).collect();
            assert_eq!(count_misses(&claims), missed.len() as u64);
            let worst = worst_miss(TrueTime::ZERO, &claims).map(|miss| miss.excess_us());
            assert_eq!(worst, missed.into_iter().max().map(Span::as_micros_f64));
        }
    }
}
