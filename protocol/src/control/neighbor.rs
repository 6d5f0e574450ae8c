//! What a daemon tells of the nodes that it hears.

use serde::{Deserialize, Serialize};

use super::SlotSettings;
use crate::algorithm::AlgorithmKind;
use crate::id::{NodeId, TimelineId};
use crate::node::{NeighborReport, State};
use crate::time::{LocalTime, Skew};

/// One entry in the answer to [`Command::Neighbors`](super::Command::Neighbors): one node, as
/// heard on one link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NeighborStatus {
    /// Its id.
    pub node: NodeId,
    /// Where it is heard: a position in [`Status::links`](super::Status::links).
    pub link: usize,
    /// How it keeps time; none if this release does not know that algorithm.
    pub algorithm: Option<AlgorithmKind>,
    /// Its `[tdma]` settings, if it keeps slots.
    pub tdma: Option<SlotSettings>,
    /// The state that it last told of.
    pub state: Option<State>,
    /// The timeline that it is on.
    pub timeline: TimelineId,
    /// How far its network time is ahead of ours.
    pub offset_ns: i64,
    /// How much faster its oscillator runs than ours.
    pub skew_ppm: Option<f64>,
    /// How long ago it was last heard.
    pub last_heard_ms: u64,
    /// The share of its recent frames that did not arrive, from 0 to 1.
    pub loss: f64,
    /// The strength of its last frame.
    pub signal_dbm: Option<i8>,
    /// Whether it has shown that it hears us.
    pub hears_us: Option<bool>,
    /// Whether it is ignored, because its clock is not sound.
    pub faulty: bool,
}

impl NeighborStatus {
    /// What a node's `report` comes to at `now`.
    pub fn of(report: &NeighborReport<'_>, now: LocalTime) -> Self {
        let neighbor = report.neighbor;
        Self {
            node: neighbor.header.sender.node,
            link: neighbor.link.0,
            algorithm: neighbor.header.algorithm,
            tdma: neighbor.layout.map(SlotSettings::from),
            state: neighbor.header.state,
            timeline: neighbor.header.timeline,
            offset_ns: report.offset.as_nanos(),
            skew_ppm: report.skew.map(Skew::as_ppm),
            last_heard_ms: (now - neighbor.last_heard).to_duration().as_millis() as u64,
            loss: neighbor.loss(),
            signal_dbm: neighbor.signal_dbm,
            hears_us: report.hears_us,
            faulty: report.faulty,
        }
    }
}
