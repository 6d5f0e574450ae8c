//! Random networks and faults, and the judge of any run.
//!
//! A seed gives a scenario file, so any failure can be run again alone.

mod dates;
mod expectation;
mod shrink;
mod trial;
mod verdict;
mod world;

pub use self::shrink::{Failure, shrink};
pub use self::trial::{Trial, broken_promises, judge};
pub use self::verdict::{Breach, Promise, Verdict};
