//! One time axis for hosts whose dates cannot be trusted.
//!
//! Samples on the same timeline are placed by their network time. A host's raw clock carries the
//! axis on to its other samples, and so to the other timelines that it has been on. Only a boot
//! that this does not reach is placed by its date.

use std::collections::BTreeMap;

use meshtime_protocol::{LocalTime, Span, TimelineId, UtcTime};

use super::absence::Absences;
use super::distribution::Distribution;
use super::point::{Detail, Point};
use super::store::Store;
use super::{Boot, PROGRESS_STEP, Track};
use crate::analysis::thinned::Thinned;

/// What to add to each known timeline's network time.
type Shifts = BTreeMap<TimelineId, Span>;

/// A host that never met the others, and whose date is further than this from all of their
/// samples, is taken to have a wrong one. Believing it would squeeze the trial into one pixel.
const FURTHEST_DATE: Span = Span::from_secs(24 * 3600);

/// The trial's date is the median of about this many samples.
const DATES: usize = 1 << 14;

/// What the samples' places come to.
#[derive(Debug, Default)]
pub(super) struct Axis {
    /// The place of the first sample.
    pub start: Span,
    /// From there to the last.
    pub length: Span,
    /// The date of the first sample: the network's UTC, or failing that a host's.
    pub date: Option<UtcTime>,
    pub absences: Absences,
}

/// What relates a host's samples to the others', from the best to the worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Placement {
    #[default]
    Timeline,
    Date,
    /// Nothing: they begin where the others' do.
    Start,
}

/// Where the samples of one boot lie.
#[derive(Debug, Default)]
pub(super) struct Place {
    pub placement: Placement,
    /// The place of the raw clock's origin, until a sample is on one of the timelines in `shifts`.
    origin: Span,
    shifts: Shifts,
}

/// What is known while boots are being placed.
#[derive(Default)]
struct Survey {
    shifts: Shifts,
    /// What to add to the date of each host that has a boot in place, and to that of the first.
    date_shifts: BTreeMap<usize, Span>,
    first_date_shift: Option<Span>,
    extent: Option<(Span, Span)>,
    /// The date of the place zero, by the network's UTC and by the hosts' clocks.
    dates: [Thinned<UtcTime>; 2],
    absences: Absences,
    samples: u64,
}

/// Gives every boot its place, and every track its interval. `progress` is told the samples done.
pub(super) fn place(tracks: &mut [Track], store: &Store, progress: impl Fn(u64)) -> Axis {
    let shifts = commonest_timeline(tracks).map(|id| (id, Span::ZERO)).into_iter().collect();
    let mut survey = Survey { shifts, ..Survey::default() };
    let mut waiting: Vec<(usize, usize)> = (0..tracks.len())
        .flat_map(|track| (0..tracks[track].boots.len()).map(move |boot| (track, boot)))
        .collect();
    let mut gaps = Distribution::many(tracks.len());
    while !waiting.is_empty() {
        let is_linked = |&(track, boot): &(usize, usize)| {
            tracks[track].boots[boot].timelines.keys().any(|id| survey.shifts.contains_key(id))
        };
        let next = waiting.iter().position(is_linked);
        let next =
            next.or_else(|| waiting.iter().position(|it| survey.date_shifts.contains_key(&it.0)));
        let (position, boot) = waiting.remove(next.unwrap_or(0));
        let track = &mut tracks[position];
        track.boots[boot].place = survey.place_of(position, &track.boots[boot], store);
        survey.go_through(position, track, boot, store, &mut gaps[position], &progress);
    }

    for (track, gaps) in tracks.iter_mut().zip(gaps) {
        track.interval = gaps.quantile(0.5).map_or(Span::from_secs(1), Span::from_nanos);
        track
            .boots
            .sort_by_cached_key(|boot| boot.points(store, Detail::OwnClock).next().map(|it| it.at));
    }
    let (start, end) = survey.extent.unwrap_or_default();
    let date = survey.dates.iter().find_map(|dates| {
        let mut dates = dates.items().to_vec();
        dates.sort();
        dates.get(dates.len() / 2).map(|&date| date + start)
    });
    Axis { start, length: end - start, date, absences: survey.absences.since(start) }
}

