//! True error: several clocks, read again and again for the same instants of the raw clock.

use std::fmt::Write;

use anyhow::{Context, Result, ensure};
use meshtime_client::Reading;
use meshtime_protocol::{LocalTime, NetworkTime, Span};

use crate::{Spread, raw_now, sleep};

/// The time between two samples. It is no multiple of any beacon interval, so the samples fall on
/// all phases of one.
pub(crate) const INTERVAL: Span = Span::from_millis(97);

/// A clock that a [`Series`] can read.
pub trait Probe {
    /// Its name in messages and tables.
    fn name(&self) -> &str;

    /// What it serves for the instant `raw`, which has only just passed.
    fn read(&self, raw: LocalTime) -> Result<Point>;
}

/// One clock at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    /// The time that it serves.
    pub time: NetworkTime,
    /// How far from its timeline it says that it can be.
    pub bound: Option<Span>,
    /// How often it says that it has stepped.
    pub steps: u64,
}

impl From<Reading> for Point {
    fn from(reading: Reading) -> Self {
        Self { time: reading.time, bound: reading.error_bound, steps: reading.steps }
    }
}

/// All clocks at one instant.
#[derive(Clone, Debug)]
pub struct Sample {
    /// The instant.
    pub raw: LocalTime,
    /// The clocks, in the order in which they were given.
    pub points: Vec<Point>,
}

impl Sample {
    /// The largest difference between two of the clocks.
    pub fn largest_error(&self) -> Span {
        let times = || self.points.iter().map(|point| point.time);
        times().max().zip(times().min()).map_or(Span::ZERO, |(latest, earliest)| latest - earliest)
    }

    /// Whether one instant of the timeline lies within all the stated bounds.
    pub fn within_bounds(&self) -> bool {
        let bounded = || self.points.iter().filter_map(|point| Some((point.time, point.bound?)));
        bounded().map(|(time, bound)| time - bound).max()
            <= bounded().map(|(time, bound)| time + bound).min()
    }
}

/// Samples of the same clocks, about ten a second. Sampling fails if a clock has not advanced.
#[derive(Clone, Debug, Default)]
pub struct Series {
    /// The clocks' names.
    pub names: Vec<String>,
    /// The samples, oldest first.
    pub samples: Vec<Sample>,
}

impl Series {
    /// Samples the clocks for that long.
    pub fn record<'a, P: Probe + ?Sized + 'a>(
        clocks: impl IntoIterator<Item = &'a P> + Clone,
        length: Span,
    ) -> Result<Self> {
        let mut series = Self::default();
        series.extend(clocks, length)?;
        Ok(series)
    }

    /// Goes on sampling the same clocks for that long.
    pub fn extend<'a, P: Probe + ?Sized + 'a>(
        &mut self,
        clocks: impl IntoIterator<Item = &'a P> + Clone,
        length: Span,
    ) -> Result<()> {
        let end = raw_now() + length;
        while raw_now() < end {
            self.sample(clocks.clone())?;
            sleep(INTERVAL);
        }
        Ok(())
    }

    /// Adds one sample, and returns its largest error.
    pub fn sample<'a, P: Probe + ?Sized + 'a>(
        &mut self,
        clocks: impl IntoIterator<Item = &'a P>,
    ) -> Result<Span> {
        let mut sample = Sample { raw: raw_now(), points: Vec::new() };
        for clock in clocks {
            let name = clock.name();
            sample
                .points
                .push(clock.read(sample.raw).with_context(|| format!("cannot read {name}"))?);
            if self.samples.is_empty() {
                self.names.push(name.to_owned());
            }
        }
        let error = sample.largest_error();
        self.push(sample).map(|()| error)
    }

    pub(crate) fn push(&mut self, sample: Sample) -> Result<()> {
        let last = self.samples.last().into_iter().flat_map(|last| &last.points);
        for ((name, before), now) in self.names.iter().zip(last).zip(&sample.points) {
            let (before, now) = (before.time, now.time);
            ensure!(now > before, "the clock of {name} went from {before} to {now}");
        }
        self.samples.push(sample);
        Ok(())
    }

    /// The samples from that long after the first.
    pub fn after(&self, span: Span) -> Self {
        let late = self.samples.iter().filter(|sample| sample.raw - self.samples[0].raw >= span);
        Self { names: self.names.clone(), samples: late.cloned().collect() }
    }

    /// Each sample's largest difference between two clocks.
    pub fn largest(&self) -> Spread {
        self.samples.iter().map(Sample::largest_error).collect()
    }

    /// The share of the samples that are [within the bounds](Sample::within_bounds).
    pub fn bound_coverage(&self) -> f64 {
        let covered = self.samples.iter().filter(|sample| sample.within_bounds()).count();
        covered as f64 / self.samples.len() as f64
    }

    /// How often the clocks stepped between the first sample and the last, all together.
    pub fn steps(&self) -> u64 {
        let total = |sample: &Sample| sample.points.iter().map(|point| point.steps).sum::<u64>();
        self.samples.last().map_or(0, total) - self.samples.first().map_or(0, total)
    }

    /// A row for each clock and sample. `error_ns` is against the first clock.
    pub fn to_csv(&self) -> String {
        let mut csv = String::from("seconds,node,offset_ns,error_ns,bound_ns,steps\n");
        for Sample { raw, points } in &self.samples {
            let seconds = (*raw - self.samples[0].raw).as_secs_f64();
            for (name, Point { time, bound, steps }) in self.names.iter().zip(points) {
                let offset = time.as_nanos() - raw.as_nanos();
                let error = (*time - points[0].time).as_nanos();
                let bound = bound.map(|bound| bound.as_nanos().to_string()).unwrap_or_default();
                let _ = writeln!(csv, "{seconds:.3},{name},{offset},{error},{bound},{steps}");
            }
        }
        csv
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads the raw clock times `rate`, plus `ahead`, and claims to be within 10 µs.
    struct Fake {
        rate: i64,
        ahead: Span,
    }

    impl Probe for Fake {
        fn name(&self) -> &str {
            "fake"
        }

        fn read(&self, raw: LocalTime) -> Result<Point> {
            let time = NetworkTime::ZERO + raw.since_origin() * self.rate + self.ahead;
            Ok(Point { time, bound: Some(Span::from_micros(10)), steps: 0 })
        }
    }

    #[test]
    fn the_error_is_between_the_outermost_clocks_and_is_held_against_their_bounds() {
        for (micros, error, coverage) in [([3, -9, 11], 20, 1.0), ([3, -9, 12], 21, 0.0)] {
            let clocks = micros.map(|ahead| Fake { rate: 1, ahead: Span::from_micros(ahead) });
            let mut series = Series::default();
            assert_eq!(series.sample(&clocks).unwrap(), Span::from_micros(error));
            assert_eq!(series.bound_coverage(), coverage);
        }
    }

    #[test]
    fn a_clock_that_stands_still_or_goes_back_fails_the_measurement() {
        for rate in [0, -1] {
            let (clocks, mut series) = ([Fake { rate, ahead: Span::ZERO }], Series::default());
            series.sample(&clocks).unwrap();
            assert!(series.sample(&clocks).is_err());
        }
    }
}
