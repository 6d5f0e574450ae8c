//! What a node measured of its neighbors' clocks over witness links.

use std::collections::BTreeMap;

use meshtime_protocol::control::{Verdict, WitnessStatus};
use meshtime_protocol::{NodeId, Span};
use serde::Serialize;

use super::Trial;
use super::distribution::{Distribution, Spread};
use super::peaks::Peaks;
use crate::output::millis;
use crate::record::FullAnswer;

/// A measurement is in every sample until the next replaces it. Its age is in whole milliseconds,
/// so those that seem this close in time, and are alike, are one.
const SAME_INSTANT: Span = Span::from_millis(5);

/// One node's measurements of one neighbor.
#[derive(Clone, Debug, Serialize)]
pub(super) struct WitnessSummary {
    pub witness: NodeId,
    pub neighbor: NodeId,
    pub measurements: u64,
    /// Of those, how many were within the sum of the two bounds, and how many clearly beyond it.
    /// The rest were too noisy to judge by, or of nodes that promised each other nothing.
    pub held: u64,
    pub broken: u64,
    /// Of its size, while both were on one timeline.
    pub error: Option<Spread>,
    pub uncertainty: Option<Spread>,
    /// The sum of the two bounds.
    pub promised: Option<Spread>,
}

/// One node's measurements of all its neighbors, for a chart.
#[derive(Debug)]
pub(super) struct WitnessPeaks {
    pub error: Peaks,
    pub promised: Peaks,
    /// The errors that broke a promise.
    pub broken: Peaks,
}

/// Goes through one node's samples.
pub(super) struct Witness {
    node: NodeId,
    senders: usize,
    tallies: BTreeMap<NodeId, Tally>,
    peaks: WitnessPeaks,
}

struct Tally {
    /// The instant and the offset of the last measurement.
    last: Option<(Span, i64)>,
    measurements: u64,
    held: u64,
    broken: u64,
    error: Distribution,
    uncertainty: Distribution,
    promised: Distribution,
}

impl Witness {
    /// For a node that speaks of so many `senders`.
    pub fn new(trial: &Trial, node: NodeId, senders: usize) -> Self {
        let [error, promised, broken] = [(); 3].map(|()| Peaks::new(trial));
        Self {
            node,
            senders,
            tallies: BTreeMap::new(),
            peaks: WitnessPeaks { error, promised, broken },
        }
    }

    pub fn add(&mut self, at: Span, answer: &FullAnswer) {
        for seen in &answer.witnessed {
            let error =
                (seen.timeline == answer.timeline).then(|| Span::from_nanos(seen.offset_ns).abs());
            self.peaks.error.add_span(at, error);
            self.peaks.promised.add_span(at, seen.promised());
            self.peaks.broken.add_span(at, error.filter(|_| seen.verdict() == Verdict::Broken));
            let tally = self.tallies.entry(seen.node).or_insert_with(|| Tally::new(self.senders));
            tally.add(at - millis(seen.age_ms), seen, error);
        }
    }

    pub fn finish(self) -> (Vec<WitnessSummary>, WitnessPeaks) {
        let summary = |(neighbor, tally): (NodeId, Tally)| WitnessSummary {
            witness: self.node,
            neighbor,
            measurements: tally.measurements,
            held: tally.held,
            broken: tally.broken,
            error: tally.error.spread(),
            uncertainty: tally.uncertainty.spread(),
            promised: tally.promised.spread(),
        };
        (self.tallies.into_iter().map(summary).collect(), self.peaks)
    }
}

impl Tally {
    fn new(senders: usize) -> Self {
        let [error, uncertainty, promised] = [(); 3].map(|()| Distribution::one_of(3 * senders));
        Self { last: None, measurements: 0, held: 0, broken: 0, error, uncertainty, promised }
    }

    fn add(&mut self, at: Span, seen: &WitnessStatus, error: Option<Span>) {
        let last = self.last.replace((at, seen.offset_ns));
        if last.is_some_and(|(then, was)| was == seen.offset_ns && (at - then).abs() < SAME_INSTANT)
        {
            return;
        }
        self.measurements += 1;
        self.held += u64::from(seen.verdict() == Verdict::Held);
        self.broken += u64::from(seen.verdict() == Verdict::Broken);
        self.uncertainty.add(seen.uncertainty_ns);
        error.into_iter().for_each(|error| self.error.add(error.as_nanos()));
        seen.promised().into_iter().for_each(|promised| self.promised.add(promised.as_nanos()));
    }
}
