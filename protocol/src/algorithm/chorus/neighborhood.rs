//! The node's dealings with its neighbors: measuring their clocks, and choosing when to send and
//! whom to ask. It turns frames into [`Report`]s, and takes no part in what is made of them.

use rand::Rng;

use super::estimator::{Basis, Estimator, Medium, Observation, Observed, Relation};
use super::offer::Report;
use super::polls::{Diet, Polls};
use super::reference::{Epoch, Heartbeat};
use super::schedule::SendSchedule;
use super::sources::{Candidate, Seeker, Sources};
use super::stamp::{Belief, OwnStamp, StampClock};
use super::tuning::{FEW_NEIGHBORS, HEARTBEAT, HELD, PROMPT, SIGMAS, STALE_HEARTBEATS};
use super::wire::{Announce, Service};
use crate::context::Context;
use crate::heard::Heard;
use crate::id::{LinkId, PeerId};
use crate::neighbor::{Neighbor, NeighborReport, allowed, is_weak};
use crate::path::{PathKind, PathReport};
use crate::time::scale::Peer;
use crate::time::{LocalTime, Span};

/// An echo shows for this long that the neighbor hears us.
const ECHO_LIFETIME: Span = Span::from_secs(30);

/// On a slow path, the shortest of this many round trips is unlikely to be one that was held up.
const TELLING_EXCHANGES: u32 = 4;

/// A round trip that takes longer has met more than a switch, and its delays vary widely.
const LONGEST_SWITCH: Span = Span::from_micros(250);

#[derive(Debug)]
pub(super) struct Neighborhood {
    pub estimator: Estimator,
    pub links: Vec<Link>,
}

#[derive(Debug)]
pub(super) struct Link {
    pub schedule: SendSchedule,
    pub polls: Polls,
    pub sources: Sources,
    /// Of the adapter's counter, when the estimates were begun.
    counter_epoch: u32,
    /// What frames say of the stamp clock. It changes whenever the estimates begin again.
    pub stamp_epoch: u8,
    /// The path to the last neighbor that it was known for.
    usual_path: PathKind,
}

/// What came of a frame.
#[expect(clippy::large_enum_variant, reason = "it is returned and matched at once, never stored")]
pub(super) enum Hearing<'a> {
    Report(Report<'a>),
    /// The sender's clock or ours has changed its rate or its reading.
    Shifted,
    Nothing,
}

impl Neighborhood {
    pub fn new(cx: &mut Context) -> Self {
        let ids = cx.links();
        let link = |id| Link {
            schedule: SendSchedule::new(cx, id),
            polls: Polls::new(id),
            sources: Sources::new(cx.now),
            counter_epoch: 0,
            stamp_epoch: 0,
            usual_path: PathKind::Unknown,
        };
        let links: Vec<_> = ids.map(link).collect();
        Self { estimator: Estimator::new(links.len()), links }
    }

