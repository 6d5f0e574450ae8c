//! `chorus`: meshtime's own algorithm. docs/chorus.md says what it promises.
//!
//! Each node measures how its neighbors' *unadjusted* clocks run against its own, and each frame
//! says what its sender takes network time to be on that clock. No correction feeds back into a
//! measurement, so errors add along a path and do not grow. A frame passes through these parts:
//!
//! 1. The `neighborhood` gives it to the `estimator`, and an `offer` of network time comes out.
//! 2. The `election` says whether that is of the node's own epoch, or begins a new one.
//! 3. `select` picks one offer to be the parent, which alone is passed on, and blends the best few.
//! 4. The blend updates the `state`, which outlasts takeovers and the radios' counters.
//! 5. The `discipline` steers the clock to the state, and works out the `bound`.
//!
//! The reference has no parent: its `timescale` is its own oscillator or UTC, and `votes` guard the
//! rate against its crystal. `schedule` says when to broadcast, `sources` whom to ask where
//! broadcasts are not to be trusted, and `polls` when.

mod bound;
mod compat;
mod discipline;
mod election;
mod estimator;
mod neighborhood;
mod offer;
mod polls;
mod reference;
mod schedule;
mod select;
mod sources;
mod stamp;
mod state;
mod timescale;
mod tuning;
mod votes;
mod wire;
mod witness;

use std::collections::BTreeMap;

#[allow(deprecated)]
pub use compat::{Sighting, Standing};
use rand::Rng;
pub use reference::{Reference, Source};
pub use stamp::Quality;
pub use wire::{Announce, FrameName, FrameStamp};
pub(crate) use witness::{Promise, Witness};

use self::discipline::{Discipline, Input};
use self::election::{Election, Encounter, Event, Outcome, Situation};
use self::neighborhood::{Hearing, Neighborhood};
use self::offer::{Offer, Report};
use self::reference::Heartbeat;
use self::select::Selection;
use self::stamp::{Belief, OwnStamp, StampClock};
use self::timescale::FASTEST_UTC_SLEW;
use self::tuning::{
    ALARM_LASTS, ALONE_AFTER, HEARTBEAT, LARGEST_RATE_STEP, LARGEST_SLEW, LONGEST_HOLD, PROMPT,
    SIGMAS, STALE_HEARTBEATS, WIDEST_SKEW,
};
use self::votes::{Rate, Votes};
use self::wire::STAMP_LEN;
use super::{Algorithm, Heard, Room, Sent};
use crate::clock::LATEST_STEP;
use crate::config::Start;
use crate::context::{Context, ErrorBound, PATIENCE, STEP_THRESHOLD};
use crate::decision::Decision;
use crate::estimate::{Estimate, Line, Times};
use crate::frame::{FieldKind, FrameWriter};
use crate::id::{EpochId, LinkId, NodeId, PeerId};
use crate::link::{ForeignBeacon, SendStamp};
use crate::neighbor::{NeighborReport, allowed, is_weak};
use crate::path::PathReport;
use crate::radio_clock::{CounterFault, Stamp};
use crate::time::scale::{Local, Network, Own, Utc};
use crate::time::{LocalTime, Skew, Span, Time};

/// The most stamps in a unicast frame.
const UNICAST_STAMPS: usize = 4;

/// A neighbor that keeps to a weaker reference for this long does not hear the network.
const DEAF_AFTER: Span = Span::from_secs(8);

/// Between a radio and its host, as a sigma: no two hosts' fastest stamps are equally late.
const UNLIKE_FLOORS: Span = Span::from_micros(3);

/// A send report is worth no more than the way from the host's clock to the radio's. Neighbors
/// cannot know that doubt, so a host with more than this keeps its reports back.
const REPORTABLE: Span = Span::from_micros(80);

#[derive(Debug)]
pub(super) struct Chorus {
    neighborhood: Neighborhood,
    election: Election,
    selection: Selection,
    discipline: Discipline,
    votes: Votes,
    /// The mean [`Offer::lag`] of the neighbors. The reference's crystal can step like any other.
    usual_lag: Span,
    /// Since when each neighbor has kept to a reference that ours should have displaced.
    unmoved: BTreeMap<PeerId, LocalTime>,
    /// UTC by this host's system clock, if the node is an anchor.
    utc: Option<Estimate<Local, Utc>>,
    next_review: LocalTime,
}

