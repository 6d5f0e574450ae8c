//! `chorus`: meshtime's own algorithm. docs/chorus.md describes it in full.
//!
//! The `estimator` measures how the neighbors' unadjusted clocks run against ours. Each frame says
//! what its sender takes network time to be on that clock (`wire`). The two together are an offer
//! of network time. The `election` says whose time counts; a node blends the `offers` of that
//! epoch, and steers to the result (`servo`). `schedule` and `polls` say when to send.

mod compat;
mod election;
mod estimator;
mod fellow;
mod follow;
mod hear;
mod keeper;
mod offers;
mod paths;
mod polls;
mod rate;
mod reference;
mod schedule;
mod servo;
mod shortcut;
mod sources;
mod stamp;
mod tuning;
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

use self::election::{Election, Event, Outcome};
use self::estimator::{Estimator, Relation};
use self::offers::{Offer, Offers};
use self::polls::Polls;
use self::rate::{LongMean, Surest, Votes};
use self::schedule::SendSchedule;
use self::servo::Servo;
use self::shortcut::Shortcut;
use self::sources::Sources;
use self::stamp::{Belief, OwnStamp, StampClock};
use self::tuning::{TUNING, Tuning};
use self::wire::STAMP_LEN;
use super::{Algorithm, Heard, Room, Sent};
use crate::config::Start;
use crate::context::{Context, ErrorBound};
use crate::decision::Decision;
use crate::estimate::{Estimate, Line};
use crate::frame::{FieldKind, FrameWriter};
use crate::id::{EpochId, LinkId, NodeId, PeerId};
use crate::link::{ForeignBeacon, SendStamp};
use crate::neighbor::NeighborReport;
use crate::path::{PathKind, PathReport};
use crate::radio_clock::{CounterFault, Stamp};
use crate::time::scale::{Local, Own, Utc};
use crate::time::{LocalTime, NetworkTime, Span, Time};

/// The most stamps in a unicast frame.
const UNICAST_STAMPS: usize = 4;

#[derive(Debug)]
pub(super) struct Chorus {
    tuning: &'static Tuning,
    links: Vec<Link>,
    estimator: Estimator,
    election: Election,
    offers: Offers,
    shortcut: Shortcut,
    servo: Servo,
    long_mean: LongMean,
    surest: Surest,
    votes: Votes,
    /// When our clock last lurched against each neighbor's.
    lurches: BTreeMap<PeerId, LocalTime>,
    /// How often the node has owned up to a lurch. To its neighbors, that changes its stamp clock.
    owned_lurches: u32,
    /// Not before then does it do so again: a relay can make clocks seem to lurch all the time.
    next_owning: LocalTime,
    /// How far our own clock can stray before the neighbors' frames show it, as one sigma.
    blind: Span,
    /// Since when each neighbor has kept to a reference that ours should have displaced.
    unmoved: BTreeMap<PeerId, LocalTime>,
    /// UTC by this host's system clock, if the node is an anchor.
    utc: Option<Estimate<Local, Utc>>,
    next_review: LocalTime,
}

#[derive(Debug)]
struct Link {
    /// Of the adapter's counter, when the estimates were begun.
    stamp_epoch: u32,
    schedule: SendSchedule,
    polls: Polls,
    sources: Sources,
    /// The path to the last neighbor that it was known for.
    usual_path: PathKind,
}

impl Chorus {
    pub fn new(start: &Start, cx: &mut Context) -> Self {
        let (tuning, ids) = (&TUNING, cx.links());
        let line = Line { from: cx.now, to: cx.time(), skew: cx.clock().model().slope };
        let link = |id| Link {
            stamp_epoch: 0,
            schedule: SendSchedule::new(cx, id, tuning),
            polls: Polls::new(id, tuning),
            sources: Sources::new(cx.now, tuning),
            usual_path: PathKind::Unknown,
        };
        Self {
            tuning,
            links: ids.map(link).collect(),
            estimator: Estimator::new(cx.ports.len(), tuning),
            election: Election::new(
                cx.id,
                cx.timeline(),
                (cx.now, cx.rng.random()),
                start.resumed.is_some(),
                tuning,
            ),
            offers: Offers::new(Offer::own(Belief::from_local(&Estimate::exact(line))), tuning),
            shortcut: Shortcut::default(),
            servo: Servo::new(cx.now, line, start.resumed, tuning),
            long_mean: LongMean::default(),
            surest: Surest::default(),
            votes: Votes::default(),
            lurches: BTreeMap::new(),
            owned_lurches: 0,
            next_owning: cx.now,
            blind: Span::ZERO,
            unmoved: BTreeMap::new(),
            utc: None,
            next_review: cx.now,
        }
    }

