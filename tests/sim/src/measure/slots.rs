//! How well nodes take turns.

use meshtime_protocol::slots::Layout;
use meshtime_protocol::{NetworkTime, Span};
use serde::Serialize;

use super::{Reading, Sample};
use crate::radio::Channel;
use crate::{Run, TrueTime};

/// The figures of a run with time slots; without them, all are null.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct SlotFigures {
    /// The frames until the largest error is within `slots.aligned_within` of a slot for good.
    pub frames_to_align: Option<f64>,
    /// The frames until every node has a slot that no other within two hops holds, for good.
    pub frames_to_schedule: Option<f64>,
    /// The share of node samples without such a slot, settled.
    pub slot_conflicts: Option<f64>,
    /// The share of a node's slots in which it sends or receives a frame intact, settled.
    pub slot_throughput: Option<f64>,
    /// The share of frames in a node's range that reach it intact, settled.
    pub delivery_rate: Option<f64>,
}

/// Gathers the figures of a run with time slots.
pub(super) struct SlotMeter {
    layout: Layout,
    aligned_within: Span,
    /// Clocks are compared modulo the slot.
    pulses: bool,
    nodes: usize,
    halfway: TrueTime,
    scheduled_since: Option<TrueTime>,
    conflicts: Tally,
    deliveries: Tally,
    clear_frames: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    hits: usize,
    of: usize,
}

impl Tally {
    fn add(&mut self, hits: usize, of: usize) {
        *self = Self { hits: self.hits + hits, of: self.of + of };
    }

    fn share(self) -> Option<f64> {
        (self.of > 0).then(|| self.hits as f64 / self.of as f64)
    }
}

impl SlotMeter {
    pub fn new(run: &Run<'_>) -> Option<Self> {
        let layout = run.scenario.tdma_under(run.algorithm)?.layout();
        Some(Self {
            layout,
            aligned_within: layout.slot.mul_f64(run.scenario.slots.aligned_within),
            pulses: run.algorithm.is_pulse(),
            nodes: run.scenario.nodes(),
            halfway: TrueTime::ZERO + run.scenario.duration / 2,
            scheduled_since: None,
            conflicts: Tally::default(),
            deliveries: Tally::default(),
            clear_frames: 0,
        })
    }

    /// Counts a frame that `received` of the `in_range` nodes around its sender got.
    pub fn aired(&mut self, at: TrueTime, received: usize, in_range: usize, clear: bool) {
        if at > self.halfway {
            self.deliveries.add(received, in_range);
            self.clear_frames += usize::from(clear);
        }
    }

    /// Under a pulse algorithm, moves the readings by whole slots to lie as close as they can.
    pub fn fold(&self, readings: &mut [Reading<'_>]) {
        if self.pulses {
            let slot = self.layout.slot;
            let first = earliest_pulse(readings.iter().map(|r| r.time.phase(slot)).collect(), slot);
            for reading in readings {
                reading.time = NetworkTime::ZERO + (reading.time - first).phase(slot);
            }
        }
    }

    pub fn sample(&mut self, now: TrueTime, readings: &[Reading<'_>], channel: &Channel<'_>) {
        // Two nodes clash if either hears the other, or a third hears both.
        let mut in_earshot = vec![Vec::new(); self.nodes];
        let mut troubled = vec![false; self.nodes];
        for &Reading { number, node, .. } in readings {
            let Some(slot) = node.own_slot() else {
                troubled[number] = true;
                continue;
            };
            in_earshot[number].push((slot.index, number));
            channel.each_hearer(number, |hearer, _| in_earshot[hearer].push((slot.index, number)));
        }
        for reading in readings {
            let holders = &mut in_earshot[reading.number];
            holders.sort_unstable();
            let clashes = holders.chunk_by(|a, b| a.0 == b.0).filter(|sharers| sharers.len() > 1);
            clashes.flatten().for_each(|&(_, number)| troubled[number] = true);
        }
        let conflicts = troubled.iter().filter(|&&troubled| troubled).count();
        let clean = conflicts == 0 && !readings.is_empty();
        self.scheduled_since = clean.then(|| self.scheduled_since.unwrap_or(now));
        if now > self.halfway {
            self.conflicts.add(conflicts, readings.len());
        }
    }

    pub fn finish(&self, series: &[Sample]) -> SlotFigures {
        let aligned = |sample: &&Sample| sample.max_error.is_some_and(|e| e <= self.aligned_within);
        let aligned_since = series.iter().rev().take_while(aligned).last().map(|sample| sample.at);
        let count = |until: TrueTime, unit: Span| until.as_nanos() as f64 / unit.as_nanos() as f64;
        let node_slots = self.nodes as f64 * count(self.halfway, self.layout.slot);
        SlotFigures {
            frames_to_align: aligned_since.map(|at| count(at, self.layout.frame())),
            frames_to_schedule: self.scheduled_since.map(|at| count(at, self.layout.frame())),
            slot_conflicts: self.conflicts.share(),
            slot_throughput: Some((self.clear_frames + self.deliveries.hits) as f64 / node_slots),
            delivery_rate: self.deliveries.share(),
        }
    }
}

/// The phase at which the shortest arc that holds all `phases` begins.
fn earliest_pulse(mut phases: Vec<Span>, slot: Span) -> Span {
    phases.sort_unstable();
    let before = phases.last().map(|&last| last - slot).into_iter().chain(phases.iter().copied());
    let after_gap = phases.iter().zip(before).max_by_key(|&(&phase, before)| phase - before);
    after_gap.map_or(Span::ZERO, |(&phase, _)| phase)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pulses_on_both_sides_of_a_boundary_are_close() {
        let earliest = |phases: [i64; 3]| {
            earliest_pulse(phases.map(Span::from_nanos).into(), Span::from_nanos(100)).as_nanos()
        };
        assert_eq!(earliest([2, 97, 99]), 97);
        assert_eq!(earliest([50, 40, 45]), 40);
    }
}
