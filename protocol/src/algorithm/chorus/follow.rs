//! What a node does with a neighbor's offer of network time.

use rand::Rng;

use super::Chorus;
use super::election::{Encounter, Event, Outcome, Situation};
use super::estimator::Measurement;
use super::offers::{Offer, Offers};
use super::rate::Votes;
use super::reference::{Heartbeat, Source};
use super::servo::Aim;
use super::stamp::{Belief, StampClock};
use super::tuning::Tuning;
use super::wire::{Announce, Service};
use crate::clock::LATEST_STEP;
use crate::context::{Context, STEP_THRESHOLD};
use crate::estimate::Estimate;
use crate::heard::Heard;
use crate::id::{LinkId, PeerId};
use crate::time::scale::{Network, Own, Peer};
use crate::time::{Skew, Span};

/// A frame with a time to offer, and what it has shown of its sender's clock.
pub(super) struct Report<'a> {
    pub heard: &'a Heard<'a>,
    pub announce: Announce<Peer>,
    pub service: Option<Service>,
    pub measurement: Measurement,
    /// The sender has lately shown that it hears us; `None` if it never has.
    pub hears_us: Option<bool>,
}

impl Report<'_> {
    fn sender(&self) -> PeerId {
        self.heard.frame.header.sender
    }

    pub fn noise(&self) -> Span {
        self.announce.noise(self.service)
    }

    fn offer(&self, cx: &Context, sigmas: i64) -> Offer {
        let (relation, model) = (&self.measurement.relation, &self.announce.model);
        let estimate =
            relation.estimate.inverse().then(&Estimate { sigma: self.noise(), ..*model });
        Offer {
            from: Some(self.sender()),
            hops: self.announce.hops.saturating_add(1),
            belief: Belief { clock: StampClock::of(cx, self.heard.link), estimate },
            slack: relation.slack + self.announce.slack(self.service, sigmas),
            blind: relation.blind,
        }
    }
}

impl Chorus {
    pub(super) fn consider(&mut self, cx: &mut Context, report: &Report<'_>) {
        let (tuning, link, sender) = (self.tuning, report.heard.link, report.sender());
        let (header, relation) = (&report.heard.frame.header, &report.measurement.relation);
        let offer = report.offer(cx, tuning.sigmas);
        let ours = self.current(cx, &self.offers.blend().belief).on(cx, offer.belief.clock);
        let time = offer.belief.estimate.line.at(ours.line.from);
        if time > LATEST_STEP {
            return;
        }
        let lead = time - ours.line.to;
        if !self.is_prompt(cx, report, lead) {
            return self.watch(cx, link, sender, report.service);
        }
        let unmoved =
            self.unmoved.get(&sender).is_some_and(|&since| cx.now - since > tuning.deaf_after);
        let encounter = Encounter {
            sender,
            reference: report.announce.reference,
            timeline: header.timeline,
            heartbeat: report.announce.heartbeat_at(header.time),
            hops: report.announce.hops,
            lead,
            tolerance: STEP_THRESHOLD + relation.estimate.sigma * 3 + relation.slack,
            proven: report.measurement.proven,
            wild: is_wild(&offer.belief.estimate, &ours, tuning),
            reachable: lead <= STEP_THRESHOLD || cx.may_advance(lead, header.timeline),
            deaf: unmoved && report.hears_us != Some(true),
            chance: cx.rng.random(),
        };
        let timeline = self.election.timeline();
        let outcome = self.decide(cx, &Event::Met(encounter));
        if matches!(outcome, Outcome::Stand | Outcome::KeepTimeBy { .. }) {
            self.unmoved.entry(sender).or_insert(cx.now);
        } else if !encounter.wild {
            self.unmoved.remove(&sender);
        }
        match outcome {
            Outcome::Nothing | Outcome::Resign => {}
            Outcome::Fellow => self.hear_fellow(cx, report, &encounter, offer, ours.sigma),
            Outcome::Watch => self.watch(cx, link, sender, report.service),
            Outcome::Stand if cx.listening => {}
            Outcome::Stand => self.links[link.0].schedule.reply(cx),
            Outcome::Follow => {
                let carried_on = header.timeline == timeline
                    && lead.abs() <= encounter.tolerance
                    && encounter.reference.source == Source::Oscillator;
                self.follow(cx, report, offer, carried_on);
            }
            Outcome::Lead => self.take_over(cx, Skew::ZERO),
            Outcome::KeepTimeBy { new_epoch } => {
                self.offers = Offers::new(Offer { from: None, hops: 0, ..offer }, tuning);
                if new_epoch {
                    self.servo.let_go();
                    self.spread_news(cx, true);
                }
                self.steer(cx);
                self.servo.agreed(cx);
            }
        }
    }

    pub(super) fn decide(&mut self, cx: &Context, event: &Event) -> Outcome {
        let situation = Situation {
            now: cx.now,
            time: cx.time(),
            listening: cx.listening,
            alone: self.servo.is_alone(cx.now),
        };
        self.election.decide(&situation, event)
    }

