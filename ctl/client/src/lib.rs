//! Reads meshtime's network time from an application.
//!
//! A [`Clock`] maps the page that `meshtimed` keeps in its runtime folder. Reading it takes no
//! lock and no system call, and readings never decrease, whichever thread or process takes them.
//!
//! ```no_run
//! use meshtime_client::{Clock, Span};
//!
//! let clock = Clock::open()?;
//! let now = clock.now()?;
//! println!("{} on timeline {}, {}", now.time, now.timeline, now.state);
//! clock.sleep_until(now.time.next_multiple(Span::from_secs(1)))?;
//! # Ok::<(), meshtime_client::Error>(())
//! ```
//!
//! The first [`Clock`] installs a handler for `SIGBUS`, which turns a page that is cut short while
//! mapped into an [`Error`]. It passes every other `SIGBUS` on to the handler that was there.

mod clock;
mod cue;
mod deadline;
mod error;
mod namespace;
mod page;
mod reading;
mod source;
mod sys;
mod wait;

/// What only meshtime's own programs and libraries need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::cue::{Waited, wait_for_cue_or_signal};
    pub use crate::deadline::Deadline;
    pub use crate::wait::{Polled, Wait};
}

pub use clock::{Clock, Stamp};
pub use cue::Cue;
pub use error::Error;
pub use meshtime_core::Trust;
pub use meshtime_core::page::{Defect, Offsets};
pub use meshtime_core::{EpochId, LocalTime, NetworkTime, Span, TimelineId, UtcTime};
pub use namespace::namespace_offsets;
pub use reading::{Reading, Slot, State, Utc};
