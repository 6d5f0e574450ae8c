//! One node's part in agreeing on UTC.

use super::anchor::Anchor;
use super::label::{LAPSE, TICK};
use super::offer::Offers;
use super::relay::{Relay, Topic};
use super::{AnchorConflict, Basis, Date, Evidence, Label, RefusedDate, SystemReading, Trust};
use crate::clock::Clock;
use crate::estimate::Estimate;
use crate::frame::{FrameWriter, Header};
use crate::heard::Heard;
use crate::id::{LinkId, NodeId, TimelineId};
use crate::time::scale::{Local, Utc};
use crate::time::{LocalTime, NetworkTime, Span, UtcTime};

/// An anchor renews its label this often, and at once if it is off by this much.
const RENEWAL: Span = Span::from_millis(3500);
const LARGEST_ERROR: Span = Span::from_micros(10);

/// An anchor that disagrees says so this often.
const CONFLICT_RENEWAL: Span = Span::from_secs(15);

/// A statement goes out again in case it was lost: after half as long as the node has had its
/// timeline and its source, within these limits. An anchor's must not lapse.
const SOONEST_REPEAT: Span = Span::from_secs(1);
const LATEST_REPEAT: Span = Span::from_secs(15);
const LATEST_ANCHORED_REPEAT: Span = Span::from_secs(5);

/// A clock that is further than this from ours has missed some time, as in a suspension. A label
/// that fits the one does not fit the other.
const SAME_TIME: Span = Span::from_millis(250);

/// Why a node does not take the date that it is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StateDateError {
    /// It has no network time to put a date on.
    #[error("this node serves no time yet")]
    Listening,
    /// That member is an anchor at work.
    #[error("the network has its date from the anchor {0}")]
    Anchored(NodeId),
}

#[derive(Debug)]
pub(crate) struct UtcState {
    id: NodeId,
    label: Option<Label>,
    conflict: Option<AnchorConflict>,
    refused: Option<RefusedDate>,
    anchor: Option<Anchor>,
    offers: Offers,
    relay: Relay,
    /// The timeline and the source as of the last frame, and since when they have been so.
    unchanged: Option<((TimelineId, NodeId), LocalTime)>,
}

impl UtcState {
    pub fn new(id: NodeId, links: usize) -> Self {
        let relay = Relay::new(links);
        Self {
            id,
            label: None,
            conflict: None,
            anchor: None,
            refused: None,
            offers: Offers::default(),
            relay,
            unchanged: None,
        }
    }

    pub fn date(&self, now: NetworkTime) -> Option<Date> {
        self.label.map(|label| label.date(now))
    }

    pub fn evidence(&self) -> Option<Evidence> {
        self.label.map(|label| label.evidence())
    }

    /// The date that was last refused, while that matters.
    pub fn refused(&self, now: NetworkTime) -> Option<RefusedDate> {
        let label = self.label?;
        self.refused.filter(|refused| refused.stands(&label, now))
    }

    /// The anchor that last said that it disagrees, while it does and the other is at work.
    pub fn conflict(&self, now: NetworkTime) -> Option<AnchorConflict> {
        let label = self.label.filter(|label| label.trust(now) == Trust::Anchored)?;
        self.conflict.filter(|conflict| {
            conflict.is_current(now)
                && conflict.difference != Span::ZERO
                && conflict.anchor != label.source
        })
    }

    /// Carries on with the date that an earlier run had.
    pub fn resume(&mut self, date: &Date) {
        let label = |basis| Label::new(date.source, basis, &date.line);
        self.hold(match date.trust {
            Trust::Unverified if label(Basis::Set).evidence() >= Evidence::Set => label(Basis::Set),
            Trust::Unverified => label(Basis::Found),
            Trust::Holdover => Label::resigned(date.source, &date.line),
            Trust::Anchored => label(Basis::Anchor),
        });
    }