    /// Whether the neighbor's frames are known not to be a recording's, which would all be late.
    ///
    /// A prompt echo shows that, and so does a time that agrees with ours in one epoch. Without a
    /// key, or without a way to ask, a neighbor that has never heard us is taken at its word.
    fn is_prompt(&mut self, cx: &Context, report: &Report<'_>, lead: Span) -> bool {
        let (link, header) = (report.heard.link, &report.heard.frame.header);
        if report.measurement.prompt {
            return true;
        }
        let same_epoch = report.announce.epoch(header) == self.election.epoch();
        let bound = self.servo.bound().map_or(Span::MAX, |bound| bound.at(cx.now));
        if same_epoch && bound + lead.abs() < self.tuning.prompt / 2 {
            self.estimator.peer_mut(header.sender, link).into_iter().for_each(|peer| peer.vouch());
            return true;
        }
        let unprovable = cx.ports[link.0].profile.listen_only
            || (cx.open && !same_epoch && report.hears_us.is_none());
        // A late frame can only make its sender seem to be behind.
        unprovable || (cx.open && -lead < self.tuning.prompt / 2)
    }

    /// Takes the time of a neighbor whose reference the election has chosen.
    fn follow(&mut self, cx: &mut Context, report: &Report<'_>, offer: Offer, carried_on: bool) {
        self.offers = Offers::new(offer, self.tuning);
        self.offers.note_announcement(self.heartbeat(cx), offer.belief.estimate.sigma);
        self.votes = Votes::default();
        self.unmoved.clear();
        if carried_on {
            self.servo.carry_on(cx.now);
        } else {
            self.servo.let_go();
            (self.long_mean, self.surest) = Default::default();
        }
        self.spread_news(cx, !carried_on);
        self.servo.reference_sigma = report.announce.reference_sigma;
        self.steer(cx);
        if !cx.listening {
            self.servo.agreed(cx);
        }
        self.choose_sources(cx);
    }

    /// Exchanges more frames with a neighbor, to get to know its clock.
    pub(super) fn watch(
        &mut self,
        cx: &mut Context,
        link: LinkId,
        peer: PeerId,
        service: Option<Service>,
    ) {
        match service.filter(|_| self.needs_exchanges(cx, peer, link)) {
            Some(service) => self.links[link.0].polls.court(cx, peer, service),
            None => self.links[link.0].schedule.insist(cx),
        }
    }

    /// Passes a change of reference on. If the time itself has changed, a few more frames follow.
    pub(super) fn spread_news(&mut self, cx: &mut Context, time_changed: bool) {
        for id in cx.links() {
            let schedule = &mut self.links[id.0].schedule;
            schedule.reply(cx);
            if time_changed {
                schedule.hurry(cx);
            }
            cx.ports[id.0].directory.hurry(cx.now);
        }
    }

    pub(super) fn heartbeat(&self, cx: &Context) -> Heartbeat {
        self.election
            .heartbeat()
            .map_or_else(|| Heartbeat::at(cx.time()), |(heartbeat, _)| heartbeat)
    }

    /// A reference's belief does not age, since it is what the others are measured against.
    pub(super) fn current(&self, cx: &Context, belief: &Belief) -> Belief {
        let mut belief = *belief;
        if self.election.is_leading() {
            belief.estimate.line = belief.estimate.line.moved_to(belief.clock.now(cx));
        }
        belief
    }

    pub(super) fn steer(&mut self, cx: &mut Context) {
        let (tuning, blend) = (self.tuning, self.offers.blend());
        let (clock, estimate) = (blend.belief.clock, self.current(cx, &blend.belief).local(cx));
        let (host_blind, unseen) = match clock {
            StampClock::Local => (Span::ZERO, Span::ZERO),
            StampClock::Radio(link) => (cx.ports[link.0].radio.blind(), tuning.unlike_floors),
        };
        if self.election.is_leading() {
            let unslewed = (estimate.line.to - cx.time()).abs();
            self.servo.reference_sigma =
                clock.reading(cx, cx.now).sigma + unseen + unslewed / tuning.sigmas;
        }
        // The reference's crystal can lurch like any other.
        let blind = if self.election.is_leading() { self.blind } else { blend.blind };
        let sharper = self.shortcut.sharpened(cx, self.election.epoch(), &estimate, tuning);
        let rough = Some(sharper.unwrap_or(estimate)).filter(|it| it.skew_sigma > tuning.lurch);
        let aim = Aim {
            estimate,
            sharper: rough.and_then(|it| self.surest.lend(&it, it.skew_sigma, tuning)).or(sharper),
            margin: blend.slack + blind.max(host_blind) * tuning.blind_sigmas,
            timeline: self.election.timeline(),
            heartbeat: self.election.heartbeat().map(|(_, heard)| heard),
        };
        self.servo.steer(cx, &aim);
    }
}

/// Whether an offer runs at a rate that no sound crystal has, or may while ours is known not to.
fn is_wild(offer: &Estimate<Own, Network>, ours: &Estimate<Own, Network>, tuning: &Tuning) -> bool {
    let is_unknown = |it: &Estimate<Own, Network>| it.skew_sigma > tuning.widest_skew;
    offer.line.skew.abs() > tuning.widest_skew + tuning.fastest_utc_slew
        || (is_unknown(offer) && !is_unknown(ours))
}
