//! What members tell each other of UTC, and which of two statements wins.

use std::cmp::Ordering;

use super::{Date, Trust};
use crate::estimate::Line;
use crate::frame::{FieldKind, Frame, Reader};
use crate::id::NodeId;
use crate::time::scale::{Network, Utc};
use crate::time::{NetworkTime, Skew, Span, UtcTime};

/// An anchor whose last word is older than this is taken for lost.
const LAPSE: Span = Span::from_secs(60);

/// Frames give the instant of a statement in these units, which saves two bytes.
const TICK: Span = Span::from_nanos(1 << 16);

/// Frames give a rate in these parts of one.
const RATE_UNITS: f64 = (1u64 << 36) as f64;

/// Why a member stated a date. Later variants outrank earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    /// Its system clock said so when it began to serve time.
    Found = 0,
    /// Someone set its system clock to that.
    Set = 1,
    /// It was an anchor until then.
    Resigned = 2,
    /// It is an anchor.
    Anchor = 3,
}

/// One member's statement of what UTC is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    /// Who made it.
    pub source: NodeId,
    /// On what grounds.
    pub basis: Basis,
    /// When.
    pub issued: NetworkTime,
    /// UTC less network time at that instant.
    pub offset: Span,
    /// In [`RATE_UNITS`], so that every member holds the very same label.
    rate: i32,
}

/// An anchor's statement of how far it is from the network's UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AnchorConflict {
    /// Who made it.
    pub anchor: NodeId,
    /// When.
    pub issued: NetworkTime,
    /// Its system clock less the network's UTC. Zero takes an earlier conflict back.
    pub difference: Span,
}

impl Label {
    /// States `line` at its own instant.
    pub(super) fn new(source: NodeId, basis: Basis, line: &Line<Network, Utc>) -> Self {
        let issued = whole_ticks(line.from);
        let offset = line.at(issued).since_origin() - issued.since_origin();
        let rate = (line.skew.as_fraction() * RATE_UNITS).round() as i32;
        Self { source, basis, issued, offset, rate }
    }

    /// The label in a frame, if there is one that this release understands.
    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        Self::decode(frame.fields.get(FieldKind::UTC_LABEL)?)
    }

    /// From the sender's network time to UTC.
    pub fn line(&self) -> Line<Network, Utc> {
        Line {
            from: self.issued,
            to: UtcTime::ZERO + (self.issued.since_origin() + self.offset),
            skew: Skew::from_fraction(f64::from(self.rate) / RATE_UNITS),
        }
    }

    /// What it is worth at `now`.
    pub fn trust(&self, now: NetworkTime) -> Trust {
        match self.basis {
            Basis::Found | Basis::Set => Trust::Unverified,
            Basis::Anchor if now - self.issued < LAPSE => Trust::Anchored,
            Basis::Anchor | Basis::Resigned => Trust::Holdover,
        }
    }

    pub(super) fn date(&self, now: NetworkTime) -> Date {
        Date { line: self.line(), trust: self.trust(now), source: self.source }
    }

    /// The same UTC for a network time that reads `by` more.
    pub(super) fn shifted(&self, by: Span) -> Self {
        Self::new(self.source, self.basis, &Line { from: self.issued + by, ..self.line() })
    }

    /// Which of two labels wins at `now`. All members judge alike, so they end with the same one.
    pub(super) fn rank(&self, other: &Self, now: NetworkTime) -> Ordering {
        let last_resort = |label: &Self| (label.basis, label.offset, label.source, label.rate);
        let newer = self.issued.cmp(&other.issued);
        let verified = self.basis.min(other.basis) >= Basis::Resigned;
        let first = match (self.trust(now), other.trust(now)) {
            // An anchor's resignation must displace its own last word.
            _ if verified && self.source == other.source => newer,
            (Trust::Anchored, Trust::Anchored) => other.source.cmp(&self.source),
            (Trust::Unverified, Trust::Unverified) => match (self.basis, other.basis) {
                // A host that does not know the date is behind, so the latest is the best guess.
                (Basis::Found, Basis::Found) => self.offset.cmp(&other.offset),
                (ours, theirs) => ours.cmp(&theirs),
            },
            (ours, theirs) => ours.cmp(&theirs),
        };
        first.then(newer).then(last_resort(self).cmp(&last_resort(other)))
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut value = vec![self.basis as u8];
        put_statement(&mut value, self.source, self.issued, self.offset);
        value.extend(self.rate.to_be_bytes());
        value
    }

    fn decode(value: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(value);
        let bases = [Basis::Found, Basis::Set, Basis::Resigned, Basis::Anchor];
        let basis = *bases.get(usize::from(reader.u8()?))?;
        let (source, issued, offset) = get_statement(&mut reader)?;
        Some(Self { source, basis, issued, offset, rate: reader.i32()? })
    }
}

