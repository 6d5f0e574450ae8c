//! Rewriting recordings onto the axis that the crate `meshtime-retime` works out.
//!
//! A recording is read up to three times, and is never held in memory. A sample of its stamps
//! shows whose they are and how they are written (`source`). A survey of all of them settles those
//! that the clock gave twice. The last pass writes the output.

pub mod bag;
mod draft;
mod source;
pub mod table;
mod tally;

pub use draft::Draft;
pub use source::{Source, Wish};
pub use tally::{Missed, Tally};
