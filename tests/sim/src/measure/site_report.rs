//! The figures of a finished run of a site.

use std::ops::Deref;

use meshtime_protocol::Span;
use serde::Serialize;

use super::pairs::{PairMiss, PairSample, coverage, epoch_share};
use super::series::between;
use super::{Meter, Outcome, Outline, Report, Sample, Step, seconds};
use crate::TrueTime;

/// All that a run of a [`Site`](crate::Site) leaves.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SiteOutcome {
    /// Its figures.
    pub report: SiteReport,
    /// Its samples.
    pub series: Vec<Sample>,
    /// How the bound's promise stood in each of them.
    pub pairs: Vec<PairSample>,
}

/// A [`Report`], with the figures of pairs and of single senders. `run --json` prints it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SiteReport {
    /// The share of pairs with one timeline and epoch that were within the sum of their bounds.
    pub pair_coverage: Option<f64>,
    /// The same, without the 15 s after an event begins or ends.
    pub calm_pair_coverage: Option<f64>,
    /// The pair that missed by most.
    pub worst_pair_miss: Option<PairMiss>,
    /// The share of samples in which all connected nodes stated bounds in one epoch.
    pub epoch_share: Option<f64>,
    /// The same, without the 15 s after an event begins or ends.
    pub calm_epoch_share: Option<f64>,
    /// From when every node is `synchronized` to the run's end.
    pub synchronized_s: Option<f64>,
    /// The 95th percentile of the largest error, settled.
    pub settled_p95_error_us: Option<f64>,
    /// Frames that the node that sent most sent each second.
    pub busiest_frames_per_s: f64,
    /// The most frames that any node sent within one second.
    pub peak_frames_per_s: usize,
    /// The same, settled.
    pub settled_peak_frames_per_s: usize,
    /// When all nodes first shared one timeline and epoch.
    pub one_epoch_s: Option<f64>,
    /// The share of samples from then on in which all connected nodes stated bounds in one epoch.
    pub later_epoch_share: Option<f64>,
    /// The number of epochs that two or more nodes shared.
    pub epochs: usize,
    /// The most hops that any node counted to its reference.
    pub most_hops: Option<u8>,
    /// Steps at neither a join nor a merge.
    pub stray_steps: u64,
    /// The first of those.
    pub first_stray_step: Option<Step>,
    /// The largest difference between two `synchronized` nodes with one timeline and epoch.
    pub synchronized_peak_error_us: Option<f64>,
    /// How far the rate of the last whole minute lay outside the oscillators' range.
    pub last_rate_excess_ppm: Option<f64>,
    /// The share of the run in which the members' frames filled the air, where that was largest.
    pub air_share: f64,
    #[serde(flatten)]
    report: Report,
}

impl Deref for SiteReport {
    type Target = Report;

    fn deref(&self) -> &Report {
        &self.report
    }
}

impl SiteOutcome {
    /// The pair samples after `from`, up to and including `to`.
    pub fn pairs_between(&self, from: TrueTime, to: TrueTime) -> &[PairSample] {
        let upto = |limit| self.pairs.partition_point(|sample| sample.at <= limit);
        &self.pairs[upto(from)..upto(to.max(from))]
    }
}

impl From<SiteOutcome> for Outcome {
    fn from(outcome: SiteOutcome) -> Self {
        Self { report: outcome.report.report, series: outcome.series }
    }
}

impl Meter<'_> {
    pub fn finish<'e>(
        self,
        episodes: impl Iterator<Item = Outline<'e>>,
        air_time: Span,
    ) -> SiteOutcome {
        let pairs = &self.pairs.samples;
        let calm = || pairs.iter().filter(|sample| sample.calm);
        let duration_s = self.run.scenario.duration.as_secs_f64();
        let report = SiteReport {
            pair_coverage: coverage(pairs),
            calm_pair_coverage: coverage(calm()),
            worst_pair_miss: self.pairs.worst,
            epoch_share: epoch_share(pairs),
            calm_epoch_share: epoch_share(calm()),
            synchronized_s: self.synchronized_since.map(seconds),
            settled_p95_error_us: p95_us(between(&self.series, self.halfway(), TrueTime::MAX)),
            busiest_frames_per_s: self.traffic.of_busiest() as f64 / duration_s,
            peak_frames_per_s: self.traffic.peak,
            settled_peak_frames_per_s: self.traffic.settled_peak,
            one_epoch_s: self.unity.united_at.map(seconds),
            later_epoch_share: self
                .unity
                .united_at
                .and_then(|from| epoch_share(pairs.iter().filter(|sample| sample.at >= from))),
            epochs: self.unity.epochs.len(),
            most_hops: self.unity.most_hops,
            stray_steps: self.unity.stray_steps,
            first_stray_step: self.unity.first_stray_step,
            synchronized_peak_error_us: pairs
                .iter()
                .filter_map(|it| it.synchronized_error)
                .max()
                .map(Span::as_micros_f64),
            last_rate_excess_ppm: self.rate.report().map(|rate| rate.last_excess_ppm()),
            air_share: air_time.as_secs_f64() / duration_s,
            report: self.report(episodes),
        };
        SiteOutcome { report, series: self.series, pairs: self.pairs.samples }
    }
}

fn p95_us(series: &[Sample]) -> Option<f64> {
    let mut errors: Vec<_> = series.iter().filter_map(|sample| sample.max_error).collect();
    let rank = (errors.len() * 95).div_ceil(100).checked_sub(1)?;
    Some(Span::as_micros_f64(*errors.select_nth_unstable(rank).1))
}
