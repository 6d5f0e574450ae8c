//! The physical world: oscillators, stamps, delays and topologies.

mod latency;
mod oscillator;
mod stamps;
mod topology;
mod trace;

use meshtime_protocol::Span;
use rand::Rng;

pub use latency::Latency;
pub use meshtime_air::Delay;
pub(crate) use meshtime_air::happens;
pub(crate) use oscillator::Oscillator;
pub use stamps::Stamps;
pub use topology::Topology;
pub use trace::Trace;

/// A span drawn evenly from zero up to `limit`.
pub(crate) fn span_up_to(limit: Span, rng: &mut impl Rng) -> Span {
    limit.mul_f64(rng.random())
}

/// A number drawn evenly from minus `limit` to plus `limit`.
pub(crate) fn either_way(limit: f64, rng: &mut impl Rng) -> f64 {
    limit * (2.0 * rng.random::<f64>() - 1.0)
}
