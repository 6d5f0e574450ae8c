//! One boot's samples, reduced to curves as they come, so that weeks of them fit in memory.

mod dates;
mod smooth;
mod stretch;
mod visit;

use std::collections::BTreeMap;

use meshtime_protocol::{NodeId, Span};
use meshtime_record::FullSample;

pub use dates::{Dated, Dates};
pub use stretch::Margins;
pub use visit::{Scale, Visit};

use crate::Clock;
use crate::curve::{Curve, Knot};
use visit::Sighting;

/// Samples are reduced this many at a time: over an hour of them, at the usual pace.
const BATCH: usize = 4096;

/// How closely a clock's curve follows its samples, if the clock is wanted and if it is not.
const EXACT: Span = Span::from_nanos(250);
const ROUGH: Span = Span::from_millis(10);

/// Longer names and boot ids are cut.
const LONGEST_NAME: usize = 255;

/// What one boot of a host tells, from its start or a waking to its end or a suspension.
#[derive(Debug)]
pub struct Boot {
    pub node: NodeId,
    pub name: String,
    /// The start of the kernel's boot id.
    pub id: String,
    /// From the raw clock to each clock that was recorded, in pieces and in order.
    pub clocks: BTreeMap<Clock, Vec<Curve>>,
    /// In order.
    pub visits: Vec<Visit>,
    pub dates: Dates,
    /// The raw clock at the first sample and at the last.
    pub first: Span,
    pub last: Span,
}

/// A [`Boot`] that is still taking samples.
#[derive(Debug)]
pub struct Log {
    pub asleep: Span,
    boot: Boot,
    exact: Vec<Clock>,
    pending: Vec<Point>,
}

/// What is needed of a sample.
#[derive(Debug)]
struct Point {
    raw: Span,
    /// In the order of [`Clock::ALL`].
    clocks: [Option<Span>; Clock::ALL.len()],
    /// A recorder before release 0.3 read the system clock after the other clocks.
    is_late: bool,
    sighting: Option<Sighting>,
}

/// How long the host had been suspended in its boot; zero if the sample does not tell.
pub fn time_asleep(sample: &FullSample) -> Span {
    let clocks = sample.boottime_ns.zip(sample.monotonic_ns);
    Span::from_nanos(clocks.map_or(0, |(boottime, monotonic)| boottime.saturating_sub(monotonic)))
}

impl Log {
    /// An empty log for the boot of that sample.
    pub fn new(sample: &FullSample, exact: &[Clock]) -> Self {
        let raw = sample.monotonic_raw_ns.since_origin();
        let boot = Boot {
            node: sample.node,
            name: cut(&sample.name),
            id: cut(&sample.boot),
            clocks: BTreeMap::new(),
            visits: Vec::new(),
            dates: Dates::new(sample),
            first: raw,
            last: raw,
        };
        Self { asleep: time_asleep(sample), boot, exact: exact.to_vec(), pending: Vec::new() }
    }

    pub fn add(&mut self, sample: &FullSample) {
        let (raw, answer) = (sample.monotonic_raw_ns.since_origin(), sample.daemon.as_ref());
        if raw > self.boot.last && sample.name != self.boot.name {
            self.boot.name = cut(&sample.name);
        }
        (self.boot.first, self.boot.last) = (self.boot.first.min(raw), self.boot.last.max(raw));
        self.boot.dates.add(sample);
        let clocks = std::array::from_fn(|index| match Clock::ALL[index] {
            Clock::Raw => Some(raw),
            Clock::Monotonic => sample.monotonic_ns.map(Span::from_nanos),
            Clock::Boottime => sample.boottime_ns.map(Span::from_nanos),
            Clock::Realtime => Some(sample.system_ns.since_origin()),
            Clock::Network => Some(answer?.network_ns?.since_origin()),
            Clock::Utc => Some(answer?.utc_ns?.since_origin()),
        });
        let sighting = answer.and_then(|answer| Sighting::of(raw, answer));
        self.pending.push(Point { raw, clocks, is_late: sample.monotonic_ns.is_none(), sighting });
        if self.pending.len() == BATCH {
            self.reduce();
        }
    }

    /// How many samples wait.
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// Turns the samples that wait into curves.
    pub fn reduce(&mut self) {
        let mut points = std::mem::take(&mut self.pending);
        points.sort_by_key(|point| (point.raw, point.is_late));
        points.dedup_by_key(|point| point.raw);
        let gaps = points.windows(2).map(|pair| pair[1].raw - pair[0].raw);
        let longest_gap = median(gaps).unwrap_or(Span::ZERO) * 3 + Span::from_secs(2);

        for (index, &clock) in Clock::ALL.iter().enumerate() {
            let knot =
                |it: &Point| Some(Knot { x: it.raw, y: it.clocks[index]?, bound: Span::ZERO });
            let mut knots = Vec::from_iter(points.iter().filter_map(knot));
            if clock == Clock::Realtime && points.iter().any(|point| point.is_late) {
                knots = stretch::without_lateness(&knots);
            }
            let tolerance = match clock {
                Clock::Raw => Span::ZERO,
                _ if self.exact.contains(&clock) => EXACT,
                _ => ROUGH,
            };
            let pieces = stretch::pieces(&knots, longest_gap).map(|it| it.simplified(tolerance));
            self.boot.clocks.entry(clock).or_default().extend(pieces);
        }
        let sightings = Vec::from_iter(points.iter().filter_map(|point| point.sighting));
        self.boot.visits.extend(visit::find(&sightings, longest_gap));
    }

    pub fn finish(mut self) -> Boot {
        self.reduce();
        for pieces in self.boot.clocks.values_mut() {
            *pieces = stretch::join(std::mem::take(pieces));
        }
        Boot { visits: visit::join(self.boot.visits), ..self.boot }
    }
}

impl Boot {
    /// From the raw clock to `clock`: a curve for each stretch between two steps, in order.
    pub fn stretches(&self, clock: Clock, margins: Margins) -> Vec<Curve> {
        let pieces = self.clocks.get(&clock).map_or(&[][..], Vec::as_slice);
        stretch::extended(pieces, margins, clock == Clock::Raw)
    }
}

fn cut(text: &str) -> String {
    text.chars().take(LONGEST_NAME).collect()
}

/// The middle value, or the upper of two. Values that do not compare, such as NaN, are left out.
pub fn median<T: PartialOrd + Copy>(values: impl IntoIterator<Item = T>) -> Option<T> {
    let mut values = Vec::from_iter(values);
    values.retain(|value| value.partial_cmp(value).is_some());
    let middle = (!values.is_empty()).then_some(values.len() / 2)?;
    let order = |a: &T, b: &T| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal);
    Some(*values.select_nth_unstable_by(middle, order).1)
}

/// The items that are at most `reach` places from `index`.
fn around<T>(items: &[T], index: usize, reach: usize) -> &[T] {
    &items[index.saturating_sub(reach).min(items.len())..items.len().min(index + reach + 1)]
}
