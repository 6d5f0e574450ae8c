//! Reports in short: as text, and as the mean and the worst of several seeds.

use serde_json::{Map, Value, json};

use super::figures::{FIGURES, Figure, SLOT_FIGURES};
use crate::measure::series::{mean, median};
use crate::{Report, SiteReport};

/// The most episodes that a summary lists.
const LISTED_EPISODES: usize = 10;

/// With more seeds than this, a summary shows only their mean and the worst.
const LISTED_SEEDS: usize = 5;

/// A number to three significant digits, or whole if it has more; a dash for none.
pub fn figure(value: impl Into<Option<f64>>) -> String {
    let Some(value) = value.into() else { return "-".to_owned() };
    let decimals = [100.0, 10.0, 1.0].iter().filter(|&&limit| value.abs() < limit).count();
    if value.fract() == 0.0 { format!("{value}") } else { format!("{value:.decimals$}") }
}

/// The mean of each figure, with the median and the worst of the main ones under `median` and
/// `worst`, the worst's seeds under `worst_seed`, and the reports themselves under `runs`.
/// A figure that any run lacks is null.
pub fn mean_of_reports(reports: &[Report]) -> Value {
    over_seeds(reports.iter().map(|report| json!(report)).collect())
}

/// As [`mean_of_reports`], for the runs of a site.
pub fn mean_of_site_reports(reports: &[SiteReport]) -> Value {
    over_seeds(reports.iter().map(|report| json!(report)).collect())
}

/// A table with a column for each run, one for their mean and one for the worst.
pub fn summary(reports: &[Report]) -> String {
    let runs = Vec::from_iter(reports.iter().map(|report| json!(report)));
    reports.first().map_or_else(String::new, |first| table(first, &runs))
}

/// As [`summary`], for the runs of a site, and with the worst miss of a pair.
pub fn site_summary(reports: &[SiteReport]) -> String {
    let runs = Vec::from_iter(reports.iter().map(|report| json!(report)));
    let mut text = reports.first().map_or_else(String::new, |first| table(first, &runs));
    let misses = reports.iter().filter_map(|report| Some((report.seed, report.worst_pair_miss?)));
    if let Some((seed, miss)) = misses.max_by(|a, b| a.1.excess_us().total_cmp(&b.1.excess_us())) {
        text += &format!("worst pair, with seed {seed}: {miss}\n");
    }
    text
}

fn over_seeds(runs: Vec<Value>) -> Value {
    let mut means = Map::new();
    for (key, first) in runs.first().and_then(Value::as_object).into_iter().flatten() {
        let numbers: Option<Vec<f64>> = runs.iter().map(|run| run[key].as_f64()).collect();
        if first.is_array() || runs.iter().any(|run| run[key].is_object()) || key == "seed" {
            continue;
        }
        let same = runs.iter().all(|run| run[key] == *first);
        means.insert(key.clone(), if same { first.clone() } else { json!(numbers.and_then(mean)) });
    }
    let (mut worst, mut seeds) = (Map::new(), Map::new());
    for figure in FIGURES.iter().chain(SLOT_FIGURES).filter(|it| means.contains_key(it.key)) {
        if let Some(run) = figure.worst(&runs) {
            worst.insert(figure.key.to_owned(), run[figure.key].clone());
            seeds.insert(figure.key.to_owned(), run["seed"].clone());
        }
    }
    let medians = FIGURES.iter().filter(|it| means.contains_key(it.key)).map(|figure| {
        let numbers = runs.iter().map(|run| run[figure.key].as_f64()).collect::<Option<_>>();
        (figure.key.to_owned(), json!(numbers.and_then(median)))
    });
    means.insert("median".to_owned(), Map::from_iter(medians).into());
    means.insert("worst".to_owned(), worst.into());
    means.insert("worst_seed".to_owned(), seeds.into());
    means.insert("runs".to_owned(), runs.into());
    means.into()
}

fn table(first: &Report, runs: &[Value]) -> String {
    let listed = if runs.len() > LISTED_SEEDS { &[] } else { runs };
    let line = |label: &str, overall: [String; 3], cell: &dyn Fn(&Value) -> String| {
        let overall = overall.into_iter().filter(|_| runs.len() > 1);
        let cells = overall.chain(listed.iter().map(cell)).map(|cell| format!(" {cell:>8}"));
        format!("{label:<30}{}\n", String::from_iter(cells))
    };
    let row = |it: &Figure| {
        let all: Option<Vec<f64>> = runs.iter().map(|run| it.shown(run)).collect();
        let worst = it.worst(runs);
        let differs = worst.filter(|worst| runs.iter().any(|run| it.shown(run) != it.shown(worst)));
        let seed = differs.map_or_else(|| figure(None), |run| run["seed"].to_string());
        let overall =
            [figure(all.and_then(mean)), figure(worst.and_then(|run| it.shown(run))), seed];
        line(it.label, overall, &|run| figure(it.shown(run)))
    };
    let mut text = format!(
        "{:?}: {} nodes, {} s, {}, {} stamps\n",
        first.scenario, first.nodes, first.duration_s, first.algorithm, first.stamps
    );
    let seeds = if listed.is_empty() { format!("{} seeds", runs.len()) } else { "seed".to_owned() };
    text += &line(&seeds, ["mean", "worst", "its seed"].map(String::from), &|run| {
        run["seed"].to_string()
    });
    let slot_figures = SLOT_FIGURES.iter().filter(|_| first.slots.slot_throughput.is_some());
    let known = |it: &&Figure| it.key.contains('/') || runs[0].get(it.key).is_some();
    text.extend(FIGURES.iter().chain(slot_figures).filter(known).map(row));
    if runs.len() == 1 {
        text.extend(episodes(first));
    }
    text
}

fn episodes(report: &Report) -> impl Iterator<Item = String> {
    let listed = report.episodes.iter().take(LISTED_EPISODES).map(|episode| {
        let united = episode.one_timeline_after_s.map_or_else(String::new, |after| {
            format!("; one timeline {} s after its end", figure(after))
        });
        format!(
            "{} at {} s: largest error {} µs before, at most {} µs during{united}\n",
            episode.fault,
            figure(episode.at_s),
            figure(episode.error_before_us),
            figure(episode.peak_error_us),
        )
    });
    let unlisted = report.episodes.len().saturating_sub(LISTED_EPISODES);
    listed.chain((unlisted > 0).then(|| format!("--json lists {unlisted} more episodes\n")))
}
