//! What happens to the hosts' system clocks, and what people ask of the date.

use meshtime_protocol::Span;
use serde::Deserialize;

use super::check::{Flaw, within};

/// The furthest that a date may be off, in seconds: a century.
const FURTHEST_S: f64 = 3.2e9;

/// One `[[date]]`. In a scenario that has any, every host has a system clock, which starts right.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DateEvent {
    #[serde(default)]
    pub at: Span,
    pub node: usize,
    pub change: DateChange,
}

/// Numbers are seconds ahead of the true date.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum DateChange {
    /// The system clock is set, and runs free from then on.
    Set(f64),
    /// NTP keeps the system clock there.
    Ntp(f64),
    /// The same, and the node is an anchor.
    Anchor(f64),
    /// The system clock loses its source.
    Free,
    /// Root states the network's date.
    State(f64),
    /// Root accepts a correction that waits.
    Accept,
    /// The host and all its clocks stand still for so long, as a virtual machine does.
    Stall(Span),
}

impl DateEvent {
    pub(super) fn check(&self, nodes: usize) -> Result<(), Flaw> {
        use DateChange::{Accept, Anchor, Free, Ntp, Set, Stall, State};
        within("node", self.node, 0..=nodes - 1)?;
        match self.change {
            Set(s) | Ntp(s) | Anchor(s) | State(s) => within("change", s, -FURTHEST_S..=FURTHEST_S),
            Stall(span) => within("change", span, Span::ZERO..=Span::from_secs(86_400)),
            Free | Accept => Ok(()),
        }
    }
}
