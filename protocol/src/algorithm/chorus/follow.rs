//! What a node does with a neighbor's report of network time.

use super::Chorus;
use super::lead::Role;
use super::offers::{CONTRADICTION, Offer, Offers};
use super::reference::{Encounter, LARGEST_YIELD, Outcome, Source};
use super::stamp::{Belief, StampClock};
use super::wire::Standing;
use crate::clock::LATEST_STEP;
use crate::context::{Context, STEP_THRESHOLD};
use crate::estimate::Estimate;
use crate::id::{LinkId, PeerId, TimelineId};
use crate::time::scale::Peer;
use crate::time::{Skew, Span};

/// A neighbor whose pulse is this many seconds older than ours is cut off, but for us.
const STARVED: i16 = 3;

/// A neighbor that keeps to a weaker reference for this long does not hear the network.
const DEAF_AFTER: Span = Span::from_secs(8);

/// How far the rates of two references on one timeline may differ unnoticed.
const CARRIED_RATE: Skew = Skew::from_ppm(1.0);

/// How much two like hosts' fastest stamps differ, in the step from radio to host. No frame shows it.
const UNLIKE_FLOORS: Span = Span::from_micros(3);

/// A sound frame of a neighbor that serves time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Report {
    pub link: LinkId,
    pub sender: PeerId,
    pub timeline: TimelineId,
    pub standing: Standing<Peer>,
    pub offer: Offer,
    /// The part of the offer's doubt that lies between the neighbor and us.
    pub pair_sigma: Span,
    /// The neighbor's clock has been watched long enough to step by.
    pub proven: bool,
}

impl Chorus {
    pub(super) fn consider(&mut self, cx: &mut Context, report: &Report) {
        let theirs = report.offer.belief;
        let ours = self.offers.belief().on(cx, theirs.clock);
        let time = theirs.estimate.line.at(ours.line.from);
        if time > LATEST_STEP {
            return;
        }
        // A reference that has rebooted has the same name, on another timeline.
        let rank =
            (report.standing.reference, report.timeline).cmp(&(self.reference, self.timeline));
        let encounter = Encounter {
            outranked: rank.is_gt(),
            lead: time - ours.line.to,
            tolerance: STEP_THRESHOLD + report.pair_sigma * 3,
            proven: report.proven,
            searching: cx.listening && self.role.is_leading(),
            returning: self.servo.is_alone(cx.now) && report.timeline == self.timeline,
        };
        if rank.is_eq() {
            self.note_unmoved(cx, report.sender, false);
            return self.hear_fellow(cx, report, &encounter, ours.sigma);
        }
        let outcome = encounter.outcome();
        let unmoved_for = self.note_unmoved(cx, report.sender, outcome == Outcome::Stand);
        match outcome {
            Outcome::Follow => self.follow(cx, report, &encounter),
            Outcome::Overrule if cx.listening => {}
            Outcome::Overrule => self.take_lead(cx, report.standing.reference, Source::Oscillator),
            Outcome::Watch => self.links[report.link.0].pace.insist(cx),
            Outcome::Stand if unmoved_for > DEAF_AFTER => self.hear_deaf(cx, report, &encounter),
            Outcome::Stand if cx.listening => {}
            Outcome::Stand => self.links[report.link.0].pace.reply(cx),
        }
    }

    /// Takes the report of a neighbor with the same reference.
    fn hear_fellow(
        &mut self,
        cx: &mut Context,
        report: &Report,
        encounter: &Encounter,
        our_sigma: Span,
    ) {
        let pace = &mut self.links[report.link.0].pace;
        let close = encounter.lead.abs() <= encounter.tolerance;
        if !close && !report.proven {
            return pace.insist(cx);
        }
        if report.standing.parent == cx.id.0 as u16 {
            pace.leaned_on(cx.now);
        }
        self.role.hear_pulse(cx.now, report.standing.pulse, report.offer.hops);
        if self.role.pulse(cx).wrapping_sub(report.standing.pulse) as i16 > STARVED || !close {
            pace.reply(cx);
        } else {
            pace.heard_alike(cx.now);
        }

        if report.sender.node == self.reference.node && report.standing.hops > 0 && !cx.listening {
            // The reference has restarted, and follows now.
            return self.take_lead(cx, self.reference, Source::Oscillator);
        }
        if -encounter.lead > LARGEST_YIELD {
            // Too far behind to wait for. If that is all there is, it must step up to us.
            if self.servo.is_starved(cx.now) && !cx.listening {
                self.take_lead(cx, self.reference, Source::Oscillator);
            }
            return;
        }

        // Time flows only from less doubt to more, so it cannot go round in a circle.
        let upstream = !self.role.is_leading() && report.standing.model.sigma < our_sigma;
        // A neighbor that contradicts the others is broken, or its frames come through a relay.
        // It is believed only when nobody else has spoken for a while.
        let plausible = encounter.lead.abs()
            <= (our_sigma + report.offer.belief.estimate.sigma) * CONTRADICTION
            || (close && self.offers.has_one_from(report.sender))
            || self.servo.is_starved(cx.now);
        if upstream && plausible && cx.may_advance(encounter.lead, report.timeline) {
            self.offers.add(cx, report.offer);
            self.servo.set_reference_sigma(report.standing.reference_sigma);
            self.servo.informed(cx.now);
            self.steer(cx);
        }
        if close && !cx.listening {
            self.servo.agreed(cx, self.role.is_leading());
        }
    }