    /// Starts afresh on any link whose counter has come into use or gone out of it.
    fn check_stamp_clocks(&mut self, cx: &mut Context) {
        for id in cx.links() {
            let (link, epoch) = (&mut self.links[id.0], cx.ports[id.0].radio.epoch());
            if std::mem::replace(&mut link.stamp_epoch, epoch) == epoch {
                continue;
            }
            link.schedule.hurry(cx);
            self.estimator.restart(id);
            self.shortcut = Shortcut::default();
            if self.election.is_leading()
                && self.offers.blend().belief.clock != StampClock::Radio(id)
            {
                continue;
            }
            let (mut blend, mut time) = (*self.offers.blend(), *self.servo.proven());
            if blend.belief.clock == StampClock::Radio(id)
                && self.decide(cx, &Event::ClockLost) == Outcome::Resign
            {
                blend.hops = 1;
                self.spread_news(cx, false);
            } else if self.election.is_leading()
                && self.election.reference().source == Source::Oscillator
            {
                time = Estimate::exact(time.line);
            }
            if !self.election.is_leading()
                && cx.ports[id.0].radio.fault() == Some(CounterFault::Jumping)
            {
                // It may be the host's clock that broke, and then by any amount.
                time.skew_sigma = self.tuning.broken_skew;
                time.sigma += self.tuning.alarm_lasts * self.tuning.broken_skew;
            }
            self.offers.replace_with(Offer {
                from: None,
                belief: Belief::from_local(&time),
                ..blend
            });
            self.long_mean = LongMean::default();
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
        self.check_stamp_clocks(cx);
        let (link, blend) = (&self.links[id.0], self.offers.blend());
        let model = self.current(cx, &blend.belief).on(cx, StampClock::of(cx, id));
        let announce = Announce {
            reference: self.election.reference(),
            heartbeat: self.heartbeat(cx).0 as u16,
            hops: blend.hops,
            parent: blend.from.map_or(cx.id, |peer| peer.node).0 as u16,
            stamp_epoch: (link.stamp_epoch.wrapping_add(self.owned_lurches) % 16) as u8,
            wants_frames: link.schedule.wants_frames(),
            exact: cx.ports[id.0].profile.exact_send,
            model: Estimate { sigma: model.sigma + blend.slack / self.tuning.sigmas, ..model },
            reference_sigma: self.servo.reference_sigma,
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
        let due = |link: &Link| link.schedule.next_wake().min(link.polls.next_wake());
        self.links.iter().map(due).fold(LocalTime::MAX, LocalTime::min)
    }

    fn wake(&mut self, cx: &mut Context) {
        self.check_stamp_clocks(cx);
        if cx.now >= self.next_review {
            self.review(cx);
        }
        for id in cx.links() {
            self.links[id.0].polls.wake(cx);
            if self.links[id.0].schedule.wake(cx, self.election.is_leading()) {
                cx.send(id);
            }
        }
    }

    fn compose(&mut self, cx: &mut Context, link: LinkId, frame: &mut FrameWriter<'_>) {
        if let Some(at) = self.announce(cx, link, None, frame) {
            put_stamps(frame, |room| self.estimator.report(link, at, room));
            self.links[link.0].schedule.sent();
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
            put_stamps(frame, |room| {
                self.estimator.report_to(peer, link, at, room.min(UNICAST_STAMPS * STAMP_LEN))
            });
        }
    }

    fn receive(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        self.check_stamp_clocks(cx);
        self.hear(cx, heard);
    }

    fn sent(&mut self, cx: &mut Context, sent: &Sent) {
        self.estimator.sent(sent, OwnStamp::of_handover(cx, sent.link));
    }

    fn stamped(&mut self, cx: &mut Context, link: LinkId, sequence: u32, stamp: SendStamp) {
        self.check_stamp_clocks(cx);
        // A report is worth no more than the way from the host's clock to the radio's.
        let doubt = || StampClock::of(cx, link).reading(cx, cx.now).sigma;
        if !matches!(stamp, SendStamp::After(_)) || doubt() <= self.tuning.reportable {
            self.estimator.stamped(link, sequence, OwnStamp::of_departure(cx, link, stamp));
        }
    }

    fn overhear(
        &mut self,
        cx: &mut Context,
        link: LinkId,
        beacon: &ForeignBeacon<'_>,
        stamp: Stamp,
    ) {
        self.check_stamp_clocks(cx);
        let name = FrameName::of_foreign(beacon, &cx.keyring);
        self.estimator.overheard(link, name, OwnStamp::of_arrival(cx, link, stamp));
        // A monitor beside a station hears the access point, and so do those of other stations.
        for other in cx.links().filter(|&other| other != link && cx.ports[other.0].options.unicast)
        {
            self.estimator.overheard(other, name, OwnStamp::of_overhearing(cx, other, stamp));
        }
    }

    fn anchor(&mut self, _cx: &mut Context, utc: Option<Estimate<Local, Utc>>) {
        self.utc = utc;
    }

    fn forget(&mut self, peer: PeerId) {
        self.estimator.forget(peer);
        self.votes.forget(peer);
        self.unmoved.remove(&peer);
        self.lurches.remove(&peer);
        for link in &mut self.links {
            link.sources.forget(peer);
        }
    }

    /// The announcement, and two stamps.
    fn room(&self) -> Room {
        Room { needed: 36, wanted: 2 + 2 * STAMP_LEN }
    }

    fn fills_every_frame(&self) -> bool {
        true
    }

    fn longest_hold(&self) -> Option<Span> {
        Some(self.tuning.longest_hold)
    }

    fn is_joining(&self, _cx: &Context) -> bool {
        !self.election.is_leading()
    }

    fn error_bound(&self) -> Option<ErrorBound> {
        self.servo.bound()
    }

    fn reference(&self) -> Option<(NodeId, u8)> {
        Some((self.election.reference().node, self.offers.blend().hops))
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
        self.path_report(cx, peer)
    }

    fn describe(&self, cx: &Context, report: &mut NeighborReport<'_>) {
        let (sender, link) = (report.neighbor.header.sender, report.neighbor.link);
        let Some(peer) = self.estimator.peer(sender, link) else { return };
        report.faulty = peer.is_faulty();
        let hears_us = peer.last_echo().is_some_and(|at| cx.now - at < self.tuning.echo_lifetime);
        // In a crowd, a neighbor that hears us well may never have room to say so.
        report.hears_us = (hears_us || self.estimator.peer_count() < self.tuning.few_neighbors / 2)
            .then_some(hears_us);
        let Some((relation, time)) = peer.last() else { return };
        report.offset = offset_of(cx, link, relation, *time);
        let settled = relation.estimate.skew_sigma < self.tuning.known_skew;
        report.skew = settled.then(|| relation.estimate.line.skew.inverse());
    }
}

fn put_stamps(frame: &mut FrameWriter<'_>, stamps: impl FnOnce(usize) -> Vec<u8>) {
    frame.put(FieldKind::STAMPS, &stamps(frame.room()));
}

/// How far a neighbor's served clock was ahead of ours when it read `time`, at `relation`'s instant.
fn offset_of(cx: &Context, link: LinkId, relation: &Relation, time: NetworkTime) -> Span {
    let own = StampClock::of(cx, link).reading(cx, cx.now).line;
    time - cx.clock().read(own.inverse().at(relation.estimate.line.to))
}
