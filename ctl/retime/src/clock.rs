//! The clocks that a recording may be stamped with.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// One of a node's clocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Clock {
    /// `CLOCK_MONOTONIC_RAW`.
    Raw,
    /// `CLOCK_MONOTONIC`.
    Monotonic,
    /// `CLOCK_BOOTTIME`.
    Boottime,
    /// The system clock, `CLOCK_REALTIME`.
    Realtime,
    /// Network time, as the daemon served it.
    Network,
    /// UTC, as the daemon served it.
    Utc,
}

impl Clock {
    /// Every clock.
    pub const ALL: &[Self] =
        &[Self::Raw, Self::Monotonic, Self::Boottime, Self::Realtime, Self::Network, Self::Utc];

    /// The name that users give.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Raw => "raw",
            Self::Monotonic => "monotonic",
            Self::Boottime => "boottime",
            Self::Realtime => "realtime",
            Self::Network => "network",
            Self::Utc => "utc",
        }
    }
}

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Clock {
    type Err = Error;

    /// Also takes the kernel's names, such as `CLOCK_MONOTONIC_RAW`, and `system`.
    fn from_str(word: &str) -> Result<Self, Error> {
        let lower = word.to_ascii_lowercase();
        let name = match lower.strip_prefix("clock_").unwrap_or(&lower) {
            "monotonic_raw" => "raw",
            "system" => "realtime",
            name => name,
        };
        Self::ALL.iter().copied().find(|clock| clock.name() == name).ok_or_else(|| {
            let names = Vec::from_iter(Self::ALL.iter().map(|clock| clock.name())).join(", ");
            Error::new(format!("there is no clock {word:?}"), format!("choose one of {names}"))
        })
    }
}
