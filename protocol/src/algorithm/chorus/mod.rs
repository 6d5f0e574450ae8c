//! `chorus`: meshtime's own algorithm. docs/chorus.md describes it in full.
//!
//! Each node estimates how its neighbors' unadjusted clocks run against its own (`pair`), from
//! frames that both have stamped (`logbook`). Each frame says what its sender takes network
//! time to be on that clock (`wire`). The two together are an offer of network time, and a node
//! blends the offers of neighbors that are nearer the reference (`offers`) and steers to the
//! result (`servo`).

mod follow;
mod lead;
mod logbook;
mod offers;
mod pace;
mod pair;
mod peer;
mod reference;
mod servo;
mod stamp;
mod wire;

use std::collections::BTreeMap;

pub use reference::{Reference, Source};
pub use stamp::Quality;
pub use wire::{FrameName, Sighting, Standing};

use self::follow::Report;
use self::lead::Role;
use self::logbook::{Entry, Logbook, Sender};
use self::offers::{Offer, Offers};
use self::pace::Pace;
use self::pair::LinkNoise;
use self::peer::PeerClock;
use self::servo::Servo;
use self::stamp::{Belief, OwnStamp, StampClock};
use super::{Algorithm, Heard, Room, Sent};
use crate::config::Start;
use crate::context::{Context, ErrorBound};
use crate::estimate::{Estimate, Line};
use crate::frame::{FieldKind, FrameWriter};
use crate::id::{LinkId, NodeId, PeerId, TimelineId};
use crate::link::{ForeignBeacon, SendStamp};
use crate::neighbor::NeighborReport;
use crate::radio_clock::Stamp;
use crate::time::scale::{Local, Utc};
use crate::time::{LocalTime, Skew};

#[derive(Debug)]
pub(super) struct Chorus {
    links: Vec<Link>,
    peers: BTreeMap<PeerId, PeerClock>,
    reference: Reference,
    role: Role,
    /// The reference's timeline. The node takes it over once its clock is there.
    timeline: TimelineId,
    offers: Offers,
    servo: Servo,
    /// UTC by this host's system clock, if the node is an anchor.
    utc: Option<Estimate<Local, Utc>>,
    next_review: LocalTime,
}

#[derive(Debug)]
struct Link {
    /// Of the adapter's counter, when the logbook was begun.
    epoch: u32,
    logbook: Logbook,
    noise: LinkNoise,
    pace: Pace,
}

impl Chorus {
    pub fn new(start: &Start, cx: &mut Context) -> Self {
        let line = Line { from: cx.now, to: cx.time(), skew: cx.clock().model().slope };
        let belief = Belief::from_local(&Estimate::exact(line));
        let ids = cx.links();
        let link = |id| Link {
            epoch: 0,
            logbook: Logbook::default(),
            noise: LinkNoise::default(),
            pace: Pace::new(cx, id),
        };
        // A restarted node has missed things, so any network outranks it.
        let term = u32::from(start.resumed.is_none());
        Self {
            links: ids.map(link).collect(),
            peers: BTreeMap::new(),
            reference: Reference { term, node: cx.id, source: Source::Oscillator },
            role: Role::Leading { deaf_neighbor: None },
            timeline: cx.timeline(),
            offers: Offers::new(Offer { from: None, hops: 0, belief }),
            servo: Servo::new(cx.now, line, start.resumed),
            utc: None,
            next_review: cx.now,
        }
    }

    /// Starts afresh on any link whose counter has come into use or gone out of it.
    fn check_stamp_clocks(&mut self, cx: &mut Context) {
        for id in cx.links() {
            let (link, epoch) = (&mut self.links[id.0], cx.ports[id.0].radio.epoch());
            if std::mem::replace(&mut link.epoch, epoch) == epoch {
                continue;
            }
            link.logbook = Logbook::default();
            link.pace.hurry(cx);
            self.peers
                .values_mut()
                .filter(|peer| peer.link == id)
                .for_each(|peer| peer.restart(cx.now));
            let belief = Belief::from_local(self.servo.target());
            self.offers = Offers::new(Offer { from: None, belief, ..*self.offers.best() });
        }
    }
}

impl Algorithm for Chorus {
    fn next_wake(&self, _cx: &Context) -> LocalTime {
        self.links.iter().map(|link| link.pace.next_wake()).fold(LocalTime::MAX, LocalTime::min)
    }

    fn wake(&mut self, cx: &mut Context) {
        self.check_stamp_clocks(cx);
        if cx.now >= self.next_review {
            self.review(cx);
        }
        for link in cx.links() {
            if self.links[link.0].pace.wake(cx, self.role.is_leading()) {
                cx.send(link);
            }
        }
    }

    fn compose(&mut self, cx: &mut Context, id: LinkId, frame: &mut FrameWriter<'_>) {
        self.check_stamp_clocks(cx);
        let (link, best) = (&mut self.links[id.0], self.offers.best());
        let clock = StampClock::of(cx, id);
        let standing = Standing {
            reference: self.reference,
            pulse: self.role.pulse(cx),
            hops: best.hops,
            parent: best.from.map_or(cx.id, |peer| peer.node).0 as u16,
            epoch: (link.epoch % 16) as u8,
            exact: cx.ports[id.0].profile.exact_send,
            model: self.role.model(self.offers.belief(), cx, clock),
            reference_sigma: self.servo.reference_sigma(),
        };
        if standing.write(frame, cx.time()) {
            let sightings = link.logbook.report(standing.model.line.from, frame.room());
            frame.put(FieldKind::SIGHTINGS, &sightings);
            link.pace.sent();
        }
    }

