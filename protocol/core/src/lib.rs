//! The time types of meshtime, and the clock page.
//!
//! This is all that an application's library needs of the protocol, so it has few dependencies.
//! `meshtime-protocol` offers every item here under its own name too.

#![forbid(unsafe_code)]

pub mod clock;
mod cue;
mod date;
pub mod id;
mod line;
pub mod page;
pub mod state;
pub mod time;

pub use date::{Date, Trust};
pub use id::{EpochId, LinkId, NodeId, TimelineId};
pub use line::Line;
pub use state::State;
pub use time::{LocalTime, NetworkTime, RadioTime, Skew, Span, UtcTime};

/// What only meshtime's own crates need. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub mod cue {
        pub use crate::cue::*;
    }
}
