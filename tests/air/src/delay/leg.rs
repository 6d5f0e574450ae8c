//! Delays that depend on those before them.

use std::f64::consts::{SQRT_2, TAU};
use std::sync::Arc;

use meshtime_protocol::Span;
use rand::Rng;

use super::Delay;
use crate::TrueTime;

/// How the delays of one leg follow each other in time.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Order {
    /// Each frame draws its own.
    Independent,
    /// Slow and fast stretches alternate, and the distribution over a long time stays the same. It
    /// is a Gaussian copula over an Ornstein-Uhlenbeck process.
    Correlated {
        /// The correlation between two frames that are sent close together.
        correlation: f64,
        /// The time in which that correlation falls to 1/e of itself.
        over: Span,
    },
    /// A recording is played in a loop, from a random place.
    Recorded { delays: Arc<[Span]>, interval: Span },
}

/// One direction of one link, and what it remembers of its past delays.
#[derive(Clone, Copy, Debug, Default)]
pub struct Leg {
    /// The slow part of a correlated delay, as a standard normal value, and when it was drawn.
    trend: Option<(TrueTime, f64)>,
    /// Where in a recording the leg began.
    first_row: Option<usize>,
}

impl Leg {
    /// The delay of a frame that enters the leg `now`.
    pub fn draw(&mut self, delay: &Delay, now: TrueTime, rng: &mut impl Rng) -> Span {
        match &delay.order {
            Order::Independent => delay.draw(rng),
            &Order::Correlated { correlation, over } => {
                let (kept, before) = self.trend.map_or((0.0, 0.0), |(then, trend)| {
                    ((-(now - then).abs().as_secs_f64() / over.as_secs_f64()).exp(), trend)
                });
                let trend = mix(kept, before, rng);
                self.trend = Some((now, trend));
                delay.quantile(normal_share(mix(correlation.sqrt(), trend, rng)))
            }
            Order::Recorded { delays, interval } => {
                let first =
                    *self.first_row.get_or_insert_with(|| rng.random_range(0..delays.len()));
                let rows = (now.as_nanos() / interval.as_nanos()).rem_euclid(delays.len() as i64);
                delays[(first + rows as usize) % delays.len()]
            }
        }
    }
}

/// A standard normal value that has that correlation with `known`, which is one too.
fn mix(correlation: f64, known: f64, rng: &mut impl Rng) -> f64 {
    let radius = (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt();
    let fresh = radius * (TAU * rng.random::<f64>()).cos();
    correlation * known + (1.0 - correlation * correlation).sqrt() * fresh
}

/// The share of standard normal values that lie below `z`, to 1e-7 (Abramowitz and Stegun, 7.1.26).
fn normal_share(z: f64) -> f64 {
    const TERMS: [f64; 5] = [1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592];
    let x = z.abs() / SQRT_2;
    let t = 1.0 / (1.0 + 0.3275911 * x);
    let tail = TERMS.iter().fold(0.0, |sum, term| (sum + term) * t) * (-x * x).exp() / 2.0;
    if z < 0.0 { tail } else { 1.0 - tail }
}

#[cfg(test)]
mod tests {
    use meshtime_protocol::random::Generator;
    use rand::SeedableRng;

    use super::*;

    /// The microseconds of frames that are sent 10 ms apart.
    fn frames(delay: &Delay, count: i64, seed: u64) -> Vec<f64> {
        let (mut leg, mut rng) = (Leg::default(), Generator::seed_from_u64(seed));
        let at = |frame| TrueTime::ZERO + Span::from_millis(10) * frame;
        (0..count).map(|frame| leg.draw(delay, at(frame), &mut rng).as_micros_f64()).collect()
    }

    fn tenth(delays: &[f64]) -> f64 {
        let mut sorted = delays.to_vec();
        sorted.sort_by(f64::total_cmp);
        sorted[sorted.len() / 10]
    }

    fn deviation(values: &[f64]) -> f64 {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        (values.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt()
    }

    /// Between the two Pis, the 10% quantile of ten seconds varies by 6 to 9 µs, and by 1 µs once
    /// the frames are shuffled.
    #[test]
    fn correlation_moves_the_quantiles_of_ten_seconds_and_keeps_those_of_an_hour() {
        let independent = Delay::built_in("pi-b").unwrap();
        let correlated = independent.clone().correlated(0.15, Span::from_secs(15)).unwrap();
        for seed in 1..=5 {
            let [steady, drifting] =
                [&independent, &correlated].map(|it| frames(it, 360_000, seed));
            let varies = |all: &[f64]| deviation(&Vec::from_iter(all.chunks(1000).map(tenth)));
            assert!(varies(&steady) < 2.0 && varies(&drifting) > 6.0, "seed {seed}");
            assert!((tenth(&steady) - tenth(&drifting)).abs() < 3.0, "seed {seed}");
        }
    }

    #[test]
    fn a_recording_keeps_its_order_and_starts_again_at_its_end() {
        let rows = b"up_us\n100\n200\n300\n";
        let delay = Delay::parse_recording(rows, "up_us", Span::from_millis(10)).unwrap();
        let played = frames(&delay, 7, 1);
        assert!(played.windows(2).all(|two| two[1] == two[0] % 300.0 + 100.0), "{played:?}");
    }
}