    fn receive(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        self.check_stamp_clocks(cx);
        let (frame, sender) = (&heard.frame, heard.frame.header.sender);
        let link = &mut self.links[heard.link.0];
        let arrival = OwnStamp::of_arrival(cx, heard.link, heard.stamp);
        let name = FrameName::of_member(frame.tag);
        link.logbook.heard(Entry {
            frame: name,
            sender: Sender::Member(sender.session),
            stamp: arrival,
        });

        let Some(standing) = Standing::read(frame) else { return };
        let peer = self.peers.entry(sender).or_insert_with(|| PeerClock::new(cx.now, heard.link));
        if heard.quotes_us {
            peer.quoted_us(cx.now);
        }
        // With two radios on one channel, either may be the first to deliver a frame.
        if peer.link != heard.link {
            return;
        }
        let Some(pair) =
            peer.observe(cx.now, (frame, &standing, arrival), &link.logbook, &mut link.noise)
        else {
            return;
        };
        let clock = StampClock::of(cx, heard.link);
        link.pace.note_doubt(pair.sigma, clock.reading(cx, cx.now).sigma);
        // A node that is still joining serves no time, but already passes its network's on.
        if !heard.serving && standing.hops == 0 {
            if !cx.listening {
                link.pace.reply(cx);
            }
            return;
        }
        let belief = Belief { clock, estimate: pair.inverse().then(&standing.model) };
        let report = Report {
            link: heard.link,
            sender,
            timeline: frame.header.timeline,
            standing,
            offer: Offer { from: Some(sender), hops: standing.hops.saturating_add(1), belief },
            pair_sigma: pair.sigma,
            proven: peer.is_proven(),
        };
        self.consider(cx, &report);
    }

    fn sent(&mut self, cx: &mut Context, sent: &Sent) {
        let stamp = OwnStamp::of_handover(cx, sent.link);
        self.links[sent.link.0].logbook.sent(sent.sequence, FrameName::of_member(sent.tag), stamp);
    }

    fn stamped(&mut self, cx: &mut Context, link: LinkId, sequence: u32, stamp: SendStamp) {
        self.check_stamp_clocks(cx);
        self.links[link.0].logbook.stamped(sequence, OwnStamp::of_departure(cx, link, stamp));
    }

    fn overhear(
        &mut self,
        cx: &mut Context,
        link: LinkId,
        beacon: &ForeignBeacon<'_>,
        stamp: Stamp,
    ) {
        self.check_stamp_clocks(cx);
        let stamp = OwnStamp::of_arrival(cx, link, stamp);
        let entry =
            Entry { frame: FrameName::of_stranger(beacon), sender: Sender::Stranger, stamp };
        self.links[link.0].logbook.heard(entry);
    }

    fn anchor(&mut self, _cx: &mut Context, utc: Option<Estimate<Local, Utc>>) {
        self.utc = utc;
    }

    fn forget(&mut self, peer: PeerId) {
        self.peers.remove(&peer);
    }

    /// The standing, and two sightings.
    fn room(&self) -> Room {
        Room { needed: 36, wanted: 2 + 2 * wire::SIGHTING_LEN }
    }

    fn fills_every_frame(&self) -> bool {
        true
    }

    fn is_joining(&self, _cx: &Context) -> bool {
        !self.role.is_leading()
    }

    fn error_bound(&self) -> Option<ErrorBound> {
        self.servo.bound()
    }

    fn reference(&self) -> Option<(NodeId, u8)> {
        Some((self.reference.node, self.offers.best().hops))
    }

    fn term(&self) -> u32 {
        self.reference.term
    }

    fn epoch(&self) -> Option<crate::id::EpochId> {
        Some(crate::id::EpochId(
            self.reference.node.0 ^ self.reference.term.wrapping_mul(0x9e37_79b9),
        ))
    }

    fn describe(&self, cx: &Context, report: &mut NeighborReport<'_>) {
        let Some(peer) = self.peers.get(&report.neighbor.header.sender) else { return };
        report.faulty = peer.is_faulty();
        // In a crowd, a neighbor that hears us well may never have room to say so.
        report.hears_us =
            (peer.hears_us(cx.now) || self.peers.len() < 4).then(|| peer.hears_us(cx.now));
        let Some((standing, pair)) = peer.last else { return };
        let own = StampClock::of(cx, peer.link).reading(cx, cx.now).line;
        let served = Line { to: report.neighbor.header.time, ..standing.model.line };
        let theirs = own.then(&pair.line.inverse()).then(&served);
        let heard = report.neighbor.last_heard;
        report.offset = theirs.at(heard) - cx.clock().read(heard);
        let settled = pair.skew_sigma < Skew::from_ppm(20.0);
        report.skew = settled.then(|| pair.line.skew.inverse());
    }
}
