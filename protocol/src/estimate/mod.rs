//! Estimating how one clock runs against another.
//!
//! Stamps come in two kinds. Some are wrong either way, and a `Filter` averages them. Others
//! can only be late, and an `Envelope` fits the line that they never cross. Given enough of
//! either, a `LikelihoodFit` learns how they are distributed, and does better.

mod bend;
mod density;
mod envelope;
mod filter;
mod floor;
mod hull;
mod interval;
mod likelihood;
mod likeness;
mod line;
mod noise;
mod normal;
mod shift;

pub(crate) use envelope::{Envelope, EnvelopeFit, Side};
pub(crate) use filter::{Filter, Fitness, Path};
pub use floor::{Floor, Verdict};
pub(crate) use hull::Point;
pub(crate) use interval::{Interval, TOLERANCE};
pub(crate) use likelihood::{Delays, Likeliest, LikelihoodFit};
pub use line::Estimate;
pub(crate) use line::{Fit, Origin, RAMP, Times, WANDER};
pub use meshtime_core::Line;
pub(crate) use noise::Noise;

#[cfg(test)]
mod tests;
