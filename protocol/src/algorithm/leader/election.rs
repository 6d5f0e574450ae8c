//! Who sends the reference packet on one link, and who answers it.

use std::collections::VecDeque;

use rand::Rng;

use super::wire::ReferenceId;
use crate::config::Timing;
use crate::context::Context;
use crate::heard::Heard;
use crate::id::LinkId;
use crate::time::{LocalTime, NetworkTime, Span};

/// Reference packets that a node remembers. It can be in range of several elections at once.
const MAX_STAMPS: usize = 8;

/// When a reference packet was on the air.
#[derive(Clone, Copy, Debug)]
pub(super) struct ReferenceStamp {
    pub reference: ReferenceId,
    pub arrival: LocalTime,
}

/// A frame that the node means to send.
#[derive(Clone, Copy, Debug)]
pub(super) enum Duty {
    Reference,
    /// The stamp is missing if the reference was our own, and left at an unknown instant.
    Beacon(Option<ReferenceStamp>),
}

#[derive(Debug)]
pub(super) struct Election {
    link: LinkId,
    timing: Timing,
    duty: Option<Duty>,
    /// The end of the wait before the duty; never, once the link has been asked to send.
    due: LocalTime,
    /// The last reference or beacon here was ours.
    spoke_last: bool,
    /// The end of the last interval that had a reference.
    opened_until: NetworkTime,
    stamps: VecDeque<ReferenceStamp>,
}

impl Election {
    pub fn new(link: LinkId, timing: Timing) -> Self {
        Self {
            link,
            timing,
            duty: None,
            due: LocalTime::MAX,
            spoke_last: false,
            opened_until: NetworkTime::ZERO,
            stamps: VecDeque::new(),
        }
    }

    pub fn due(&self) -> LocalTime {
        self.due
    }

    /// When that reference arrived here, if it did.
    pub fn arrival(&self, reference: ReferenceId) -> Option<LocalTime> {
        self.stamps.iter().find(|seen| seen.reference == reference).map(|seen| seen.arrival)
    }

    /// Plans a reference. The node that spoke last draws from the first quarter of the contention
    /// window. The others draw from its second half, and so send only if they hear none.
    pub fn begin_interval(&mut self, cx: &mut Context) {
        if self.duty.is_none() && cx.time() >= self.opened_until {
            let window = self.timing.contention_window;
            let slots = if self.spoke_last { 0..=window / 4 } else { window / 2..=window };
            let wait = self.timing.contention_slot * i64::from(cx.rng.random_range(slots));
            self.plan(cx, Duty::Reference, wait);
        }
    }

    pub fn send_due(&mut self, cx: &mut Context) {
        if cx.now >= self.due {
            self.due = LocalTime::MAX;
            cx.send(self.link);
        }
    }

    /// What the frame that leaves now is for.
    pub fn take_duty(&mut self) -> Option<Duty> {
        self.spoke_last = true;
        self.duty.take()
    }

    /// Plans the beacon for the case that nobody leads. It leaves half a contention window for
    /// the reference to reach the air and the slowest answer to come back.
    pub fn sent_reference(&mut self, cx: &mut Context, reference: ReferenceId) {
        let exact = cx.ports[self.link.0].profile.exact_send;
        let stamp = exact.then(|| self.note(ReferenceStamp { reference, arrival: cx.now }));
        let wait = self.timing.election_wait + self.timing.election_spread;
        self.plan(cx, Duty::Beacon(stamp), wait + self.timing.window() / 2);
    }

    /// Stands for election if our clock leads the reference: the further, the sooner.
    pub fn hear_reference(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        let stamp = self
            .note(ReferenceStamp { reference: heard.frame.tag.into(), arrival: heard.stamp.local });
        self.spoke_last = false;
        self.opened_until = cx.time().next_multiple(self.timing.beacon_interval);
        if matches!(self.duty, Some(Duty::Reference)) {
            self.withdraw(cx);
        }
        let our_lead = -heard.lead;
        if our_lead > Span::ZERO && !cx.listening {
            let wait = (self.timing.election_wait - our_lead).max(Span::ZERO)
                + cx.random_span(self.timing.election_spread);
            if cx.now + wait < self.due {
                self.plan(cx, Duty::Beacon(Some(stamp)), wait);
            }
        }
    }

    pub fn hear_beacon(&mut self, cx: &mut Context) {
        self.spoke_last = false;
        if matches!(self.duty, Some(Duty::Beacon(_))) {
            self.withdraw(cx);
        }
    }

    fn note(&mut self, stamp: ReferenceStamp) -> ReferenceStamp {
        self.stamps.truncate(MAX_STAMPS - 1);
        self.stamps.push_front(stamp);
        stamp
    }

    fn plan(&mut self, cx: &mut Context, duty: Duty, wait: Span) {
        cx.cancel_send(self.link);
        (self.duty, self.due) = (Some(duty), cx.now + wait);
    }

    fn withdraw(&mut self, cx: &mut Context) {
        cx.cancel_send(self.link);
        (self.duty, self.due) = (None, LocalTime::MAX);
    }
}
