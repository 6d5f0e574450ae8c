//! Taking over the rate of a faster clock.
//!
//! A node that copied every faster rate would also copy back its own, with each measurement's
//! error on top, and the network would speed up without end. So a rate names the oscillator that
//! it stems from, and flows only away from it.

use std::collections::BTreeMap;

use super::wire::{Rate, Report, as_peer_time};
use crate::clock::MAX_SLOPE;
use crate::config::{RateRatio, RateSource, Variants};
use crate::id::{NodeId, PeerId};
use crate::time::scale::Peer;
use crate::time::{LocalTime, Skew, Span, Time};

/// A rate that has been copied this often is going round in a loop.
const MAX_HOPS: u8 = 64;

/// A measurement spans up to twice this many of the shortest baselines. A longer one would lag
/// behind oscillators that wander.
const BASELINES: i64 = 16;

#[derive(Debug)]
pub(super) struct Rates {
    own: Rate,
    pub variants: Variants,
    started: LocalTime,
    shortest_baseline: Span,
    /// The rate in use, if it is not our oscillator's, and the neighbor that it came from.
    adopted: Option<(Rate, PeerId)>,
    peers: BTreeMap<PeerId, Baseline>,
}

/// Reference packets that a neighbor heard too, as stamped by both oscillators.
#[derive(Debug)]
struct Baseline {
    start: (Time<Peer>, LocalTime),
    next_start: (Time<Peer>, LocalTime),
    /// How much faster the neighbor's oscillator runs.
    skew: Option<Skew>,
}

impl Rates {
    pub fn new(id: NodeId, shortest_baseline: Span, started: LocalTime) -> Self {
        let own = Rate { slope: Skew::ZERO, source: id, hops: 0 };
        Self {
            own,
            variants: Variants::default(),
            started,
            shortest_baseline,
            adopted: None,
            peers: BTreeMap::new(),
        }
    }

    pub fn in_use(&self) -> Rate {
        self.adopted.map_or(self.own, |(rate, _)| rate)
    }

    /// What a beacon tells of our oscillator at `local`.
    pub fn raw(&self, local: LocalTime) -> Time<Peer> {
        match self.variants.rate_ratio {
            RateRatio::Baseline => as_peer_time(local),
            RateRatio::SinceStart => Time::ZERO + (local - self.started),
        }
    }

    pub fn skew_of(&self, peer: PeerId) -> Option<Skew> {
        self.peers.get(&peer)?.skew
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.peers.remove(&peer);
    }

    /// Takes a neighbor's report of a reference that came here at `arrival`, when its clock was
    /// `lead` ahead of ours. Returns the slope to run at, if that changes.
    pub fn learn(
        &mut self,
        peer: PeerId,
        report: &Report,
        arrival: LocalTime,
        lead: Span,
    ) -> Option<Skew> {
        let skew = self.measure(peer, (report.raw, arrival))?;
        let (ours, theirs) = (self.in_use(), report.rate);
        let offer =
            Rate { slope: skew.then(theirs.slope), hops: theirs.hops.saturating_add(1), ..theirs };
        if self.variants.rate_source == RateSource::AnyBeacon {
            return (lead > Span::ZERO).then(|| {
                let slope = offer.slope.limited_to(MAX_SLOPE);
                self.adopted = Some((Rate { slope, ..offer }, peer));
                slope
            });
        }
        let sound = offer.source != self.own.source
            && offer.hops <= MAX_HOPS
            && (Skew::ZERO..=MAX_SLOPE).contains(&offer.slope);
        let better = match offer.source == ours.source {
            true => theirs.hops < ours.hops,
            false => offer.slope > ours.slope,
        };
        let correction = self.adopted.is_some_and(|(_, from)| from == peer);
        (correction || sound && better).then(|| {
            self.adopted = sound.then_some((offer, peer));
            self.in_use().slope
        })
    }

    fn measure(&mut self, peer: PeerId, stamps: (Time<Peer>, LocalTime)) -> Option<Skew> {
        let first = Baseline { start: stamps, next_start: stamps, skew: None };
        let baseline = self.peers.entry(peer).or_insert(first);
        if self.variants.rate_ratio == RateRatio::SinceStart {
            let (theirs, ours) = (stamps.0.since_origin(), stamps.1 - self.started);
            baseline.skew = (ours > Span::ZERO).then(|| Skew::gaining(theirs - ours, ours));
            return baseline.skew;
        }
        if stamps.1 - baseline.next_start.1 > self.shortest_baseline * BASELINES {
            baseline.start = std::mem::replace(&mut baseline.next_start, stamps);
        }
        let (theirs, ours) = (stamps.0 - baseline.start.0, stamps.1 - baseline.start.1);
        baseline.skew =
            Some((ours >= self.shortest_baseline).then(|| Skew::gaining(theirs - ours, ours))?);
        baseline.skew
    }
}
