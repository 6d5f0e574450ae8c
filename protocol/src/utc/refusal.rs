//! Telling every member of a date that was refused. It may have been the right one, which only a
//! person can know.

use serde::{Deserialize, Serialize};

use super::label::{get_statement, put_statement, whole_ticks};
use super::offer::IN_STEP;
use super::rule::SMALL;
use super::{Evidence, Label, Trust};
use crate::frame::{FieldKind, Frame, Reader};
use crate::id::NodeId;
use crate::time::{NetworkTime, Span};

impl FieldKind {
    /// A member's date that the network did not take.
    pub const UTC_REFUSED_DATE: Self = Self(66);
}

/// A refusal is shown for this long.
const SHOWN: Span = Span::from_secs(600);

/// A member's date that the network did not take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RefusedDate {
    /// Whose date it was.
    pub source: NodeId,
    /// When it was refused.
    pub issued: NetworkTime,
    /// That date less the network's.
    pub difference: Span,
    /// Why.
    pub objection: Objection,
}

/// Why a date was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Objection {
    /// The network's date has better evidence.
    Outweighed = 0,
    /// It is too many years ahead, or it is an anchor's and long past.
    Implausible = 1,
    /// It looks like a saved date that was restored.
    Restored = 2,
}

impl RefusedDate {
    /// The refusal in a frame, if there is one.
    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        Self::decode(frame.fields.get(FieldKind::UTC_REFUSED_DATE)?)
    }

    /// What there is to tell of `loser`. Nothing, as a rule: stale dates lose at every boot.
    pub(super) fn of(
        loser: &Label,
        winner: &Label,
        restored: bool,
        now: NetworkTime,
    ) -> Option<Self> {
        let difference = loser.line().at(now) - winner.line().at(now);
        let news = loser.trust(now) == Trust::Unverified && !winner.settles(loser.issued);
        let objection = if !news || difference.abs() <= SMALL {
            return None;
        } else if loser.leaps_from(winner, now) || loser.is_from_a_faulty_anchor() {
            Objection::Implausible
        } else if restored && difference < Span::ZERO {
            Objection::Restored
        } else if (loser.was_set() && loser.issued > winner.issued)
            || (difference > IN_STEP && winner.evidence() != Evidence::Anchor)
        {
            Objection::Outweighed
        } else {
            return None;
        };
        Some(Self { source: loser.source, issued: whole_ticks(now), difference, objection })
    }

    /// Whether it still matters at `now`, to a node that holds `label`.
    pub(super) fn stands(&self, label: &Label, now: NetworkTime) -> bool {
        now - self.issued < SHOWN && !label.settles(self.issued)
    }

    /// The same for a network time that reads `by` more.
    pub(super) fn shifted(&self, by: Span) -> Self {
        Self { issued: whole_ticks(self.issued + by), ..*self }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut value = Vec::new();
        put_statement(&mut value, self.source, self.issued, self.difference);
        value.push(self.objection as u8);
        value
    }

    fn decode(value: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(value);
        let (source, issued, difference) = get_statement(&mut reader)?;
        let objection = match reader.u8()? {
            1 => Objection::Implausible,
            2 => Objection::Restored,
            _ => Objection::Outweighed,
        };
        Some(Self { source, issued, difference, objection })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_of_this_release_keep_their_meaning() {
        let value = hex::decode("0a0b0c0d000000010000ffffffffc465360002").unwrap();
        let refused = RefusedDate {
            source: NodeId(0x0a0b_0c0d),
            issued: NetworkTime::from_nanos(1 << 32),
            difference: Span::from_secs(-1),
            objection: Objection::Restored,
        };
        assert_eq!((RefusedDate::decode(&value), refused.encode()), (Some(refused), value));
    }
}
