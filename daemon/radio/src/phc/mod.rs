//! PTP hardware clocks: the counters in network adapters that Linux shows as `/dev/ptpN`.
//!
//! A clock is only ever read. Its stamps are turned into local time at once, so the node never
//! sees it, and another program may steer it.

mod device;
mod intel;
mod map;
mod stamping;
mod wired;

pub use intel::IntelClock;
pub use map::Converted;
pub use stamping::{Coverage, Stamping};
pub use wired::WiredClock;