impl Chorus {
    pub fn new(start: &Start, cx: &mut Context) -> Self {
        let skew = cx.clock().model().slope;
        let own = Estimate::exact(Line { from: cx.now, to: cx.time(), skew });
        let resumed = start.resumed.is_some();
        Self {
            neighborhood: Neighborhood::new(cx),
            election: Election::new(cx.id, cx.timeline(), (cx.now, cx.rng.random()), resumed),
            selection: Selection::new(Offer::own(Belief::from_local(&own))),
            discipline: Discipline::new(&own, cx.timeline(), start.resumed),
            votes: Votes::new(cx.now, !resumed && skew != Skew::ZERO),
            usual_lag: Span::ZERO,
            unmoved: BTreeMap::new(),
            utc: None,
            next_review: cx.now,
        }
    }

    /// Takes a report as far as the election, unless more frames must pass first.
    fn consider(&mut self, cx: &mut Context, report: &Report<'_>) {
        let (link, sender, ours) = (report.heard.link, report.sender(), self.election.epoch());
        // A node that is still joining serves no time, but already passes its network's on.
        let has_time = report.heard.serving || report.announce.hops > 0;
        let searching = cx.listening && self.election.is_leading();
        if has_time && (report.epoch() == ours || self.neighborhood.is_ripe(cx, report)) {
            self.meet(cx, report);
        } else if has_time && (report.epoch() > ours || searching) {
            self.neighborhood.watch(cx, link, sender, report.service);
        } else if !cx.listening {
            self.neighborhood.links[link.0].schedule.reply(cx);
        }
    }

    /// Sets a neighbor's time against ours, and does what the election makes of that.
    fn meet(&mut self, cx: &mut Context, report: &Report<'_>) {
        let (link, sender, offer) = (report.heard.link, report.sender(), report.offer(cx));
        let (relation, timeline) = (&report.measurement.relation, report.epoch().timeline);
        let ours = self.belief(cx).on(cx, offer.belief.clock);
        let time = offer.belief.estimate.line.at(ours.line.from);
        if time > LATEST_STEP {
            return;
        }
        let lead = time - ours.line.to;
        if !self.is_prompt(cx, report, lead) {
            return self.neighborhood.watch(cx, link, sender, report.service);
        }
        let unmoved = self.unmoved.get(&sender).map_or(Span::ZERO, |&since| cx.now - since);
        let met = Encounter {
            sender,
            reference: report.announce.reference,
            timeline,
            heartbeat: offer.heartbeat,
            hops: report.announce.hops,
            silence: offer.silence,
            lead,
            tolerance: STEP_THRESHOLD + relation.estimate.sigma * 3 + relation.asymmetry,
            proven: report.measurement.proven,
            wild: is_wild(&offer.belief.estimate, &ours),
            we_are_wild: is_wild(&ours, &offer.belief.estimate),
            reachable: lead <= STEP_THRESHOLD || cx.may_advance(lead, timeline),
            deaf: unmoved > allowed(DEAF_AFTER, report.silence) && report.hears_us != Some(true),
            chance: cx.rng.random(),
        };
        let carries_on = timeline == self.election.timeline()
            && lead.abs() <= met.tolerance
            && met.reference.source == Source::Oscillator;
        let outcome = self.decide(cx, &Event::Met(met));
        if matches!(outcome, Outcome::Stand | Outcome::KeepTimeBy { .. }) {
            self.unmoved.entry(sender).or_insert(cx.now);
        } else if !met.wild {
            self.unmoved.remove(&sender);
        }
        match outcome {
            Outcome::Nothing | Outcome::Resign => {}
            Outcome::SameEpoch => self.weigh(cx, report, &met, offer, ours.sigma),
            Outcome::Watch => self.neighborhood.watch(cx, link, sender, report.service),
            Outcome::Stand if cx.listening => {}
            Outcome::Stand => self.neighborhood.links[link.0].schedule.answer(cx, report.silence),
            Outcome::Lead => self.take_over(cx, Skew::ZERO),
            Outcome::Follow => {
                self.unmoved.clear();
                self.begin_epoch(cx, offer, carries_on);
                self.steer(cx);
                if !cx.listening {
                    self.discipline.agreed(cx, report.silence);
                }
                self.choose_sources(cx);
            }
            Outcome::KeepTimeBy { new_epoch } => {
                let own = Offer { from: None, hops: 0, silence: Span::ZERO, ..offer };
                match new_epoch {
                    true => self.begin_epoch(cx, own, false),
                    false => self.selection = Selection::new(own),
                }
                self.steer(cx);
                self.discipline.agreed(cx, report.silence);
            }
        }
    }

