//! A node's UTC, and what it is worth.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::id::NodeId;
use crate::line::Line;
use crate::time::scale::{Network, Utc};

/// A node's UTC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Date {
    /// From network time to UTC, given at the instant at which the source stated it.
    pub line: Line<Network, Utc>,
    /// How far it is to be believed.
    pub trust: Trust,
    /// The member whose system clock it comes from.
    pub source: NodeId,
}

/// How far a node's UTC is to be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trust {
    /// It is one member's date, which nothing vouches for.
    Unverified = 1,
    /// It came from an anchor that has since been lost.
    Holdover = 2,
    /// It comes from an anchor.
    Anchored = 3,
}

impl Trust {
    /// Every degree, from the least.
    pub const ALL: [Self; 3] = [Self::Unverified, Self::Holdover, Self::Anchored];

    /// The number on the clock page.
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// The degree with that number.
    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|trust| trust.code() == code)
    }

    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Unverified => "unverified",
            Self::Holdover => "holdover",
            Self::Anchored => "anchored",
        }
    }
}

impl fmt::Display for Trust {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
