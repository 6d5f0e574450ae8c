//! The date that a node serves: the best label, and the course toward it.
//!
//! The label is what the evidence says, and may jump either way. The served date follows it by the
//! [rule](super::rule), together with the neighbors' dates.

use super::course::Course;
use super::label::{get_instant, put_instant, whole_ticks};
use super::rank::LONGEST_LEAP;
use super::rule::{NOISE, Occasion, SMALL, Way, way};
use super::slew::Slew;
use super::standing::{Standing, Tenure};
use super::word::{Flags, Progress, Word, decode_slew, encode_slew};
use super::{Correction, Date, DateStep, Evidence, Label, StepCause, Trust};
use crate::estimate::Line;
use crate::frame::Reader;
use crate::node::STEP_THRESHOLD;
use crate::page::DateMemo;
use crate::time::{NetworkTime, Span};

/// The served date is published as a line, which touches its course in the middle of each of these.
const CHORD: Span = Span::from_millis(500);

/// A person's approval is of one date. It lapses once the label is this far from the served date.
const APPROVED_WITHIN: Span = Span::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub(super) struct Served {
    pub label: Label,
    course: Course,
    tenure: Tenure,
    /// A person has stated or accepted the label's date. That lasts, so that a member which was
    /// away at the time steps back too, and does not take the others forward again.
    approved: bool,
}

/// What sets a change of the date apart from a routine one, whatever the neighbors say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Circumstances {
    /// The node has missed some time.
    pub catching_up: bool,
    /// It is set to take every correction at once.
    pub unprotected: bool,
}

impl Served {
    pub fn new(label: Label, tenure: Tenure) -> Self {
        Self { label, course: Course::NONE, tenure, approved: label.evidence() == Evidence::Stated }
    }

    pub fn date(&self, now: NetworkTime) -> Date {
        let (label, middle) = (self.label.line(), now - now.phase(CHORD) + CHORD / 2);
        let (lead, rate) = (self.course.lead(middle), self.course.rate(middle));
        let to = label.to + lead + (label.from - middle) * rate;
        let most = match self.correction(now) {
            None => Trust::Anchored,
            Some(correction) if correction.waits => Trust::Unverified,
            Some(_) => Trust::Holdover,
        };
        Date {
            line: Line { to, skew: label.skew + rate, ..label },
            trust: self.label.trust(now).min(most),
            source: self.label.source,
        }
    }

    /// The served date less network time.
    pub fn offset(&self, now: NetworkTime) -> Span {
        self.label.offset_at(now) + self.course.lead(now)
    }

    pub fn correction(&self, now: NetworkTime) -> Option<Correction> {
        let remaining = -self.course.lead(now);
        (remaining.abs() > STEP_THRESHOLD).then(|| Correction {
            remaining,
            duration: self.course.duration(now),
            waits: self.course.waits(now),
            trust: self.label.trust(now),
        })
    }

    pub fn standing(&self, now: NetworkTime) -> Standing {
        self.tenure.standing(now)
    }

    pub fn flags(&self, now: NetworkTime) -> Flags {
        let correcting = self.progress(now).is_some();
        Flags { standing: self.standing(now), correcting, approved: self.approved }
    }

    pub fn progress(&self, now: NetworkTime) -> Option<Progress> {
        let (shared, own_lead) = (self.course.shared.at(now), self.course.own.at(now).lead);
        let offset = self.label.offset_at(now);
        (shared.lead.abs().max(own_lead.abs()) > NOISE).then_some(Progress {
            offset,
            shared,
            own_lead,
        })
    }

    /// Whether hearing `word` is this node's first meeting with its network. If the neighbor has
    /// `another` label, then two that are both still starting meet as equals.
    pub fn joins(&self, word: &Word, another: bool, now: NetworkTime) -> bool {
        let ours = self.standing(now);
        let absurd = || self.offset(now) - word.label.offset_at(now) > LONGEST_LEAP;
        match (ours, word.standing()) {
            (Standing::Established, _) | (Standing::Young, None) => false,
            (Standing::Lone, _) if absurd() => true,
            (_, None) => true,
            (_, Some(theirs)) => theirs > ours || (theirs == ours && another),
        }
    }

    /// Heads for `label`, which is the node's own doing, or is the one in hand.
    pub fn head_for(
        &mut self,
        label: Label,
        circumstances: Circumstances,
        now: NetworkTime,
    ) -> Option<DateStep> {
        self.relabel(label, now);
        let occasion = self.occasion(self.standing(now) == Standing::New, circumstances, now);
        let by = self.arrive_if_allowed(occasion, now);
        self.conclude(by, occasion, now)
    }

