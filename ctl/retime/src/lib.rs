//! One time axis afterwards: from the records of a network's nodes, a map from each node's clocks
//! to UTC, with a bound for each stamp.
//!
//! ```no_run
//! use meshtime_retime::{Clock, Records, Span};
//!
//! let mut records = Records::default();
//! for warning in records.read("records".as_ref())? {
//!     eprintln!("{warning}");
//! }
//! let alignment = records.align();
//! let map = alignment.map(alignment.node("mast-3")?, Clock::Raw, None)?;
//! let aligned = map.at(Span::from_secs(742))?;
//! println!("{} within {:?}", aligned.utc, aligned.bound);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! > Two stamps of one instant, aligned with the same records, differ by at most the sum of their
//! > bounds.
//!
//! The work has three stages. The module `log` reduces each boot's samples to curves: from its raw
//! clock to its other clocks, and to the clock of each epoch that it visited. `axis` joins the
//! epochs, and so the boots, into one axis, and gives that a date. `map` takes a stamp to the raw
//! clock and from there to the axis, and `order` decides where a clock read the same twice.

#![forbid(unsafe_code)]

mod alignment;
mod axis;
mod clock;
mod curve;
mod error;
mod log;
mod map;
mod order;
mod records;
mod text;

pub use alignment::{Alignment, Node};
pub use axis::DateBasis;
pub use clock::Clock;
pub use error::{Error, Unaligned};
pub use map::{Aligned, ClockMap};
pub use meshtime_protocol::{NodeId, Skew, Span, UtcTime};
pub use order::{Sequence, Survey};
pub use records::Records;

/// What meshtime's own crates need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::text::{coverage, date_text, stamp_text};
}
