//! Choosing the neighbor to exchange unicast frames with, where broadcasts are not to be trusted.

use std::collections::BTreeMap;

use super::reference::{Epoch, Heartbeat};
use super::tuning::{FEW_NEIGHBORS, STALE_HEARTBEATS};
use super::wire::Service;
use crate::id::{NodeId, PeerId};
use crate::time::{LocalTime, Span};

/// A candidate that has been silent for longer is taken for gone.
const CANDIDATE_LIFETIME: Span = Span::from_secs(60);

/// A source is left when none of its offers has counted for this long.
const BARREN_FOR: Span = Span::from_secs(20);

/// It is also left for one through which the way to the reference is this much of what it was.
const SHORTER_WAY: f64 = 0.55;

/// Or for one that is the first figure as far away, unless the whole way grows by the second.
const NEARER_SOURCE: (f64, f64) = (0.7, 1.25);

/// In a crowd, so many exchanges with a source halve the urge to leave it.
const STAKE: f64 = 20.0;

/// The neighbors on one link that take requests.
#[derive(Debug)]
pub(super) struct Sources {
    candidates: BTreeMap<PeerId, Candidate>,
    /// When the present source was chosen, or last had an offer that was taken.
    served: LocalTime,
}

/// What one of them last announced.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub epoch: Epoch,
    pub heartbeat: Heartbeat,
    pub hops: u8,
    /// What round trips leave open between it and the reference: half of their length.
    pub asymmetry: Span,
    /// See [`Announce::parent`](super::Announce::parent).
    pub parent: u16,
    pub service: Service,
    pub heard: LocalTime,
}

/// How the node stands that looks for a source.
pub(super) struct Seeker {
    pub now: LocalTime,
    pub node: NodeId,
    pub epoch: Epoch,
    pub heartbeat: Heartbeat,
    pub sigma: Span,
    /// The source that it has, and the shortest round trip there.
    pub source: Option<PeerId>,
    pub round_trip: Option<Span>,
    /// The exchanges that it has had with that source.
    pub exchanges: u32,
    /// Drawn evenly from zero to one.
    pub chance: f64,
}

impl Sources {
    pub fn new(now: LocalTime) -> Self {
        Self { candidates: BTreeMap::new(), served: now }
    }

    pub fn hear(&mut self, peer: PeerId, candidate: Candidate) {
        self.candidates.insert(peer, candidate);
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.candidates.remove(&peer);
    }

    pub fn is_full(&self, peer: PeerId) -> bool {
        self.candidates.get(&peer).is_some_and(|it| it.service.full)
    }

    pub fn served(&mut self, now: LocalTime) {
        self.served = now;
    }

    /// The source to ask. A node starts with the one nearest the reference that has room, and
    /// keeps it until another is clearly better. `distance` is a round trip by broadcast.
    pub fn best(
        &self,
        seeker: &Seeker,
        is_unreachable: impl Fn(PeerId) -> bool,
        distance: impl Fn(PeerId) -> Option<Span>,
    ) -> Option<(PeerId, Service)> {
        let eligible = || {
            let all = self.candidates.iter().map(|(&peer, it)| (peer, it));
            all.filter(|&(peer, it)| self.is_upstream(seeker, peer, it) && !is_unreachable(peer))
        };
        // Among equals each node has a favorite of its own, so that they do not all flock to one.
        let favor = |peer: PeerId| (peer.node.0 ^ seeker.node.0).wrapping_mul(0x9e37_79b1);
        let kept = eligible().find(|&(peer, it)| Some(peer) == seeker.source && !it.service.full);
        let best = match kept {
            None => eligible().min_by_key(|&(peer, it)| {
                (it.service.full, it.hops, Some(peer) != seeker.source, favor(peer))
            }),
            Some((_, present)) if !self.may_change(seeker, present) => kept,
            Some((source, present)) => {
                let better =
                    eligible().filter(|(_, it)| !it.service.full).filter_map(|(peer, it)| {
                        let alike = seeker.round_trip.map(|trip| (trip, trip));
                        let (theirs, ours) = distance(peer).zip(distance(source)).or(alike)?;
                        let nearness = theirs.as_secs_f64() / ours.as_secs_f64();
                        // Broadcasts show which is nearer, but may be far slower than exchanges.
                        let way = seeker.round_trip.unwrap_or(ours) / 2;
                        let length = (it.asymmetry + way.mul_f64(nearness)).as_secs_f64()
                            / (present.asymmetry + way).as_secs_f64();
                        self.is_worth_a_change(nearness, length).then_some((
                            (nearness * 4.0) as u8,
                            it.hops,
                            favor(peer),
                            (peer, it),
                        ))
                    });
                better.min_by_key(|it| (it.0, it.1, it.2)).map(|it| it.3).or(kept)
            }
        };
        best.map(|(peer, it)| (peer, it.service))
    }

