//! One node's part in agreeing on UTC.

use std::collections::VecDeque;

use super::anchor::{Anchor, AnchorFault, FaultWatch};
use super::label::TICK;
use super::notices::Notices;
use super::offer::Offers;
use super::relay::{Relay, Topic};
use super::rule::NOISE;
use super::served::{Circumstances, Served};
use super::standing::{Standing, Tenure};
use super::word::{Word, Words};
use super::{
    AnchorConflict, Basis, Correction, Date, DateStep, Evidence, Label, RefusedDate, SystemReading,
    Trust,
};
use crate::clock::Clock;
use crate::estimate::Estimate;
use crate::frame::{FieldKind, FrameWriter, Header};
use crate::heard::Heard;
use crate::id::{LinkId, NodeId, TimelineId};
use crate::node::{STEP_THRESHOLD, State};
use crate::page::DateMemo;
use crate::time::scale::{Local, Utc};
use crate::time::{LocalTime, NetworkTime, Span, UtcTime};

/// A statement goes out again in case it was lost: after half as long as the node has had its
/// timeline and its source, within these limits. An anchor's must not lapse.
const SOONEST_REPEAT: Span = Span::from_secs(1);
const LATEST_REPEAT: Span = Span::from_secs(15);
const LATEST_ANCHORED_REPEAT: Span = Span::from_secs(5);

/// A clock that is further than this from ours has missed some time, as in a suspension. A label
/// that fits the one does not fit the other.
const SAME_TIME: Span = Span::from_millis(250);

/// A node that has missed some time asks its neighbors for their label for this long, which is two
/// of their repeats. Then it goes by its own again.
const LONGEST_ASKING: Span = Span::from_secs(30);

/// The most steps that are kept for a driver which does not take them.
const KEPT_STEPS: usize = 16;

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
    served: Option<Served>,
    /// The tenure that a first date starts with.
    first_tenure: Tenure,
    /// The node takes every correction at once.
    pub unprotected: bool,
    /// The node has missed some time, so its label may not fit. It keeps that to itself until then.
    asking_until: NetworkTime,
    steps: VecDeque<DateStep>,
    words: Words,
    notices: Notices,
    anchor: Option<Anchor>,
    faults: FaultWatch,
    pub offers: Offers,
    relay: Relay,
    /// The timeline and the source as of the last frame, and since when they have been so.
    unchanged: Option<((TimelineId, NodeId), LocalTime)>,
}

impl UtcState {
    pub fn new(id: NodeId, links: usize) -> Self {
        Self {
            id,
            served: None,
            first_tenure: Tenure::COLD,
            unprotected: false,
            asking_until: NetworkTime::ZERO,
            steps: VecDeque::new(),
            words: Words::default(),
            notices: Notices::default(),
            anchor: None,
            faults: FaultWatch::default(),
            offers: Offers::default(),
            relay: Relay::new(links),
            unchanged: None,
        }
    }

    pub fn date(&self, now: NetworkTime) -> Option<Date> {
        self.served.map(|served| served.date(now))
    }

    pub fn label(&self) -> Option<Label> {
        self.served.map(|served| served.label)
    }

    pub fn correction(&self, now: NetworkTime) -> Option<Correction> {
        self.served?.correction(now)
    }

    pub fn take_step(&mut self) -> Option<DateStep> {
        self.steps.pop_front()
    }

    pub fn refused(&self, now: NetworkTime) -> Option<RefusedDate> {
        self.notices.refused(&self.label()?, now)
    }

    pub fn conflict(&self, now: NetworkTime) -> Option<AnchorConflict> {
        self.notices.conflict(&self.label()?, now)
    }

    pub fn anchor_fault(&self) -> Option<AnchorFault> {
        self.faults.fault
    }

    pub fn furthest_neighbor(&self, now: NetworkTime) -> Option<(NodeId, Span)> {
        self.words.furthest(now)
    }

    pub fn memo(&self, now: NetworkTime) -> Option<DateMemo> {
        self.served.map(|served| served.memo(now))
    }

