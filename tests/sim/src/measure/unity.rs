//! Whether the nodes form one network, and what they do once they have.

use std::collections::BTreeSet;

use meshtime_protocol::TimelineId;
use meshtime_protocol::id::EpochId;

use super::pairs::{PairSample, UPSET};
use super::{Reading, Step};
use crate::TrueTime;

/// Watches the nodes' timelines, epochs and hops.
#[derive(Debug, Default)]
pub(super) struct UnityMeter {
    /// Nodes may join or merge, and so step, until they share an epoch after this instant.
    merging: Option<TrueTime>,
    /// The steps at neither a join nor a merge, and the first of them.
    pub stray_steps: u64,
    pub first_stray_step: Option<Step>,
    /// Every epoch that two nodes have shared.
    pub epochs: BTreeSet<(TimelineId, EpochId)>,
    pub most_hops: Option<u8>,
    /// When all nodes first shared an epoch.
    pub united_at: Option<TrueTime>,
}

impl UnityMeter {
    /// Notes that a daemon starts, or that a fault keeps nodes from each other, until then.
    pub fn parted(&mut self, until: TrueTime) {
        let until = until.min(TrueTime::MAX - UPSET) + UPSET;
        self.merging = self.merging.max(Some(until));
    }

    pub fn stepped(&mut self, step: Step) {
        if self.merging.is_none() {
            self.stray_steps += 1;
            self.first_stray_step.get_or_insert(step);
        }
    }

    /// Takes the readings of one instant, from a network of that many `nodes`.
    pub fn sample(&mut self, readings: &[Reading<'_>], pairs: &PairSample, nodes: usize) {
        let hops = readings.iter().filter_map(|it| Some(it.node.reference()?.1));
        self.most_hops = self.most_hops.max(hops.max());

        let place = |it: &Reading<'_>| Some((it.node.timeline(), it.node.epoch()?));
        let mut members = Vec::from_iter(readings.iter().filter_map(place));
        members.sort_unstable();
        let mut united = false;
        for group in members.chunk_by(|a, b| a == b).filter(|group| group.len() > 1) {
            self.epochs.insert(group[0]);
            united = group.len() == readings.len();
        }
        if united && readings.len() == nodes {
            self.united_at.get_or_insert(pairs.at);
        }
        if united && self.merging <= Some(pairs.at) {
            self.merging = None;
        } else if !united && pairs.one_epoch == Some(true) {
            // Each island has an epoch of its own, so nodes have moved apart.
            self.parted(pairs.at);
        }
    }
}
