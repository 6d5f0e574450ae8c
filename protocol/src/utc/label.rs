//! What members tell each other of UTC.

use super::rank::is_long_past;
use super::{Evidence, Trust};
use crate::estimate::Line;
use crate::frame::{FieldKind, Frame, Reader};
use crate::id::NodeId;
use crate::time::scale::{Network, Utc};
use crate::time::{NetworkTime, Skew, Span, UtcTime};

/// An anchor whose last word is older than this is taken for lost.
pub(super) const LAPSE: Span = Span::from_secs(60);

/// Frames give the instant of a statement in these units, which saves two bytes.
pub(super) const TICK: Span = Span::from_nanos(1 << 16);

/// Frames give a rate in these parts of one.
const RATE_UNITS: f64 = (1u64 << 36) as f64;

/// Why a member stated a date, as release 0.1 reads it: later variants outrank earlier ones there.
/// [`Label::evidence`] tells more.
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
    /// Its length in a frame.
    pub(super) const LEN: usize = 23;

    /// States `line` at its own instant.
    pub(super) fn new(source: NodeId, basis: Basis, line: &Line<Network, Utc>) -> Self {
        let issued = whole_ticks(line.from);
        let offset = line.at(issued).since_origin() - issued.since_origin();
        let rate = (line.skew.as_fraction() * RATE_UNITS).round() as i32;
        Self { source, basis, issued, offset, rate }
    }

    /// States that UTC is `utc` at `now`, with no anchor behind it.
    pub(super) fn unverified(
        source: NodeId,
        evidence: Evidence,
        now: NetworkTime,
        utc: UtcTime,
    ) -> Self {
        let basis = if evidence >= Evidence::Set { Basis::Set } else { Basis::Found };
        let label = Self::new(source, basis, &Line { from: now, to: utc, skew: Skew::ZERO });
        Self { rate: evidence.code(), ..label }
    }

    /// An anchor's last word, with `line` at its own instant.
    pub(super) fn resigned(source: NodeId, line: &Line<Network, Utc>) -> Self {
        let label = Self::new(source, Basis::Resigned, line);
        Self { rate: label.rate + i32::from(label.evidence() == Evidence::Stated), ..label }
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
            _ if self.evidence() != Evidence::Anchor => Trust::Unverified,
            _ if self.is_from_a_faulty_anchor() => Trust::Unverified,
            Basis::Anchor if now - self.issued < LAPSE => Trust::Anchored,
            _ => Trust::Holdover,
        }
    }

    /// What stands behind it.
    pub fn evidence(&self) -> Evidence {
        match (self.basis, Evidence::from_code(self.rate)) {
            // Only on that basis does root's date displace a lost anchor's in release 0.1.
            (Basis::Found | Basis::Set, evidence)
            | (Basis::Resigned, evidence @ Evidence::Stated) => evidence,
            _ => Evidence::Anchor,
        }
    }

    /// Whether it came of setting a system clock, on a member of any release.
    pub(super) fn was_set(&self) -> bool {
        self.evidence() == Evidence::Set || (self.basis, self.rate) == (Basis::Set, 0)
    }

    /// Whether a person chose this date after `instant`.
    pub(super) fn settles(&self, instant: NetworkTime) -> bool {
        matches!(self.evidence(), Evidence::Set | Evidence::Stated) && self.issued > instant
    }

    /// Puts later statements after earlier ones, and any two in some order.
    pub(super) fn recency(&self) -> impl Ord + use<> {
        (self.issued, self.basis, self.offset, self.source, self.rate)
    }

    /// Whether an anchor gave a date that cannot be true, as releases before 0.3 let it.
    pub(super) fn is_from_a_faulty_anchor(&self) -> bool {
        self.evidence() == Evidence::Anchor && is_long_past(self.line().to)
    }

    /// UTC less network time at `now`.
    pub(super) fn offset_at(&self, now: NetworkTime) -> Span {
        self.line().at(now).since_origin() - now.since_origin()
    }

    /// The same UTC for a network time that reads `by` more.
    pub(super) fn shifted(&self, by: Span) -> Self {
        Self::new(self.source, self.basis, &Line { from: self.issued + by, ..self.line() })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut value = vec![self.basis as u8];
        put_statement(&mut value, self.source, self.issued, self.offset);
        value.extend(self.rate.to_be_bytes());
        value
    }

    pub(super) fn decode(value: &[u8]) -> Option<Self> {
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

pub(super) fn whole_ticks(time: NetworkTime) -> NetworkTime {
    time - time.phase(TICK)
}

pub(super) fn put_statement(value: &mut Vec<u8>, node: NodeId, issued: NetworkTime, span: Span) {
    value.extend(node.0.to_be_bytes());
    put_instant(value, issued);
    value.extend(span.as_nanos().to_be_bytes());
}

pub(super) fn get_statement(reader: &mut Reader<'_>) -> Option<(NodeId, NetworkTime, Span)> {
    Some((NodeId(reader.u32()?), get_instant(reader)?, Span::from_nanos(reader.i64()?)))
}

/// Appends an instant in whole [`TICK`]s.
pub(super) fn put_instant(value: &mut Vec<u8>, instant: NetworkTime) {
    value.extend(&instant.as_nanos().to_be_bytes()[..6]);
}

pub(super) fn get_instant(reader: &mut Reader<'_>) -> Option<NetworkTime> {
    let ticks = i64::from(reader.i16()?) << 32 | i64::from(reader.u32()?);
    Some(NetworkTime::ZERO + TICK * ticks)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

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
