//! Other readings of the papers, as settings.

use serde::Deserialize;

/// Where a paper can be followed in two ways: the `[variants]` table of settings and scenarios.
///
/// All nodes of a network need the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Variants {
    /// `leader`: what a ratio of two rates is taken over.
    pub rate_ratio: RateRatio,
    /// `leader`: whose rate a node takes over.
    pub rate_source: RateSource,
    /// `cricket` and `grasshopper`: when a node adjusts its pulse.
    pub adjust: AdjustAt,
}

/// What `leader` takes a ratio of two rates over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RateRatio {
    /// The time between two reference packets that both nodes heard.
    #[default]
    Baseline,
    /// The time since each node started, as in Heo et al. All must have started at one instant.
    SinceStart,
}

/// Whose rate a `leader` node takes over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RateSource {
    /// That of a faster oscillator, and only on its way outward from there.
    #[default]
    Traced,
    /// That of every beacon that is ahead, as in Heo et al.
    AnyBeacon,
}

/// When `cricket` and `grasshopper` adjust a node's pulse.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AdjustAt {
    /// Just before it sends, as in Mustafa's prose.
    #[default]
    OwnSlot,
    /// At the start of each frame, as in the thesis's pseudocode.
    FrameStart,
}
