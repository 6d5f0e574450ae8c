//! Weighing the offer of a neighbor that has the same reference.

use super::Chorus;
use super::election::{Encounter, Event, Outcome};
use super::estimator::Basis;
use super::follow::Report;
use super::offers::Offer;
use super::rate::Rate;
use crate::context::Context;
use crate::estimate::Estimate;
use crate::id::{LinkId, PeerId};
use crate::time::{LocalTime, Skew, Span};

impl Chorus {
    pub(super) fn hear_fellow(
        &mut self,
        cx: &mut Context,
        report: &Report<'_>,
        met: &Encounter,
        offer: Offer,
        our_sigma: Span,
    ) {
        let (tuning, announce, blend) = (self.tuning, &report.announce, *self.offers.blend());
        self.adjust_schedule(cx, report, met);
        self.blind += (offer.blind - self.blind) / tuning.blind_memory;
        if blend.hops <= 1 {
            let rate = Rate::of(&announce.model);
            self.votes.hear(cx.now, Some(met.sender), announce.stamp_epoch, rate, tuning);
        }

        // A neighbor that contradicts us shows that somebody's bound is broken. It is believed if it
        // stands between us and the reference, or when nobody else has spoken for a while.
        let noise = (our_sigma + offer.belief.estimate.sigma) * tuning.sigmas + tuning.resolution;
        let unseen = offer.slack + blend.slack + offer.blind.max(blend.blind) * tuning.blind_sigmas;
        let contradicts = met.lead.abs() > noise + unseen;
        // No delay can make a neighbor seem to be ahead.
        let credible = met.proven && -met.lead <= tuning.largest_slew;
        if contradicts && credible {
            self.servo.alarm(cx.now, met.lead.abs());
            self.steer(cx);
        }
        let is_source = blend.from == Some(met.sender);
        let overrules = contradicts && credible && (is_source || announce.hops < blend.hops);
        let believed = !contradicts || overrules || self.election.is_starved(cx.now);
        if !self.election.is_leading() && believed && met.reachable {
            let upsets = overrules || (is_source && self.offers.collapses(cx, &offer));
            if upsets {
                let Estimate { sigma, skew_sigma, .. } = offer.belief.estimate;
                self.offers.doubt(cx, sigma + met.lead.abs() / tuning.sigmas, skew_sigma);
            }
            if self.offers.is_feasible(met.heartbeat, report.noise()) {
                let is_better = upsets || report.noise() < our_sigma;
                let taken = self.take_offer(cx, report, met, offer, is_better);
                let sigma =
                    if taken { self.offers.blend().belief.estimate.sigma } else { our_sigma };
                self.offers.note_announcement(self.heartbeat(cx), sigma);
            } else if upsets {
                self.steer(cx);
            }
        }
        if met.lead.abs() <= met.tolerance && !cx.listening {
            self.servo.agreed(cx);
        }
    }

    /// Doubts all that rests on a neighbor's clock or on ours, since one of the two has lurched.
    pub(super) fn recover_from_lurch(&mut self, cx: &mut Context, link: LinkId, peer: PeerId) {
        self.lurches.insert(peer, cx.now);
        if cx.now >= self.next_owning
            && self.lurched_against_many(cx.now)
            && self.decide(cx, &Event::Lurched) == Outcome::Lead
        {
            // No estimate of this clock from before may find its way into the new epoch.
            self.next_owning = cx.now + self.tuning.rate_memory;
            self.owned_lurches = self.owned_lurches.wrapping_add(1);
            cx.links().for_each(|link| self.estimator.restart(link));
            self.take_over(cx, Skew::ZERO);
        }
        let (rate, sigmas) = (self.tuning.largest_lurch, self.tuning.sigmas);
        let apart = self.tuning.alarm_lasts * rate;
        let is_source = self.offers.has_one_from(peer);
        if is_source {
            self.offers.doubt(cx, apart / sigmas, Skew::from_ppm(rate.as_ppm() / sigmas as f64));
        }
        if is_source || self.election.is_leading() {
            self.servo.alarm(cx.now, apart);
            self.steer(cx);
        }
        self.links[link.0].schedule.hurry(cx);
    }

    /// Whether the clock that has lurched is likely to be ours. In a crowd, a few alarms are chance.
    fn lurched_against_many(&self, now: LocalTime) -> bool {
        let (tuning, neighbors) = (self.tuning, self.estimator.peer_count());
        let lately = self.lurches.values().filter(|&&at| now - at < tuning.alarm_lasts * 2);
        lately.count() >= neighbors.min(2).max(neighbors / tuning.few_neighbors)
    }

    fn adjust_schedule(&mut self, cx: &mut Context, report: &Report<'_>, met: &Encounter) {
        let cut_off = self.heartbeat(cx).0 - met.heartbeat.0 > self.tuning.cut_off_heartbeats;
        let schedule = &mut self.links[report.heard.link.0].schedule;
        if report.announce.parent == cx.id.0 as u16 {
            schedule.leaned_on(cx.now);
        }
        if report.announce.wants_frames {
            schedule.asked_for_frames(cx.now);
        }
        match (report.heard.unicast, cut_off || met.lead.abs() > met.tolerance) {
            (true, _) => {}
            (false, true) => schedule.reply(cx),
            (false, false) => schedule.heard_alike(cx.now),
        }
    }

    /// Takes a feasible offer's heartbeat, and says whether it took its time too. That must be
    /// better than ours, and on a relayed path it must be the chosen source's.
    fn take_offer(
        &mut self,
        cx: &mut Context,
        report: &Report<'_>,
        met: &Encounter,
        offer: Offer,
        is_better: bool,
    ) -> bool {
        let _ = self.decide(cx, &Event::Heartbeat { heartbeat: met.heartbeat, hops: offer.hops });
        let link = &mut self.links[report.heard.link.0];
        let chosen = link.polls.source().filter(|&it| link.polls.answers(it) == Some(true));
        let direct = report.measurement.relation.basis == Basis::Direct;
        if !is_better || !(direct || chosen.is_none_or(|source| source == met.sender)) {
            return false;
        }
        if chosen == Some(met.sender) {
            link.sources.served(cx.now);
            self.offers.discard(|from| link.sources.has(from));
        }
        self.offers.add(cx, offer);
        self.servo.reference_sigma = report.announce.reference_sigma;
        self.steer(cx);
        true
    }
}
