//! How long a host takes to stamp a frame.

use meshtime_air::LAPTOP_LATENCY_US;
use meshtime_protocol::Span;
use rand::Rng;

use super::Trace;

/// The distribution is cut into this many equally likely parts.
const PARTS: usize = 50;

/// The distribution of a host's latency above its floor.
#[derive(Clone, Debug, PartialEq)]
pub struct Latency {
    /// At 0%, 2% and so on to 100%.
    quantiles_us: [f64; PARTS + 1],
}

impl Latency {
    /// Fitted to 1,498 beacons that a Linux laptop heard in 153 s.
    pub const LAPTOP: Self = Self { quantiles_us: LAPTOP_LATENCY_US };

    /// The latency of the host that recorded `trace`.
    pub fn fit(trace: &Trace) -> Self {
        let mut latencies = trace.latencies_us();
        latencies.sort_by(f64::total_cmp);
        let last = latencies.len() - 1;
        Self {
            quantiles_us: std::array::from_fn(|part| latencies[(part * last + PARTS / 2) / PARTS]),
        }
    }

    /// The latency that this share of frames stays under.
    pub fn quantile(&self, share: f64) -> Span {
        let place = share.clamp(0.0, 1.0) * PARTS as f64;
        let part = (place as usize).min(PARTS - 1);
        let (low, high) = (self.quantiles_us[part], self.quantiles_us[part + 1]);
        Span::from_secs_f64((low + (high - low) * (place - part as f64)) / 1e6)
    }

    pub(crate) fn draw(&self, rng: &mut impl Rng) -> Span {
        self.quantile(rng.random())
    }
}