    /// Heads for the label in `word`, and moves with the neighbor if that is the better course.
    pub fn follow(
        &mut self,
        word: &Word,
        joins: bool,
        circumstances: Circumstances,
        now: NetworkTime,
    ) -> Option<DateStep> {
        self.relabel(word.label, now);
        self.approved |= word.flags.is_some_and(|flags| flags.approved);
        let occasion = self.occasion(joins, circumstances, now);
        let steps_anyway = way(-self.course.lead(now), occasion) == Way::Step;
        let course = word.course.filter(|course| {
            let waits = course.lead >= SMALL;
            // Members that may not go back take the others forward, but not by decades.
            let may_lead = word.standing() == Some(Standing::Established)
                && !self.approved
                && course.lead - self.course.lead(now) < LONGEST_LEAP;
            let is_better = steps_anyway || self.course.yields_to(course, now);
            !circumstances.unprotected && (joins || (is_better && (may_lead || !waits)))
        });
        let by = match course {
            Some(course) => self.course.take_on(&course, now, occasion),
            None => self.arrive_if_allowed(occasion, now),
        };
        if word.course.is_some() {
            self.tenure.meet(word.standing(), now);
        }
        let merged = occasion != Occasion::Joining && self.course.waits(now);
        let step = self.conclude(by, occasion, now)?;
        Some(if merged { DateStep { cause: StepCause::Merged, ..step } } else { step })
    }

    /// Whether the neighbor would change its date on hearing ours, though it has our label.
    pub fn has_news_for(&self, word: &Word, now: NetworkTime) -> bool {
        let (Some(flags), Some(shared)) = (word.flags, word.course) else { return false };
        flags.standing < self.standing(now)
            || (self.approved && shared.lead >= SMALL)
            || Course { shared, ..Course::NONE }.yields_to(&self.course.shared, now)
    }

    /// Takes a person's word that a correction which waits may step.
    pub fn approve(&mut self) {
        self.approved = true;
    }

    /// Keeps the date as it is, though network time has jumped forward `by` so much.
    pub fn shift(&mut self, by: Span) {
        (self.label, self.course) = (self.label.shifted(by), self.course.shifted(by));
        self.tenure.young_until += by;
    }

    /// Keeps the date as it is for now, though network time had fallen behind `by` so much.
    pub fn fall_behind(&mut self, by: Span, now: NetworkTime) {
        self.course.absorb(now, by);
    }

    /// Moves the date on by a span that network time has missed.
    pub fn add(&mut self, missed: Span) {
        self.label.offset += missed;
    }

    /// What a later run in this boot needs to carry on.
    pub fn memo(&self, now: NetworkTime) -> DateMemo {
        let at = whole_ticks(now - now.phase(CHORD));
        let mut bytes = vec![1 | u8::from(self.tenure.has_met) << 1 | u8::from(self.approved) << 2];
        bytes.extend(self.label.encode());
        put_instant(&mut bytes, self.tenure.young_until);
        put_instant(&mut bytes, at);
        bytes.extend(encode_slew(&Slew::new(at, self.course.lead(at), self.course.rate(at))));
        DateMemo::new(&bytes)
    }

    pub fn from_memo(memo: &DateMemo) -> Option<Self> {
        let mut reader = Reader::new(memo.bytes());
        let flags = reader.u8().filter(|flags| flags & 1 != 0)?;
        let label = Label::decode(&reader.bytes::<{ Label::LEN }>()?)?;
        let tenure = Tenure { has_met: flags & 2 != 0, young_until: get_instant(&mut reader)? };
        let at = get_instant(&mut reader)?;
        let course = Course { shared: decode_slew(&mut reader, at)?, ..Course::NONE };
        Some(Self { label, course, tenure, approved: flags & 4 != 0 })
    }

    /// Changes the label, and leaves the served date as it is.
    fn relabel(&mut self, label: Label, now: NetworkTime) {
        let moved = label.offset_at(now) - self.label.offset_at(now);
        self.course.absorb(now, moved);
        if moved.abs() > NOISE {
            self.approved &= self.course.lead(now).abs() <= APPROVED_WITHIN;
        }
        self.approved |= label.evidence() == Evidence::Stated;
        self.label = label;
    }

    fn occasion(&self, joins: bool, circumstances: Circumstances, now: NetworkTime) -> Occasion {
        let back = self.course.lead(now) >= SMALL;
        match self.standing(now) {
            _ if circumstances.unprotected => Occasion::Unprotected,
            _ if joins && !(circumstances.catching_up && self.tenure.has_met) => Occasion::Joining,
            _ if circumstances.catching_up && !back => Occasion::CatchingUp,
            _ if self.approved => Occasion::Asked,
            Standing::New | Standing::Young => Occasion::Young,
            Standing::Lone | Standing::Established => Occasion::Routine,
        }
    }

    fn arrive_if_allowed(&mut self, occasion: Occasion, now: NetworkTime) -> Span {
        match way(-self.course.lead(now), occasion) {
            Way::Step => self.course.take_on(&Slew::NONE, now, occasion),
            Way::Slew | Way::Wait => Span::ZERO,
        }
    }

    /// The step to tell of, if the date has jumped `by` enough to count as one.
    fn conclude(&mut self, by: Span, occasion: Occasion, now: NetworkTime) -> Option<DateStep> {
        self.approved &= !self.course.waits(now);
        let cause = match occasion {
            _ if self.label.evidence() == Evidence::Stated && !self.tenure.has_met => {
                StepCause::Asked
            }
            Occasion::Joining => StepCause::Joined,
            Occasion::CatchingUp => StepCause::CaughtUp,
            Occasion::Asked => StepCause::Asked,
            Occasion::Young | Occasion::Routine | Occasion::Unprotected => StepCause::Corrected,
        };
        (by.abs() > STEP_THRESHOLD).then_some(DateStep { by, cause, source: self.label.source })
    }
}