    /// Takes the offer of a neighbor with our reference, when our own time has the noise `sigma`.
    fn weigh(
        &mut self,
        cx: &mut Context,
        report: &Report<'_>,
        met: &Encounter,
        offer: Offer,
        sigma: Span,
    ) {
        let (parent, link) = (*self.selection.parent(), report.heard.link);
        let agrees = met.lead.abs() <= met.tolerance;
        let cut_off = self.heartbeat(cx).0 - met.heartbeat.0 > STALE_HEARTBEATS;
        self.neighborhood.links[link.0].schedule.hear(cx, report, agrees && !cut_off);
        self.usual_lag += (offer.lag - self.usual_lag) / 8;
        if parent.hops <= 1 {
            let (clock, rate) = (report.announce.stamp_epoch, Rate::of(&report.announce.model));
            self.votes.hear(cx.now, Some(met.sender), clock, rate);
        }

        // A neighbor that contradicts us shows that somebody's bound is broken. Only one that is
        // far behind may merely be late.
        let allowed = (sigma + offer.belief.estimate.sigma) * SIGMAS
            + offer.asymmetry
            + parent.asymmetry_at(cx.now)
            + lag_margin(offer.lag.max(parent.lag));
        let contradicts = met.lead.abs() > allowed;
        let alarms = contradicts && met.proven && -met.lead <= LARGEST_SLEW;
        if alarms {
            self.discipline.alarm(cx.now, met.lead.abs());
        }
        let believed = !contradicts || alarms || self.election.is_starved(cx.now);
        let mut counts = false;
        if !self.election.is_leading() && believed && met.reachable {
            if let Some(view) = report.view(cx) {
                self.selection.set_view(view);
            }
            counts = self.neighborhood.may_use(report) && self.selection.hear(cx, offer);
            let Offer { hops, silence, .. } = *self.selection.parent();
            let _ = self.decide(cx, &Event::Heartbeat { heartbeat: met.heartbeat, hops, silence });
        }
        let link = &mut self.neighborhood.links[link.0];
        if parent.from == offer.from && is_weak(report.silence) {
            // Its echoes of our frames are half of the measurement.
            link.schedule.leaned_on(cx.now, report.silence);
        }
        if counts && link.polls.source() == offer.from {
            link.sources.served(cx.now);
        }
        if counts || alarms {
            self.steer(cx);
        }
        if agrees && !cx.listening {
            self.discipline.agreed(cx, report.silence);
        }
    }

    /// Whether the neighbor's frames are known not to be a recording's, which would all be late.
    ///
    /// A prompt echo shows that, and so does a time that agrees with ours in one epoch. Without a
    /// key, or without a way to ask, a neighbor that has never heard us is taken at its word.
    fn is_prompt(&mut self, cx: &Context, report: &Report<'_>, lead: Span) -> bool {
        if report.measurement.prompt {
            return true;
        }
        let (link, same_epoch) = (report.heard.link, report.epoch() == self.election.epoch());
        let bound = self.discipline.bound().map_or(Span::MAX, |bound| bound.at(cx.now));
        if same_epoch && bound + lead.abs() < PROMPT / 2 {
            self.neighborhood.estimator.vouch_for(report.sender(), link);
            return true;
        }
        let unprovable = cx.ports[link.0].profile.listen_only
            || (cx.open && !same_epoch && report.hears_us.is_none());
        // A late frame can only make its sender seem to be behind.
        unprovable || (cx.open && -lead < PROMPT / 2)
    }

    /// Doubts all that rests on a neighbor's clock, since that one or ours has shifted.
    fn note_shift(&mut self, cx: &mut Context, link: LinkId, peer: PeerId) {
        let neighbors = self.neighborhood.estimator.peer_count();
        if self.votes.blames_our_clock(cx.now, peer, neighbors)
            && self.decide(cx, &Event::RateStepped) == Outcome::Lead
        {
            // No estimate of this clock from before may find its way into the new epoch.
            cx.links().for_each(|link| self.neighborhood.restart(cx, link));
            self.take_over(cx, Skew::ZERO);
        }
        if self.selection.distrust(peer) || self.election.is_leading() {
            if !self.election.is_leading() {
                let belief = self.selection.parent().belief;
                self.selection.rebase(belief.doubted(cx, LARGEST_RATE_STEP));
            }
            self.discipline.alarm(cx.now, ALARM_LASTS * LARGEST_RATE_STEP);
            self.steer(cx);
        }
        self.neighborhood.links[link.0].schedule.hurry(cx);
    }

