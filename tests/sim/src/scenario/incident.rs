//! All that an `[[event]]` can be: a fault, or a change that leaves its hosts sound.

use std::path::Path;

use meshtime_air::Load;
use meshtime_protocol::Span;
use meshtime_text::{Document, TextError};
use serde::Deserialize;

use super::network::DelayEntry;
use super::{Event, Fault, Target};

/// With this share of its frames lost, a host may hear nothing for a minute.
const PARTING_LOSS: f64 = 0.9;

/// An [`Event`] that need not be a fault. It has exactly one of the keys from `fault` on.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Incident {
    #[serde(default)]
    pub at: Span,
    pub lasting: Option<Span>,
    pub every: Option<Span>,
    pub nodes: Target,
    pub fault: Option<Fault>,
    heat: Option<RateChange>,
    rate_step: Option<RateChange>,
    /// The name of an access point.
    pub roam: Option<String>,
    load: Option<LoadEntry>,
    scan: Option<ScanPattern>,
    broadcasts_per_s: Option<f64>,
}

/// A [`Load`], before the files that it names are read.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct LoadEntry {
    uplink: Option<DelayEntry>,
    downlink: Option<DelayEntry>,
    #[serde(default)]
    air: Span,
    #[serde(default)]
    honors_priority: bool,
}

/// How long a station that scans stays on other channels, and on its own in between.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ScanPattern {
    pub away: Span,
    pub back: Span,
}

/// What an incident does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Change {
    Fault(Fault),
    /// The rate moves evenly while the incident lasts, and then stays.
    Heat(RateChange),
    /// The rate jumps, and jumps back when the incident ends.
    RateStep(RateChange),
    /// Stations go to another access point, and back when the incident ends.
    Roam,
    /// Other traffic fills the hosts' queues. The site has the [`Load`] of each such incident.
    Load,
    /// Stations look for other access points.
    Scan(ScanPattern),
    /// A switch passes each host at most this many broadcasts a second, and all unicast.
    BroadcastLimit(f64),
}

/// How far a host's crystals move.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RateChange {
    /// The host's own.
    #[serde(default)]
    pub ppm: f64,
    /// Its adapter's.
    #[serde(default)]
    pub radio_ppm: f64,
}

impl Incident {
    /// What it does, unless it names no change or several.
    pub fn change(&self) -> Option<Change> {
        let named = [
            self.fault.map(Change::Fault),
            self.heat.map(Change::Heat),
            self.rate_step.map(Change::RateStep),
            self.roam.as_ref().map(|_| Change::Roam),
            self.load.as_ref().map(|_| Change::Load),
            self.scan.map(Change::Scan),
            self.broadcasts_per_s.map(Change::BroadcastLimit),
        ];
        let mut named = named.into_iter().flatten();
        named.next().filter(|_| named.next().is_none())
    }

    /// The load of the incident with that number, which is none unless it has the key.
    pub fn read_load(
        &self,
        number: usize,
        document: &Document,
        folder: &Path,
    ) -> Result<Load, TextError> {
        let Some(LoadEntry { uplink, downlink, air, honors_priority }) = self.load.clone() else {
            return Ok(Load::default());
        };
        let read = |name, queue: Option<DelayEntry>| {
            let key = format!("event.{number}.load.{name}");
            queue.map(|queue| queue.load(&key, document, folder)).transpose()
        };
        Ok(Load {
            uplink: read("uplink", uplink)?,
            downlink: read("downlink", downlink)?,
            air,
            honors_priority,
        })
    }

    pub fn as_event(&self) -> Option<Event> {
        let Self { at, lasting, every, fault, .. } = *self;
        Some(Event { at, lasting, every, nodes: self.nodes.clone(), fault: fault? })
    }
}

impl From<Event> for Incident {
    fn from(Event { at, lasting, every, nodes, fault }: Event) -> Self {
        Self {
            at,
            lasting,
            every,
            nodes,
            fault: Some(fault),
            heat: None,
            rate_step: None,
            roam: None,
            load: None,
            scan: None,
            broadcasts_per_s: None,
        }
    }
}

impl Change {
    /// Whether it can keep nodes from each other, so that they have to join or merge afterwards.
    pub fn parts_nodes(self) -> bool {
        match self {
            Self::Fault(Fault::Loss(share)) => share >= PARTING_LOSS,
            Self::Fault(fault) => fault == Fault::Partition || fault.needs_a_sound_host(),
            _ => false,
        }
    }

    /// Whether it holds frames up or loses some, so that nodes take longer to meet.
    pub fn hinders_frames(self) -> bool {
        use Fault::{LateFrames, Loss};
        matches!(
            self,
            Self::Fault(Loss(_) | LateFrames { .. })
                | Self::Load
                | Self::Scan(_)
                | Self::BroadcastLimit(_)
        )
    }

    /// The name in reports.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Fault(fault) => fault.name(),
            Self::Heat(_) => "heat",
            Self::RateStep(_) => "rate_step",
            Self::Roam => "roam",
            Self::Load => "load",
            Self::Scan(_) => "scan",
            Self::BroadcastLimit(_) => "broadcasts_per_s",
        }
    }
}
