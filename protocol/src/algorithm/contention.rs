//! The beacon contention of IEEE 802.11, which `tsf`, `atsp` and `asp` share.

use rand::Rng;

use super::{Heard, Timing};
use crate::context::{Context, STEP_THRESHOLD};
use crate::frame::FieldKind;
use crate::id::LinkId;
use crate::time::{LocalTime, NetworkTime, Span};

/// Divides network time into beacon intervals. In each, a contender waits a random number of
/// slots and then sends, unless it has heard a beacon first. Each link is a contest of its own.
#[derive(Debug)]
pub(super) struct Contention {
    timing: Timing,
    /// The start of the next interval (the TBTT).
    next_interval: NetworkTime,
    links: Vec<Contest>,
}

#[derive(Clone, Copy, Debug)]
struct Contest {
    send_at: LocalTime,
    /// The end of the last interval in which a beacon was heard.
    lost_until: NetworkTime,
}

impl Contention {
    pub fn new(timing: Timing, cx: &Context) -> Self {
        let contest = Contest { send_at: LocalTime::MAX, lost_until: NetworkTime::ZERO };
        let next_interval = cx.time().next_multiple(timing.beacon_interval);
        Self { timing, next_interval, links: vec![contest; cx.ports.len()] }
    }

    pub fn interval(&self) -> Span {
        self.timing.beacon_interval
    }

    pub fn next_wake(&self, cx: &Context) -> LocalTime {
        let next_interval = cx.clock().model().local_at(self.next_interval);
        self.links.iter().map(|contest| contest.send_at).fold(next_interval, LocalTime::min)
    }

    /// Whether a new interval has begun since the last call. If so, the old contest is over.
    pub fn begins_interval(&mut self, cx: &mut Context) -> bool {
        let begun = cx.time() >= self.next_interval;
        if begun {
            self.next_interval = cx.time().next_multiple(self.interval());
            cx.links().for_each(|link| self.withdraw(cx, link));
        }
        begun
    }

    /// Enters this interval's contest.
    pub fn contend(&mut self, cx: &mut Context) {
        let time = cx.time();
        for contest in self.links.iter_mut().filter(|contest| time >= contest.lost_until) {
            let slots = cx.rng.random_range(0..=self.timing.contention_window);
            contest.send_at = cx.now + self.timing.contention_slot * i64::from(slots);
        }
    }

    /// Sends on the links whose wait is over.
    pub fn send_due(&mut self, cx: &mut Context) {
        for (link, contest) in cx.links().zip(&mut self.links) {
            if cx.now >= contest.send_at {
                contest.send_at = LocalTime::MAX;
                cx.send(link);
            }
        }
    }

    /// Takes a frame. A beacon ends this interval's contest on its link, and its timestamp is
    /// adopted if it is later. Returns whether it was.
    pub fn hear(&mut self, cx: &mut Context, heard: &Heard<'_>) -> bool {
        let mut adopted = false;
        if heard.frame.fields.get(FieldKind::BEACON).is_some() && may_follow(cx, heard) {
            // The clock comes first, because the beacon may carry it into the next interval.
            adopted = cx.follow(heard.lead, heard.frame.header.timeline);
            self.withdraw(cx, heard.link);
            self.links[heard.link.0].lost_until = cx.time().next_multiple(self.interval());
        }
        agree_if_level(cx, heard);
        adopted
    }

    fn withdraw(&mut self, cx: &mut Context, link: LinkId) {
        self.links[link.0].send_at = LocalTime::MAX;
        cx.cancel_send(link);
    }
}

/// Whether `max_step` allows the time in a frame. One that it forbids must not silence the node,
/// whose own neighbors still need its beacons.
pub(super) fn may_follow(cx: &mut Context, heard: &Heard<'_>) -> bool {
    cx.may_advance(heard.lead, heard.frame.header.timeline)
}

/// Counts a frame as agreement if its sender serves our timeline, and is not a step ahead on it.
pub(super) fn agree_if_level(cx: &mut Context, heard: &Heard<'_>) {
    let header = heard.frame.header;
    let lead = header.time - cx.clock().read(heard.stamp.local);
    if heard.serving && header.timeline == cx.timeline() && lead <= STEP_THRESHOLD {
        cx.agree();
    }
}