    /// Takes a member's frame, for a node that is in `epoch`.
    pub fn hear<'a>(
        &mut self,
        cx: &mut Context,
        heard: &'a Heard<'a>,
        epoch: Epoch,
    ) -> Hearing<'a> {
        let (id, header) = (heard.link, &heard.frame.header);
        let (arrival, medium) = (OwnStamp::of_arrival(cx, id, heard.stamp), Medium::of(cx, id));
        // Nothing holds a frame on a bare radio link, so one from our own past was sent anew.
        let copy = !medium.may_relay && header.timeline == cx.timeline() && -heard.lead > PROMPT;
        let silence = if heard.unicast { Span::ZERO } else { silence(cx, header.sender) };
        self.estimator.heard(heard, arrival, copy, is_weak(silence));
        let Some(announce) = Announce::read(&heard.frame) else { return Hearing::Nothing };
        let service = Service::read(&heard.frame);
        if let Some(service) = service.filter(|_| cx.ports[id.0].can_unicast()) {
            self.links[id.0].note_service(cx, heard, &announce, service);
        }
        let views = !medium.may_relay
            || (announce.hops == 0 && announce.epoch(header) == epoch)
            || !self.is_crowded()
            || self.links[id.0].polls.deals_with(header.sender)
            || self.path_kind(cx, header.sender, id) == PathKind::Direct;
        let seen =
            Observation { now: cx.now, heard, sending: announce.sending(), arrival, medium, views };
        let (observed, peer) = self.estimator.observe(&seen);
        let (echo, path) = (peer.last_echo(), peer.evidence.kind(medium.expected));
        cx.ports[id.0].last_echo = cx.ports[id.0].last_echo.max(echo);
        if path != PathKind::Unknown {
            self.links[id.0].usual_path = path;
        }
        match observed {
            Observed::Measured(measurement) => {
                self.links[id.0].note_doubt(cx, id, &measurement.relation, service.is_some());
                let hears_us = echo.map(|at| cx.now - at < allowed(ECHO_LIFETIME, silence));
                Hearing::Report(Report { heard, announce, service, measurement, hears_us, silence })
            }
            Observed::Shifted => Hearing::Shifted,
            Observed::Withheld => {
                // Broadcasts that are held cannot prove a clock, so a node with no source asks.
                let idle = self.links[id.0].polls.source().is_none();
                if idle && service.is_some() && self.needs_exchanges(cx, header.sender, id) {
                    self.watch(cx, id, header.sender, service);
                }
                Hearing::Nothing
            }
        }
    }

    /// Whether a report is worth acting on, or exchanges will soon give a far better one.
    pub fn is_ripe(&self, cx: &Context, report: &Report<'_>) -> bool {
        let (link, relation) = (report.heard.link, &report.measurement.relation);
        // In a crowd a neighbor may be too busy to answer, or to echo, and others can be asked.
        let is_all_there_is = relation.broadcast_trip.is_some()
            || (relation.round_trip.is_none() && !self.is_crowded());
        let is_prompt =
            |it: &Relation| it.round_trip.is_some_and(|trip| (Span::ZERO..HELD).contains(&trip));
        // Then this one is likelier to doze than to be far away.
        let others_are_prompt = || {
            cx.neighbors
                .iter()
                .filter_map(|it| self.relation(it.header.sender, link))
                .any(is_prompt)
        };
        report.service.is_none()
            || is_prompt(relation)
            || relation.exchanges >= TELLING_EXCHANGES * 3
            || (relation.exchanges >= TELLING_EXCHANGES && !others_are_prompt())
            || !self.needs_exchanges(cx, report.sender(), link)
            || (self.links[link.0].polls.is_unreachable(report.sender()) && is_all_there_is)
    }

    /// Whether the node may take its time from a report. On a relayed path that must be the
    /// source's, if the source answers.
    pub fn may_use(&self, report: &Report<'_>) -> bool {
        let polls = &self.links[report.heard.link.0].polls;
        let chosen = polls.source().filter(|&source| polls.answers(source) == Some(true));
        report.measurement.relation.basis == Basis::Direct
            || chosen.is_none_or(|source| source == report.sender())
    }

    /// Exchanges more frames with a neighbor, to get to know its clock.
    pub fn watch(
        &mut self,
        cx: &mut Context,
        link: LinkId,
        peer: PeerId,
        service: Option<Service>,
    ) {
        match service.filter(|_| self.needs_exchanges(cx, peer, link)) {
            Some(service) => self.links[link.0].polls.probe(cx, peer, service),
            None => self.links[link.0].schedule.insist(cx, silence(cx, peer)),
        }
    }

    /// Passes a change of reference on. If the time itself has changed, a few more frames follow.
    pub fn spread_news(&mut self, cx: &mut Context, time_changed: bool) {
        for (link, id) in self.links.iter_mut().zip(cx.links()) {
            link.schedule.reply(cx);
            if time_changed {
                link.schedule.hurry(cx);
            }
            cx.ports[id.0].directory.hurry(cx.now);
        }
    }

    /// Keeps each link's source or finds a better one, for a follower whose time is `ours`.
    /// It `has_view` if common view with the reference is better than its exchanges.
    pub fn choose_sources(
        &mut self,
        cx: &mut Context,
        (epoch, heartbeat): (Epoch, Option<Heartbeat>),
        ours: &Belief,
        has_view: bool,
    ) {
        for id in cx.links() {
            if !cx.ports[id.0].can_unicast() {
                continue;
            }
            let (chance, source) = (cx.rng.random(), self.links[id.0].polls.source());
            let relation = source.and_then(|peer| self.relation(peer, id));
            let seeker = heartbeat.map(|heartbeat| Seeker {
                now: cx.now,
                node: cx.id,
                epoch,
                heartbeat,
                sigma: ours.on(cx, StampClock::of(cx, id)).sigma,
                chance,
                source,
                round_trip: relation.and_then(|it| it.round_trip),
                exchanges: relation.filter(|_| !has_view).map_or(0, |it| it.exchanges),
            });
            let best = seeker.as_ref().and_then(|seeker| self.best_source(cx, id, seeker));
            let diet = self.diet(id, has_view);
            cx.ports[id.0].pace.is_idle = diet == Diet::Rich;
            let link = &mut self.links[id.0];
            if source != best.map(|(peer, _)| peer) {
                link.sources.served(cx.now);
            }
            link.polls.set_source(cx, best);
            link.polls.diet = diet;
            // Those next to the reference are the ones that others look for.
            if best.is_some_and(|(peer, _)| peer.node == epoch.reference.node) {
                link.schedule.leaned_on(cx.now, Span::ZERO);
            }
        }
    }

    /// Starts afresh on a link whose counter has come into use or gone out of it, and says whether it has.
    pub fn check_counter(&mut self, cx: &mut Context, id: LinkId) -> bool {
        let epoch = cx.ports[id.0].radio.epoch();
        let changed = std::mem::replace(&mut self.links[id.0].counter_epoch, epoch) != epoch;
        if changed {
            self.restart(cx, id);
        }
        changed
    }

    /// Voids our estimates on a link, and the neighbors' estimates of us.
    pub fn restart(&mut self, cx: &mut Context, id: LinkId) {
        let link = &mut self.links[id.0];
        link.stamp_epoch = (link.stamp_epoch + 1) % 16;
        link.schedule.hurry(cx);
        self.estimator.restart(id);
    }

    pub fn next_wake(&self) -> LocalTime {
        let due = |link: &Link| link.schedule.next_wake().min(link.polls.next_wake());
        self.links.iter().map(due).fold(LocalTime::MAX, LocalTime::min)
    }

    pub fn wake(&mut self, cx: &mut Context, leading: bool) {
        for (link, id) in self.links.iter_mut().zip(cx.links()) {
            link.polls.wake(cx);
            if link.schedule.wake(cx, leading) {
                cx.send(id);
            }
        }
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.estimator.forget(peer);
        self.links.iter_mut().for_each(|link| link.sources.forget(peer));
    }

    /// Whether neighbors have been heard `since` then, and none has a clock that keeps pace with ours.
    pub fn are_all_faulty(&self, cx: &Context, since: LocalTime) -> bool {
        let lately = cx.neighbors.iter().filter(|it| it.last_heard > since);
        let mut clocks =
            lately.filter_map(|it| self.estimator.peer(it.header.sender, it.link)).peekable();
        clocks.peek().is_some() && clocks.all(|clock| clock.is_faulty())
    }

    pub fn describe(&self, cx: &Context, report: &mut NeighborReport<'_>) {
        let (sender, link) = (report.neighbor.header.sender, report.neighbor.link);
        let Some(peer) = self.estimator.peer(sender, link) else { return };
        report.faulty = peer.is_faulty();
        let hears_us = peer.last_echo().is_some_and(|at| cx.now - at < ECHO_LIFETIME);
        // In a crowd, a neighbor that hears us well may never have room to say so.
        report.hears_us =
            (hears_us || self.estimator.peer_count() < FEW_NEIGHBORS / 2).then_some(hears_us);
        let Some((relation, time)) = peer.last() else { return };
        report.offset = *time - StampClock::of(cx, link).served_at(cx, relation.estimate.line.to);
        report.skew = relation.has_rate().then(|| relation.estimate.line.skew.inverse());
    }

    pub fn path_to(&self, cx: &Context, peer: PeerId) -> PathReport {
        let Some(neighbor) = cx.neighbors.get(peer) else { return PathReport::default() };
        let (id, link) = (neighbor.link, &self.links[neighbor.link.0]);
        let (kind, relation) = (self.path_kind(cx, peer, id), self.relation(peer, id));
        PathReport {
            // Only a few neighbors are ever asked, and most share their kind of path.
            kind: if kind == PathKind::Unknown { link.usual_path } else { kind },
            address: neighbor.contact(id).map(|contact| contact.address),
            round_trip: relation.and_then(|it| it.round_trip).map(|trip| trip.max(Span::ZERO)),
            answers: link.polls.answers(peer),
            congested: link.polls.asks(peer) && relation.is_some_and(|it| it.congested),
        }
    }

    /// How many exchanges the members on a link need, by those that this node deals with.
    fn diet(&self, link: LinkId, has_view: bool) -> Diet {
        let partners = self.links[link.0].polls.partners();
        let is_noisy = partners.filter_map(|it| self.relation(it, link)).map(|it| {
            it.basis == Basis::Exchanges && it.round_trip.is_some_and(|trip| trip > LONGEST_SWITCH)
        });
        match self.is_crowded() {
            true if has_view => Diet::Sparing,
            true if is_noisy.reduce(|a, b| a && b) == Some(true) => Diet::Rich,
            _ => Diet::Usual,
        }
    }

    fn is_crowded(&self) -> bool {
        self.estimator.peer_count() > FEW_NEIGHBORS
    }

    fn relation(&self, peer: PeerId, link: LinkId) -> Option<&Relation> {
        Some(&self.estimator.peer(peer, link)?.last()?.0)
    }

    fn best_source(&self, cx: &Context, id: LinkId, seeker: &Seeker) -> Option<(PeerId, Service)> {
        let link = &self.links[id.0];
        let distance = |peer| {
            let trip = self.relation(peer, id)?.broadcast_trip;
            trip.filter(|_| self.path_kind(cx, peer, id) != PathKind::Held)
        };
        let best = link.sources.best(seeker, |peer| link.polls.is_unreachable(peer), distance);
        best.filter(|&(peer, _)| self.needs_exchanges(cx, peer, id))
    }

    /// Broadcasts are enough only on a direct path, and only while they come.
    fn needs_exchanges(&self, cx: &Context, peer: PeerId, link: LinkId) -> bool {
        let is_heard = |it: &Neighbor| it.is_heard_since(cx.now - HEARTBEAT * STALE_HEARTBEATS);
        cx.ports[link.0].can_unicast()
            && (self.path_kind(cx, peer, link) != PathKind::Direct
                || !cx.neighbors.get(peer).is_some_and(is_heard))
    }

    fn path_kind(&self, cx: &Context, peer: PeerId, link: LinkId) -> PathKind {
        let Medium { may_relay, expected } = Medium::of(cx, link);
        if !may_relay {
            PathKind::Direct
        } else if cx.neighbors.get(peer).is_some_and(|neighbor| neighbor.is_routed()) {
            PathKind::Routed
        } else {
            self.estimator.peer(peer, link).map_or(expected, |clock| clock.evidence.kind(expected))
        }
    }
}

