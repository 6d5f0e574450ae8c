//! What a line of a record holds.

use meshtime_protocol::control::{FullNeighbor, FullStatus, Steps, WitnessStatus};
use meshtime_protocol::utc::{Evidence, Trust};
use meshtime_protocol::{
    EpochId, LocalTime, NetworkTime, NodeId, Span, State, TimelineId, UtcTime,
};
use serde::de::IntoDeserializer;
use serde::de::value::Error as ValueError;
use serde::{Deserialize, Deserializer, Serialize};

/// One line of a record. It has the fields of a [`Sample`](super::Sample), and later ones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "`Sample` explains the rest")]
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
    /// The host's `CLOCK_MONOTONIC`. A recorder that gives it (0.3 and later) has read all of the
    /// host's clocks for one instant. An earlier one read the system clock a little late.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monotonic_ns: Option<i64>,
    /// The host's `CLOCK_BOOTTIME`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub boottime_ns: Option<i64>,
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
    /// How far its UTC was to be believed.
    #[serde(default, deserialize_with = "if_known", skip_serializing_if = "Option::is_none")]
    pub utc_trust: Option<Trust>,
    /// What stood behind its UTC.
    #[serde(default, deserialize_with = "if_known", skip_serializing_if = "Option::is_none")]
    pub utc_evidence: Option<Evidence>,
    /// How far its UTC had yet to move forward, while it was being corrected.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub utc_correction_ns: Option<i64>,
    /// The steps of its UTC since its daemon started, if there were any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_steps: Option<Steps>,
    /// The same for the host's system clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub system_steps: Option<Steps>,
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
    /// What a status and a neighbor table tell. Release 0.1 gives no UTC there.
    #[doc(hidden)]
    pub fn of(status: &FullStatus, neighbors: &[FullNeighbor]) -> Self {
        let rounded = |value: f64| (value * 1e4).round() / 1e4;
        // No time passes over a witness link, so it joins no groups.
        let keeps_time =
            |it: &&FullNeighbor| status.links.get(it.link).is_none_or(|link| !link.witness);
        let neighbor = |neighbor: &FullNeighbor| NeighborEntry {
            node: neighbor.node,
            name: neighbor.name.clone(),
            state: neighbor.state,
            timeline: neighbor.timeline,
            offset_ns: neighbor.offset_ns,
            last_heard_ms: neighbor.last_heard_ms,
            loss: rounded(neighbor.loss),
            signal_dbm: neighbor.signal_dbm,
        };
        Self {
            state: status.state,
            timeline: status.timeline,
            epoch: status.epoch,
            steps: status.steps,
            network_ns: status.network_ns,
            utc_ns: status.utc_ns,
            utc_trust: status.utc.trust,
            utc_evidence: None,
            utc_correction_ns: status.date_correction.map(|correction| correction.remaining_ns),
            date_steps: status.date_steps.filter(|steps| steps.count > 0),
            system_steps: status.system_steps.filter(|steps| steps.count > 0),
            error_bound_ns: status.error_bound_ns,
            slope_ppm: rounded(status.slope_ppm),
            reference: status.reference,
            neighbors: neighbors.iter().filter(keeps_time).map(neighbor).collect(),
            witnessed: status.witnessed.clone(),
        }
    }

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

/// Takes a word that a later release adds for none, so that the line is not lost.
fn if_known<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    let name = Option::<String>::deserialize(from)?;
    let parse = |name: String| T::deserialize(name.into_deserializer());
    Ok(name.and_then(|name| parse(name).map_err(|_: ValueError| ()).ok()))
}
