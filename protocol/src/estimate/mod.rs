//! Estimating how one clock runs against another.
//!
//! Stamps come in two kinds. Some are wrong either way, and a [`Filter`] averages them. Others
//! can only be late, and an [`Envelope`] fits the line that they never cross.

mod envelope;
mod filter;
mod floor;
mod hull;
mod line;
mod noise;

pub(crate) use envelope::{Envelope, Side};
pub(crate) use filter::{Filter, Path};
pub use floor::{Floor, Verdict};
pub(crate) use hull::Point;
pub use line::Estimate;
pub(crate) use line::{Fit, Origin, WANDER};
pub use meshtime_core::Line;
pub(crate) use noise::Noise;
