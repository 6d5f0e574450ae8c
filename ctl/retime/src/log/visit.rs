//! The times in which a host shared an epoch's clock with other nodes.

use meshtime_protocol::{EpochId, NodeId, Skew, Span, State, TimelineId};
use meshtime_record::FullAnswer;

use super::smooth::smoothed;
use super::{around, median};
use crate::curve::{Curve, Knot, NO_BOUND};

/// Two visits to one scale are one, if no more than this lies between them.
const LONGEST_PAUSE: Span = Span::from_secs(3);

/// A clock that departs from its usual rate by this much is closing a gap to the network.
const CATCHING_UP: Skew = Skew::from_ppm(100.0);

/// No crystal is this far from the network's rate, so a clock that is must be closing a long gap.
const WIDEST_SKEW: Skew = Skew::from_ppm(1500.0);

/// A node that has met others has measured them, and corrected its clock, within this time.
const SETTLING: Span = Span::from_secs(30);

/// One clock that nodes have shared. All their readings of it agree within their bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scale {
    timeline: TimelineId,
    epoch: Option<EpochId>,
    /// It stands in for the epoch in records of release 0.1.
    reference: Option<NodeId>,
}

/// An unbroken time on one scale.
#[derive(Clone, Debug)]
pub struct Visit {
    pub scale: Scale,
    /// From the raw clock to the scale.
    pub curve: Curve,
}

/// One reading of a scale.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    scale: Scale,
    knot: Knot,
}

impl Sighting {
    /// None unless the node was in touch: on its own, it only repeats what it knew before.
    pub fn of(raw: Span, answer: &FullAnswer) -> Option<Self> {
        let time = answer.network_ns.filter(|_| answer.state == State::Synchronized)?;
        let reference = answer.reference.filter(|_| answer.epoch.is_none());
        let bound = answer.error_bound_ns.map_or(NO_BOUND, |it| Span::from_nanos(it).abs());
        Some(Self {
            scale: Scale { timeline: answer.timeline, epoch: answer.epoch, reference },
            knot: Knot { x: raw, y: time.since_origin(), bound },
        })
    }
}

/// The visits in sightings that are in order.
pub fn find(sightings: &[Sighting], longest_gap: Span) -> Vec<Visit> {
    let mut visits = Vec::new();
    for run in sightings.chunk_by(|a, b| a.scale == b.scale && b.knot.x - a.knot.x <= longest_gap) {
        let steady = steady(&Vec::from_iter(run.iter().map(|it| it.knot)));
        let parts = settled(&steady).chunk_by(|a, b| b.x - a.x <= longest_gap && !is_leap(*a, *b));
        visits.extend(parts.filter_map(smoothed).map(|curve| Visit { scale: run[0].scale, curve }));
    }
    visits
}

/// Puts visits in order, cuts what overlaps, and joins those that only a batch's end has parted.
pub fn join(mut visits: Vec<Visit>) -> Vec<Visit> {
    visits.sort_by_key(|visit| visit.curve.first().x);
    let mut joined: Vec<Visit> = Vec::new();
    for Visit { scale, curve } in visits {
        let end = joined.last().map(|last| last.curve.last());
        let fresh = curve.knots().iter().filter(|knot| end.is_none_or(|end| knot.x > end.x));
        let Some(curve) = Curve::through(fresh.copied()) else { continue };
        let start = curve.first();
        let is_close =
            end.is_some_and(|end| start.x - end.x <= LONGEST_PAUSE && !is_leap(end, start));
        match joined.last_mut() {
            Some(last) if last.scale == scale && is_close => {
                last.curve.extend(curve.knots().iter().copied());
            }
            _ => joined.push(Visit { scale, curve }),
        }
    }
    joined
}

/// Leaves out the readings of a clock that was still on its way to the scale.
fn steady(knots: &[Knot]) -> Vec<Knot> {
    let skews = Vec::from_iter(knots.windows(2).map(|pair| pair[0].skew_to(pair[1])));
    let is_steady = |index: usize| {
        // The last reading has no way ahead to be judged by, so the way to it counts.
        let Some(&skew) = skews.get(index).or(skews.last()) else { return true };
        let usual = median(around(&skews, index, 7).iter().copied()).unwrap_or(skew);
        skew.abs() < WIDEST_SKEW && (skew - usual).abs() < CATCHING_UP
    };
    (0..knots.len()).filter(|&index| is_steady(index)).map(|index| knots[index]).collect()
}

/// Leaves out the first readings of a meeting, as far as they miss the line that the later ones
/// draw. A node that returns is `synchronized` at once, with a wide bound, but keeps the error of
/// its absence until it has measured that. Those readings would hide how the absence ended.
fn settled(knots: &[Knot]) -> &[Knot] {
    let Some(first) = knots.first() else { return knots };
    let early = knots.partition_point(|it| it.x - first.x < SETTLING).min(knots.len() / 2);
    let later = &knots[early..];
    let later = &later[..later.partition_point(|it| it.x - later[0].x < SETTLING * 2)];
    let across = later.iter().zip(&later[later.len() / 2..]).map(|(a, b)| a.skew_to(*b));
    let skew = median(across).unwrap_or_default();
    let at_start = |it: &Knot| it.carried_to(first.x, skew, Skew::ZERO).y;
    let line = median(later.iter().map(at_start)).unwrap_or(first.y);
    let miss = |it: &Knot| (at_start(it) - line).abs();
    let scatter = later.iter().map(miss).max().unwrap_or(Span::ZERO) + Span::from_micros(1);
    &knots
        [knots[..early].iter().rposition(|it| miss(it) > scatter * 2).map_or(0, |last| last + 1)..]
}

fn is_leap(from: Knot, to: Knot) -> bool {
    from.skew_to(to).abs() >= WIDEST_SKEW
}
