//! Telling by their order where stamps belong that a clock gave twice.
//!
//! A recording lists its stamps as they were taken, so each lies in the same stretch as the one
//! before it or in a later one. One sweep gives every stamp the earliest stretch that this allows,
//! and a sweep from the end the latest. Where the two agree, the stamp is placed.

use std::ops::RangeInclusive;

use meshtime_protocol::Span;

use crate::{Aligned, ClockMap, Unaligned};

/// Stamps that fall into more runs than this are in no useful order.
const MOST_RUNS: usize = 1 << 20;

/// A stamp may lie this far before an earlier one with no step between them, as when two threads
/// write one file. It is less where the clock's steps are small.
const DISORDER: RangeInclusive<Span> = Span::from_millis(50)..=Span::from_secs(1);

/// The first of two passes over a recording's stamps.
#[derive(Debug)]
pub struct Survey<'a> {
    map: &'a ClockMap,
    disorder: Span,
    runs: Vec<Run>,
}

/// The second pass, which places the stamps.
#[derive(Debug)]
pub struct Sequence<'a> {
    map: &'a ClockMap,
    /// The runs that are still to come, the next one last.
    runs: Vec<Run>,
}

/// Stamps that follow each other, rise, and have the same candidates.
#[derive(Clone, Copy, Debug)]
struct Run {
    zone: usize,
    stamps: u64,
    first: Span,
    highest: Span,
    /// The candidates that the order allows, as positions in the zone's list.
    earliest: usize,
    latest: usize,
}

impl<'a> Survey<'a> {
    /// A survey of no stamps so far.
    pub fn new(map: &'a ClockMap) -> Self {
        let disorder = (map.shortest_repeat() / 2).clamp(*DISORDER.start(), *DISORDER.end());
        Self { map, disorder, runs: Vec::new() }
    }

    /// Takes the recording's next stamp.
    pub fn push(&mut self, stamp: Span) {
        let zone = self.map.zone(stamp);
        if self.map.candidates(zone).is_empty() || self.runs.len() > MOST_RUNS {
            return;
        }
        match self.runs.last_mut() {
            Some(run) if run.zone == zone && stamp >= run.highest - self.disorder => {
                (run.stamps, run.highest) = (run.stamps + 1, run.highest.max(stamp));
            }
            _ => {
                let (first, highest) = (stamp, stamp);
                self.runs.push(Run { zone, stamps: 1, first, highest, earliest: 0, latest: 0 });
            }
        }
    }

    /// Ends the survey. Stamps that are not in the order of time decide nothing.
    pub fn finish(mut self) -> Sequence<'a> {
        if self.runs.len() > MOST_RUNS || self.sweep().is_none() {
            self.runs.clear();
        }
        self.runs.reverse();
        Sequence { map: self.map, runs: self.runs }
    }

    fn sweep(&mut self) -> Option<()> {
        let mut before = (0, -Span::MAX);
        for run in &mut self.runs {
            let candidates = self.map.candidates(run.zone);
            let can_follow = |&stretch: &usize| (stretch, run.first + self.disorder) >= before;
            run.earliest = candidates.iter().position(can_follow)?;
            before = (candidates[run.earliest], run.highest);
        }
        let mut after = (usize::MAX, Span::MAX);
        for run in self.runs.iter_mut().rev() {
            let candidates = self.map.candidates(run.zone);
            let can_precede = |&stretch: &usize| (stretch, run.highest - self.disorder) <= after;
            run.latest =
                candidates.iter().rposition(can_precede).filter(|it| *it >= run.earliest)?;
            after = (candidates[run.latest], run.first);
        }
        Some(())
    }
}

impl Sequence<'_> {
    /// Places the next stamp. Give the same stamps as to the survey, in the same order.
    pub fn place(&mut self, stamp: Span) -> Result<Aligned, Unaligned> {
        let zone = self.map.zone(stamp);
        let mut candidates = self.map.candidates(zone);
        if let Some(run) = self.runs.last_mut().filter(|run| run.zone == zone) {
            candidates = &candidates[run.earliest..=run.latest];
            run.stamps -= 1;
            self.runs.pop_if(|run| run.stamps == 0);
        }
        self.map.among(candidates, stamp)
    }
}
