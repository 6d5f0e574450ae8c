//! Choosing the neighbor to exchange unicast frames with, where broadcasts are not to be trusted.

use super::Chorus;
use super::estimator::{Basis, Medium, Relation};
use super::reference::{Heartbeat, Reference};
use super::wire::Service;
use crate::context::Context;
use crate::id::{LinkId, PeerId, TimelineId};
use crate::path::{PathKind, PathReport};
use crate::time::{LocalTime, Span};

/// A candidate that has been silent for longer is taken for gone.
const PRESENT: Span = Span::from_secs(60);

/// A source whose heartbeat is this many seconds older than ours has lost its own.
const STALE: i64 = 4;

/// What a neighbor that takes requests last announced.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub epoch: (Reference, TimelineId),
    pub heartbeat: Heartbeat,
    pub hops: u8,
    /// See [`Announce::parent`](super::Announce::parent).
    pub parent: u16,
    pub service: Service,
    pub heard: LocalTime,
}

pub(super) fn medium(cx: &Context, link: LinkId) -> Medium {
    let options = &cx.ports[link.0].options;
    Medium { may_relay: options.unicast, expected: options.expected }
}

impl Chorus {
    pub(super) fn needs_exchanges(&self, cx: &Context, peer: PeerId, link: LinkId) -> bool {
        cx.ports[link.0].can_unicast() && self.path_kind(cx, peer, link) != PathKind::Direct
    }

    /// Whether a relation is worth acting on, or exchanges will soon give a far better one.
    pub(super) fn is_ripe(
        &self,
        cx: &Context,
        peer: PeerId,
        link: LinkId,
        relation: &Relation,
    ) -> bool {
        relation.round_trip.is_some_and(|trip| (Span::ZERO..self.tuning.held).contains(&trip))
            || relation.basis != Basis::Broadcasts
            || !self.needs_exchanges(cx, peer, link)
            || self.links[link.0].polls.is_shunned(peer)
    }

    /// Keeps each link's source, or finds a better one.
    pub(super) fn choose_sources(&mut self, cx: &mut Context) {
        for id in cx.links() {
            let best =
                self.best_source(cx, id).filter(|&(peer, _)| self.needs_exchanges(cx, peer, id));
            let link = &mut self.links[id.0];
            link.polls.set_source(cx, best);
            // Those next to the reference are the ones that others look for.
            if best.is_some_and(|(peer, _)| peer.node == self.election.reference().node) {
                link.schedule.leaned_on(cx.now);
            }
        }
    }

    /// The neighbor nearest the reference that has room for us.
    fn best_source(&self, cx: &Context, id: LinkId) -> Option<(PeerId, Service)> {
        let (link, ours) = (&self.links[id.0], self.offers.blend());
        let (heartbeat, _) = self.election.heartbeat()?;
        let epoch = (self.election.reference(), self.election.timeline());
        let current = link.polls.source();
        let is_eligible = |&(&peer, it): &(&PeerId, &Candidate)| {
            let upstream = match Some(peer) == current {
                true => heartbeat.0 - it.heartbeat.0 <= STALE && it.parent != cx.id.0 as u16,
                false => it.hops <= ours.hops && it.parent != cx.id.0 as u16,
            };
            // A better offer on another link leaves nothing to ask for.
            let useful = it.service.noise <= ours.belief.estimate.sigma || ours.slack > Span::ZERO;
            it.epoch == epoch
                && upstream
                && useful
                && cx.now - it.heard < PRESENT
                && !link.polls.is_shunned(peer)
        };
        // Among equals each node has a favorite of its own, so that they do not all flock to one.
        let favor = |peer: PeerId| (peer.node.0 ^ cx.id.0).wrapping_mul(0x9e37_79b1);
        let rank = |&(&peer, it): &(&PeerId, &Candidate)| {
            (it.service.full, it.hops, Some(peer) != current, favor(peer))
        };
        let (&peer, best) = link.candidates.iter().filter(is_eligible).min_by_key(rank)?;
        // What has been learned of one source's clock is worth a hop.
        let kept = link.candidates.get_key_value(&current.unwrap_or(peer)).filter(is_eligible);
        let kept =
            kept.filter(|(_, it)| !it.service.full && it.hops <= best.hops.saturating_add(1));
        Some(kept.map_or((peer, best.service), |(&peer, it)| (peer, it.service)))
    }

    pub(super) fn path_report(&self, cx: &Context, peer: PeerId) -> PathReport {
        let Some(neighbor) = cx.neighbors.get(peer) else { return PathReport::default() };
        let (id, link) = (neighbor.link, &self.links[neighbor.link.0]);
        let kind = match self.path_kind(cx, peer, id) {
            // Only a few neighbors are ever asked, and most share their kind of path.
            PathKind::Unknown => link.usual_path,
            kind => kind,
        };
        let last = self.estimator.peer(peer, id).and_then(|clock| clock.last());
        PathReport {
            kind,
            address: neighbor.contact(id).map(|contact| contact.address),
            round_trip: last
                .and_then(|(relation, _)| relation.round_trip)
                .map(|trip| trip.max(Span::ZERO)),
            answers: link.polls.answers(peer),
        }
    }

    pub(super) fn path_kind(&self, cx: &Context, peer: PeerId, link: LinkId) -> PathKind {
        let Medium { may_relay, expected } = medium(cx, link);
        if !may_relay {
            PathKind::Direct
        } else if cx.neighbors.get(peer).is_some_and(|neighbor| neighbor.is_routed()) {
            PathKind::Routed
        } else {
            self.estimator.peer(peer, link).map_or(expected, |clock| clock.evidence.kind(expected))
        }
    }
}
