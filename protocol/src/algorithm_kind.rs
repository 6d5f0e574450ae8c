//! The list of algorithms.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// An algorithm's name. Its number is the code in frames: 1 `tsf`, 2 `atsp`, 3 `asp`,
/// 4 `leader`, 5 `cricket`, 6 `grasshopper`, 7 `chorus`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum AlgorithmKind {
    /// The timing synchronization function of IEEE 802.11.
    Tsf = 1,
    /// Huang and Lai's: the fastest node sends most.
    Atsp = 2,
    /// Sheu, Chao and Sun's: nodes also learn the rate of faster ones.
    Asp = 3,
    /// Heo, He, You and Choi's: an election around a reference packet.
    Leader = 4,
    /// Mustafa's: slots align pair by pair.
    Cricket = 5,
    /// Mustafa's: slots align with the dominant pulse.
    Grasshopper = 6,
    /// meshtime's own.
    #[default]
    Chorus = 7,
}

impl AlgorithmKind {
    /// Every algorithm.
    pub const ALL: &[Self] = &[
        Self::Tsf,
        Self::Atsp,
        Self::Asp,
        Self::Leader,
        Self::Cricket,
        Self::Grasshopper,
        Self::Chorus,
    ];

    /// The name in settings and on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Tsf => "tsf",
            Self::Atsp => "atsp",
            Self::Asp => "asp",
            Self::Leader => "leader",
            Self::Cricket => "cricket",
            Self::Grasshopper => "grasshopper",
            Self::Chorus => "chorus",
        }
    }

    /// The number in frames.
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// The algorithm with that number.
    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.iter().copied().find(|kind| kind.code() == code)
    }

    /// Whether it works by aligning the starts of slots.
    pub const fn is_pulse(self) -> bool {
        matches!(self, Self::Cricket | Self::Grasshopper)
    }

    /// Whether it can confine its frames to a slot.
    pub const fn keeps_slots(self) -> bool {
        self.is_pulse() || matches!(self, Self::Chorus)
    }
}

impl fmt::Display for AlgorithmKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that no algorithm has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no algorithm {name:?}; choose one of {}", names())]
pub struct UnknownAlgorithm {
    name: String,
}

fn names() -> String {
    AlgorithmKind::ALL.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(", ")
}

impl FromStr for AlgorithmKind {
    type Err = UnknownAlgorithm;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let known = Self::ALL.iter().find(|kind| kind.name().eq_ignore_ascii_case(name.trim()));
        known.copied().ok_or_else(|| UnknownAlgorithm { name: name.to_owned() })
    }
}

impl Serialize for AlgorithmKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for AlgorithmKind {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
