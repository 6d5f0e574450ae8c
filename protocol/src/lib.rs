//! The meshtime protocol: clocks, frames and synchronization algorithms.
//!
//! Nothing here touches a socket, a file, a system clock or the system's randomness. A [`Node`]
//! takes events and returns actions, so the daemon and the simulator run the same code on the
//! same bytes.

#![forbid(unsafe_code)]

pub mod air;
pub mod algorithm;
mod algorithm_kind;
mod config;
mod context;
pub mod control;
mod decision;
pub mod estimate;
mod fleet;
pub mod frame;
mod heard;
pub mod key;
pub mod link;
pub mod neighbor;
pub mod node;
pub mod path;
pub mod radio_clock;
pub mod random;
pub mod slots;
pub mod text;
pub mod utc;
pub mod witness;

pub use algorithm::AlgorithmKind;
pub use id::{EpochId, LinkId, NodeId, TimelineId};
use meshtime_core::state;
pub use meshtime_core::{clock, id, page, time};
pub use node::{Action, Node, State};
pub use time::{LocalTime, NetworkTime, RadioTime, Skew, Span, UtcTime};

/// What only meshtime's own crates need. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use meshtime_core::internal::cue;

    pub mod fleet {
        pub use crate::fleet::{
            CueError, HostFacts, LONGEST_LEAD, MAX_CUES, MAX_MEMBERS, Roster, SHORTEST_LEAD,
            SavedMember, explain_fleet_field,
        };
        pub use crate::node::fleet::{FleetMember, FleetView};
    }
}
