//! What a run will take, estimated before it starts.
//!
//! The constants are measured on runs of 300 to 10,000 nodes, on one core of a server. They are
//! good to a factor of about two for memory, and of about three for time.

use std::time::Duration;

use meshtime_protocol::AlgorithmKind;
use meshtime_protocol::neighbor::MAX_NEIGHBORS;
use meshtime_protocol::random::Generator;
use rand::SeedableRng;

use crate::measure::Sample;
use crate::measure::pairs::PairSample;
use crate::radio::Space;
use crate::{SiteRun, Stamps};

/// The nodes whose neighbors are counted.
const PROBES: usize = 200;

/// A node that moves remembers this many times the neighbors that it has at one instant.
const MET_ON_THE_MOVE: f64 = 3.0;

/// A frame through a network takes this many times the work of one over the air.
const NETWORK_WORK: f64 = 6.0;

/// What the channel keeps for each hearer of a sender, with its vector's room to grow.
const HEARER_BYTES: f64 = 24.0;

/// The work of reading one clock.
const READING_US: f64 = 0.2;

/// What a node takes by itself, and for each neighbor.
struct Appetite {
    bytes: [f64; 2],
    work_us_per_s: [f64; 2],
}

const CHORUS: Appetite = Appetite { bytes: [22e3, 1.3e3], work_us_per_s: [80.0, 1.0] };
const PAPERS: Appetite = Appetite { bytes: [6e3, 150.0], work_us_per_s: [25.0, 0.05] };

/// The estimated needs of one run.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// How many others a node hears, on average.
    pub neighbors: usize,
    /// Its peak memory.
    pub bytes: u64,
    /// Its processor time.
    pub time: Duration,
}

impl SiteRun<'_> {
    /// What the run will take. This itself takes a fraction of a second.
    pub fn cost(&self) -> Cost {
        let scenario = self.site.scenario();
        let (nodes, seconds) = (scenario.nodes() as f64, scenario.duration.as_secs_f64());
        let samples = seconds / scenario.sample_interval.as_secs_f64();
        let networked = self.site.equipment.is_some();
        let heard = if networked { nodes - 1.0 } else { self.mean_in_range() };
        let moves = scenario.groups.iter().any(|group| group.movement.is_some());
        let met = if moves { (heard * MET_ON_THE_MOVE).min(nodes - 1.0) } else { heard };

        let appetite = if self.run.algorithm == AlgorithmKind::Chorus { CHORUS } else { PAPERS };
        let stamps = if self.run.stamps == Stamps::Hardware { 2.0 } else { 1.0 };
        let node_bytes = stamps * appetite.bytes[0]
            + met.min(MAX_NEIGHBORS as f64) * appetite.bytes[1]
            + heard * HEARER_BYTES;
        let sample_bytes = (size_of::<Sample>() + size_of::<PairSample>()) as f64;
        let neighbor_work = appetite.work_us_per_s[1] * if networked { NETWORK_WORK } else { 1.0 };
        let node_work_us = seconds * stamps * (appetite.work_us_per_s[0] + heard * neighbor_work)
            + samples * READING_US;
        Cost {
            neighbors: heard.round() as usize,
            bytes: (nodes * node_bytes + samples * sample_bytes) as u64,
            time: Duration::try_from_secs_f64(nodes * node_work_us / 1e6).unwrap_or(Duration::MAX),
        }
    }

    fn mean_in_range(&self) -> f64 {
        let space = Space::drawn_once(self.site, Generator::seed_from_u64(self.run.seed));
        let nodes = self.site.scenario().nodes();
        let (probes, mut in_range) = ((0..nodes).step_by(nodes.div_ceil(PROBES).max(1)), 0);
        probes.clone().for_each(|node| space.each_in_range(node, |_, _| in_range += 1));
        f64::from(in_range) / probes.len().max(1) as f64
    }
}
