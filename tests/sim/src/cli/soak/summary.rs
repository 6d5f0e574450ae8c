//! The figures of many trials.

use std::collections::{BTreeMap, BTreeSet};

use meshtime_protocol::Span;
use meshtime_sim::compare::fine_percent;
use meshtime_sim::measure::series::{mean, median};
use meshtime_sim::soak::{Promise, Verdict};
use meshtime_sim::{SiteOutcome, Stamps};

/// What is kept of one trial.
pub struct Entry {
    pub seed: u64,
    pub stamps: Stamps,
    /// What it broke, on one line.
    pub broken: String,
    pub promises: BTreeSet<Promise>,
    pub node_days: f64,
    pub faults: usize,
    pub coverage: Option<f64>,
    pub epoch_share: Option<f64>,
    pub p95_error_us: Option<f64>,
    pub settled_error_us: Option<f64>,
}

impl Entry {
    pub fn new(
        seed: u64,
        stamps: Stamps,
        outcome: Option<&SiteOutcome>,
        verdict: &Verdict,
    ) -> Self {
        let report = outcome.map(|outcome| &outcome.report);
        Self {
            seed,
            stamps,
            broken: verdict.to_string(),
            promises: verdict.breaches.iter().map(|breach| breach.promise).collect(),
            node_days: report.map_or(0.0, |it| it.nodes as f64 * it.duration_s / 86_400.0),
            faults: report.map_or(0, |it| it.episodes.len()),
            coverage: report.and_then(|it| it.pair_coverage),
            epoch_share: report.and_then(|it| it.calm_epoch_share),
            p95_error_us: report.and_then(|it| it.settled_p95_error_us),
            settled_error_us: verdict.settled_error.map(Span::as_micros_f64),
        }
    }
}

type Figure = fn(&Entry) -> Option<f64>;

/// Some lines: how many trials failed, by what, and each figure with its worst trial.
pub fn summary(entries: &[Entry]) -> String {
    let failed = entries.iter().filter(|entry| !entry.broken.is_empty()).count();
    let faults: usize = entries.iter().map(|entry| entry.faults).sum();
    let node_days: f64 = entries.iter().map(|entry| entry.node_days).sum();
    let mut lines = vec![format!(
        "{node_days:.0} node-days, {faults} faults: {failed} of {} trials failed",
        entries.len()
    )];
    let mut counts = BTreeMap::new();
    for promise in entries.iter().flat_map(|entry| &entry.promises) {
        *counts.entry(promise).or_insert(0) += 1;
    }
    let counts = Vec::from_iter(counts.iter().map(|(promise, count)| format!("{promise} {count}")));
    lines.extend((!counts.is_empty()).then(|| format!("failed by: {}", counts.join(", "))));

    let values = |figure: Figure| entries.iter().filter_map(move |it| Some((figure(it)?, it.seed)));
    let shares: [(&str, Figure); 2] = [
        ("pairs within their bounds", |entry| entry.coverage),
        ("calm time with one epoch", |entry| entry.epoch_share),
    ];
    lines.extend(shares.into_iter().filter_map(|(what, figure)| {
        let (worst, seed) = values(figure).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let (mean, worst) =
            (fine_percent(mean(values(figure).map(|it| it.0))), fine_percent(worst));
        Some(format!("{what}: {mean}, and {worst} in the worst trial (--seed {seed})"))
    }));
    let errors: [(&str, Figure); 2] = [
        ("p95 of the second half's error", |entry| entry.p95_error_us),
        ("largest error once settled", |entry| entry.settled_error_us),
    ];
    lines.extend(errors.into_iter().filter_map(|(what, figure)| {
        let (worst, seed) = values(figure).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let median = median(values(figure).map(|it| it.0).collect())?;
        Some(format!(
            "{what}: {median:.1} µs at the median, and {worst:.1} µs in the worst trial (--seed {seed})"
        ))
    }));
    lines.join("\n") + "\n"
}
