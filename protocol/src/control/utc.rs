//! What a daemon tells of UTC.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::id::NodeId;
use crate::node::Node;
use crate::time::{LocalTime, Span, UtcTime};
use crate::utc::{Evidence, Objection, Trust};

/// The part of [`Status`](super::Status) on UTC. Its first four fields are none until the node
/// has a date.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct UtcStatus {
    /// How far the node's UTC is to be believed.
    pub trust: Option<Trust>,
    /// The member whose system clock it comes from.
    pub source: Option<NodeId>,
    /// How long ago that member stated it.
    pub age_ms: Option<u64>,
    /// How far this host's system clock is ahead of it.
    pub system_offset_ns: Option<i64>,
    /// What this node does as an anchor, if it is set as one.
    pub anchor: Option<AnchorRole>,
    /// An anchor that disagrees with `source`.
    pub disagreement: Option<Disagreement>,
    /// The feed to chrony, if there is one.
    pub chrony: Option<FeedStatus>,
}

/// What a node that is set as an anchor does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnchorRole {
    /// The network goes by its system clock.
    Acting,
    /// It is ready to take over.
    Standby,
    /// Nothing, as the kernel does not say that its system clock is synchronized.
    Unsynchronized,
}

impl AnchorRole {
    /// Every role.
    pub const ALL: [Self; 3] = [Self::Acting, Self::Standby, Self::Unsynchronized];

    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Acting => "acting",
            Self::Standby => "standby",
            Self::Unsynchronized => "unsynchronized",
        }
    }
}

/// An anchor whose system clock is not the network's UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Disagreement {
    /// The anchor.
    pub anchor: NodeId,
    /// How far it is ahead.
    pub difference_ns: i64,
}

/// The feed to chrony.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FeedStatus {
    /// Whether the last sample that was due went out.
    pub feeding: bool,
    /// Samples sent.
    pub sent: u64,
}

/// The answer to `date` and `set_date`. All is none until the node has a date.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DateStatus {
    /// The network's UTC as this was written.
    pub utc_ns: Option<UtcTime>,
    /// How far it is to be believed.
    pub trust: Option<Trust>,
    /// What stands behind it.
    pub evidence: Option<Evidence>,
    /// The member that it comes from.
    pub source: Option<NodeId>,
    /// That member's name, if it is known here.
    pub source_name: Option<String>,
    /// How long ago that member stated it.
    pub age_ms: Option<u64>,
    /// How far this host's system clock is ahead of it.
    pub system_offset_ns: Option<i64>,
    /// A date that the network has refused within the last ten minutes.
    pub refused: Option<RefusedDateStatus>,
}

impl DateStatus {
    /// The date of `node` at `now`, when the system clock reads `system`.
    pub fn of(node: &Node, now: LocalTime, system: UtcTime) -> Self {
        let Some((date, time)) = node.date().zip(node.time(now)) else { return Self::default() };
        let name = |id| node.name_of(id).map(str::to_owned);
        let utc = date.line.at(time);
        Self {
            utc_ns: Some(utc),
            trust: Some(date.trust),
            evidence: node.date_evidence(),
            source: Some(date.source),
            source_name: name(date.source),
            age_ms: Some((time - date.line.from).to_duration().as_millis() as u64),
            system_offset_ns: Some((system - utc).as_nanos()),
            refused: node.refused_date().map(|refused| RefusedDateStatus {
                source: refused.source,
                source_name: name(refused.source),
                difference_ns: refused.difference.as_nanos(),
                objection: refused.objection,
            }),
        }
    }
}

/// A member's date that the network did not take.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RefusedDateStatus {
    /// The member.
    pub source: NodeId,
    /// Its name, if it is known here.
    pub source_name: Option<String>,
    /// How far its date is ahead.
    pub difference_ns: i64,
    /// Why it was refused.
    pub objection: Objection,
}

/// The warning, with its cure on a line that starts with `hint:`.
impl fmt::Display for RefusedDateStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const YEAR: f64 = 365.25 * 86_400.0;
        write!(f, "refused the date of {}", self.source)?;
        if let Some(name) = &self.source_name {
            write!(f, " ({})", name.escape_debug())?;
        }
        let by = Span::from_nanos(self.difference_ns).abs();
        let years = by.as_secs_f64() / YEAR;
        let by = if years < 2.0 { by.to_string() } else { format!("{years:.0} years") };
        let side = if self.difference_ns > 0 { "ahead" } else { "behind" };
        let why = match self.objection {
            Objection::Outweighed => "the network's date has better evidence",
            Objection::Implausible => "such a leap is implausible",
            Objection::Restored => "it looks like a saved date that was restored",
        };
        write!(
            f,
            ", which is {by} {side}: {why}\n\
             hint: if that date is the right one, state it: sudo meshtimectl date --set DATE"
        )
    }
}

/// What `set_date` says: the date at one instant, so that the request's delay does not matter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DateStatement {
    /// UTC.
    pub utc_ns: UtcTime,
    /// The host's real `CLOCK_MONOTONIC_RAW`.
    pub monotonic_raw_ns: LocalTime,
}
