//! What a daemon tells of its neighbors' clocks as a witness link sees them.

use serde::{Deserialize, Serialize};

use crate::id::{EpochId, NodeId, TimelineId};
use crate::time::{LocalTime, Span};
use crate::witness::Witnessed;

/// A neighbor's served clock against this node's, measured over a link that moves neither.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WitnessStatus {
    /// The neighbor.
    pub node: NodeId,
    /// What people call it.
    pub name: Option<String>,
    /// The witness link: a position in [`Status::links`](super::Status::links).
    pub link: usize,
    /// How long ago it was measured.
    pub age_ms: u64,
    /// How far its served time was ahead of ours.
    pub offset_ns: i64,
    /// How far that offset can be from the truth.
    pub uncertainty_ns: i64,
    /// The bound that it stated.
    pub their_bound_ns: Option<i64>,
    /// The bound that this node stated.
    pub our_bound_ns: Option<i64>,
    /// Its timeline.
    pub timeline: TimelineId,
    /// Its epoch.
    pub epoch: Option<EpochId>,
    /// Whether both had one timeline and epoch, so that their bounds promise anything.
    pub comparable: bool,
}

/// What a measurement says of two nodes' bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// The offset is within the sum of the bounds, and so is its uncertainty.
    Held,
    /// The offset is beyond the sum of the bounds, by more than its uncertainty.
    Broken,
    /// The uncertainty leaves it open.
    TooNoisy,
    /// The two promise each other nothing: they differ in timeline or epoch, or state no bound.
    #[serde(other)]
    NoPromise,
}

impl WitnessStatus {
    /// What a node's measurement comes to at `now`.
    pub fn of(seen: &Witnessed, name: Option<&str>, now: LocalTime) -> Self {
        Self {
            node: seen.node,
            name: name.map(str::to_owned),
            link: seen.link.0,
            age_ms: (now - seen.at).to_duration().as_millis() as u64,
            offset_ns: seen.offset.as_nanos(),
            uncertainty_ns: seen.uncertainty.as_nanos(),
            their_bound_ns: seen.their_bound.map(Span::as_nanos),
            our_bound_ns: seen.our_bound.map(Span::as_nanos),
            timeline: seen.timeline,
            epoch: seen.epoch,
            comparable: seen.comparable,
        }
    }

    /// The sum of the two bounds, if it promises anything.
    pub fn promised(&self) -> Option<Span> {
        let (theirs, ours) = self.their_bound_ns.zip(self.our_bound_ns)?;
        self.comparable.then(|| Span::from_nanos(theirs) + Span::from_nanos(ours))
    }

    /// Whether the promise was kept.
    pub fn verdict(&self) -> Verdict {
        let error = Span::from_nanos(self.offset_ns).abs();
        let uncertainty = Span::from_nanos(self.uncertainty_ns);
        match self.promised() {
            None => Verdict::NoPromise,
            Some(promised) if error - uncertainty > promised => Verdict::Broken,
            Some(promised) if error.max(uncertainty) <= promised => Verdict::Held,
            Some(_) => Verdict::TooNoisy,
        }
    }
}