    /// Takes over a neighbor's reference.
    fn follow(&mut self, cx: &mut Context, report: &Report, encounter: &Encounter) {
        if !cx.may_advance(encounter.lead, report.timeline) {
            return;
        }
        let carried_on = report.timeline == self.timeline
            && encounter.lead.abs() <= encounter.tolerance
            && report.standing.reference.source == Source::Oscillator;
        if carried_on {
            let belief = self.belief_under(cx, report, encounter.lead);
            self.offers = Offers::new(Offer { from: None, belief, ..report.offer });
            self.offers.add(cx, report.offer);
        } else {
            self.offers = Offers::new(report.offer);
        }
        self.reference = report.standing.reference;
        self.role = Role::following(cx, report.standing.pulse, report.offer.hops);
        self.timeline = report.timeline;
        self.announce(cx, !carried_on);
        self.servo.set_reference_sigma(report.standing.reference_sigma);
        self.servo.informed(cx.now);
        self.steer(cx);
        if !cx.listening {
            self.servo.agreed(cx, false);
        }
    }

    /// What our belief is worth under a new reference that had the same time as we did, give or
    /// take both our errors. It may be more than this neighbor, which happened to be first, can tell us.
    fn belief_under(&self, cx: &Context, report: &Report, lead: Span) -> Belief {
        let clock = self.offers.belief().clock;
        let (ours, offered) =
            (self.offers.belief().on(cx, clock), report.offer.belief.on(cx, clock));
        let theirs = report.standing.model;
        // A restarted node knows how far off it can be, while its first exchange is a poor one.
        let gap = match self.servo.inherited_bound(cx.now) {
            Some(bound) if lead.abs() <= bound + offered.sigma * CONTRADICTION => bound / 4,
            _ => lead.abs().max(offered.sigma / 4),
        };
        let turn = (ours.line.skew - offered.line.skew).abs().as_ppm();
        let skew_sigma = (turn - 3.0 * offered.skew_sigma.as_ppm())
            .max(turn.min(CARRIED_RATE.as_ppm()))
            .max(2.0 * ours.skew_sigma.as_ppm())
            .max(theirs.skew_sigma.as_ppm());
        let sigma = gap.max(ours.sigma * 2).max(theirs.sigma * 2);
        Belief {
            clock,
            estimate: Estimate { sigma, skew_sigma: Skew::from_ppm(skew_sigma), ..ours },
        }
    }

    /// A neighbor that hears none of us can never follow. So one of us follows it, and leads the rest.
    fn hear_deaf(&mut self, cx: &mut Context, report: &Report, encounter: &Encounter) {
        let ours = self.role == Role::Leading { deaf_neighbor: Some(report.sender) };
        let hears_us = self.peers.get(&report.sender).is_some_and(|peer| peer.hears_us(cx.now));
        let free = self.reference.source == Source::Oscillator && !hears_us;
        if !(ours || free)
            || -encounter.lead > LARGEST_YIELD
            || !cx.may_advance(encounter.lead, report.timeline)
        {
            return;
        }
        self.offers = Offers::new(Offer { from: None, hops: 0, ..report.offer });
        if !ours || self.timeline != report.timeline {
            self.timeline = report.timeline;
            self.take_lead(cx, self.reference, Source::DeafNeighbor);
            self.role = Role::Leading { deaf_neighbor: Some(report.sender) };
        }
        self.servo.informed(cx.now);
        self.steer(cx);
        self.servo.agreed(cx, true);
    }

    /// Notes whether a neighbor keeps to a weaker reference, and returns for how long it has.
    fn note_unmoved(&mut self, cx: &Context, sender: PeerId, unmoved: bool) -> Span {
        let Some(peer) = self.peers.get_mut(&sender) else { return Span::ZERO };
        peer.unmoved_since = unmoved.then(|| peer.unmoved_since.unwrap_or(cx.now));
        peer.unmoved_since.map_or(Span::ZERO, |since| cx.now - since)
    }

    /// Passes a change of reference on. If the time itself has changed, a few more frames follow.
    pub(super) fn announce(&mut self, cx: &mut Context, time_changed: bool) {
        for link in &mut self.links {
            link.pace.reply(cx);
            if time_changed {
                link.pace.hurry(cx);
            }
        }
    }

    pub(super) fn steer(&mut self, cx: &mut Context) {
        let belief = self.offers.belief();
        let target = self.role.model(belief, cx, belief.clock);
        let mut target = Belief { estimate: target, ..*belief }.local(cx);
        let host_sigma = belief.clock.reading(cx, cx.now).sigma;
        if self.timeline == cx.timeline() && !cx.listening && !self.role.is_leading() {
            target = self.servo.held_against(&target, host_sigma);
        }
        if self.role.is_leading() {
            let unslewed = (target.line.to - cx.time()).abs();
            let unseen = if belief.clock == StampClock::Local { Span::ZERO } else { UNLIKE_FLOORS };
            self.servo.set_reference_sigma(host_sigma + unseen + unslewed / 4);
        }
        self.servo.steer(cx, &target, self.timeline, !self.role.is_leading());
    }
}
