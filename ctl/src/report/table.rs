//! A trial as CSV: one row for each sample and neighbor, and one for each measurement.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::Write;

use anyhow::Result;
use meshtime_protocol::control::WitnessStatus;

use super::events::Condition;
use super::point::Point;
use super::{Boot, PROGRESS_STEP, Track, Trial};
use crate::output::plain;
use crate::record::NeighborEntry;

/// How the file begins.
pub const CSV_START: &str = "\"elapsed_s\",\"node\",";

const COLUMNS: [&str; 25] = [
    "elapsed_s",
    "node",
    "name",
    "network",
    "state",
    "timeline",
    "steps",
    "network_ns",
    "monotonic_raw_ns",
    "utc_ns",
    "error_bound_ns",
    "slope_ppm",
    "reference",
    "neighbor",
    "offset_ns",
    "last_heard_ms",
    "loss",
    "signal_dbm",
    "neighbor_state",
    "witnessed_offset_ns",
    "witnessed_uncertainty_ns",
    "witnessed_bounds_ns",
    "epoch",
    "system_ns",
    "boot",
];

/// Writes every sample, in the order of time. One without neighbors has a single row.
pub fn write_csv(trial: &Trial, out: impl Write) -> Result<()> {
    write_csv_with_progress(trial, out, |_| {})
}

/// As [`write_csv`], and now and then tells `progress` what share is done.
pub(crate) fn write_csv_with_progress(
    trial: &Trial,
    out: impl Write,
    progress: impl Fn(f64),
) -> Result<()> {
    // Quotes keep a name whole in spreadsheets that split at semicolons too.
    let mut csv =
        csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(out);
    csv.write_record(COLUMNS)?;
    let total: u64 = trial.digests.iter().map(|digest| digest.node.samples).sum();
    for (done, (track, boot, point)) in (1_u64..).zip(in_order(trial)) {
        let own = own_cells(track, &point);
        // Columns that later releases added come last, so that the others keep their places.
        let epoch = cell(point.answer.as_ref().and_then(|it| it.epoch));
        let added = [epoch, point.system.as_nanos().to_string(), inert(&boot.id)];
        let answer = point.answer.iter();
        let neighbors = answer.clone().flat_map(|answer| &answer.neighbors).map(neighbor_cells);
        let mut rows: Vec<_> =
            neighbors.chain(answer.flat_map(|it| &it.witnessed).map(witness_cells)).collect();
        rows.resize(rows.len().max(1), Default::default());
        for row in &rows {
            csv.write_record(own.iter().chain(row).chain(&added))?;
        }
        if done.is_multiple_of(PROGRESS_STEP) {
            progress(done as f64 / total as f64);
        }
    }
    csv.flush()?;
    trial.check()
}

/// The points of all tracks, the earliest first.
fn in_order(trial: &Trial) -> impl Iterator<Item = (&Track, &Boot, Point)> {
    let points = |boot| trial.points(boot).map(move |point| (boot, point));
    let tracks = trial.tracks.iter();
    let mut tracks: Vec<_> = tracks.map(|it| it.boots.iter().flat_map(points).peekable()).collect();
    let first =
        tracks.iter_mut().enumerate().filter_map(|(n, it)| Some(Reverse((it.peek()?.1.at, n))));
    let mut due: BinaryHeap<_> = first.collect();
    std::iter::from_fn(move || {
        let Reverse((_, position)) = due.pop()?;
        let (boot, point) = tracks[position].next()?;
        due.extend(tracks[position].peek().map(|next| Reverse((next.1.at, position))));
        Some((&trial.tracks[position], boot, point))
    })
}

fn own_cells(track: &Track, point: &Point) -> [String; 13] {
    let answer = point.answer.as_ref();
    [
        format!("{:.3}", point.at.as_secs_f64()),
        track.node.to_string(),
        inert(&track.name),
        inert(&track.network),
        Condition::of(point).name().to_owned(),
        cell(answer.map(|answer| answer.timeline)),
        cell(answer.map(|answer| answer.steps)),
        cell(answer.and_then(|answer| answer.network_ns).map(|time| time.as_nanos())),
        point.raw.as_nanos().to_string(),
        cell(answer.and_then(|answer| answer.utc_ns).map(|time| time.as_nanos())),
        cell(answer.and_then(|answer| answer.error_bound_ns)),
        cell(answer.map(|answer| answer.slope_ppm)),
        cell(answer.and_then(|answer| answer.reference)),
    ]
}

fn neighbor_cells(neighbor: &NeighborEntry) -> [String; 9] {
    [
        neighbor.node.to_string(),
        neighbor.offset_ns.to_string(),
        neighbor.last_heard_ms.to_string(),
        neighbor.loss.to_string(),
        cell(neighbor.signal_dbm),
        cell(neighbor.state),
        String::new(),
        String::new(),
        String::new(),
    ]
}

fn witness_cells(seen: &WitnessStatus) -> [String; 9] {
    [
        seen.node.to_string(),
        String::new(),
        seen.age_ms.to_string(),
        String::new(),
        String::new(),
        String::new(),
        seen.offset_ns.to_string(),
        seen.uncertainty_ns.to_string(),
        cell(seen.promised().map(|sum| sum.as_nanos())),
    ]
}

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// Text from outside, with an apostrophe wherever a spreadsheet might see a formula begin.
fn inert(text: &str) -> String {
    let text = plain(text);
    let part = |part: &str| {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{part}", if formula { "'" } else { "" })
    };
    text.split_inclusive([';', ',']).map(part).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_becomes_a_formula() {
        let names = ["=1+1", " @x", "-2", "a;+b", "\t=1", "pi-3"].map(inert);
        assert_eq!(names, ["'=1+1", "' @x", "'-2", "a;'+b", "\\t=1", "pi-3"]);
    }
}
