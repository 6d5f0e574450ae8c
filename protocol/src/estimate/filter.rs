//! A Kalman filter for two clocks, with errors that need not be normal.

use super::line::UNKNOWN_SKEW;
use super::{Fit, Noise, Point, RAMP, WANDER};

/// The signs of about this many residuals are averaged, to notice a filter that has lost track.
const RUN_LENGTH: f64 = 24.0;

/// An average sign beyond this is no accident: it is over four standard deviations.
const RUN_LIMIT: f64 = 0.62;

/// Raised wander falls back with this time constant, in seconds.
const CALMING_TIME: f64 = 120.0;

/// Rare residuals of one sign show a lurch once their surprise comes to this many nats, and they
/// have gone on for this many seconds. Each must be this surprising to count, and counts at most so much.
const SHIFT: f64 = 10.0;
const SHORTEST_SHIFT: f64 = 0.15;
const SURPRISE: (f64, f64) = (1.5, 4.0);

/// How a sample sits with those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fitness {
    /// It is too far out to be anything but wrong.
    Wrong,
    Fits,
    /// It is one of several that show that a clock has changed its rate or its reading.
    Shifted,
}

/// How the delay between the two nodes enters a sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    /// The frame went from the first clock's node to the second's: the delay adds.
    Forward = 1,
    /// Both heard a third node's frame: there is no delay between them.
    Common = 0,
    /// The frame went the other way: the delay subtracts.
    Reverse = -1,
}

/// Tracks the offset and the slope between two clocks, and the delay between their nodes.
///
/// Each update is the exact posterior under the [`Noise`] mixture, reduced to its mean and
/// covariance.
#[derive(Clone, Debug)]
pub(crate) struct Filter {
    /// The instant that the state refers to.
    x: f64,
    /// Offset, slope and delay.
    state: [f64; 3],
    covariance: [[f64; 3]; 3],
    noise: Noise,
    /// The variance that the slope gains per second.
    wander: f64,
    /// How far the state would lag behind a slope that grows by one each second.
    lag: [f64; 3],
    /// The surprise of the latest run of rare residuals, with their sign, and where it began.
    surprise: (f64, f64),
    mean_sign: f64,
    mean_size: f64,
}

impl Filter {
    /// Starts from one sample, and from a delay that is known to about its own size.
    pub fn new(first: Point, path: Path, noise: Noise, delay: f64, delay_sigma: f64) -> Self {
        let (sign, delay_variance) = (f64::from(path as i8), delay_sigma * delay_sigma);
        Self {
            x: first.x,
            state: [first.y - sign * delay, 0.0, delay],
            covariance: [
                [noise.variance() + sign * sign * delay_variance, 0.0, -sign * delay_variance],
                [0.0, UNKNOWN_SKEW * UNKNOWN_SKEW, 0.0],
                [-sign * delay_variance, 0.0, delay_variance],
            ],
            noise,
            wander: WANDER * WANDER,
            lag: [0.0; 3],
            surprise: (0.0, first.x),
            mean_sign: 0.0,
            mean_size: 0.0,
        }
    }

    /// Takes a sample, and teaches `pool` what it shows of the noise.
    pub fn add(&mut self, point: Point, path: Path, pool: &mut Noise) -> Fitness {
        self.advance(point.x);
        let row = [1.0, point.x - self.x, f64::from(path as i8)];
        let dot = |vector: &[f64; 3]| vector[0] + vector[1] * row[1] + vector[2] * row[2];
        let gain = [0, 1, 2].map(|i| dot(&self.covariance[i]));
        let (residual, doubt) = (point.y - dot(&self.state), dot(&gain).max(0.0));

        let evidence = self.noise.weigh(residual, doubt);
        // One odd sample may double the doubt, and no more.
        let information = evidence.information.max(-1.0 / doubt.max(1e-18));
        let caught_up = dot(&self.lag) * information.max(0.0);
        for i in 0..3 {
            self.lag[i] -= gain[i] * caught_up;
            self.state[i] += gain[i] * evidence.score;
            for j in 0..3 {
                self.covariance[i][j] -= gain[i] * gain[j] * information;
            }
        }
        if self.has_shifted(point.x, residual, self.noise.rarity(&evidence)) {
            return Fitness::Shifted;
        }
        if !evidence.wrong {
            self.noise.learn(&evidence);
            pool.learn(&evidence);
            self.watch_for_runs(residual);
        }
        if evidence.wrong { Fitness::Wrong } else { Fitness::Fits }
    }

    /// The fit at `x`.
    pub fn fit(&mut self, x: f64) -> Fit {
        self.advance(x);
        let [sigma, slope_sigma] = [0, 1].map(|i| self.covariance[i][i].max(0.0).sqrt());
        Fit { x: self.x, y: self.state[0], slope: self.state[1], sigma, slope_sigma }.moved_to(x)
    }

