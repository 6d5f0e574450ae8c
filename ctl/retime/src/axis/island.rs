//! Spreading the axis from the spine to all that a chain of meetings reaches.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use meshtime_protocol::{Skew, Span};

use super::Visitors;
use super::spine::{Leg, SHORTEST_VISIT};
use super::track::Track;
use crate::curve::Curve;
use crate::log::{Boot, Scale};

type Readings = RangeInclusive<Span>;

pub struct Island<'a> {
    boots: &'a [Boot],
    visitors: &'a Visitors,
    wander: Skew,
    /// By the position of the boot.
    tracks: BTreeMap<usize, Track>,
    /// The parts of each scale that are dealt with, in order.
    covered: BTreeMap<Scale, Vec<Readings>>,
    /// Each placed boot's best offer, and the boots whose offer has to be found again.
    offers: BTreeMap<usize, Offer>,
    changed: BTreeSet<usize>,
}

/// A part of a visit through which a boot could carry the axis to the visit's scale.
#[derive(Clone, Debug)]
struct Offer {
    visit: usize,
    readings: Readings,
    /// How well the boot is placed in the middle of that part.
    bound: Span,
}

impl<'a> Island<'a> {
    pub fn new(boots: &'a [Boot], visitors: &'a Visitors, wander: Skew) -> Self {
        let (tracks, covered, offers, changed) = Default::default();
        Self { boots, visitors, wander, tracks, covered, offers, changed }
    }

    /// The tracks of all boots that can be reached from `spine`.
    pub fn grow_from(mut self, spine: &[Leg]) -> BTreeMap<usize, Track> {
        for leg in spine {
            for (boot, part) in self.cover(leg.scale, &leg.readings) {
                self.track(boot).place(leg.after(&part));
            }
        }
        while let Some((carrier, offer)) = self.best_offer() {
            self.carry(carrier, &offer);
        }
        self.tracks
    }

    fn carry(&mut self, carrier: usize, offer: &Offer) {
        let visit = &self.boots[carrier].visits[offer.visit];
        let parts = self.cover(visit.scale, &offer.readings);
        let to_axis = visit.curve.within(&offer.readings).and_then(|own| {
            let absence = self.tracks[&carrier].absence_at(middle(&own.xs()))?;
            Some(own.inverse().then(&absence.curve(own.xs())))
        });
        // A boot that had a scale to itself learned nothing from it.
        let Some(to_axis) = to_axis.filter(|_| parts.iter().any(|it| it.0 != carrier)) else {
            return;
        };
        for (boot, part) in parts {
            let (part, track) = (part.then(&to_axis), self.track(boot));
            // A few seconds, as between two takeovers, are often bridged better than measured.
            let x = middle(&part.xs());
            let is_better = track.absence_at(x).is_none_or(|it| part.at(x).bound < it.at(x).bound);
            if is_better || part.length() >= SHORTEST_VISIT {
                track.place(part);
            }
        }
    }

    /// Notes those readings of `scale` as dealt with, and gives the parts of visits among them.
    fn cover(&mut self, scale: Scale, readings: &Readings) -> Vec<(usize, Curve)> {
        let covered = self.covered.entry(scale).or_default();
        covered
            .insert(covered.partition_point(|it| it.start() < readings.start()), readings.clone());
        let part = |&(boot, visit): &(usize, usize)| {
            Some((boot, self.boots[boot].visits[visit].curve.within(readings)?))
        };
        let parts = Vec::from_iter(self.visitors[&scale].iter().filter_map(part));
        self.changed.extend(parts.iter().map(|part| part.0));
        parts
    }

    fn track(&mut self, boot: usize) -> &mut Track {
        self.tracks.entry(boot).or_insert_with(|| Track::new(self.wander))
    }

    fn best_offer(&mut self) -> Option<(usize, Offer)> {
        for boot in std::mem::take(&mut self.changed) {
            match self.offers_of(boot).min_by_key(|offer| offer.bound) {
                Some(offer) => self.offers.insert(boot, offer),
                None => self.offers.remove(&boot),
            };
        }
        let (&boot, _) = self.offers.iter().min_by_key(|(_, offer)| offer.bound)?;
        self.changed.insert(boot);
        self.offers.remove_entry(&boot)
    }

    fn offers_of(&self, boot: usize) -> impl Iterator<Item = Offer> {
        self.boots[boot].visits.iter().enumerate().flat_map(move |(index, visit)| {
            let covered = self.covered.get(&visit.scale).map_or(&[][..], Vec::as_slice);
            uncovered(visit.curve.ys(), covered).into_iter().filter_map(move |readings| {
                let x = visit.curve.reaching(middle(&readings)).x;
                let bound = self.tracks.get(&boot)?.absence_at(x)?.at(x).bound;
                Some(Offer { visit: index, readings, bound })
            })
        })
    }
}

fn middle(range: &Readings) -> Span {
    *range.start() + (*range.end() - *range.start()) / 2
}

/// What is left of `whole` without the parts that are `covered`, which are in order.
fn uncovered(whole: Readings, covered: &[Readings]) -> Vec<Readings> {
    let tick = Span::from_nanos(1);
    let (mut from, mut left) = (*whole.start(), Vec::new());
    for part in covered.iter().take_while(|part| part.start() <= whole.end()) {
        if *part.start() > from {
            left.push(from..=*part.start() - tick);
        }
        if part.end() >= whole.end() {
            return left;
        }
        from = from.max(*part.end() + tick);
    }
    left.push(from..=*whole.end());
    left
}
