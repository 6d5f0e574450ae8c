//! A member's frame on its way from the estimator to the election.

use super::Chorus;
use super::estimator::{Basis, Observation, Observed, Relation};
use super::follow::Report;
use super::paths::medium;
use super::sources::Candidate;
use super::stamp::{Belief, OwnStamp, StampClock};
use super::wire::{Announce, Service};
use crate::context::Context;
use crate::heard::Heard;
use crate::id::LinkId;
use crate::path::PathKind;
use crate::time::Span;
use crate::time::scale::Peer;

impl Chorus {
    pub(super) fn hear(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        let (id, sender) = (heard.link, heard.frame.header.sender);
        let arrival = OwnStamp::of_arrival(cx, id, heard.stamp);
        self.estimator.heard(heard, arrival, self.is_copy(cx, heard));
        let Some(announce) = Announce::read(&heard.frame) else { return };
        let (medium, service) = (medium(cx, id), Service::read(&heard.frame));
        if let Some(service) = service.filter(|_| cx.ports[id.0].can_unicast()) {
            self.note_service(cx, heard, &announce, service);
        }
        let epoch = announce.epoch(&heard.frame.header);
        let from_reference = announce.hops == 0 && epoch == self.election.epoch();
        let views = !medium.may_relay
            || from_reference
            || self.estimator.peer_count() <= self.tuning.few_neighbors
            || self.links[id.0].polls.deals_with(sender)
            || self.path_kind(cx, sender, id) == PathKind::Direct;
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
                self.note_doubt(cx, id, &measurement.relation, service.is_some());
                if let Some(view) = measurement.relation.view.filter(|_| from_reference) {
                    let estimate = view.inverse().then(&announce.model);
                    self.shortcut.set(epoch, Belief { clock: StampClock::of(cx, id), estimate });
                }
                let hears_us = echo.map(|at| cx.now - at < self.tuning.echo_lifetime);
                self.act_on(cx, &Report { heard, announce, service, measurement, hears_us });
            }
            // Broadcasts that are held cannot prove a clock, so a node with no source asks.
            Observed::Withheld
                if service.is_some()
                    && self.links[id.0].polls.source().is_none()
                    && self.needs_exchanges(cx, sender, id) =>
            {
                self.watch(cx, id, sender, service);
            }
            Observed::Withheld => {}
            Observed::Lurched => self.recover_from_lurch(cx, id, sender),
        }
    }

    /// Nothing holds a frame on a bare radio link, so one from our own past was sent anew.
    /// Elsewhere, round trips judge common view.
    fn is_copy(&self, cx: &Context, heard: &Heard<'_>) -> bool {
        !medium(cx, heard.link).may_relay
            && heard.frame.header.timeline == cx.timeline()
            && -heard.lead > self.tuning.prompt
    }

    fn note_service(
        &mut self,
        cx: &mut Context,
        heard: &Heard<'_>,
        announce: &Announce<Peer>,
        mut service: Service,
    ) {
        let (link, header) = (&mut self.links[heard.link.0], &heard.frame.header);
        if heard.unicast {
            link.polls.hear(cx, header.sender, service, heard.answer);
        } else if link.polls.source() == Some(header.sender) {
            // Whether it has a place for us, only its answers say.
            service.full = link.sources.is_full(header.sender);
        }
        let candidate = Candidate {
            epoch: announce.epoch(header),
            slack: announce.slack(Some(service), self.tuning.sigmas),
            heartbeat: announce.heartbeat_at(header.time),
            hops: announce.hops,
            parent: announce.parent,
            service,
            heard: cx.now,
        };
        link.sources.hear(header.sender, candidate);
    }

    /// More broadcasts are of use only where they have a part in the estimate.
    fn note_doubt(&mut self, cx: &Context, link: LinkId, relation: &Relation, answers: bool) {
        let doubt = match relation.basis {
            Basis::Broadcasts if answers => return,
            Basis::Direct => relation.estimate.sigma + relation.slack / self.tuning.sigmas,
            Basis::Broadcasts | Basis::ExchangesAndView => relation.estimate.sigma,
            Basis::Exchanges => Span::ZERO,
        };
        let of_host = StampClock::of(cx, link).reading(cx, cx.now).sigma;
        self.links[link.0].schedule.note_doubt(doubt, of_host);
    }

    fn act_on(&mut self, cx: &mut Context, report: &Report<'_>) {
        let (link, header) = (report.heard.link, &report.heard.frame.header);
        let (theirs, ours) = (report.announce.epoch(header), self.election.epoch());
        // A node that is still joining serves no time, but already passes its network's on.
        let has_time = report.heard.serving || report.announce.hops > 0;
        let ripe = || {
            report.service.is_none()
                || self.is_ripe(cx, header.sender, link, &report.measurement.relation)
        };
        if has_time && ripe() {
            self.consider(cx, report);
        } else if has_time && (theirs > ours || (cx.listening && self.election.is_leading())) {
            self.watch(cx, link, header.sender, report.service);
        } else if has_time && theirs == ours {
            self.links[link.0].schedule.heard_alike(cx.now);
        } else if !cx.listening {
            self.links[link.0].schedule.reply(cx);
        }
    }
}
