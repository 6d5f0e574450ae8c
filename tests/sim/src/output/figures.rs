//! The main figures of a report, and which way each is worse.

use serde_json::Value;

use self::Kind::{Amount, Share, Shortfall, Success};

pub(super) struct Figure {
    pub label: &'static str,
    /// Its path in a report's JSON.
    pub key: &'static str,
    kind: Kind,
}

#[derive(Clone, Copy)]
enum Kind {
    /// More is worse.
    Amount,
    /// The same, shown as a percentage.
    Share,
    /// Less is worse; shown as a percentage.
    Success,
    /// Less is worse; shown as the percentage that it lacks.
    Shortfall,
}

const fn of(label: &'static str, key: &'static str, kind: Kind) -> Figure {
    Figure { label, key, kind }
}

pub(super) const FIGURES: &[Figure] = &[
    of("largest error, mean (µs)", "mean_max_error_us", Amount),
    of("  second half (µs)", "settled_max_error_us", Amount),
    of("  its p95 (µs)", "settled_p95_error_us", Amount),
    of("  its peak (µs)", "settled_peak_error_us", Amount),
    of("  between neighbors (µs)", "settled_neighbor_error_us", Amount),
    of("  peak, synchronized (µs)", "synchronized_peak_error_us", Amount),
    of("one epoch from (s)", "one_epoch_s", Amount),
    of("synchronized from (s)", "synchronized_s", Amount),
    of("under 10 µs from (s)", "settle_s", Amount),
    of("samples over 224 µs", "asynchronisms", Amount),
    of("frames sent", "frames_sent", Amount),
    of("  per node and second", "frames_per_node_s", Amount),
    of("  by the busiest, per second", "busiest_frames_per_s", Amount),
    of("  most by one in a second", "peak_frames_per_s", Amount),
    of("air filled (%)", "air_share", Share),
    of("steps", "steps", Amount),
    of("  at no join or merge", "stray_steps", Amount),
    of("backward steps", "backward_steps", Amount),
    of("node error, p99 (µs)", "p99_node_error_us", Amount),
    of("stated bound, median (µs)", "median_bound_us", Amount),
    of("outside the bound (%)", "bound_coverage", Shortfall),
    of("pairs outside bounds (%)", "pair_coverage", Shortfall),
    of("  15 s after events left out", "calm_pair_coverage", Shortfall),
    of("time with epochs split (%)", "epoch_share", Shortfall),
    of("  15 s after events left out", "calm_epoch_share", Shortfall),
    of("  since the first one epoch", "later_epoch_share", Shortfall),
    of("epochs", "epochs", Amount),
    of("most hops", "most_hops", Amount),
    of("rate beyond oscillators (ppm)", "rate/excess_ppm", Amount),
    of("  in the last minute", "last_rate_excess_ppm", Amount),
];

pub(super) const SLOT_FIGURES: &[Figure] = &[
    of("slots aligned from (frames)", "frames_to_align", Amount),
    of("free of clashes from (frames)", "frames_to_schedule", Amount),
    of("nodes without own slot (%)", "slot_conflicts", Share),
    of("slot throughput (%)", "slot_throughput", Success),
    of("delivery rate (%)", "delivery_rate", Success),
];

impl Figure {
    /// Its value in a report, as a summary shows it.
    pub fn shown(&self, report: &Value) -> Option<f64> {
        let value = report.pointer(&format!("/{}", self.key))?.as_f64()?;
        Some(match self.kind {
            Amount => value,
            Share | Success => 100.0 * value,
            Shortfall => 100.0 * (1.0 - value),
        })
    }

    /// The first report in which it is worst. To lack it, as a run that never settled does, is worst of all.
    pub fn worst<'a>(&self, reports: &'a [Value]) -> Option<&'a Value> {
        let sign = if matches!(self.kind, Success) { -1.0 } else { 1.0 };
        let badness = |report| self.shown(report).map_or(f64::INFINITY, |value| sign * value);
        reports.iter().rev().max_by(|a, b| badness(a).total_cmp(&badness(b)))
    }
}
