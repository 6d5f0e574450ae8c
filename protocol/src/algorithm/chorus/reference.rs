//! The node that time flows from.

use crate::id::{NodeId, TimelineId};
use crate::time::NetworkTime;

/// A sign of life from the reference: its network time then, in whole seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Heartbeat(pub i64);

impl Heartbeat {
    pub fn at(time: NetworkTime) -> Self {
        Self(time.as_nanos() / 1_000_000_000)
    }
}

/// The acting reference. Of two, the one with the later term wins, and then the higher id. That
/// order is total, so a network of any size ends with one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reference {
    /// Raised by each node that takes the lead.
    pub term: u32,
    /// The node.
    pub node: NodeId,
    /// What it keeps time by.
    pub source: Source,
}

/// What makes an epoch, in the order of rank. A reference that has rebooted has the same name, on
/// another timeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Epoch {
    pub reference: Reference,
    pub timeline: TimelineId,
}

/// What a reference keeps time by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// Its own oscillator, at the rate that the network had.
    Oscillator = 0,
    /// A neighbor that it hears, but that does not hear the network.
    DeafNeighbor = 1,
    /// A system clock that is kept on UTC.
    Utc = 2,
}

impl Source {
    pub(super) fn from_code(code: u8) -> Self {
        [Self::DeafNeighbor, Self::Utc]
            .into_iter()
            .find(|&source| source as u8 == code)
            .unwrap_or(Self::Oscillator)
    }
}