    /// Carries on with the date that an earlier run left with no memo.
    pub fn resume(&mut self, date: &Date, has_met: bool) {
        let label = |basis| Label::new(date.source, basis, &date.line);
        let label = match date.trust {
            Trust::Unverified if label(Basis::Set).evidence() >= Evidence::Set => label(Basis::Set),
            Trust::Unverified => label(Basis::Found),
            Trust::Holdover => Label::resigned(date.source, &date.line),
            Trust::Anchored => label(Basis::Anchor),
        };
        self.served = Some(Served::new(label, Tenure { has_met, ..Tenure::COLD }));
        self.offers.resumed = true;
    }

    /// Carries on from an earlier run's memo, after the host has `slept` for so long.
    pub fn resume_from(&mut self, memo: &DateMemo, slept: Span, now: NetworkTime) {
        self.served = Served::from_memo(memo).or(self.served);
        self.offers.resumed = true;
        if let Some(served) = self.served.as_mut().filter(|_| slept > Span::ZERO) {
            served.add(slept);
            self.asking_until = now + LONGEST_ASKING;
        }
    }

    /// Takes root's word that UTC is `utc` at `now`.
    pub fn state(&mut self, now: NetworkTime, utc: UtcTime) -> Result<(), StateDateError> {
        if let Some(label) = self.acting_anchors_label(now) {
            return Err(StateDateError::Anchored(label.source));
        }
        // The later word holds, and a neighbor's clock may be a little ahead of ours.
        let issued = self.label().map_or(now, |label| now.max(label.issued + TICK));
        self.asking_until = NetworkTime::ZERO;
        self.hold(Label::unverified(self.id, Evidence::Stated, issued, utc + (issued - now)), now);
        Ok(())
    }

    /// Takes root's word that a correction which waits may step. Returns whether there was one.
    pub fn accept(&mut self, now: NetworkTime) -> bool {
        let waits = self.correction(now).is_some_and(|correction| correction.waits);
        if let Some(served) = self.served.as_mut().filter(|_| waits) {
            served.approve();
            let label = served.label;
            self.hold(label, now);
        }
        waits
    }

    /// Takes a reading of the system clock. Returns UTC over local time if this node is the
    /// anchor that the network goes by.
    pub fn observe(
        &mut self,
        reading: &SystemReading,
        clock: &Clock,
    ) -> Option<Estimate<Local, Utc>> {
        let now = clock.read(reading.local);
        if now < self.asking_until {
            return None;
        }
        let network = self.label().map(|label| (label.line().at(now), label.evidence()));
        if let Some(offer) = self.offers.take(reading, network) {
            self.consider(offer.label(self.id, now), offer.restored, now);
        }
        let held = self.label()?;
        if self.unprotected && self.correction(now).is_some() {
            self.hold(held, now);
        }

        let fault = self.faults.check(reading, held.line().at(now) - reading.utc);
        if fault == Some(AnchorFault::LongPast) {
            let own = Label::unverified(self.id, Evidence::Synchronized, now, reading.utc);
            let own = Label::new(self.id, Basis::Anchor, &own.line());
            self.notices.refuse((&own, &held), false, now, &mut self.relay);
        }
        match reading.anchor_tolerance.filter(|_| fault.is_none()) {
            Some(tolerance) => self.act_as_anchor(reading, tolerance, clock),
            None => {
                self.resign(now);
                None
            }
        }
    }

    /// Takes what a neighbor on the same timeline says. Time crosses paths that hold a frame for
    /// up to `longest_hold`.
    pub fn hear(&mut self, now: NetworkTime, heard: &Heard<'_>, longest_hold: Option<Span>) {
        let frame = &heard.frame;
        // A sender that agrees with others has made up any time that it missed: its frame is late.
        let delay = longest_hold.filter(|_| frame.header.state == Some(State::Synchronized));
        if heard.lead > SAME_TIME || -heard.lead > SAME_TIME + delay.unwrap_or_default() {
            return;
        }
        if frame.fields.get(FieldKind::UTC_REQUEST).is_some() {
            self.relay.correct(Topic::DATE, heard.link);
        }
        // A statement from the future would outrank every later one.
        let latest = now + SAME_TIME;
        if let Some(word) = self.words.hear(frame, now).filter(|it| it.label.issued <= latest) {
            self.weigh(&word, heard.link, now);
            if let Some(served) = &self.served {
                self.words.compare(frame.header.sender.node, &word, served.offset(now), now);
            }
        }
        self.notices.hear(frame, latest, &mut self.relay);
    }