    /// Moves the node's time to the host's clock if a counter that it may rest on has changed.
    fn check_counters(&mut self, cx: &mut Context) {
        for link in cx.links() {
            if !self.neighborhood.check_counter(cx, link) {
                continue;
            }
            let lost = self.selection.parent().belief.clock == StampClock::Radio(link);
            if self.election.is_leading() && !lost {
                continue;
            }
            let mut time = self.discipline.parent();
            if lost && self.decide(cx, &Event::ClockLost) == Outcome::Resign {
                let (own, heartbeat) = (*self.selection.parent(), Heartbeat::at(cx.time()));
                self.selection = Selection::new(Offer { hops: 1, heartbeat, ..own });
                self.neighborhood.spread_news(cx, false);
            } else if self.election.leads_by(Source::Oscillator) {
                time = Estimate::exact(time.line);
            }
            let mut belief = Belief::from_local(&time);
            if !self.election.is_leading()
                && cx.ports[link.0].radio.fault() == Some(CounterFault::Jumping)
            {
                // It may be the host's clock that broke, and then by any amount.
                belief = belief.doubted(cx, WIDEST_SKEW.times(10.0));
            }
            self.selection.rebase(belief);
        }
    }

    /// Runs about once a second: looks after the lead, and brings the clock up to date.
    fn review(&mut self, cx: &mut Context) {
        self.next_review = cx.now + HEARTBEAT * 3 / 4;
        let source_lost = match self.election.reference().source {
            Source::Oscillator => false,
            Source::Utc => self.utc.is_none(),
            Source::DeafNeighbor => {
                self.election.deaf_neighbor().is_none_or(|peer| !self.unmoved.contains_key(&peer))
            }
        };
        if self.decide(cx, &Event::Review { source_lost }) == Outcome::Lead {
            self.take_over(cx, Skew::ZERO);
        }
        let (reference, parent) = (self.election.reference(), self.selection.parent());
        if let Some(error) = self.votes.count(cx.now, reference, parent)
            && self.decide(cx, &Event::Outvoted) == Outcome::Lead
        {
            self.take_over(cx, error);
        }
        if self.election.leads_by(Source::Oscillator) {
            let before = self.selection.parent().belief;
            let own = timescale::by_oscillator(cx, &before);
            self.selection = Selection::new(Offer::own(own));
            if own.clock != before.clock && self.decide(cx, &Event::ClockChanged) == Outcome::Lead {
                self.neighborhood.spread_news(cx, false);
            }
        }
        let (now, timeline) = (self.belief(cx).local(cx), self.election.timeline());
        if let Some(utc) = self.utc.filter(|_| !cx.listening)
            && (self.election.is_leading() || self.election.reference().source != Source::Utc)
            && let Some((own, timeline)) = timescale::by_utc(cx, &now, timeline, &utc)
        {
            self.selection = Selection::new(Offer::own(own));
            if self.decide(cx, &Event::Anchored(timeline)) == Outcome::Lead {
                self.neighborhood.spread_news(cx, true);
            }
        }
        self.discipline.suspect = self.discipline.is_alone(cx.now)
            && self.neighborhood.are_all_faulty(cx, cx.now - ALONE_AFTER);
        let is_vital = self.election.is_leading() && !self.discipline.is_alone(cx.now);
        cx.ports.iter_mut().for_each(|port| port.pace.is_vital = is_vital);
        self.choose_sources(cx);
        self.steer(cx);
    }

    fn begin_epoch(&mut self, cx: &mut Context, offer: Offer, carries_on: bool) {
        self.selection = Selection::new(offer);
        self.votes.clear();
        self.discipline.begin_epoch(cx.now, carries_on);
        self.neighborhood.spread_news(cx, !carries_on);
    }

    /// Starts to lead with the time that the node has, and with its rate less `error`.
    fn take_over(&mut self, cx: &mut Context, error: Skew) {
        let parent = *self.selection.parent();
        let mut time = match parent.hops {
            0 => Estimate::exact(self.belief(cx).local(cx).line),
            _ => self.discipline.estimate(&parent.belief.local(cx)),
        };
        time.line.skew = time.line.skew - error;
        let own = timescale::taken_over(cx, &time, parent.belief.clock);
        self.selection = Selection::new(Offer::own(own));
        self.neighborhood.spread_news(cx, error != Skew::ZERO);
    }

    fn steer(&mut self, cx: &mut Context) {
        self.discipline.steer(cx, &self.input(cx));
    }