    /// Whether a candidate has a time that we could take, and so does not have it from us.
    fn is_upstream(&self, seeker: &Seeker, peer: PeerId, it: &Candidate) -> bool {
        let useful = match Some(peer) == seeker.source {
            true => {
                // A heartbeat may wait for the next request at every hop.
                seeker.heartbeat.0 - it.heartbeat.0 <= STALE_HEARTBEATS + 1 + 2 * i64::from(it.hops)
                    && seeker.now - self.served < BARREN_FOR
            }
            false => it.service.noise < seeker.sigma,
        };
        useful
            && it.epoch == seeker.epoch
            && it.parent != seeker.node.0 as u16
            && seeker.now - it.heard < CANDIDATE_LIFETIME
    }

    /// In a crowd, a free place would draw all who could use it at once. It goes first to those
    /// who have the fewest exchanges to lose.
    fn may_change(&self, seeker: &Seeker, present: &Candidate) -> bool {
        let crowd =
            self.candidates.len().saturating_sub(FEW_NEIGHBORS) as f64 / FEW_NEIGHBORS as f64;
        let stake = 1.0 + f64::from(seeker.exchanges) / STAKE;
        // Only the places at the reference are scarce.
        seeker.chance < (1.0 + crowd * stake).powi(if present.hops <= 1 { -2 } else { -1 })
    }

    /// Both are against the present source's: the way to a candidate, and the whole way to the
    /// reference through it. Delays that add up over a mesh's hops lose the sharp features that the
    /// estimator lives on, so several short ways are better than one long one.
    fn is_worth_a_change(&self, nearness: f64, length: f64) -> bool {
        length < SHORTER_WAY || (nearness < NEARER_SOURCE.0 && length < NEARER_SOURCE.1)
    }
}

#[cfg(test)]
mod tests {
    use super::super::reference::{Reference, Source};
    use super::*;
    use crate::id::{SessionId, TimelineId};

    const EPOCH: Epoch = Epoch {
        reference: Reference { term: 1, node: NodeId(0), source: Source::Oscillator },
        timeline: TimelineId(1),
    };

    /// Hops from the reference, asymmetry, noise, and the round trip from us, in µs.
    type Neighbor = (u8, i64, i64, i64);

    /// Which of `neighbors` a node with 50 µs of noise takes. It has had nothing from the first for
    /// so many seconds.
    fn choice(neighbors: &[Neighbor], barren_s: i64) -> Option<u32> {
        let (us, now) = (Span::from_micros, LocalTime::ZERO + Span::from_secs(barren_s));
        let peer = |node| PeerId { node: NodeId(node), session: SessionId(0) };
        let mut sources = Sources::new(LocalTime::ZERO);
        for (node, &(hops, asymmetry, noise, _)) in (0..).zip(neighbors) {
            let service = Service { noise: us(noise), allowance: 64, full: false, polling: false };
            let (epoch, heartbeat, asymmetry) = (EPOCH, Heartbeat(0), us(asymmetry));
            let candidate =
                Candidate { epoch, heartbeat, hops, asymmetry, parent: 0, service, heard: now };
            sources.hear(peer(node), candidate);
        }
        let seeker = Seeker {
            now,
            node: NodeId(99),
            epoch: EPOCH,
            heartbeat: Heartbeat(0),
            sigma: us(50),
            source: Some(peer(0)),
            round_trip: None,
            exchanges: 0,
            chance: 0.5,
        };
        let distance = |peer: PeerId| Some(us(neighbors[peer.node.0 as usize].3));
        sources.best(&seeker, |_| false, distance).map(|(peer, _)| peer.node.0)
    }

    #[test]
    fn a_node_leaves_its_source_only_for_a_clearly_better_one() {
        let cases: [(&str, &[Neighbor], _, _); 7] = [
            (
                "the next in a mesh",
                &[(0, 0, 0, 3000), (1, 500, 9, 2000), (2, 1000, 9, 1000)],
                0,
                Some(2),
            ),
            ("another station", &[(0, 0, 0, 1000), (1, 500, 9, 950)], 0, Some(0)),
            ("near, but a detour", &[(0, 0, 0, 2000), (3, 1500, 9, 1000)], 0, Some(0)),
            ("near, but no better than us", &[(0, 0, 0, 2000), (1, 500, 60, 1000)], 0, Some(0)),
            ("half the way", &[(1, 500, 9, 1000), (0, 0, 0, 1000)], 0, Some(1)),
            (
                "a source with nothing to give",
                &[(1, 500, 60, 1000), (2, 1000, 9, 1000)],
                30,
                Some(1),
            ),
            ("and no other", &[(1, 500, 60, 1000)], 30, None),
        ];
        for (story, neighbors, barren_s, expected) in cases {
            assert_eq!(choice(neighbors, barren_s), expected, "{story}");
        }
    }
}