    /// Adds to a frame whatever is due on its link, and leaves `reserved` bytes free.
    pub fn write(
        &mut self,
        (now, link): (LocalTime, LinkId),
        header: &Header,
        frame: &mut FrameWriter<'_>,
        reserved: usize,
    ) {
        let Some(label) = self.label() else { return };
        let (time, present) = (header.time, (header.timeline, label.source));
        self.unchanged.take_if(|(then, _)| *then != present);
        let (_, since) = *self.unchanged.get_or_insert((present, now));
        let latest = match label.trust(time) {
            _ if time < self.asking_until => SOONEST_REPEAT,
            Trust::Anchored => LATEST_ANCHORED_REPEAT,
            _ => LATEST_REPEAT,
        };
        let repeat = ((now - since) / 2).clamp(SOONEST_REPEAT, latest);
        self.relay.write((now, link), repeat, frame, reserved, self.statements(time));
    }

    /// Adds all that fits to a frame for one member, which may hear no other, and leaves
    /// `reserved` bytes free.
    pub fn write_to_one(&self, header: &Header, frame: &mut FrameWriter<'_>, reserved: usize) {
        let mut statements = self.statements(header.time);
        // Not all may fit, so the order changes from frame to frame.
        if header.sequence % 2 == 1 {
            statements.reverse();
        }
        for (topic, value) in statements {
            topic.put(&value, frame, reserved);
        }
    }

    /// Notes that the clock jumped forward to `time` at `now`. The date stays as it was.
    pub fn stepped(
        &mut self,
        (now, time): (LocalTime, NetworkTime),
        by: Span,
        to_another_timeline: bool,
    ) {
        let Some(served) = &mut self.served else {
            return self.first_tenure.young_until += by;
        };
        if to_another_timeline || by > SAME_TIME {
            served.shift(by);
            self.notices.shift(by);
            self.words.clear();
            self.asking_until += by;
            self.relay.announce_all(Topic::DATE);
        } else if by > STEP_THRESHOLD && served.standing(time) != Standing::New {
            served.fall_behind(by, time);
        }
        // Whether the label was made before the clock fell behind, or after, only the others know.
        if !to_another_timeline && by > SAME_TIME {
            self.asking_until = time + LONGEST_ASKING;
            self.faults.missed(by, now);
        }
    }

    /// What there is to pass on, the most important first.
    fn statements(&self, now: NetworkTime) -> Vec<(Topic, Vec<u8>)> {
        let Some(served) = &self.served else { return Vec::new() };
        if now < self.asking_until {
            return vec![(Topic::Request, Vec::new())];
        }
        let mut label = served.label.encode();
        label.extend((!self.unprotected).then(|| served.flags(now).encode()));
        let course = served.progress(now).map(|progress| (Topic::Course, progress.encode()));
        let notices = self.notices.statements(&served.label, now).into_iter().flatten();
        [(Topic::Label, label)].into_iter().chain(course).chain(notices).collect()
    }

