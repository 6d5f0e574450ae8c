//! How far `retime` would move the stamps of one node's system clock, and the bound that they get.

use meshtime_protocol::NodeId;
use meshtime_retime::{Clock, ClockMap};

use super::peaks::Peaks;
use super::point::Point;
use super::{Boot, Trial};

#[derive(Debug)]
pub(super) struct Corrections {
    pub sizes: Peaks,
    pub bounds: Peaks,
}

impl Corrections {
    pub fn new(trial: &Trial) -> Self {
        Self { sizes: Peaks::new(trial), bounds: Peaks::new(trial) }
    }

    /// Takes a point of the boot whose raw clock `map` starts from.
    pub fn add(&mut self, map: &ClockMap, point: &Point) {
        if let Ok(aligned) = map.at(point.raw.since_origin()) {
            self.sizes.add_span(point.at, Some((aligned.utc - point.system).abs()));
            self.bounds.add_span(point.at, aligned.bound);
        }
    }
}

/// The map from the raw clock of one boot to the axis of `retime`.
pub(super) fn map_of(trial: &Trial, node: NodeId, boot: &Boot) -> Option<ClockMap> {
    let alignment = trial.alignment.as_ref()?;
    let node = alignment.nodes().iter().find(|it| it.id == node)?;
    alignment.map(node, Clock::Raw, Some(&boot.id)).ok()
}