impl Link {
    fn note_service(
        &mut self,
        cx: &mut Context,
        heard: &Heard<'_>,
        announce: &Announce<Peer>,
        mut service: Service,
    ) {
        let header = &heard.frame.header;
        if heard.unicast {
            self.polls.hear(cx, header.sender, service, heard.answer);
        } else if self.polls.source() == Some(header.sender) {
            // Whether it has a place for us, only its answers say.
            service.full = self.sources.is_full(header.sender);
        }
        let candidate = Candidate {
            epoch: announce.epoch(header),
            asymmetry: announce.asymmetry(Some(service)),
            heartbeat: announce.heartbeat_at(header.time),
            hops: announce.hops,
            parent: announce.parent,
            service,
            heard: cx.now,
        };
        self.sources.hear(header.sender, candidate);
    }

    /// More broadcasts are of use only where they have a part in the estimate.
    fn note_doubt(&mut self, cx: &Context, id: LinkId, relation: &Relation, answers: bool) {
        let doubt = match relation.basis {
            Basis::Broadcasts if answers => return,
            Basis::Direct => relation.estimate.sigma + relation.asymmetry / SIGMAS,
            Basis::Broadcasts | Basis::ExchangesAndView => relation.estimate.sigma,
            Basis::Exchanges => Span::ZERO,
        };
        self.schedule.note_doubt(doubt, StampClock::of(cx, id).reading(cx, cx.now).sigma);
    }
}

fn silence(cx: &Context, peer: PeerId) -> Span {
    cx.neighbors.get(peer).map_or(Span::ZERO, Neighbor::silence)
}
