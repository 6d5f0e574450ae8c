//! What a scenario asks of the nodes.

use meshtime_protocol::Span;
use serde::Deserialize;

/// The `[limits]` table, which `soak` judges a run by.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    /// The time that nodes get to settle after a start, or after a fault that parted them.
    pub recovery: Span,
    /// The largest error once they have settled. The default allows for delays and events.
    pub error: Option<Span>,
    /// The largest difference between `synchronized` nodes before then. The default adds a round
    /// trip to that of `error`.
    pub joining_error: Option<Span>,
    /// The 95th percentile of the largest error in the run's second half.
    pub p95_error: Option<Span>,
    /// The least share of settled samples in which connected nodes are in one epoch.
    pub epoch_share: f64,
    /// How far the last minute's rate may lie outside the oscillators' range.
    pub rate_ppm: f64,
    /// The largest share of the run in which the members' frames fill the air.
    pub air_share: f64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            recovery: Span::from_secs(120),
            error: None,
            joining_error: None,
            p95_error: None,
            epoch_share: 0.95,
            rate_ppm: 10.0,
            air_share: 0.25,
        }
    }
}
