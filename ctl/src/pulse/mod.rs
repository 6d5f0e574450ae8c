//! Showing UTC to devices as a GPS receiver does: by pulses on a GPIO line, and by sentences on a
//! serial port. Each output has a thread of its own, so that neither can make the other late.

pub mod gpio;
mod lateness;
pub mod nmea;
pub mod pulser;
pub mod schedule;
pub mod serial;
pub mod timebase;

pub use lateness::Lateness;
