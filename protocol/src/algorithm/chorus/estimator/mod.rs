//! How the neighbors' stamp clocks run against ours. It knows nothing of references or of network
//! time, and changes no clock.
//!
//! Each frame carries its sender's stamps of recent frames, which the `log` matches with ours. A
//! third party's frame gives a common view, and the two nodes' own frames give round trips. A
//! `pair` gives each sample to one of three estimators, by the quality of its two stamps:
//!
//! - The Kalman `Filter` takes precise stamps, and the first late ones. Its noise is a learned
//!   mixture of normal distributions, so good samples count where a mean would drown them.
//! - The `Envelope` takes samples that err to one side, and fits a line to their convex hull.
//! - The `LikelihoodFit` takes late stamps and round trips, once there are enough to show the
//!   density of their delays.
//!
//! `combine` makes one fit of them, as far as the `path` lets each be trusted. The `peer` decides
//! whether the clock behind them is sound. Nobody steps by a neighbor until its clock has kept pace
//! for a few frames, and one that keeps failing is ignored for a while.

mod combine;
mod common_view;
mod log;
mod pair;
mod path;
mod peer;
mod trips;
mod two_way;

use std::collections::{HashMap, VecDeque};
use std::hash::BuildHasherDefault;

use siphasher::sip::SipHasher13;

pub use self::combine::Basis;
pub use self::pair::Relation;
pub use self::peer::PeerClock;

use self::log::{Entry, Sender, StampLog};
use self::pair::LinkNoise;
use super::stamp::OwnStamp;
use super::wire::{FrameName, Sending};
use crate::algorithm::Sent;
use crate::context::Context;
use crate::heard::Heard;
use crate::id::{LinkId, PeerId};
use crate::path::PathKind;
use crate::time::scale::Own;
use crate::time::{LocalTime, Time};

/// Unicast frames whose send stamps may still come.
const UNSTAMPED: usize = 16;

#[derive(Debug)]
pub struct Estimator {
    links: Vec<Link>,
    /// A neighbor that is heard on two links is two neighbors here.
    peers: HashMap<(PeerId, LinkId), Box<PeerClock>, BuildHasherDefault<SipHasher13>>,
}

#[derive(Debug, Default)]
struct Link {
    log: StampLog,
    noise: LinkNoise,
    unstamped: VecDeque<(u32, PeerId)>,
}

/// What is known of a link before any frame.
#[derive(Clone, Copy, Debug)]
pub struct Medium {
    /// Something may stand between two members on it: it is no bare radio.
    pub may_relay: bool,
    pub expected: PathKind,
}

impl Medium {
    pub fn of(cx: &Context, link: LinkId) -> Self {
        let options = &cx.ports[link.0].options;
        Self { may_relay: options.unicast, expected: options.expected }
    }
}

/// A member's frame.
pub struct Observation<'a> {
    pub now: LocalTime,
    pub heard: &'a Heard<'a>,
    pub sending: Sending,
    pub arrival: OwnStamp,
    pub medium: Medium,
    /// Common view with this neighbor is worth its work.
    pub views: bool,
}

/// What came of an [`Observation`].
pub enum Observed {
    Measured(Measurement),
    /// The frame does not fit, or the clock is on trial.
    Withheld,
    /// One of the two clocks has changed its rate or its reading, so the last measurements were wrong.
    Shifted,
}

#[derive(Clone, Copy, Debug)]
pub struct Measurement {
    /// Given at the frame's sending.
    pub relation: Relation,
    /// The clock has been watched long enough to step by.
    pub proven: bool,
    /// The frames cannot all have been late, as a recording's are, by more than the relation allows for.
    pub prompt: bool,
}

impl Estimator {
    pub fn new(links: usize) -> Self {
        Self { links: (0..links).map(|_| Link::default()).collect(), peers: HashMap::default() }
    }

