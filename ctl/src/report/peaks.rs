//! A value over time, as finely as a chart can show it.

use std::collections::BTreeMap;

use meshtime_protocol::Span;

use super::Trial;

/// The parts of the trial that a chart tells apart.
const COLUMNS: i64 = 800;

/// The largest value in each part of the trial that has any, with its time.
#[derive(Clone, Debug)]
pub(super) struct Peaks {
    width: Span,
    columns: BTreeMap<i16, (f32, f32)>,
}

impl Peaks {
    pub fn new(trial: &Trial) -> Self {
        // A column is wide enough that a late sample does not leave it empty.
        let width = (trial.axis.length / COLUMNS).max(trial.longest_interval().mul_f64(1.25));
        Self { width, columns: BTreeMap::new() }
    }

    pub fn add(&mut self, at: Span, value: f64) {
        let point = (at.as_secs_f64() as f32, value as f32);
        let peak =
            self.columns.entry((at.as_nanos() / self.width.as_nanos()) as i16).or_insert(point);
        if point.1 > peak.1 {
            *peak = point;
        }
    }

    /// Takes a span, if there is one, in nanoseconds.
    pub fn add_span(&mut self, at: Span, span: Option<Span>) {
        span.into_iter().for_each(|span| self.add(at, span.as_nanos() as f64));
    }

    /// Seconds and values, with a break wherever a column has none.
    pub fn lines(&self) -> Vec<Vec<(f64, f64)>> {
        let columns = Vec::from_iter(&self.columns);
        let lines = columns.chunk_by(|a, b| a.0 + 1 == *b.0);
        lines
            .map(|line| line.iter().map(|&(_, &(at, value))| (at.into(), value.into())).collect())
            .collect()
    }
}