    /// What the selection comes to on the host's clock.
    fn input(&self, cx: &Context) -> Input {
        let (offer, belief) = (self.selection.parent(), self.belief(cx));
        let (parent, leading) = (belief.local(cx), self.election.is_leading());
        let (host_lag, unseen) = match belief.clock {
            StampClock::Local => (Span::ZERO, Span::ZERO),
            StampClock::Radio(link) => (cx.ports[link.0].radio.lag(), UNLIKE_FLOORS),
        };
        let (blend, lag, reference_sigma) = if leading {
            let unslewed = (parent.line.to - cx.time()).abs();
            let of_host = belief.clock.reading(cx, cx.now).sigma + unseen;
            (parent, self.usual_lag, of_host + unslewed / SIGMAS)
        } else {
            (self.selection.blend(cx).local(cx), offer.lag, offer.reference_sigma)
        };
        Input {
            parent,
            blend,
            reference_sigma,
            margin_growth: offer.growth(),
            margin: offer.asymmetry_at(cx.now) + lag_margin(lag.max(host_lag)),
            timeline: self.election.timeline(),
            heartbeat: self.election.heartbeat().map(|(_, heard)| heard),
        }
    }

    fn choose_sources(&mut self, cx: &mut Context) {
        let standing = (self.election.epoch(), self.election.heartbeat().map(|it| it.0));
        let (ours, has_view) = (self.selection.parent().belief, self.selection.view_prevails(cx));
        self.neighborhood.choose_sources(cx, standing, &ours, has_view);
    }

    fn decide(&mut self, cx: &Context, event: &Event) -> Outcome {
        let (now, alone) = (cx.now, self.discipline.is_alone(cx.now));
        let situation = Situation { now, time: cx.time(), listening: cx.listening, alone };
        self.election.decide(&situation, event)
    }

    /// The time that the node announces. The reference's does not age, since it is what the others
    /// are measured against.
    fn belief(&self, cx: &Context) -> Belief {
        let mut belief = self.selection.parent().belief;
        if self.election.is_leading() {
            belief.estimate.line = belief.estimate.line.moved_to(belief.clock.now(cx));
        }
        belief
    }

    /// The heartbeat that goes with that time.
    fn heartbeat(&self, cx: &Context) -> Heartbeat {
        match self.election.is_leading() {
            true => Heartbeat::at(cx.time()),
            false => self.selection.parent().heartbeat,
        }
    }

    /// Writes what every frame says, and returns its instant. `to` is the one that it is for.
    fn announce(
        &mut self,
        cx: &mut Context,
        id: LinkId,
        to: Option<PeerId>,
        frame: &mut FrameWriter<'_>,
    ) -> Option<Time<Own>> {
        self.check_counters(cx);
        let (link, parent) = (&self.neighborhood.links[id.0], self.selection.parent());
        let model = self.belief(cx).on(cx, StampClock::of(cx, id));
        let announce = Announce {
            reference: self.election.reference(),
            heartbeat: self.heartbeat(cx).0 as u16,
            hops: parent.hops,
            parent: parent.from.map_or(cx.id, |peer| peer.node).0 as u16,
            stamp_epoch: link.stamp_epoch,
            wants_frames: link.schedule.wants_frames(),
            exact: cx.ports[id.0].profile.exact_send,
            model: Estimate { sigma: parent.cost(cx.now, model.sigma), ..model },
            reference_sigma: self.discipline.reference_sigma(),
            silence: parent.silence,
        };
        announce.write(frame, cx.time()).then(|| {
            if cx.ports[id.0].can_unicast() {
                link.polls.service(model.sigma, to).write(frame);
            }
            model.line.from
        })
    }
}

impl Algorithm for Chorus {
    fn next_wake(&self, _cx: &Context) -> LocalTime {
        self.neighborhood.next_wake()
    }

    fn wake(&mut self, cx: &mut Context) {
        self.check_counters(cx);
        if cx.now >= self.next_review {
            self.review(cx);
        }
        self.neighborhood.wake(cx, self.election.is_leading());
    }

    fn compose(&mut self, cx: &mut Context, link: LinkId, frame: &mut FrameWriter<'_>) {
        if let Some(at) = self.announce(cx, link, None, frame) {
            let stamps = self.neighborhood.estimator.report(link, at, frame.room());
            frame.put(FieldKind::STAMPS, &stamps);
            self.neighborhood.links[link.0].schedule.sent();
        }
    }