    /// Takes a neighbor's label if it is the better, and its course if the labels agree.
    fn weigh(&mut self, word: &Word, link: LinkId, now: NetworkTime) {
        let circumstances = self.circumstances(now);
        let first = Served::new(word.label, self.first_tenure);
        let mut served = self.served.unwrap_or(first);
        let (held, ours) = (served.label, served.standing(now));
        // A newcomer whose evidence is no better corrects nothing.
        let wins = match word.standing().map(|theirs| theirs.cmp(&ours)) {
            _ if circumstances.catching_up || word.label == held => true,
            Some(order) if order.is_lt() && word.label.adds_nothing_to(&held, now) => false,
            Some(order) if order.is_gt() && held.adds_nothing_to(&word.label, now) => true,
            _ => word.label.rank(&held, now).is_gt(),
        };
        let agrees = (word.label.offset_at(now) - held.offset_at(now)).abs() <= NOISE;
        let joins = self.served.is_none() || served.joins(word, !agrees, now);
        if joins && wins && word.course.is_none() {
            // Its course comes in another frame, and this node is to step only once.
            return;
        }
        let (winner, loser) = if wins { (word.label, held) } else { (held, word.label) };
        if wins || agrees {
            let before = (held, served.flags(now));
            let step = served.follow(&Word { label: winner, ..*word }, joins, circumstances, now);
            if before != (served.label, served.flags(now)) || self.served.is_none() {
                self.relay.announce_all(Topic::DATE);
            }
            self.asking_until = NetworkTime::ZERO;
            self.keep(served, step.filter(|_| self.served.is_some()));
        }
        if !circumstances.catching_up {
            self.notices.refuse((&loser, &winner), false, now, &mut self.relay);
        }
        // A neighbor that only lags one renewal behind is about to get it anyway.
        let is_behind = (winner.source, winner.basis) != (word.label.source, word.label.basis);
        match winner.restated_over(&word.label).filter(|_| word.flags.is_none()) {
            Some(restated) => self.hold(restated, now),
            None if is_behind || served.has_news_for(word, now) => {
                self.relay.correct(Topic::DATE, link);
            }
            None => {}
        }
    }

    /// Keeps the better of the node's own `label` and the one in hand, and tells of the other.
    fn consider(&mut self, label: Label, restored: bool, now: NetworkTime) {
        let Some(held) = self.label() else { return self.hold(label, now) };
        if label.rank(&held, now).is_gt() {
            self.hold(label, now);
            self.notices.refuse((&held, &label), false, now, &mut self.relay);
        } else {
            self.notices.refuse((&label, &held), restored, now, &mut self.relay);
        }
    }

    fn act_as_anchor(
        &mut self,
        reading: &SystemReading,
        tolerance: Span,
        clock: &Clock,
    ) -> Option<Estimate<Local, Utc>> {
        let now = clock.read(reading.local);
        let acting = self.acting_anchors_label(now);
        let anchor = self.anchor.get_or_insert_with(|| Anchor::new(reading.local));
        let (measured, steady) = (anchor.add(reading, now, clock.model().slope), anchor.steady);
        if anchor.is_on_probation(reading.local) {
            return None;
        }
        if let Some(other) = acting.filter(|label| label.source != self.id) {
            let ahead = measured?.ahead_of(&other);
            let difference = if ahead.abs() > tolerance { ahead } else { Span::ZERO };
            self.notices.disagree((self.id, difference), &other, now, &mut self.relay);
            return None;
        }
        if let Some(label) = measured.and_then(|it| it.label(self.id, acting)) {
            self.hold(label, now);
        }
        steady
    }

    fn resign(&mut self, now: NetworkTime) {
        self.anchor = None;
        if let Some(label) = self.acting_anchors_label(now).filter(|it| it.source == self.id) {
            self.hold(Label::resigned(self.id, &label.line().moved_to(now)), now);
        }
    }

    fn acting_anchors_label(&self, now: NetworkTime) -> Option<Label> {
        self.label().filter(|label| label.trust(now) == Trust::Anchored)
    }

    fn circumstances(&self, now: NetworkTime) -> Circumstances {
        Circumstances { catching_up: now < self.asking_until, unprotected: self.unprotected }
    }

    fn hold(&mut self, label: Label, now: NetworkTime) {
        let mut served = self.served.unwrap_or(Served::new(label, self.first_tenure));
        let step = served.head_for(label, self.circumstances(now), now);
        self.keep(served, step);
        self.relay.announce_all(Topic::DATE);
    }

    fn keep(&mut self, served: Served, step: Option<DateStep>) {
        self.served = Some(served);
        if let Some(step) = step {
            if self.steps.len() == KEPT_STEPS {
                self.steps.pop_front();
            }
            self.steps.push_back(step);
            self.words.clear();
            self.relay.announce_all(Topic::DATE);
        }
    }
}
