//! What stands behind a date.

use serde::{Deserialize, Serialize};

/// What stands behind a date, from the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Evidence {
    /// A member's system clock read so.
    Found,
    /// It read so while a time daemon other than ours kept it.
    Synchronized,
    /// Someone set a member's system clock to it.
    Set,
    /// Root stated it for the whole network.
    Stated,
    /// An anchor gave it.
    Anchor,
}

impl Evidence {
    /// An unverified date has no rate, so its label's rate holds this code: at most 5 µs a day,
    /// and the same on every member. A field of its own would be lost at each 0.1 member, which
    /// passes on the label alone, and at each restart, which only the clock page's line outlives.
    pub(super) const fn code(self) -> i32 {
        self as i32 + 1
    }

    /// The evidence for an unverified date. Release 0.1 gives no code, and cannot tell a clock
    /// that was set from one that was restored.
    pub(super) fn from_code(code: i32) -> Self {
        let coded = [Self::Synchronized, Self::Set, Self::Stated];
        coded.into_iter().find(|evidence| evidence.code() == code).unwrap_or(Self::Found)
    }
}
