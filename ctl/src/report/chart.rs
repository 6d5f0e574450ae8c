//! The page's charts, as SVG.

use anyhow::Result;
use meshtime_protocol::{Span, State};
use plotters::coord::Shift;
use plotters::prelude::*;

use super::Trial;
use super::digest::Digest;
use super::events::Condition;
use super::markup::Markup;
use super::palette::{PALETTE, css};
use super::peaks::Peaks;
use crate::output::decade_of_nanos;

const WIDTH: u32 = 960;
const HEIGHT: u32 = 240;
const LABEL_WIDTH: u32 = 160;
const FONT: (&str, u32) = ("sans-serif", 15);
const GRID: RGBColor = RGBColor(228, 231, 235);

/// An unbroken line.
type Line = (Stroke, Vec<(f64, f64)>);

/// How a line is drawn. The number is the position of its track.
#[derive(Clone, Copy)]
enum Stroke {
    Solid(usize),
    /// A bound that goes with the solid line of that track.
    Ceiling(usize),
    /// A cross at each point.
    Alarm,
}

/// One side of a chart. A logarithmic one holds the logarithms, and is labelled at whole ones.
struct Axis {
    range: std::ops::Range<f64>,
    marks: Vec<(f64, String)>,
}

/// The color of a condition.
pub(super) fn css_shade(condition: Condition) -> String {
    css(shade(condition))
}

/// A time on the axis, as `m:ss` or `h:mm:ss`.
pub(super) fn clock_face(at: Span) -> String {
    let seconds = at.as_secs_f64().round() as i64;
    match (seconds / 3600, seconds / 60 % 60, seconds % 60) {
        (0, minutes, seconds) => format!("{minutes}:{seconds:02}"),
        (hours, minutes, seconds) => format!("{hours}:{minutes:02}:{seconds:02}"),
    }
}

/// A span of each node over time, on a logarithmic scale; none if no node has it.
pub(super) fn spans(trial: &Trial, peaks: fn(&Digest) -> &Peaks) -> Result<Option<Markup>> {
    plot_spans(trial, lines(trial, peaks, Stroke::Solid))
}

/// The errors that each node measured over witness links, under the sums of the bounds.
pub(super) fn witnessed(trial: &Trial) -> Result<Option<Markup>> {
    let all = [
        lines(trial, |digest| &digest.witness_peaks.promised, Stroke::Ceiling),
        lines(trial, |digest| &digest.witness_peaks.error, Stroke::Solid),
        lines(trial, |digest| &digest.witness_peaks.broken, |_| Stroke::Alarm),
    ];
    plot_spans(trial, all.concat())
}

/// How far `retime` moves each node's system clock, and the bound that is left.
pub(super) fn corrections(trial: &Trial) -> Result<Option<Markup>> {
    let all = [
        lines(trial, |digest| &digest.corrections.bounds, Stroke::Ceiling),
        lines(trial, |digest| &digest.corrections.sizes, Stroke::Solid),
    ];
    plot_spans(trial, all.concat())
}

/// The share of its neighbors' frames that each node missed.
pub(super) fn loss(trial: &Trial) -> Result<Option<Markup>> {
    let lines = lines(trial, |digest| &digest.losses, Stroke::Solid);
    let marks = (0..=4).map(|i| (f64::from(i) / 4.0, format!("{}%", i * 25))).collect();
    plot(&Axis::time(trial), &Axis { range: -0.02..1.0, marks }, &lines)
}

/// Each node's Allan deviation against the averaging time.
pub(super) fn stability(trial: &Trial) -> Result<Option<Markup>> {
    let line = |(track, digest): (usize, &Digest)| {
        let points = digest.node.allan_deviation.iter().filter(|it| it.deviation > 0.0);
        let points = points.map(|it| ((it.tau_ns as f64).log10(), it.deviation.log10()));
        (Stroke::Solid(track), points.collect())
    };
    let lines: Vec<Line> = trial.digests.iter().enumerate().map(line).collect();
    let x = Axis::decades(&lines, |point| point.0, decade_of_nanos);
    plot(&x, &Axis::decades(&lines, |point| point.1, |power| format!("1e{power}")), &lines)
}

/// A band for each node, shaded by its condition, with a mark at each step.
pub(super) fn conditions(trial: &Trial) -> Result<Markup> {
    let rows = trial.tracks.len();
    let middle = |row: usize| (rows - row) as f64 - 0.5;
    let label = |node| format!("{} {node}", trial.short_name(node));
    let marks = trial.tracks.iter().enumerate().map(|(row, t)| (middle(row), label(t.node)));
    let y = Axis { range: 0.0..rows.max(1) as f64, marks: marks.collect() };
    draw(40 + 24 * rows as u32, &Axis::time(trial), &y, |area, pixel| {
        for (row, Digest { history, .. }) in trial.digests.iter().enumerate() {
            let bar = |from: Span, until: Span, half_height: f64, color: RGBColor| {
                let (left, top) = pixel((from.as_secs_f64(), middle(row) + half_height));
                let (right, bottom) = pixel((until.as_secs_f64(), middle(row) - half_height));
                area.draw(&Rectangle::new(
                    [(left, top), (right.max(left + 2), bottom)],
                    color.filled(),
                ))
            };
            // However short an outage is, no good spell is drawn over it: those come first.
            for spell in history.spells.iter().flatten() {
                bar(spell.from, spell.until, 0.33, shade(spell.condition))?;
            }
            for &at in history.marks.values() {
                bar(at, at, 0.48, BLACK)?;
            }
        }
        Ok(())
    })
}

