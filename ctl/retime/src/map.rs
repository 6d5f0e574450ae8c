//! From one clock of one node to the axis.

use std::ops::RangeInclusive;
use std::sync::Arc;

use meshtime_protocol::{Span, UtcTime};

use crate::curve::{Curve, Knot, NO_BOUND};
use crate::{DateBasis, Unaligned};

/// The most entries in the table of zones. It takes 2,000 stretches that all overlap.
const MOST_ENTRIES: usize = 4_000_000;

/// Two readings of a stamp that are closer than this are given as one, with a bound for both.
const HARMLESS: Span = Span::from_millis(1);

/// A stamp's place on the axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Aligned {
    /// The time on the axis.
    pub utc: UtcTime,
    /// Two stamps of one instant differ by at most the sum of their bounds. There is none if the
    /// node's algorithm states none, or if the node met nobody.
    pub bound: Option<Span>,
}

impl Aligned {
    pub(crate) fn of(knot: Knot) -> Self {
        // A smoothed or interpolated bound may have come out a little under `NO_BOUND`.
        Self {
            utc: UtcTime::ZERO + knot.y,
            bound: Some(knot.bound).filter(|it| *it < NO_BOUND / 2),
        }
    }
}

/// Where a boot lies.
#[derive(Debug)]
pub(crate) struct Placement {
    /// The number of its axis; none if it is not joined to the others.
    pub island: Option<usize>,
    pub date: DateBasis,
    /// From its raw clock.
    pub to_utc: Curve,
}

/// A time in which the clock neither stepped nor began anew.
#[derive(Debug)]
pub(crate) struct Stretch {
    /// From the raw clock to this one.
    pub curve: Curve,
    pub placement: Arc<Placement>,
}

impl Stretch {
    fn at(&self, stamp: Span) -> Knot {
        let raw = self.curve.reaching(stamp);
        self.placement.to_utc.at(raw.x).widened(raw.bound)
    }
}

/// Takes the stamps of one clock of one node to the axis. A stamp counts from its clock's origin.
#[derive(Debug)]
pub struct ClockMap {
    /// In the order of time.
    stretches: Vec<Stretch>,
    /// Where each zone starts, and the stretches that hold its stamps. The first holds none.
    zones: Vec<(Span, Vec<usize>)>,
}

impl ClockMap {
    /// None if too many stretches overlap.
    pub(crate) fn new(stretches: Vec<Stretch>) -> Option<Self> {
        let edges = |it: &Stretch| [it.curve.first().y, it.curve.last().y + Span::from_nanos(1)];
        let mut starts = Vec::from_iter(stretches.iter().flat_map(edges).chain([-Span::MAX]));
        starts.sort();
        starts.dedup();
        let mut zones = Vec::from_iter(starts.iter().map(|&start| (start, Vec::new())));
        let mut entries = 0;
        for (position, stretch) in stretches.iter().enumerate() {
            let [from, until] = edges(stretch).map(|edge| starts.partition_point(|&it| it < edge));
            entries += until - from;
            if entries > MOST_ENTRIES {
                return None;
            }
            zones[from..until].iter_mut().for_each(|zone| zone.1.push(position));
        }
        Some(Self { stretches, zones })
    }

    /// The place of a stamp by itself. A [`Survey`](crate::Survey) can also place ambiguous ones.
    pub fn at(&self, stamp: Span) -> Result<Aligned, Unaligned> {
        self.among(self.candidates(self.zone(stamp)), stamp)
    }

    /// The place of a stamp that was taken at about `time`, which decides if it is ambiguous.
    pub fn near(&self, stamp: Span, time: UtcTime) -> Result<Aligned, Unaligned> {
        let distance = |&&it: &&usize| (self.stretches[it].at(stamp).y - time.since_origin()).abs();
        match self.candidates(self.zone(stamp)) {
            all @ ([] | [_]) => self.among(all, stamp),
            all => self.among(all.iter().min_by_key(distance).copied().as_slice(), stamp),
        }
    }

    /// Whether the records cover that stamp.
    pub fn covers(&self, stamp: Span) -> bool {
        !self.candidates(self.zone(stamp)).is_empty()
    }

    /// The least and the greatest stamp that the records cover.
    pub fn range(&self) -> RangeInclusive<Span> {
        self.zones.get(1).map_or(Span::ZERO, |it| it.0)..=self.zones[self.zones.len() - 1].0
    }

    /// Whether the clock ever read the same twice. If not, a [`Survey`](crate::Survey) needs no stamps.
    pub fn repeats(&self) -> bool {
        self.zones.iter().any(|zone| zone.1.len() > 1)
    }

    /// What the date rests on at that time on the axis.
    pub fn date_at(&self, time: UtcTime) -> Option<DateBasis> {
        let mut placements = self.stretches.iter().map(|stretch| &stretch.placement);
        let holder = placements
            .find(|it| it.island.is_some() && it.to_utc.ys().contains(&time.since_origin()));
        holder.map(|it| it.date)
    }

    pub(crate) fn zone(&self, stamp: Span) -> usize {
        self.zones.partition_point(|zone| zone.0 <= stamp).saturating_sub(1)
    }

    pub(crate) fn candidates(&self, zone: usize) -> &[usize] {
        &self.zones[zone].1
    }

    /// The shortest time between two instants at which the clock read the same.
    pub(crate) fn shortest_repeat(&self) -> Span {
        let repeats = self.zones.iter().flat_map(|(start, stretches)| {
            let at = |position: usize| self.stretches[position].at(*start).y;
            stretches.windows(2).map(move |pair| (at(pair[1]) - at(pair[0])).abs())
        });
        repeats.filter(|it| *it > HARMLESS).min().unwrap_or(Span::MAX)
    }

    /// The place of a stamp that is from one of those stretches.
    pub(crate) fn among(&self, candidates: &[usize], stamp: Span) -> Result<Aligned, Unaligned> {
        let mut joined = candidates.iter().map(|&it| &self.stretches[it]);
        let Some(first) = joined.find(|it| it.placement.island.is_some()) else {
            return Err(if candidates.is_empty() {
                Unaligned::Outside
            } else {
                Unaligned::Unjoined
            });
        };
        let mut place = first.at(stamp);
        if candidates.len() > 1 {
            for other in candidates.iter().map(|&it| &self.stretches[it]) {
                let knot = other.at(stamp);
                let apart = (knot.y - place.y).abs();
                if apart > HARMLESS || other.placement.island != first.placement.island {
                    return Err(Unaligned::Ambiguous(Aligned::of(place)));
                }
                place.bound = place.bound.max(knot.bound + apart);
            }
        }
        Ok(Aligned::of(place))
    }
}
