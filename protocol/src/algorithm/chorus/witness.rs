//! Measuring neighbors' served clocks over a link that moves none.
//!
//! It has an estimator of its own, so it serves under any algorithm.

use std::collections::BTreeMap;

use super::estimator::{Estimator, Medium, Observation, Observed};
use super::stamp::{OwnStamp, StampClock};
use super::tuning::SIGMAS;
use super::wire::{Announce, Sending};
use crate::algorithm::Sent;
use crate::context::Context;
use crate::frame::{FieldKind, Frame, FrameWriter, Reader};
use crate::heard::Heard;
use crate::id::{EpochId, LinkId, PeerId};
use crate::link::SendStamp;
use crate::path::PathKind;
use crate::time::{Span, Time};
use crate::witness::Witnessed;

/// What a node promises of its served clock.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Promise {
    pub bound: Option<Span>,
    pub epoch: Option<EpochId>,
}

#[derive(Debug)]
pub(crate) struct Witness {
    estimator: Estimator,
    latest: BTreeMap<PeerId, Witnessed>,
}

impl Witness {
    pub fn new(links: usize) -> Self {
        Self { estimator: Estimator::new(links), latest: BTreeMap::new() }
    }

    pub fn compose(
        &mut self,
        cx: &Context,
        link: LinkId,
        ours: Promise,
        frame: &mut FrameWriter<'_>,
    ) {
        let at = StampClock::of(cx, link).now(cx);
        let known = u8::from(ours.epoch.is_some()) << 1 | u8::from(ours.bound.is_some());
        let mut value = vec![(cx.ports[link.0].radio.epoch() as u8) << 4 | known];
        value.extend(at.as_nanos().to_be_bytes());
        value.extend(ours.bound.unwrap_or_default().as_nanos().to_be_bytes());
        value.extend(ours.epoch.map_or(0, |epoch| epoch.0).to_be_bytes());
        frame.put(FieldKind::WITNESS, &value);
        frame.put(FieldKind::STAMPS, &self.estimator.report(link, at, frame.room()));
    }

    pub fn sent(&mut self, cx: &Context, sent: &Sent) {
        self.estimator.sent(sent, OwnStamp::of_handover(cx, sent.link));
    }

    pub fn stamped(&mut self, cx: &Context, link: LinkId, sequence: u32, stamp: SendStamp) {
        self.estimator.stamped(link, sequence, OwnStamp::of_departure(cx, link, stamp));
    }

    pub fn receive(&mut self, cx: &Context, heard: &Heard<'_>, ours: Promise) {
        let (arrival, header) =
            (OwnStamp::of_arrival(cx, heard.link, heard.stamp), &heard.frame.header);
        self.estimator.heard(heard, arrival, false, false);
        let Some((sending, theirs)) = read(&heard.frame) else { return };
        // The cable is not taken at its word either: only round trips count.
        let medium = Medium { may_relay: true, expected: PathKind::Unknown };
        let seen = Observation { now: cx.now, heard, sending, arrival, medium, views: false };
        let measured = match self.estimator.observe(&seen).0 {
            Observed::Measured(it) if it.proven && heard.serving && !cx.listening => it.relation,
            _ => {
                self.latest.remove(&header.sender);
                return;
            }
        };
        let Some(round_trip) = measured.round_trip else { return };
        let witnessed = Witnessed {
            node: header.sender.node,
            link: heard.link,
            at: heard.stamp.local,
            offset: header.time
                - StampClock::of(cx, heard.link).served_at(cx, measured.estimate.line.to),
            uncertainty: measured.asymmetry.max(round_trip / 2) + measured.estimate.sigma * SIGMAS,
            their_bound: theirs.bound,
            our_bound: ours.bound,
            timeline: header.timeline,
            epoch: theirs.epoch,
            comparable: header.timeline == cx.timeline()
                && ours.epoch.is_some()
                && theirs.epoch == ours.epoch,
        };
        self.latest.insert(header.sender, witnessed);
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.estimator.forget(peer);
        self.latest.remove(&peer);
    }

    pub fn latest(&self) -> impl Iterator<Item = &Witnessed> {
        self.latest.values()
    }
}

/// A neighbor that does not take the link for a witness can be measured too, but promises nothing.
fn read(frame: &Frame<'_>) -> Option<(Sending, Promise)> {
    let Some(value) = frame.fields.get(FieldKind::WITNESS) else {
        return Some((Announce::read(frame)?.sending(), Promise::default()));
    };
    let mut reader = Reader::new(value);
    let (flags, at, bound, epoch) = (reader.u8()?, reader.i64()?, reader.i64()?, reader.u32()?);
    let promise = Promise {
        bound: (flags & 1 != 0).then_some(Span::from_nanos(bound.max(0))),
        epoch: (flags & 2 != 0).then_some(EpochId(epoch)),
    };
    Some((Sending { at: Time::from_nanos(at), stamp_epoch: flags >> 4, exact: false }, promise))
}
