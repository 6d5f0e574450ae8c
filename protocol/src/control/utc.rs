//! What a daemon tells of UTC.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::id::NodeId;
use crate::node::Node;
use crate::time::{LocalTime, Span, UtcTime};
use crate::utc::{Correction, Evidence, Objection, StepCause, Trust};

/// How the warning of a system clock that others keep stepping begins.
#[doc(hidden)]
pub const OUTSIDE_STEPS: &str = "another program or a person has stepped this host's system clock";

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

/// The answer to `date`, `set_date` and `accept_date`. All is none until the node has a date.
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
    /// The correction that is under way.
    pub correction: Option<CorrectionStatus>,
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
            correction: node.date_correction().map(CorrectionStatus::from),
        }
    }
}

/// A correction of the date that is under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CorrectionStatus {
    /// How far the date has yet to move forward.
    pub remaining_ns: i64,
    /// How long slewing that away takes.
    pub duration_ms: u64,
    /// It is a large one backward, which steps only when a person accepts it.
    pub waits: bool,
}

impl CorrectionStatus {
    /// The warning of one that waits, with its cure on a line that starts with `hint:`.
    pub fn warning(&self) -> Option<String> {
        self.waits.then(|| {
            format!(
                "the network's date is {} ahead of the best evidence, and does not step back unasked\n\
                 hint: when no program minds that step: sudo meshtimectl date --accept",
                in_words(Span::from_nanos(self.remaining_ns))
            )
        })
    }
}

impl From<Correction> for CorrectionStatus {
    fn from(correction: Correction) -> Self {
        Self {
            remaining_ns: correction.remaining.as_nanos(),
            duration_ms: correction.duration.to_duration().as_millis() as u64,
            waits: correction.waits,
        }
    }
}

impl fmt::Display for CorrectionStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let way = if self.remaining_ns > 0 { "forward" } else { "back" };
        let left = Span::from_secs(self.duration_ms.div_ceil(1000) as i64);
        let by = in_words(Span::from_nanos(self.remaining_ns));
        write!(f, "slewing {way} by {by}, which takes {}", in_words(left))
    }
}

/// The steps of the date, or of the system clock, since the daemon started.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Steps {
    /// How many there have been.
    pub count: u64,
    /// The latest.
    pub last: Option<LastStep>,
}

impl Steps {
    /// So many, of which that is the latest.
    pub const fn new(count: u64, last: Option<LastStep>) -> Self {
        Self { count, last }
    }
}

/// The latest of some [`Steps`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LastStep {
    /// How far forward it went.
    pub by_ns: i64,
    /// Why.
    pub cause: StepCause,
    /// How long ago.
    pub ago_ms: u64,
}

impl LastStep {
    /// A step `by` so much, so long `ago`.
    pub fn new(by: Span, cause: StepCause, ago: Span) -> Self {
        Self { by_ns: by.as_nanos(), cause, ago_ms: ago.to_duration().as_millis() as u64 }
    }
}

/// The size of a span that may be many years.
fn in_words(span: Span) -> String {
    const YEAR: f64 = 365.25 * 86_400.0;
    let years = span.abs().as_secs_f64() / YEAR;
    if years < 2.0 { span.abs().to_string() } else { format!("{years:.0} years") }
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
        /// GPS counts weeks in ten bits.
        const ROLLOVER: Span = Span::from_secs(1024 * 7 * 86_400);
        write!(f, "refused the date of {}", self.source)?;
        if let Some(name) = &self.source_name {
            write!(f, " ({})", name.escape_debug())?;
        }
        let difference = Span::from_nanos(self.difference_ns);
        let (by, rolled_over) =
            (in_words(difference), (difference + ROLLOVER).abs() < Span::from_secs(31 * 86_400));
        let side = if self.difference_ns > 0 { "ahead" } else { "behind" };
        let why = match self.objection {
            Objection::Outweighed => "the network's date has better evidence",
            Objection::Implausible if rolled_over => {
                "that is 1,024 weeks, as when a GPS receiver's week number has rolled over"
            }
            Objection::Implausible if self.difference_ns < 0 => {
                "no anchor's date can be so long before this release was made"
            }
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
