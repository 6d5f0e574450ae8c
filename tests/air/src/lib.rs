//! Delays, load and access points. The simulator and the lab's modelled air both use this
//! one model, so that their figures can be compared.
//!
//! It does no I/O but read tables of delays, and takes the time and its random numbers as arguments.

mod cell;
mod delay;
pub mod file;
mod load;
mod packet;
mod scan;
pub mod sheet;

use meshtime_protocol::time::Time;

pub use cell::{BEACON_INTERVAL, Cell, Effect, Habits, Station, Step};
pub use delay::{Delay, LAPTOP_LATENCY_US, Leg};
pub use load::{Load, Priority};
pub use packet::{AirTime, Packet, UNICAST_AIR, happens, retries};
pub use scan::Scan;

/// The model's own time, from the start of a run. No node can read it.
pub type TrueTime = Time<True>;

/// The scale of [`TrueTime`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum True {}