fn shade(condition: Condition) -> RGBColor {
    match condition {
        Condition::Running(State::Synchronized) => RGBColor(127, 201, 170),
        Condition::Running(State::Holdover) => RGBColor(240, 170, 40),
        Condition::Running(State::Alone) => RGBColor(150, 120, 200),
        Condition::Running(State::Listening) => RGBColor(160, 200, 235),
        Condition::NoDaemon => RGBColor(200, 50, 40),
        Condition::NoRecord => RGBColor(200, 200, 200),
    }
}

fn lines(trial: &Trial, peaks: fn(&Digest) -> &Peaks, stroke: fn(usize) -> Stroke) -> Vec<Line> {
    let tracks = trial.digests.iter().map(|digest| peaks(digest).lines()).enumerate();
    tracks.flat_map(|(track, lines)| lines.into_iter().map(move |it| (stroke(track), it))).collect()
}

/// Draws nanoseconds over time, on a logarithmic scale.
fn plot_spans(trial: &Trial, mut lines: Vec<Line>) -> Result<Option<Markup>> {
    lines.iter_mut().flat_map(|line| &mut line.1).for_each(|it| it.1 = it.1.max(1.0).log10());
    plot(&Axis::time(trial), &Axis::decades(&lines, |point| point.1, decade_of_nanos), &lines)
}

impl Axis {
    fn time(trial: &Trial) -> Self {
        const STEPS: [f64; 13] =
            [1., 2., 5., 10., 30., 60., 120., 300., 600., 1800., 3600., 10_800., 21_600.];
        let length = trial.axis.length.as_secs_f64().max(1.0);
        let step = STEPS.into_iter().find(|step| length / step <= 10.0);
        let step = step.unwrap_or((length / 10.0 / 43_200.0).ceil() * 43_200.0);
        let marks = (0..=(length / step) as u32).map(|i| f64::from(i) * step);
        let marks = marks.map(|at| (at, clock_face(Span::from_secs_f64(at)))).collect();
        Self { range: 0.0..length, marks }
    }

    fn decades(lines: &[Line], side: fn(&(f64, f64)) -> f64, label: fn(i32) -> String) -> Self {
        let values = || lines.iter().flat_map(|line| &line.1).map(side);
        // Samples that are 0.9999 s apart should not add an empty decade.
        let low = (values().reduce(f64::min).unwrap_or(0.0) + 0.002).floor() as i32;
        let high = (values().reduce(f64::max).unwrap_or(0.0).ceil() as i32).max(low + 1);
        let powers = (low..=high).step_by((high - low) as usize / 9 + 1);
        let marks = powers.map(|power| (f64::from(power), label(power))).collect();
        Self { range: f64::from(low)..f64::from(high), marks }
    }
}

fn plot(x: &Axis, y: &Axis, lines: &[Line]) -> Result<Option<Markup>> {
    if lines.iter().all(|line| line.1.is_empty()) {
        return Ok(None);
    }
    let chart = draw(HEIGHT, x, y, |area, pixel| {
        for (stroke, points) in lines {
            let path: Vec<_> = points.iter().copied().map(pixel).collect();
            let style = match *stroke {
                Stroke::Solid(track) => PALETTE[track % PALETTE.len()].mix(0.85).stroke_width(2),
                Stroke::Ceiling(track) => PALETTE[track % PALETTE.len()].mix(0.25).stroke_width(6),
                Stroke::Alarm => shade(Condition::NoDaemon).stroke_width(2),
            };
            match (stroke, &path[..]) {
                (Stroke::Alarm, _) => {
                    path.iter().try_for_each(|&at| area.draw(&Cross::new(at, 4, style)))?
                }
                (_, &[dot]) => area.draw(&Circle::new(dot, 2, style.filled()))?,
                _ => area.draw(&PathElement::new(path, style))?,
            }
        }
        Ok(())
    });
    chart.map(Some)
}

/// Draws the axes, and lets `content` draw between them, given the pixel of each point.
fn draw(
    height: u32,
    x: &Axis,
    y: &Axis,
    content: impl FnOnce(
        &DrawingArea<SVGBackend<'_>, Shift>,
        &dyn Fn((f64, f64)) -> (i32, i32),
    ) -> Result<()>,
) -> Result<Markup> {
    use plotters::style::text_anchor::{HPos, Pos, VPos};

    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
        let chart = ChartBuilder::on(&area)
            .margin_left(LABEL_WIDTH)
            .margin_right(30)
            .margin_top(10)
            .margin_bottom(30)
            .build_cartesian_2d(x.range.clone(), y.range.clone())?;
        let pixel = |point: (f64, f64)| chart.backend_coord(&point);
        let font = |across, down| TextStyle::from(FONT).pos(Pos::new(across, down));
        for (at, label) in &x.marks {
            let (foot, head) = (pixel((*at, y.range.start)), pixel((*at, y.range.end)));
            area.draw(&PathElement::new([foot, head], GRID))?;
            area.draw_text(label, &font(HPos::Center, VPos::Top), (foot.0, foot.1 + 8))?;
        }
        for (at, label) in &y.marks {
            let (left, right) = (pixel((x.range.start, *at)), pixel((x.range.end, *at)));
            area.draw(&PathElement::new([left, right], GRID))?;
            area.draw_text(label, &font(HPos::Right, VPos::Center), (left.0 - 8, left.1))?;
        }
        content(&area, &pixel)?;
        area.present()?;
    }
    // plotters escapes the text that it draws.
    Ok(Markup::trusted(svg))
}