impl Survey {
    fn place_of(&self, track: usize, boot: &Boot, store: &Store) -> Place {
        let known = boot.timelines.keys().filter_map(|id| Some((*id, *self.shifts.get(id)?)));
        let mut place = Place { shifts: known.collect(), ..Place::default() };
        let points = || boot.points(store, Detail::OwnClock);
        let mut linked = points().take_while(|_| !place.shifts.is_empty());
        let origin = linked.find_map(|point| place.origin_by_timeline(&point));
        drop(linked);
        if let Some(origin) = origin {
            return Place { origin, ..place };
        }
        let Some(first) = points().next() else { return place };
        let date_shift = self.date_shifts.get(&track).copied();
        let mut at =
            first.system.since_origin() + date_shift.or(self.first_date_shift).unwrap_or_default();
        match self.extent {
            None => {}
            Some((from, until))
                if date_shift.is_none() && (from - at).max(at - until) > FURTHEST_DATE =>
            {
                (place.placement, at) = (Placement::Start, from);
            }
            Some(_) => place.placement = Placement::Date,
        }
        Place { origin: at - first.raw.since_origin(), ..place }
    }

    /// Learns what a boot that has its place tells of the others'.
    fn go_through(
        &mut self,
        position: usize,
        track: &Track,
        boot: usize,
        store: &Store,
        gaps: &mut Distribution,
        progress: impl Fn(u64),
    ) {
        let (mut left_at, mut absence) = (Shifts::new(), self.absences.watch(track.node));
        let mut last: Option<(LocalTime, Span)> = None;
        for point in track.boots[boot].points(store, Detail::OwnClock) {
            let (from, until) = self.extent.unwrap_or((point.at, point.at));
            self.extent = Some((from.min(point.at), until.max(point.at)));
            if let Some((raw, _)) =
                last.replace((point.raw, point.at - point.system.since_origin()))
            {
                gaps.add((point.raw - raw).as_nanos());
            }
            // A timeline's shift is taken where the host left it, which is nearest to the known ones.
            left_at.extend(point.served().map(|(timeline, time)| (timeline, point.at - time)));
            if let Some(utc) = point.answer.as_ref().and_then(|answer| answer.utc_ns) {
                self.dates[0].push(utc - point.at, DATES);
            }
            self.dates[1].push(point.system - point.at, DATES);
            absence.add(&point);
            self.samples += 1;
            if self.samples.is_multiple_of(PROGRESS_STEP) {
                progress(self.samples);
            }
        }
        absence.finish();
        for (timeline, shift) in left_at {
            self.shifts.entry(timeline).or_insert(shift);
        }
        if let Some((_, date_shift)) = last {
            self.first_date_shift
                .get_or_insert(*self.date_shifts.entry(position).or_insert(date_shift));
        }
    }
}

impl Place {
    /// Sets the place of each of a boot's points.
    pub fn apply(&self, points: impl Iterator<Item = Point>) -> impl Iterator<Item = Point> {
        let mut origin = self.origin;
        points.map(move |point| {
            origin = self.origin_by_timeline(&point).unwrap_or(origin);
            Point { at: origin + point.raw.since_origin(), ..point }
        })
    }

    fn origin_by_timeline(&self, point: &Point) -> Option<Span> {
        let (timeline, time) = point.served()?;
        Some(time + *self.shifts.get(&timeline)? - point.raw.since_origin())
    }
}

fn commonest_timeline(tracks: &[Track]) -> Option<TimelineId> {
    let mut samples = BTreeMap::<TimelineId, u64>::new();
    for (&timeline, count) in tracks.iter().flat_map(|it| &it.boots).flat_map(|it| &it.timelines) {
        *samples.entry(timeline).or_default() += count;
    }
    samples.into_iter().max_by_key(|&(_, count)| count).map(|(timeline, _)| timeline)
}
