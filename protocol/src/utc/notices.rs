//! What all members warn of: anchors that disagree, and dates that were refused.

use super::label::LAPSE;
use super::relay::{Relay, Topic};
use super::{AnchorConflict, Label, RefusedDate, Trust};
use crate::frame::Frame;
use crate::id::NodeId;
use crate::time::{NetworkTime, Span};

/// An anchor that disagrees says so this often.
const CONFLICT_RENEWAL: Span = Span::from_secs(15);

#[derive(Debug, Default)]
pub(super) struct Notices {
    conflict: Option<AnchorConflict>,
    refused: Option<RefusedDate>,
}

impl Notices {
    /// The date that was last refused, while that matters to a node that holds `label`.
    pub fn refused(&self, label: &Label, now: NetworkTime) -> Option<RefusedDate> {
        self.refused.filter(|refused| refused.stands(label, now))
    }

    /// The anchor that last said that it disagrees, while it does and the other is at work.
    pub fn conflict(&self, label: &Label, now: NetworkTime) -> Option<AnchorConflict> {
        self.conflict.filter(|conflict| {
            label.trust(now) == Trust::Anchored
                && conflict.is_current(now)
                && conflict.difference != Span::ZERO
                && conflict.anchor != label.source
        })
    }

    /// Takes the news in a frame, unless it claims to be from after `latest`.
    pub fn hear(&mut self, frame: &Frame<'_>, latest: NetworkTime, relay: &mut Relay) {
        if let Some(refused) = RefusedDate::read(frame).filter(|it| it.issued <= latest)
            && self.refused.is_none_or(|held| refused.issued > held.issued)
        {
            self.refused = Some(refused);
            relay.announce(Topic::RefusedDate);
        }
        if let Some(conflict) = AnchorConflict::read(frame).filter(|it| it.issued <= latest)
            && self.conflict.is_none_or(|held| conflict.issued > held.issued)
        {
            self.conflict = Some(conflict);
            relay.announce(Topic::AnchorConflict);
        }
    }

    /// Tells that `loser` has lost to `winner`, if that is news.
    pub fn refuse(
        &mut self,
        (loser, winner): (&Label, &Label),
        restored: bool,
        now: NetworkTime,
        relay: &mut Relay,
    ) {
        let refused = RefusedDate::of(loser, winner, restored, now);
        let told = self.refused(winner, now).filter(|told| now - told.issued < LAPSE);
        if refused.is_some_and(|new| told.is_none_or(|told| told.source != new.source)) {
            self.refused = refused;
            relay.announce(Topic::RefusedDate);
        }
    }

    /// States or renews that `anchor` is `difference` ahead of `label`. Zero takes that back.
    pub fn disagree(
        &mut self,
        (anchor, difference): (NodeId, Span),
        label: &Label,
        now: NetworkTime,
        relay: &mut Relay,
    ) {
        let due = match (self.conflict(label, now), difference == Span::ZERO) {
            (held, true) => held.is_some_and(|held| held.anchor == anchor),
            (held, false) => held.is_none_or(|held| now - held.issued >= CONFLICT_RENEWAL),
        };
        if due {
            self.conflict = Some(AnchorConflict::new(anchor, now, difference));
            relay.announce(Topic::AnchorConflict);
        }
    }

    /// What there is to pass on.
    pub fn statements(&self, label: &Label, now: NetworkTime) -> [Option<(Topic, Vec<u8>)>; 2] {
        let conflict = self.conflict.filter(|conflict| conflict.is_current(now));
        let refused = self.refused(label, now).filter(|refused| now - refused.issued < LAPSE);
        [
            conflict.map(|conflict| (Topic::AnchorConflict, conflict.encode())),
            refused.map(|refused| (Topic::RefusedDate, refused.encode())),
        ]
    }

    /// Keeps them as old as they are, though network time has jumped forward `by` so much.
    pub fn shift(&mut self, by: Span) {
        self.conflict = self.conflict.map(|conflict| conflict.shifted(by));
        self.refused = self.refused.map(|refused| refused.shifted(by));
    }
}
