//! What a node tells of changes to its date.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Trust;
use crate::id::NodeId;
use crate::time::Span;

/// A jump of a node's date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DateStep {
    /// How far forward.
    pub by: Span,
    /// Why.
    pub cause: StepCause,
    /// The member that the new date comes from.
    pub source: NodeId,
}

/// Why a date or a system clock stepped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StepCause {
    /// The host took its network's date on first meeting it, or had only just started alone.
    Joined,
    /// The host had missed some time, as when it was suspended or paused.
    CaughtUp,
    /// A person stated or accepted the date.
    Asked,
    /// A member had better evidence, or a later date.
    Corrected,
    /// Other members are ahead, and may not go back.
    Merged,
    /// chrony stepped the system clock to the network's date.
    Followed,
    /// A person or another program set the system clock.
    Outside,
    /// A cause of a later release.
    #[serde(other)]
    Unknown,
}

impl fmt::Display for StepCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Joined => "this host was new to its network",
            Self::CaughtUp => "this host had missed some time",
            Self::Asked => "a person asked for it",
            Self::Corrected => "a better date was found",
            Self::Merged => "other members are ahead, and may not go back",
            Self::Followed => "chrony put it on the network's date",
            Self::Outside => "a person or another program set it",
            Self::Unknown => "the cause is unknown",
        })
    }
}

/// A correction of the date that is under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Correction {
    /// How far the date has yet to move forward.
    pub remaining: Span,
    /// How long slewing that away takes.
    pub duration: Span,
    /// It is a large one backward, which steps only when a person accepts it.
    pub waits: bool,
    /// What the date will be worth when it is done.
    pub trust: Trust,
}