    /// Notes when a member's frame came. Every frame goes here, before any [`Estimator::observe`].
    /// A `copy` is echoed like any other, but gives no common view. One that came over a `weak` link
    /// is echoed in every frame, since most of those will be lost.
    pub fn heard(&mut self, heard: &Heard<'_>, stamp: OwnStamp, copy: bool, weak: bool) {
        let sender = heard.frame.header.sender;
        let entry = Entry {
            frame: FrameName::of_member(heard.frame.tag),
            sender: Sender::Member(sender.session),
            stamp,
            copy,
        };
        if heard.unicast {
            let peer = self
                .peers
                .entry((sender, heard.link))
                .or_insert_with(|| Box::new(PeerClock::new()));
            peer.exchanges.add(entry, None);
        } else {
            self.links[heard.link.0].log.heard(entry, weak);
        }
    }

    pub fn observe(&mut self, seen: &Observation<'_>) -> (Observed, &mut PeerClock) {
        let heard = seen.heard;
        let link = &mut self.links[heard.link.0];
        let peer = self
            .peers
            .entry((heard.frame.header.sender, heard.link))
            .or_insert_with(|| Box::new(PeerClock::new()));
        if heard.quotes_us {
            peer.echoed(seen.now);
        }
        (peer.observe(seen, &link.log, &mut link.noise), peer)
    }

    pub fn overheard(&mut self, link: LinkId, frame: FrameName, stamp: OwnStamp) {
        self.links[link.0].log.heard(Entry::new(frame, Sender::Foreign, stamp), false);
    }

    pub fn sent(&mut self, sent: &Sent, stamp: OwnStamp) {
        let (link, frame) = (&mut self.links[sent.link.0], FrameName::of_member(sent.tag));
        let Some(to) = sent.unicast else { return link.log.sent(sent.sequence, frame, stamp) };
        if let Some((to, peer)) =
            to.and_then(|to| Some((to, self.peers.get_mut(&(to, sent.link))?)))
        {
            peer.exchanges.add(Entry::new(frame, Sender::Us, stamp), Some(sent.sequence));
            link.unstamped.truncate(UNSTAMPED - 1);
            link.unstamped.push_front((sent.sequence, to));
        }
    }

    /// Takes a better stamp for a frame that we sent.
    pub fn stamped(&mut self, id: LinkId, sequence: u32, stamp: OwnStamp) {
        let link = &mut self.links[id.0];
        let to = link.unstamped.iter().find(|sent| sent.0 == sequence);
        match to.and_then(|&(_, to)| self.peers.get_mut(&(to, id))) {
            Some(peer) => peer.exchanges.stamped(sequence, stamp),
            None => link.log.stamped(sequence, stamp),
        }
    }

    /// The stamps for a broadcast that is sent at `now` and has `room` bytes for them.
    pub fn report(&mut self, link: LinkId, now: Time<Own>, room: usize) -> Vec<u8> {
        self.links[link.0].log.report(now, room)
    }

    /// The same for a frame to one neighbor.
    pub fn report_to(
        &mut self,
        peer: PeerId,
        link: LinkId,
        now: Time<Own>,
        room: usize,
    ) -> Vec<u8> {
        self.peers
            .get_mut(&(peer, link))
            .map(|peer| peer.exchanges.report(now, room))
            .unwrap_or_default()
    }

    /// Starts afresh on a link whose stamp clock has changed.
    pub fn restart(&mut self, link: LinkId) {
        self.links[link.0].log = StampLog::default();
        self.peers
            .iter_mut()
            .filter(|((_, on), _)| *on == link)
            .for_each(|(_, peer)| peer.restart());
    }

    pub fn forget(&mut self, peer: PeerId) {
        for link in (0..self.links.len()).map(LinkId) {
            self.peers.remove(&(peer, link));
        }
    }

    pub fn peer(&self, peer: PeerId, link: LinkId) -> Option<&PeerClock> {
        self.peers.get(&(peer, link)).map(Box::as_ref)
    }

    /// Takes other evidence that the frames behind an estimate were not held up.
    pub fn vouch_for(&mut self, peer: PeerId, link: LinkId) {
        self.peers.get_mut(&(peer, link)).into_iter().for_each(|peer| peer.vouch());
    }

    pub fn peer_count(&self) -> usize {
        self.peers.len()
    }
}