    pub fn vouch(&mut self, synchronized: bool) {
        self.offers.synchronized = synchronized;
    }

    /// Takes root's word that UTC is `utc` at `now`.
    pub fn state(&mut self, now: NetworkTime, utc: UtcTime) -> Result<(), StateDateError> {
        if let Some(label) = self.label.filter(|label| label.trust(now) == Trust::Anchored) {
            return Err(StateDateError::Anchored(label.source));
        }
        // The later word holds, and a neighbor's clock may be a little ahead of ours.
        let issued = self.label.map_or(now, |label| now.max(label.issued + TICK));
        self.hold(Label::unverified(self.id, Evidence::Stated, issued, utc + (issued - now)));
        Ok(())
    }

    /// Takes a reading of the system clock. Returns UTC over local time if this node is the
    /// anchor that the network goes by.
    pub fn observe(
        &mut self,
        reading: &SystemReading,
        clock: &Clock,
    ) -> Option<Estimate<Local, Utc>> {
        let now = clock.read(reading.local);
        self.offer_date(reading, now);
        let Some(tolerance) = reading.anchor_tolerance else {
            self.resign(now);
            return None;
        };
        let anchor = self.anchor.get_or_insert_with(|| Anchor::new(reading.local));
        anchor.add(reading, now, clock.model().slope);
        let (line, sigma, steady) = (anchor.line, anchor.sigma, anchor.steady);
        if !anchor.may_speak(reading.local) {
            return None;
        }
        let acting = self.label.filter(|label| label.trust(now) == Trust::Anchored);
        match acting.map(|label| (label, line.to - label.line().at(now))) {
            Some((label, difference)) if label.source != self.id => {
                self.compare(
                    now,
                    if difference.abs() > tolerance { difference } else { Span::ZERO },
                );
                return None;
            }
            Some((label, error))
                if now - label.issued < RENEWAL && error.abs() <= LARGEST_ERROR + sigma * 4 => {}
            _ => self.hold(Label::new(self.id, Basis::Anchor, &line)),
        }
        steady
    }

    /// Takes what a neighbor on the same timeline says.
    pub fn hear(&mut self, now: NetworkTime, heard: &Heard<'_>) {
        if heard.lead.abs() > SAME_TIME {
            return;
        }
        // A statement from the future would outrank every later one.
        let latest = now + SAME_TIME;
        if let Some(label) = Label::read(&heard.frame).filter(|label| label.issued <= latest) {
            self.consider(label, false, now);
            match self.label.map(|held| (held, held.restated_over(&label))) {
                Some((_, Some(restated))) => self.hold(restated),
                // A neighbor that only lags one renewal behind is about to get it anyway.
                Some((held, _)) if (held.source, held.basis) == (label.source, label.basis) => {}
                _ => self.relay.correct(Topic::Label, heard.link),
            }
        }
        if let Some(refused) = RefusedDate::read(&heard.frame).filter(|it| it.issued <= latest)
            && self.refused.is_none_or(|held| refused.issued > held.issued)
        {
            self.refused = Some(refused);
            self.relay.announce(Topic::RefusedDate);
        }
        if let Some(conflict) = AnchorConflict::read(&heard.frame).filter(|it| it.issued <= latest)
            && self.conflict.is_none_or(|held| conflict.issued > held.issued)
        {
            self.conflict = Some(conflict);
            self.relay.announce(Topic::AnchorConflict);
        }
    }

    /// Adds to a frame whatever is due on its link, and leaves `reserved` bytes free.
    pub fn write(
        &mut self,
        (now, link): (LocalTime, LinkId),
        header: &Header,
        frame: &mut FrameWriter<'_>,
        reserved: usize,
    ) {
        let Some(label) = self.label else { return };
        let (time, present) = (header.time, (header.timeline, label.source));
        self.unchanged.take_if(|(then, _)| *then != present);
        let (_, since) = *self.unchanged.get_or_insert((present, now));
        let anchored = label.trust(time) == Trust::Anchored;
        let latest = if anchored { LATEST_ANCHORED_REPEAT } else { LATEST_REPEAT };
        let repeat = ((now - since) / 2).clamp(SOONEST_REPEAT, latest);
        self.relay.write((now, link), repeat, frame, reserved, self.statements(time));
    }

