//! What the kind of path to a neighbor means for a node: whom it asks, and what it reports.

use rand::Rng;

use super::Chorus;
use super::estimator::{Basis, Medium, Relation};
use super::sources::Seeker;
use super::stamp::StampClock;
use super::wire::Service;
use crate::context::Context;
use crate::id::{LinkId, PeerId};
use crate::path::{PathKind, PathReport};
use crate::time::Span;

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
            if !cx.ports[id.0].can_unicast() {
                continue;
            }
            let chance = cx.rng.random();
            let best =
                self.best_source(cx, id, chance).filter(|it| self.needs_exchanges(cx, it.0, id));
            let link = &mut self.links[id.0];
            if link.polls.source() != best.map(|(peer, _)| peer) {
                link.sources.served(cx.now);
            }
            link.polls.set_source(cx, best);
            link.polls.sparing =
                self.shortcut.prevails() && self.estimator.peer_count() > self.tuning.few_neighbors;
            // Those next to the reference are the ones that others look for.
            if best.is_some_and(|(peer, _)| peer.node == self.election.reference().node) {
                link.schedule.leaned_on(cx.now);
            }
        }
    }

    fn best_source(&self, cx: &Context, id: LinkId, chance: f64) -> Option<(PeerId, Service)> {
        let (link, ours) = (&self.links[id.0], self.offers.blend());
        let relation = |peer| Some(&self.estimator.peer(peer, id)?.last()?.0);
        let seeker = Seeker {
            now: cx.now,
            node: cx.id,
            epoch: self.election.epoch(),
            heartbeat: self.election.heartbeat()?.0,
            sigma: ours.belief.on(cx, StampClock::of(cx, id)).sigma,
            chance,
            source: link.polls.source(),
            round_trip: link.polls.source().and_then(|peer| relation(peer)?.round_trip),
        };
        let distance = |peer| {
            relation(peer)?
                .broadcast_trip
                .filter(|_| self.path_kind(cx, peer, id) != PathKind::Held)
        };
        link.sources.best(&seeker, |peer| link.polls.is_shunned(peer), distance)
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
