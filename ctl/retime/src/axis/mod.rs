//! Joining boots into one axis.
//!
//! Boots and scales are all clocks, and a visit relates one of each. Those that a chain of visits
//! connects form an *island*, which gets an axis of its own:
//!
//! 1. The `spine` follows the largest group from scale to scale, and is the axis. A visit to it
//!    places that part of a boot.
//! 2. Between two placed parts of a boot, and beyond the outer ones, lies an `absence`.
//! 3. A group that was parted from the spine had a scale of its own. The member whose absence is
//!    known best carries the axis over to that scale, and so to the others. They all share its
//!    error, and agree among themselves as closely as they did live.
//! 4. The axis gets a `date`.

mod absence;
mod date;
mod island;
mod spine;
mod track;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use meshtime_protocol::{Skew, Span};

pub use date::DateBasis;

use crate::curve::{Curve, Knot, NO_BOUND};
use crate::log::{Boot, Margins, Scale};
use island::Island;
use track::Track;

/// Boots that a chain of meetings joins.
#[derive(Debug)]
pub struct Axis {
    /// Each boot's position among all, and the curve from its raw clock to UTC.
    pub boots: Vec<(usize, Curve)>,
    pub date: DateBasis,
}

/// All visits to each scale: the position of the boot, and the visit's position in that.
type Visitors = BTreeMap<Scale, Vec<(usize, usize)>>;

/// Puts every boot on one axis. `wander` is how far a crystal's rate may move in an absence.
pub fn find(boots: &[Boot], wander: Skew) -> Vec<Axis> {
    let mut visitors = Visitors::new();
    for (position, boot) in boots.iter().enumerate() {
        for (index, visit) in boot.visits.iter().enumerate() {
            visitors.entry(visit.scale).or_default().push((position, index));
        }
    }
    let length = |&(boot, visit): &(usize, usize)| boots[boot].visits[visit].curve.length();
    let mut roots = Vec::from_iter(visitors.values());
    roots.sort_by_cached_key(|visits| {
        Reverse(visits.iter().map(length).fold(Span::ZERO, |a, b| a + b))
    });

    let (mut axes, mut is_placed) = (Vec::new(), vec![false; boots.len()]);
    for &(boot, visit) in roots.into_iter().filter_map(|it| it.iter().max_by_key(|it| length(it))) {
        if !is_placed[boot] {
            let legs = spine::through(&boots[boot].visits[visit], boots, &visitors);
            let tracks = Island::new(boots, &visitors, wander).grow_from(&legs);
            tracks.keys().for_each(|&boot| is_placed[boot] = true);
            axes.extend(Axis::dated(boots, tracks));
        }
    }
    // A boot that met nobody has only its own crystal, and nobody to be near to.
    for (position, boot) in boots.iter().enumerate().filter(|it| !is_placed[it.0]) {
        let mut track = Track::new(wander);
        let ends = [boot.first, boot.last].map(|x| Knot { x, y: x, bound: NO_BOUND });
        Curve::through(ends).into_iter().for_each(|curve| track.place(curve));
        axes.extend(Axis::dated(boots, [(position, track)].into()));
    }
    axes
}

impl Axis {
    fn dated(boots: &[Boot], tracks: BTreeMap<usize, Track>) -> Option<Self> {
        let whole = |(position, track): (usize, Track)| {
            let (boot, margins) = (&boots[position], Margins::USUAL);
            Some((position, track.whole(boot.first - margins.after..=boot.last + margins.after)?))
        };
        let curves = Vec::from_iter(tracks.into_iter().filter_map(whole));
        let (date, to_utc) = date::choose(curves.iter().map(|(at, curve)| (&boots[*at], curve)))?;
        let boots = curves.into_iter().map(|(at, curve)| (at, curve.then(&to_utc))).collect();
        Some(Self { boots, date })
    }
}
