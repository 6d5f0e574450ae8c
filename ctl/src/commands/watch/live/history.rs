//! The chart of a node's error over the last while.

use std::collections::VecDeque;

use meshtime_protocol::Span;
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Stylize};
use ratatui::symbols::Marker;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Paragraph};

use crate::output::decade_of_nanos;
use crate::record::FullAnswer;

/// How one line of the chart looks. Its marks tell it from the other where there is no color.
#[derive(Clone, Copy, Debug)]
pub(super) struct Look {
    pub color: Color,
    marker: Marker,
    /// A piece of such a line, for the legend.
    pub key: &'static str,
}

pub(super) const BOUND: Look = Look { color: Color::Yellow, marker: Marker::Dot, key: "•••" };
pub(super) const OFFSET: Look =
    Look { color: Color::Cyan, marker: Marker::Braille, key: "⠒⠒⠒" };

/// The updates that the chart spans.
const UPDATES: i64 = 120;

#[derive(Debug)]
pub(super) struct History {
    window: Span,
    entries: VecDeque<Entry>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entry {
    at: Span,
    pub bound: Option<Span>,
    /// The distance to the furthest neighbor.
    pub offset: Option<Span>,
}

impl History {
    pub fn new(interval: Span) -> Self {
        Self { window: interval * UPDATES, entries: VecDeque::new() }
    }

    pub fn add(&mut self, at: Span, answer: Option<&FullAnswer>) {
        let bound = answer.and_then(|answer| answer.error_bound_ns).map(Span::from_nanos);
        self.entries.push_back(Entry {
            at,
            bound,
            offset: answer.and_then(FullAnswer::largest_offset),
        });
        self.entries.retain(|entry| at - entry.at <= self.window);
    }

    pub fn latest(&self) -> Entry {
        self.entries.back().copied().unwrap_or_default()
    }

    /// Draws both series on a logarithmic scale, with a break wherever one has no value.
    pub fn draw(&self, frame: &mut Frame<'_>, area: Rect) {
        let series = [(self.lines(|e| e.bound), BOUND), (self.lines(|e| e.offset), OFFSET)];
        let powers = || series.iter().flat_map(|(lines, _)| lines).flatten().map(|point| point.1);
        let (Some(low), Some(high)) = (powers().reduce(f64::min), powers().reduce(f64::max)) else {
            return frame.render_widget(Paragraph::new("Nothing to show yet.").dim(), area);
        };
        // An even number of decades puts the middle label on a whole one.
        let (low, high) = (low.floor() as i32, high.ceil() as i32);
        let half = ((high - low + 1) / 2).max(1);
        let labels =
            [low, low + half, low + 2 * half].map(|p| format!("{:>6}", decade_of_nanos(p)));

        let datasets = series.iter().flat_map(|(lines, look)| {
            let dataset = Dataset::default().marker(look.marker).graph_type(GraphType::Line);
            lines.iter().map(move |line| dataset.clone().fg(look.color).data(line))
        });
        let time = Axis::default().bounds([-self.window.as_secs_f64(), 0.0]);
        let error = Axis::default().bounds([low, low + 2 * half].map(f64::from)).labels(labels);
        frame.render_widget(Chart::new(datasets.collect()).x_axis(time).y_axis(error), area);
    }

    pub fn window(&self) -> Span {
        self.window
    }

    fn lines(&self, value: fn(&Entry) -> Option<Span>) -> Vec<Vec<(f64, f64)>> {
        let point = |entry: &Entry| {
            let power = (value(entry)?.as_nanos().max(1) as f64).log10();
            Some(((entry.at - self.latest().at).as_secs_f64(), power))
        };
        let points: Vec<_> = self.entries.iter().map(point).collect();
        points.split(Option::is_none).map(|line| line.iter().flatten().copied().collect()).collect()
    }
}