impl AnchorConflict {
    pub(super) fn new(anchor: NodeId, now: NetworkTime, difference: Span) -> Self {
        Self { anchor, issued: whole_ticks(now), difference }
    }

    /// The conflict in a frame, if there is one.
    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        Self::decode(frame.fields.get(FieldKind::UTC_ANCHOR_CONFLICT)?)
    }

    /// Whether it is recent enough to count at `now`.
    pub(super) fn is_current(&self, now: NetworkTime) -> bool {
        now - self.issued < LAPSE
    }

    /// The same for a network time that reads `by` more.
    pub(super) fn shifted(&self, by: Span) -> Self {
        Self::new(self.anchor, self.issued + by, self.difference)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut value = Vec::new();
        put_statement(&mut value, self.anchor, self.issued, self.difference);
        value
    }

    fn decode(value: &[u8]) -> Option<Self> {
        let (anchor, issued, difference) = get_statement(&mut Reader::new(value))?;
        Some(Self { anchor, issued, difference })
    }
}

fn whole_ticks(time: NetworkTime) -> NetworkTime {
    time - time.phase(TICK)
}

fn put_statement(value: &mut Vec<u8>, node: NodeId, issued: NetworkTime, span: Span) {
    value.extend(node.0.to_be_bytes());
    value.extend(&issued.as_nanos().to_be_bytes()[..6]);
    value.extend(span.as_nanos().to_be_bytes());
}

fn get_statement(reader: &mut Reader<'_>) -> Option<(NodeId, NetworkTime, Span)> {
    let node = NodeId(reader.u32()?);
    let ticks = i64::from(reader.i16()?) << 32 | i64::from(reader.u32()?);
    Some((node, NetworkTime::ZERO + TICK * ticks, Span::from_nanos(reader.i64()?)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn secs<S>(secs: i64) -> crate::time::Time<S> {
        crate::time::Time::ZERO + Span::from_secs(secs)
    }

    fn label(source: u32, basis: Basis, issued: i64, offset: i64) -> Label {
        let line = Line { from: secs(issued), to: secs(issued + offset), skew: Skew::ZERO };
        Label::new(NodeId(source), basis, &line)
    }

    #[test]
    fn labels_rank_by_trust_and_then_by_the_rule_of_their_kind() {
        let rising = [
            label(1, Basis::Found, 99, 5),
            label(2, Basis::Found, 10, 6),
            label(3, Basis::Set, 10, 4),
            label(4, Basis::Set, 11, 3),
            label(5, Basis::Anchor, 20, 0),
            label(6, Basis::Resigned, 99, 0),
            label(8, Basis::Anchor, 99, 0),
            label(7, Basis::Anchor, 80, 0),
            label(7, Basis::Anchor, 81, -3600),
        ];
        for (i, a) in rising.iter().enumerate() {
            for (j, b) in rising.iter().enumerate() {
                assert_eq!(a.rank(b, secs(100)), i.cmp(&j), "{a:?} {b:?}");
            }
        }
    }

    #[test]
    fn a_resignation_displaces_the_anchors_last_word() {
        let (last, resigned) = (label(1, Basis::Anchor, 90, 0), label(1, Basis::Resigned, 91, 0));
        assert!(resigned.rank(&last, secs(100)).is_gt());
    }

    #[test]
    fn the_bytes_of_this_release_keep_their_meaning() {
        let value = hex::decode("030a0b0c0d00000001000017979cfe362a0000ffffff00").unwrap();
        let label = Label::decode(&value).unwrap();
        assert_eq!((label.basis, label.source), (Basis::Anchor, NodeId(0x0a0b_0c0d)));
        assert_eq!(label.issued.as_nanos(), 1 << 32);
        assert_eq!(label.offset, Span::from_secs(1_700_000_000));
        assert_eq!(label.line().skew.as_fraction(), -0.5f64.powi(28));
        assert_eq!(AnchorConflict::decode(&value[1..]).unwrap().difference, label.offset);
    }

    proptest! {
        #[test]
        fn any_value_off_the_air_is_passed_on_unchanged_and_overflows_nothing(
            basis in 0..4u8, rest: [u8; 22], now: i64, by: i64,
        ) {
            let value = [&[basis][..], &rest].concat();
            let (label, now) = (Label::decode(&value).unwrap(), NetworkTime::from_nanos(now));
            prop_assert_eq!(label.encode(), value);
            let shifted = label.shifted(Span::from_nanos(by));
            prop_assert_eq!(label.rank(&shifted, now), shifted.rank(&label, now).reverse());
            prop_assert_eq!(AnchorConflict::decode(&rest).unwrap().encode(), &rest[..18]);
        }
    }
}
