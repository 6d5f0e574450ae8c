//! A clock that is slewed and stepped, as a function of the raw clock.
//!
//! Nothing tells when a step came between two samples. So the stretch before it is carried on to
//! the second sample, and the stretch after it back to the first.

use meshtime_protocol::{Skew, Span};

use super::{around, median};
use crate::curve::{Curve, Knot};

/// The kernel slews by at most a tenth, so a clock that has moved by more has stepped.
const FASTEST_SLEW: Skew = Skew::from_fraction(0.1);

/// How far a time daemon is taken to change a clock's rate where no sample shows it.
const UNSEEN_STEERING: Skew = Skew::from_ppm(100.0);

/// How late a recorder before release 0.3 may have read the system clock, at its quickest.
const LEAST_LATENESS: Span = Span::from_millis(1);

/// How far a clock's curve reaches before its first sample and after its last.
#[derive(Clone, Copy, Debug)]
pub struct Margins {
    pub before: Span,
    pub after: Span,
}

impl Margins {
    /// A log starts a little after the programs that stamp, and a pulled plug takes its last 30 s.
    pub const USUAL: Self = Self { before: Span::from_secs(10), after: Span::from_secs(35) };
}

/// Cuts samples into curves, at each step and each gap.
pub fn pieces(knots: &[Knot], longest_gap: Span) -> impl Iterator<Item = Curve> {
    let runs = knots.chunk_by(move |a, b| b.x - a.x <= longest_gap && !is_step(*a, *b));
    runs.filter_map(|run| {
        let skews = Vec::from_iter(run.windows(2).map(|pair| pair[0].skew_to(pair[1])));
        let mut knots = run.to_vec();
        for (index, pair) in run.windows(2).enumerate() {
            let unseen = bend(around(&skews, index, 1), pair[1].x - pair[0].x);
            for end in [index, index + 1] {
                knots[end].bound = knots[end].bound.max(run[end].bound + unseen);
            }
        }
        Curve::through(knots)
    })
}

/// Puts pieces in order, and joins those that have no step between them.
pub fn join(mut pieces: Vec<Curve>) -> Vec<Curve> {
    pieces.sort_by_key(|piece| piece.first().x);
    let mut joined: Vec<Curve> = Vec::new();
    for piece in pieces {
        let Some(last) = joined.last_mut() else {
            joined.push(piece);
            continue;
        };
        let end = last.last();
        if piece.last().x <= end.x {
            continue;
        }
        let start = if piece.first().x > end.x { piece.first() } else { piece.at(end.x + TICK) };
        if is_step(end, start) {
            let rest = piece.knots().iter().copied().filter(|knot| knot.x > start.x);
            joined.extend(Curve::through([start].into_iter().chain(rest)));
            continue;
        }
        let (gap, across) = (start.x - end.x, end.skew_to(start));
        let skews = [end_skews(last)[1], across, end_skews(&piece)[0]];
        let unseen = bend(&skews, gap) + (gap / 2) * crate::Records::WANDER;
        // The uncertainty belongs to the gap, and not to the long lines on either side of it.
        let inside = [end.x + gap / 1024, start.x - gap / 1024];
        let bound = end.bound.max(start.bound) + unseen;
        last.extend(inside.map(|x| Knot { bound, ..end.carried_to(x, across, Skew::ZERO) }));
        last.extend([start].into_iter().chain(piece.knots().iter().copied()));
    }
    joined
}

/// Where two records overlap, the second is taken up this long after the first has ended.
const TICK: Span = Span::from_millis(100);

/// Carries each stretch on to its neighbors' samples, and the outer ones through the `margins`.
pub fn extended(stretches: &[Curve], margins: Margins, is_raw: bool) -> Vec<Curve> {
    let growth = if is_raw { Skew::ZERO } else { UNSEEN_STEERING };
    let extend = |(index, stretch): (usize, &Curve)| {
        let (first, last) = (stretch.first(), stretch.last());
        let (mut from, mut until) = (first.x - margins.before, last.x + margins.after);
        if let Some(earlier) = index.checked_sub(1) {
            from = stretches[earlier].last().x.max(first.x - Margins::USUAL.after);
        }
        if let Some(later) = stretches.get(index + 1) {
            until = later.first().x.min(last.x + Margins::USUAL.after);
        }
        let [early, late] = end_skews(stretch);
        let ends = [first.carried_to(from, early, growth), last.carried_to(until, late, growth)];
        Curve::through([&ends[..1], stretch.knots(), &ends[1..]].concat())
    };
    stretches.iter().enumerate().filter_map(extend).collect()
}

/// Samples of the system clock that were each read late, moved to the earliest of their neighbors.
pub fn without_lateness(knots: &[Knot]) -> Vec<Knot> {
    const REACH: usize = 4;
    /// A sample that lies further below another is on the far side of a step.
    const LONGEST_LATENESS: Span = Span::from_millis(20);
    // Lateness would bias the rate, so that is taken from the lowest chord under each sample.
    let lowest = |(index, &knot): (usize, &Knot)| {
        let (before, after) = around(knots, index, REACH).split_at(index.min(REACH));
        let chords = before
            .iter()
            .flat_map(|a| after.iter().map(|b| a.carried_to(knot.x, a.skew_to(*b), Skew::ZERO).y));
        let y = chords.filter(|&y| knot.y - y < LONGEST_LATENESS).fold(knot.y, Span::min);
        Knot { y, ..knot }
    };
    let floor = Vec::from_iter(knots.iter().enumerate().map(lowest));
    let earliest = |(index, &knot): (usize, &Knot)| {
        let wide = around(&floor, index, 4 * REACH);
        let skews = wide.iter().zip(wide.iter().skip(2 * REACH)).map(|(a, b)| a.skew_to(*b));
        let skew = median(skews.filter(|it| it.abs() < Skew::from_ppm(1000.0))).unwrap_or_default();
        let near = around(knots, index, REACH).iter();
        let lateness = near.map(|other| knot.y - other.carried_to(knot.x, skew, Skew::ZERO).y);
        let late = lateness.filter(|it| *it < LONGEST_LATENESS).max().unwrap_or(Span::ZERO);
        Knot { y: knot.y - late, bound: late + LEAST_LATENESS, ..knot }
    };
    knots.iter().enumerate().map(earliest).collect()
}

fn is_step(from: Knot, to: Knot) -> bool {
    from.skew_to(to).abs() > FASTEST_SLEW
}

/// How far a clock can be from the straight line across `gap`, given the `skews` of that line and
/// of its neighbors. At worst, all that they differ by came at once, as a small step.
fn bend(skews: &[Skew], gap: Span) -> Span {
    let differences = skews.windows(2).map(|pair| gap * (pair[1] - pair[0]).abs());
    differences.max().unwrap_or(Span::ZERO).mul_f64(1.25)
}

/// The skew over the first few seconds of a curve, and over the last.
fn end_skews(curve: &Curve) -> [Skew; 2] {
    let (first, last, reach) =
        (curve.first(), curve.last(), curve.length().min(Span::from_secs(3)));
    [first.skew_to(curve.at(first.x + reach)), last.skew_to(curve.at(last.x - reach))]
}
