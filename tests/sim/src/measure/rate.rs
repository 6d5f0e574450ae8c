//! How fast network time runs, beside the oscillators that it is made from.

use meshtime_protocol::{NetworkTime, Skew, Span};
use serde::Serialize;

use super::Reading;
use crate::TrueTime;

/// A rate is taken over this long, so that the clocks' errors hardly show in it.
const WINDOW: Span = Span::from_secs(60);

/// The rate of network time against true time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct RateReport {
    /// In the last whole minute.
    pub network_ppm: f64,
    /// The slowest that a sound member's oscillator ever ran.
    pub slowest_oscillator_ppm: f64,
    /// The fastest.
    pub fastest_oscillator_ppm: f64,
    /// The furthest that the rate of any minute lay outside those two.
    pub excess_ppm: f64,
}

impl RateReport {
    /// How far the rate of the last whole minute lay outside the oscillators' range.
    pub fn last_excess_ppm(&self) -> f64 {
        let above = self.network_ppm - self.fastest_oscillator_ppm;
        above.max(self.slowest_oscillator_ppm - self.network_ppm).max(0.0)
    }
}

#[derive(Debug)]
pub(super) struct RateMeter {
    /// Each node's last reading.
    last: Vec<Option<(TrueTime, NetworkTime)>>,
    window_ends: TrueTime,
    /// Summed over all nodes in this window.
    gained: Span,
    elapsed: Span,
    slowest_ppm: f64,
    fastest_ppm: f64,
    report: Option<RateReport>,
}

impl RateMeter {
    pub fn new(nodes: usize) -> Self {
        Self {
            last: vec![None; nodes],
            window_ends: TrueTime::ZERO + WINDOW,
            gained: Span::ZERO,
            elapsed: Span::ZERO,
            slowest_ppm: f64::INFINITY,
            fastest_ppm: f64::NEG_INFINITY,
            report: None,
        }
    }

    pub fn sample(&mut self, now: TrueTime, interval: Span, readings: &[Reading<'_>]) {
        for reading in readings {
            self.slowest_ppm = self.slowest_ppm.min(reading.oscillator.as_ppm());
            self.fastest_ppm = self.fastest_ppm.max(reading.oscillator.as_ppm());
            if let Some((then, time)) = self.last[reading.number].replace((now, reading.time))
                && now - then == interval
            {
                self.gained += reading.time - time - interval;
                self.elapsed += interval;
            }
        }
        if now >= self.window_ends {
            self.window_ends += WINDOW;
            let (gained, elapsed) = (self.gained, self.elapsed);
            (self.gained, self.elapsed) = (Span::ZERO, Span::ZERO);
            if elapsed > Span::ZERO {
                self.close(Skew::gaining(gained, elapsed).as_ppm());
            }
        }
    }

    /// Leaves out the interval in which a node steps.
    pub fn stepped(&mut self, number: usize) {
        self.last[number] = None;
    }

    pub fn report(&self) -> Option<RateReport> {
        self.report
    }

    fn close(&mut self, network_ppm: f64) {
        let excess = (network_ppm - self.fastest_ppm).max(self.slowest_ppm - network_ppm);
        self.report = Some(RateReport {
            network_ppm,
            slowest_oscillator_ppm: self.slowest_ppm,
            fastest_oscillator_ppm: self.fastest_ppm,
            excess_ppm: self.report.map_or(0.0, |report| report.excess_ppm).max(excess),
        });
    }
}
