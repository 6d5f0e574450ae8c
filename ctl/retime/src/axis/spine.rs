//! The chain of scales that the largest group went through, laid end to end.
//!
//! Where the group stepped to another's time, or took on another's rate, its members' crystals
//! show by how much, and the axis goes straight on. So the axis runs as evenly as a crystal, which
//! the estimate of an absence relies on.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use meshtime_protocol::{Skew, Span};

use super::Visitors;
use super::track::RATE_SPAN;
use crate::curve::{Curve, Knot};
use crate::log::{Boot, Scale, Visit, median};

/// A shorter visit tells too little of a scale's rate to pass the axis on.
pub const SHORTEST_VISIT: Span = Span::from_secs(10);

/// A group moves to another scale within this time.
const MOVE: Span = Span::from_secs(8);

/// Two scales' rates count as the same if they seem closer than this. A takeover keeps the rate,
/// and the noise of measuring that again and again would add up.
const SAME_RATE: Skew = Skew::from_ppm(0.5);

/// A part of a scale that is the axis.
#[derive(Clone, Debug)]
pub struct Leg {
    pub scale: Scale,
    pub readings: RangeInclusive<Span>,
    /// One point of the line from the scale to the axis, and its skew.
    origin: Knot,
    skew: Skew,
    /// How well the legs before and after it are joined on.
    seams: [Span; 2],
}

impl Leg {
    /// Takes a curve that ends on the scale on to the axis.
    ///
    /// A boot that is on the scale beyond a seam has not crossed it with the group. Its way there
    /// is reckoned from the seam, and so is no surer than that.
    pub fn after(&self, curve: &Curve) -> Curve {
        let mut line = Curve::point(self.at(curve.first().y));
        line.extend([self.at(curve.last().y)]);
        let ends = [*self.readings.start(), *self.readings.end()];
        let at_seam = |&knot: &Knot| match ends.iter().position(|&end| end == knot.y) {
            Some(end) => knot.widened(self.seams[end]),
            None => knot,
        };
        Curve::through(curve.knots().iter().map(at_seam)).expect("a curve has a knot").then(&line)
    }

    fn at(&self, reading: Span) -> Knot {
        self.origin.carried_to(reading, self.skew, Skew::ZERO)
    }
}

/// The spine that holds the middle of the visit `root`.
pub fn through(root: &Visit, boots: &[Boot], visitors: &Visitors) -> Vec<Leg> {
    let middle = root.curve.at(root.curve.first().x + root.curve.length() / 2).y;
    let [mut legs, later] = [Direction::Backward, Direction::Forward].map(|direction| {
        let walk = Walk { boots, visitors, direction, stays: BTreeMap::new() };
        walk.from(root.scale, middle)
    });
    legs[0].readings = *legs[0].readings.start()..=*later[0].readings.end();
    legs[0].seams[1] = later[0].seams[1];
    legs.extend(later.into_iter().skip(1));
    legs
}

/// A walk into the past sees all clocks negated, and is then the same as one into the future.
#[derive(Clone, Copy, Debug)]
enum Direction {
    Forward,
    Backward,
}

impl Direction {
    fn seen(self, reading: Span) -> Span {
        match self {
            Self::Forward => reading,
            Self::Backward => -reading,
        }
    }

    fn knot(self, knot: Knot) -> Knot {
        Knot { x: self.seen(knot.x), y: self.seen(knot.y), ..knot }
    }

    /// How a visit begins and ends: each with a knot and the skew there.
    fn ends(self, Visit { curve, .. }: &Visit) -> [(Knot, Skew); 2] {
        let (first, last, reach) = (curve.first(), curve.last(), curve.length().min(RATE_SPAN));
        let early = (self.knot(first), first.skew_to(curve.at(first.x + reach)));
        let late = (self.knot(last), last.skew_to(curve.at(last.x - reach)));
        match self {
            Self::Forward => [early, late],
            Self::Backward => [late, early],
        }
    }
}

/// A boot's way from the end of one visit to the start of its next, on another scale.
#[derive(Clone, Copy, Debug)]
struct Move {
    to: Scale,
    left: (Knot, Skew),
    arrived: (Knot, Skew),
}

impl Move {
    fn duration(&self) -> Span {
        self.arrived.0.x - self.left.0.x
    }

    /// What the old scale would have read when the new one read `reading`.
    fn old_reading_at(&self, reading: Span) -> Span {
        let ((left, old_skew), (arrived, new_skew)) = (self.left, self.arrived);
        let elapsed = reading - arrived.y;
        left.carried_to(arrived.x + elapsed + elapsed * new_skew.inverse(), old_skew, Skew::ZERO).y
    }

