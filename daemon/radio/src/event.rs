//! What a link hands to the node.

use meshtime_protocol::link::{Arrival, DropCause, ForeignBeacon, SendStamp, SendToken};

/// Something for the node. Each variant matches one method of
/// [`Node`](meshtime_protocol::Node).
#[derive(Debug)]
pub enum Event<'a> {
    /// For `receive`.
    Frame {
        /// What should be a neighbor's payload.
        payload: &'a [u8],
        /// When and how it came in.
        arrival: Arrival,
    },
    /// For `overhear`.
    Overheard {
        /// When and how a foreign frame came in.
        arrival: Arrival,
        /// What it said, if it is a beacon.
        beacon: Option<ForeignBeacon<'a>>,
    },
    /// For `count_drop`.
    Dropped(DropCause),
    /// For `sent`.
    Sent {
        /// The token that came with the frame.
        token: SendToken,
        /// When the frame left.
        stamp: SendStamp,
    },
}

/// Whether [`Link::poll`](crate::Link::poll) left work undone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[must_use]
pub enum Backlog {
    /// Wait until the descriptor is readable again.
    Drained,
    /// Poll again, once others have had their turn.
    More,
}