    /// The offset's standard deviation at the latest sample.
    pub fn sigma(&self) -> f64 {
        self.covariance[0][0].max(0.0).sqrt()
    }

    /// How far heat can have taken the true line from the fit, as one sigma.
    pub fn lag(&self) -> f64 {
        RAMP * self.lag[0].abs()
    }

    pub fn noise(&self) -> &Noise {
        &self.noise
    }

    fn advance(&mut self, x: f64) {
        let dt = x - self.x;
        if dt <= 0.0 {
            return;
        }
        self.x = x;
        self.state[0] += self.state[1] * dt;
        self.lag[0] += dt * (self.lag[1] + dt / 2.0);
        self.lag[1] += dt;
        let (p, q) = (&mut self.covariance, self.wander);
        p[0][0] += dt * (2.0 * p[0][1] + dt * (p[1][1] + q * dt / 3.0));
        p[0][1] += dt * (p[1][1] + q * dt / 2.0);
        p[0][2] += dt * p[1][2];
        p[1][1] += q * dt;
        (p[1][0], p[2][0]) = (p[0][1], p[0][2]);
        self.wander = (q / (1.0 + dt / CALMING_TIME)).max(WANDER * WANDER);
    }

    fn has_shifted(&mut self, x: f64, residual: f64, rarity: f64) -> bool {
        let (sum, began) = &mut self.surprise;
        if *sum == 0.0 && rarity > 0.25 {
            return false;
        }
        if *sum * residual <= 0.0 {
            (*sum, *began) = (0.0, x);
        }
        let surprise = (-rarity.ln() - SURPRISE.0).min(SURPRISE.1);
        *sum = (sum.abs() + surprise).max(0.0).copysign(residual);
        sum.abs() >= SHIFT && (x - *began).abs() >= SHORTEST_SHIFT
    }

    /// Residuals that keep one sign mean that an oscillator has changed faster than expected, or
    /// that the filter sits on a side peak of the noise. Either way it must doubt itself.
    fn watch_for_runs(&mut self, residual: f64) {
        self.mean_sign += (residual.signum() - self.mean_sign) / RUN_LENGTH;
        self.mean_size += (residual.abs() - self.mean_size) / RUN_LENGTH;
        if self.mean_sign.abs() > RUN_LIMIT {
            self.mean_sign = 0.0;
            self.covariance[0][0] += self.mean_size.powi(2);
            self.covariance[1][1] +=
                (self.mean_size / 10.0).powi(2).min(16.0 * self.covariance[1][1]);
            self.wander = (self.wander * 4.0).min((100.0 * WANDER).powi(2));
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::random::Generator;

    /// The filter's error after ten samples a second of `truth` plus `error`, and its own sigma.
    fn track(
        mut noise: Noise,
        secs: u32,
        truth: impl Fn(f64) -> f64,
        mut error: impl FnMut() -> f64,
    ) -> (f64, f64) {
        let first = Point { x: 0.0, y: truth(0.0) + error() };
        let mut filter = Filter::new(first, Path::Common, noise.clone(), 0.0, 1e-6);
        for x in (1..=secs * 10).map(|i| f64::from(i) / 10.0) {
            filter.add(Point { x, y: truth(x) + error() }, Path::Common, &mut noise);
        }
        let fit = filter.fit(secs.into());
        ((fit.y - truth(fit.x)).abs(), fit.sigma)
    }

    #[test]
    fn two_hosts_with_two_latency_modes_are_related_better_than_by_a_mean() {
        let mut squares = 0.0;
        for seed in 0..40 {
            let mut rng = Generator::seed_from_u64(seed);
            let mut latency =
                || rng.random_range(0.0..100e-6) + if rng.random() { 650e-6 } else { 0.0 };
            let (error, sigma) =
                track(Noise::software(), 60, |x| 150e-6 * x, || latency() - latency());
            assert!(error < 5.0 * sigma, "seed {seed}: {error} against {sigma}");
            squares += error * error / 40.0;
        }
        // Least squares would be off by 38 µs.
        assert!(squares.sqrt() < 10e-6, "{}", squares.sqrt());
    }

    #[test]
    fn a_crystal_that_warms_up_is_followed() {
        let mut rng = Generator::seed_from_u64(1);
        let warming = |x: f64| 0.025e-6 * (x - 60.0).max(0.0).powi(2);
        let (error, _) =
            track(Noise::hardware(), 160, warming, || rng.random_range(-0.5e-6..0.5e-6));
        assert!(error < 2e-6, "{error}");
    }
}
