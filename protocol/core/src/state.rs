//! The four states of a node.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::time::Span;

/// Where a node stands with its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    /// Just started and looking for a network. It serves no time yet.
    Listening,
    /// It serves a time that it has never shared with another node.
    Alone,
    /// It agrees with a neighbor.
    Synchronized,
    /// It has lost its neighbors, and carries their time on.
    Holdover,
}

impl State {
    /// Every state, in the order of [`State::code`].
    pub const ALL: [Self; 4] = [Self::Listening, Self::Alone, Self::Synchronized, Self::Holdover];

    /// The state of a node that last agreed with a neighbor `since_agreement` ago, and that
    /// expects to do so within `patience`.
    pub fn of(listening: bool, since_agreement: Option<Span>, patience: Span) -> Self {
        match since_agreement {
            _ if listening => Self::Listening,
            None => Self::Alone,
            Some(silence) if silence < patience => Self::Synchronized,
            Some(_) => Self::Holdover,
        }
    }

    /// The number in frames and on the clock page.
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// The state with that number.
    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.get(usize::from(code)).copied()
    }

    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Listening => "listening",
            Self::Alone => "alone",
            Self::Synchronized => "synchronized",
            Self::Holdover => "holdover",
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