    /// Adds all that fits to a frame for one member, which may hear no other, and leaves
    /// `reserved` bytes free.
    pub fn write_to_one(&self, header: &Header, frame: &mut FrameWriter<'_>, reserved: usize) {
        for (topic, value) in self.statements(header.time) {
            topic.put(&value, frame, reserved);
        }
    }

    /// Notes that the clock jumped forward. On the way to another timeline, UTC stays as it was.
    /// On its own, the clock had fallen behind, and the label of the others is right for it.
    pub fn stepped(&mut self, by: Span, to_another_timeline: bool) {
        if to_another_timeline {
            self.conflict = self.conflict.map(|conflict| conflict.shifted(by));
            self.refused = self.refused.map(|refused| refused.shifted(by));
            if let Some(label) = self.label {
                self.hold(label.shifted(by));
            }
        } else if by > SAME_TIME {
            (self.label, self.conflict) = (None, None);
        }
    }

    /// What there is to pass on, the most important first.
    fn statements(&self, now: NetworkTime) -> impl Iterator<Item = (Topic, Vec<u8>)> + use<> {
        let conflict = self.conflict.filter(|conflict| conflict.is_current(now));
        let refused = self.refused(now).filter(|refused| now - refused.issued < LAPSE);
        let statements = [
            self.label.map(|label| (Topic::Label, label.encode())),
            conflict.map(|conflict| (Topic::AnchorConflict, conflict.encode())),
            refused.map(|refused| (Topic::RefusedDate, refused.encode())),
        ];
        statements.into_iter().flatten()
    }

    fn offer_date(&mut self, reading: &SystemReading, now: NetworkTime) {
        let network = self.label.map(|label| (label.line().at(now), label.evidence()));
        if let Some(offer) = self.offers.take(reading, network) {
            let own = Label::unverified(self.id, offer.evidence, now, reading.utc);
            self.consider(own, offer.restored, now);
        }
    }

    /// Keeps the better of `label` and the one in hand, and tells of the other if that is news.
    fn consider(&mut self, label: Label, restored: bool, now: NetworkTime) {
        let Some(held) = self.label else { return self.hold(label) };
        let refused = if label.rank(&held, now).is_gt() {
            self.hold(label);
            RefusedDate::of(&held, &label, false, now)
        } else {
            RefusedDate::of(&label, &held, restored, now)
        };
        let told = self.refused(now).filter(|told| now - told.issued < LAPSE);
        if refused.is_some_and(|new| told.is_none_or(|told| told.source != new.source)) {
            self.refused = refused;
            self.relay.announce(Topic::RefusedDate);
        }
    }

    fn resign(&mut self, now: NetworkTime) {
        self.anchor = None;
        let own = self.label.filter(|label| label.source == self.id);
        if let Some(label) = own.filter(|label| label.trust(now) == Trust::Anchored) {
            self.hold(Label::resigned(self.id, &label.line().moved_to(now)));
        }
    }

    /// States, renews or takes back this node's conflict.
    fn compare(&mut self, now: NetworkTime, difference: Span) {
        let due = match (self.conflict(now), difference == Span::ZERO) {
            (held, true) => held.is_some_and(|held| held.anchor == self.id),
            (held, false) => held.is_none_or(|held| now - held.issued >= CONFLICT_RENEWAL),
        };
        if due {
            self.conflict = Some(AnchorConflict::new(self.id, now, difference));
            self.relay.announce(Topic::AnchorConflict);
        }
    }

    fn hold(&mut self, label: Label) {
        self.label = Some(label);
        self.relay.announce(Topic::Label);
    }
}