    fn compose_unicast(
        &mut self,
        cx: &mut Context,
        link: LinkId,
        to: Option<PeerId>,
        frame: &mut FrameWriter<'_>,
    ) {
        if let Some((at, peer)) = self.announce(cx, link, to, frame).zip(to) {
            let room = frame.room().min(UNICAST_STAMPS * STAMP_LEN);
            frame.put(
                FieldKind::STAMPS,
                &self.neighborhood.estimator.report_to(peer, link, at, room),
            );
        }
    }

    fn receive(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        self.check_counters(cx);
        match self.neighborhood.hear(cx, heard, self.election.epoch()) {
            Hearing::Report(report) => self.consider(cx, &report),
            Hearing::Shifted => self.note_shift(cx, heard.link, heard.frame.header.sender),
            Hearing::Nothing => {}
        }
    }

    fn sent(&mut self, cx: &mut Context, sent: &Sent) {
        self.neighborhood.estimator.sent(sent, OwnStamp::of_handover(cx, sent.link));
    }

    fn stamped(&mut self, cx: &mut Context, link: LinkId, sequence: u32, stamp: SendStamp) {
        self.check_counters(cx);
        let doubt = || StampClock::of(cx, link).reading(cx, cx.now).sigma;
        if !matches!(stamp, SendStamp::After(_)) || doubt() <= REPORTABLE {
            let stamp = OwnStamp::of_departure(cx, link, stamp);
            self.neighborhood.estimator.stamped(link, sequence, stamp);
        }
    }

    fn overhear(
        &mut self,
        cx: &mut Context,
        link: LinkId,
        beacon: &ForeignBeacon<'_>,
        stamp: Stamp,
    ) {
        self.check_counters(cx);
        let (estimator, name) =
            (&mut self.neighborhood.estimator, FrameName::of_foreign(beacon, &cx.keyring));
        estimator.overheard(link, name, OwnStamp::of_arrival(cx, link, stamp));
        // A monitor beside a station hears the access point, and so do those of other stations.
        for other in cx.links().filter(|&other| other != link && cx.ports[other.0].options.unicast)
        {
            estimator.overheard(other, name, OwnStamp::of_overhearing(cx, other, stamp));
        }
    }

    fn anchor(&mut self, _cx: &mut Context, utc: Option<Estimate<Local, Utc>>) {
        self.utc = utc;
    }

    fn forget(&mut self, peer: PeerId) {
        self.neighborhood.forget(peer);
        self.votes.forget(peer);
        self.unmoved.remove(&peer);
    }

    /// The announcement, and two stamps.
    fn room(&self) -> Room {
        Room { needed: 36, wanted: 2 + 2 * STAMP_LEN }
    }

    fn fills_every_frame(&self) -> bool {
        true
    }

    fn longest_hold(&self) -> Option<Span> {
        Some(LONGEST_HOLD)
    }

    fn longest_silence(&self) -> Span {
        allowed(PATIENCE, self.discipline.silence())
    }

    fn is_joining(&self, _cx: &Context) -> bool {
        !self.election.is_leading()
    }

    fn error_bound(&self) -> Option<ErrorBound> {
        self.discipline.bound()
    }

    fn reference(&self) -> Option<(NodeId, u8)> {
        Some((self.election.reference().node, self.selection.parent().hops))
    }

    fn term(&self) -> u32 {
        self.election.reference().term
    }

    fn epoch(&self) -> Option<EpochId> {
        Some(self.election.epoch_id())
    }

    fn take_decision(&mut self) -> Option<Decision> {
        self.election.take_decision()
    }

    fn path_to(&self, cx: &Context, peer: PeerId) -> PathReport {
        self.neighborhood.path_to(cx, peer)
    }

    fn describe(&self, cx: &Context, report: &mut NeighborReport<'_>) {
        self.neighborhood.describe(cx, report);
    }
}

/// What the bound allows for a [`lag`](Offer::lag).
fn lag_margin(lag: Span) -> Span {
    lag * (SIGMAS - 1)
}

/// Whether an offer runs at a rate that no sound crystal has, or may while ours is known not to.
fn is_wild(offer: &Estimate<Own, Network>, ours: &Estimate<Own, Network>) -> bool {
    let is_unknown = |it: &Estimate<Own, Network>| it.skew_sigma > WIDEST_SKEW;
    offer.line.skew.abs() > WIDEST_SKEW + FASTEST_UTC_SLEW
        || (is_unknown(offer) && !is_unknown(ours))
}
