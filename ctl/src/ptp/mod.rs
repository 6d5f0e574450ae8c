//! Serving the system clock by PTP.
//!
//! ptp4l does that wherever it can. But it passes stamps on as they are, so it can neither send
//! TAI from the system clock nor serve that clock with an adapter's stamps. [`master`] does both.

pub mod master;
mod message;
pub mod ptp4l;
mod quality;

use meshtime_setup::internal::Ptp;

pub use quality::QualityWatch;

/// One better than the default, so that a device which takes part in the election follows us
/// whatever its address is.
const PRIORITY_1: u8 = 127;

/// The interval between Sync messages, as a power of two in seconds. One second is PTP's default,
/// and some cameras take nothing under half of it. IEEE 802.1AS has an eighth.
fn log_sync_interval(kind: Ptp) -> i8 {
    if kind.gptp { -3 } else { 0 }
}