    /// The arrival, on the old scale.
    fn arrival(&self) -> Span {
        self.old_reading_at(self.arrived.0.y)
    }
}

struct Walk<'a> {
    boots: &'a [Boot],
    visitors: &'a Visitors,
    direction: Direction,
    /// For each scale that has been counted, its readings at the starts and at the ends of its
    /// visits, sorted.
    stays: BTreeMap<Scale, [Vec<Span>; 2]>,
}

impl Walk<'_> {
    /// The legs from that reading of `scale` on. There is at least one.
    fn from(mut self, mut scale: Scale, reading: Span) -> Vec<Leg> {
        let direction = self.direction;
        let from = direction.seen(reading);
        let (mut origin, mut skew) = (Knot { x: from, y: from, bound: Span::ZERO }, Skew::ZERO);
        // Only records that contradict themselves could use up this many.
        let most_legs = 4 * self.visitors.len();
        let (mut legs, mut seam) = (Vec::new(), Span::ZERO);
        loop {
            let moves =
                if legs.len() < most_legs { self.next(scale, origin.x) } else { Vec::new() };
            let start = median(moves.iter().map(|it| it.arrived.0.y));
            let end = start.and_then(|at| median(moves.iter().map(|it| it.old_reading_at(at))));
            let ends = [origin.x, end.unwrap_or(Span::MAX)].map(|it| direction.seen(it));
            let readings = ends[0].min(ends[1])..=ends[0].max(ends[1]);
            let next_seam = median(moves.iter().map(|it| it.left.0.bound + it.arrived.0.bound));
            let mut seams = [seam, next_seam.unwrap_or_default()];
            seam = seams[1];
            if let Direction::Backward = direction {
                seams.reverse();
            }
            legs.push(Leg { scale, readings, origin: direction.knot(origin), skew, seams });

            let Some((start, end)) = start.zip(end) else { return legs };
            origin = Knot { x: start, ..origin.carried_to(end, skew, Skew::ZERO) };
            let change = median(moves.iter().map(|it| it.arrived.1.inverse().then(it.left.1)));
            skew = change.filter(|it| it.abs() > SAME_RATE).map_or(skew, |it| it.then(skew));
            scale = moves[0].to;
        }
    }

    /// The quickest moves to the first scale that has more members than `scale`, after `from`.
    fn next(&mut self, scale: Scale, from: Span) -> Vec<Move> {
        let mut moves = Vec::from_iter(self.moves_from(scale).filter(|it| it.left.0.y > from));
        moves.sort_by_key(Move::arrival);
        let first = moves.iter().copied().find(|it| {
            self.members(it.to, it.arrived.0.y + MOVE) > self.members(scale, it.arrival() + MOVE)
        });
        let Some(first) = first else { return Vec::new() };
        moves.retain(|it| it.to == first.to && (it.arrival() - first.arrival()).abs() <= MOVE * 2);
        let quickest = moves.iter().map(Move::duration).min().unwrap_or(Span::ZERO);
        moves.retain(|it| it.duration() <= quickest + MOVE);
        moves
    }

    fn moves_from(&self, scale: Scale) -> impl Iterator<Item = Move> {
        let is_long = |visit: &&Visit| visit.curve.length() >= SHORTEST_VISIT;
        self.visitors[&scale].iter().filter_map(move |&(boot, index)| {
            let visits = &self.boots[boot].visits;
            let here = Some(&visits[index]).filter(is_long)?;
            let next = match self.direction {
                Direction::Forward => visits[index + 1..].iter().find(is_long)?,
                Direction::Backward => visits[..index].iter().rfind(is_long)?,
            };
            let ([_, left], [arrived, _]) = (self.direction.ends(here), self.direction.ends(next));
            (next.scale != scale).then_some(Move { to: next.scale, left, arrived })
        })
    }

    /// How many boots were on `scale` when it had that reading.
    fn members(&mut self, scale: Scale, reading: Span) -> usize {
        let [starts, ends] = self.stays.entry(scale).or_insert_with(|| {
            [0, 1].map(|end| {
                let visits = self.visitors[&scale].iter().map(|it| &self.boots[it.0].visits[it.1]);
                let mut readings =
                    Vec::from_iter(visits.map(|it| self.direction.ends(it)[end].0.y));
                readings.sort();
                readings
            })
        });
        starts.partition_point(|&it| it <= reading) - ends.partition_point(|&it| it < reading)
    }
}
