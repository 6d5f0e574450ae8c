//! All that an `[[event]]` can be: a fault, or a change that leaves its hosts sound.

use meshtime_protocol::Span;
use serde::Deserialize;

use super::{Event, Fault, Target};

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
        ];
        let mut named = named.into_iter().flatten();
        named.next().filter(|_| named.next().is_none())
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
        }
    }
}

impl Change {
    /// The name in reports.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Fault(fault) => fault.name(),
            Self::Heat(_) => "heat",
            Self::RateStep(_) => "rate_step",
            Self::Roam => "roam",
        }
    }
}
