//! The figures of a finished run.

use meshtime_protocol::{AlgorithmKind, Span};
use serde::Serialize;

use super::series::{between, mean, mean_error_us, peak_error_us, settled_at, share};
use super::{
    ASYNCHRONISM, EpisodeReport, Meter, Outline, RateReport, Sample, SlotFigures, seconds,
};
use crate::{Stamps, TrueTime};

/// All that a run leaves.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// Its figures.
    pub report: Report,
    /// Its samples.
    pub series: Vec<Sample>,
}

/// The figures of a run. "Settled" is the run's second half.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    /// The scenario's name.
    pub scenario: String,
    /// What the nodes ran.
    pub algorithm: AlgorithmKind,
    /// How well they stamped frames.
    pub stamps: Stamps,
    /// The seed.
    pub seed: u64,
    /// The number of nodes.
    pub nodes: usize,
    /// The simulated time.
    pub duration_s: f64,
    /// The mean of the largest difference between two served clocks.
    pub mean_max_error_us: Option<f64>,
    /// The same mean, settled.
    pub settled_max_error_us: Option<f64>,
    /// The peak of that difference, settled.
    pub settled_peak_error_us: Option<f64>,
    /// The mean of the largest difference between neighbors, settled.
    pub settled_neighbor_error_us: Option<f64>,
    /// From when the largest difference stays under 10 µs for 10 s.
    pub settle_s: Option<f64>,
    /// Samples in which it is over 224 µs.
    pub asynchronisms: usize,
    /// The share of samples in which the fastest node is over 224 µs ahead of all others.
    pub fastest_asynchronism: f64,
    /// The share of samples in which a quarter of all pairs are over 224 µs apart.
    pub global_asynchronism: f64,
    /// Frames that went on the air.
    pub frames_sent: u64,
    /// Those that collided at no station.
    pub frames_clear: u64,
    /// Their payloads.
    pub bytes_sent: u64,
    /// Frames that a node sent each second.
    pub frames_per_node_s: f64,
    /// The same, settled.
    pub settled_frames_per_node_s: f64,
    /// Changes of a clock that turned it back.
    pub backward_steps: u64,
    /// Forward steps, over all nodes.
    pub steps: u64,
    /// The 99th percentile of a node's distance from its reference.
    pub p99_node_error_us: Option<f64>,
    /// The median of the bounds that nodes other than a reference state.
    pub median_bound_us: Option<f64>,
    /// The share of stated bounds that held.
    pub bound_coverage: Option<f64>,
    /// The bound that failed by most.
    pub worst_bound_miss: Option<BoundMiss>,
    /// The rate of network time, if the run lasted a minute.
    pub rate: Option<RateReport>,
    /// How well the nodes took turns.
    #[serde(flatten)]
    pub slots: SlotFigures,
    /// The first thousand steps.
    pub first_steps: Vec<Step>,
    /// Every strike of an event.
    pub episodes: Vec<EpisodeReport>,
}

/// A forward step of one clock.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Step {
    /// When.
    pub at_s: f64,
    /// The node's number.
    pub node: usize,
    /// How far.
    pub by_us: f64,
}

/// A reading outside its stated bound.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct BoundMiss {
    /// When.
    pub at_s: f64,
    /// The node's number.
    pub node: usize,
    /// How far it was ahead of its reference.
    pub error_us: f64,
    /// What it stated.
    pub bound_us: f64,
}

impl BoundMiss {
    /// How far the error lay outside the bound.
    pub fn excess_us(&self) -> f64 {
        self.error_us.abs() - self.bound_us
    }
}

impl Meter<'_> {
    pub(super) fn report<'e>(&self, episodes: impl Iterator<Item = Outline<'e>>) -> Report {
        let (scenario, series) = (self.run.scenario, &self.series);
        let settled = between(series, self.halfway(), TrueTime::MAX);
        let node_seconds = scenario.nodes() as f64 * scenario.duration.as_secs_f64();
        let neighbor_errors = settled.iter().filter_map(|sample| sample.neighbor_error);
        let bounds = self.bounds_stated;
        Report {
            scenario: scenario.name.clone(),
            algorithm: self.run.algorithm,
            stamps: self.run.stamps,
            seed: self.run.seed,
            nodes: scenario.nodes(),
            duration_s: scenario.duration.as_secs_f64(),
            mean_max_error_us: mean_error_us(series),
            settled_max_error_us: mean_error_us(settled),
            settled_peak_error_us: peak_error_us(settled),
            settled_neighbor_error_us: mean(neighbor_errors.map(Span::as_micros_f64)),
            settle_s: settled_at(series).map(seconds),
            asynchronisms: series.iter().filter(|s| s.max_error > Some(ASYNCHRONISM)).count(),
            fastest_asynchronism: share(series, |sample| sample.fastest_adrift),
            global_asynchronism: share(series, |sample| sample.quarter_adrift),
            frames_sent: self.traffic.sent,
            frames_clear: self.traffic.clear,
            bytes_sent: self.traffic.bytes,
            frames_per_node_s: self.traffic.sent as f64 / node_seconds,
            settled_frames_per_node_s: 2.0 * self.traffic.in_second_half as f64 / node_seconds,
            backward_steps: self.backward_steps,
            steps: self.steps,
            p99_node_error_us: self.errors.quantile(0.99).map(Span::as_micros_f64),
            median_bound_us: self.bounds.quantile(0.5).map(Span::as_micros_f64),
            bound_coverage: (bounds > 0).then(|| 1.0 - self.bound_misses as f64 / bounds as f64),
            worst_bound_miss: self.worst_miss,
            rate: self.rate.report(),
            slots: self.slots.as_ref().map(|slots| slots.finish(series)).unwrap_or_default(),
            first_steps: self.first_steps.clone(),
            episodes: episodes.map(|outline| EpisodeReport::new(&outline, series)).collect(),
        }
    }
}
