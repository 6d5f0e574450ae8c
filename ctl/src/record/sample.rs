//! What a line of a record holds.

use meshtime_protocol::control::WitnessStatus;
use meshtime_protocol::{
    EpochId, LocalTime, NetworkTime, NodeId, Span, State, TimelineId, UtcTime,
};
use serde::{Deserialize, Serialize};

/// One line of a record. Its fields are those of a [`Sample`](super::Sample).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "`Sample` explains them")]
pub struct FullSample {
    #[serde(rename = "meshtime_record")]
    pub version: u32,
    pub node: NodeId,
    pub name: String,
    pub network: String,
    pub algorithm: String,
    pub boot: String,
    pub monotonic_raw_ns: LocalTime,
    pub system_ns: UtcTime,
    pub daemon: Option<FullAnswer>,
}

/// An [`Answer`](super::Answer), and what later releases add to it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "`Answer` explains the rest")]
pub struct FullAnswer {
    pub state: State,
    pub timeline: TimelineId,
    /// The stretch of its reference's clock that its bound referred to.
    pub epoch: Option<EpochId>,
    pub steps: u64,
    pub network_ns: Option<NetworkTime>,
    pub utc_ns: Option<UtcTime>,
    pub error_bound_ns: Option<i64>,
    pub slope_ppm: f64,
    pub reference: Option<NodeId>,
    pub neighbors: Vec<NeighborEntry>,
    /// Its neighbors' clocks, as its witness links saw them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub witnessed: Vec<WitnessStatus>,
}

/// A [`Neighbor`](super::Neighbor), and what later releases add to it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "`Neighbor` explains the rest")]
pub struct NeighborEntry {
    pub node: NodeId,
    /// What people call it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The state that it last told of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<State>,
    pub timeline: TimelineId,
    pub offset_ns: i64,
    pub last_heard_ms: u64,
    pub loss: f64,
    pub signal_dbm: Option<i8>,
}

impl FullAnswer {
    /// The neighbors that were still being heard. One that has left stays in the table for a while.
    pub fn heard(&self) -> impl Iterator<Item = &NeighborEntry> {
        let patience_ms = patience_ms(self.neighbors.len());
        self.neighbors.iter().filter(move |neighbor| neighbor.last_heard_ms <= patience_ms)
    }

    /// The distance to a neighbor, if both served a time on one timeline. The clock of a node
    /// that is listening reaches no application, so its distance is no error.
    pub fn distance_to(&self, neighbor: &NeighborEntry) -> Option<Span> {
        let both_serve = self.state != State::Listening && neighbor.state != Some(State::Listening);
        (both_serve && neighbor.timeline == self.timeline)
            .then(|| Span::from_nanos(neighbor.offset_ns).abs())
    }

    /// The largest [distance](Self::distance_to) to a neighbor that was heard.
    pub fn largest_offset(&self) -> Option<Span> {
        self.heard().filter_map(|neighbor| self.distance_to(neighbor)).max()
    }
}

/// How long a silent neighbor counts as heard: three of the intervals at which a quiet node shows
/// itself, which grow with the crowd.
pub(super) fn patience_ms(neighbors: usize) -> u64 {
    1_500 * neighbors.max(4) as u64
}
