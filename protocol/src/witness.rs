//! What a witness link shows of a neighbor's clock.

use crate::id::{EpochId, LinkId, NodeId, TimelineId};
use crate::time::{LocalTime, Span};

/// A neighbor's served clock against this node's, measured over a link that moves neither.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Witnessed {
    /// The neighbor.
    pub node: NodeId,
    /// The witness link.
    pub link: LinkId,
    /// The instant that all of this refers to.
    pub at: LocalTime,
    /// How far its served time is ahead of ours.
    pub offset: Span,
    /// How far `offset` can be from the truth.
    pub uncertainty: Span,
    /// The bound that it stated.
    pub their_bound: Option<Span>,
    /// The bound that this node stated.
    pub our_bound: Option<Span>,
    /// Its timeline.
    pub timeline: TimelineId,
    /// Its epoch.
    pub epoch: Option<EpochId>,
    /// Whether both had one timeline and epoch, so that their bounds promise anything.
    pub comparable: bool,
}
