//! What a clock answers.

use std::fmt;

use meshtime_core::Trust;
use meshtime_core::page::{Addenda, Served};
use meshtime_core::{EpochId, LocalTime, NetworkTime, Span, TimelineId, UtcTime};

/// Network time at one instant, and what it is worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading {
    /// Network time.
    pub time: NetworkTime,
    /// This process's `CLOCK_MONOTONIC_RAW` at the same instant.
    pub raw: LocalTime,
    /// How far `time` can be from its epoch's reference. Only `chorus` knows, and not while alone.
    pub error_bound: Option<Span>,
    /// Where the node stands.
    pub state: State,
    /// Times from different nodes compare only if this is the same.
    pub timeline: TimelineId,
    /// Two nodes' readings of one instant, with the same timeline and epoch, differ by at most the
    /// sum of their bounds. Only `chorus` has epochs, from release 0.2 on.
    pub epoch: Option<EpochId>,
    /// How often the clock has stepped forward. The span between two readings is elapsed time
    /// only if this is the same.
    pub steps: u64,
}

impl Reading {
    /// What a record that is fresh says of the instant `raw` on the page's clock, which this
    /// process's is `ahead` of.
    #[inline(always)]
    pub(crate) fn of(served: &Served, addenda: Addenda, raw: LocalTime, ahead: Span) -> Self {
        Self {
            time: served.ramp.read(raw),
            raw: LocalTime::from_nanos(raw.as_nanos().wrapping_add(ahead.as_nanos())),
            error_bound: served.bound.map(|bound| bound.at(raw)),
            state: match served.state {
                meshtime_core::State::Alone => State::Alone,
                meshtime_core::State::Synchronized => State::Synchronized,
                _ => State::Holdover,
            },
            timeline: served.timeline,
            epoch: addenda.epoch,
            steps: served.steps,
        }
    }
}

/// Where a node that serves a time stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// It has never shared its time with another node.
    Alone = 1,
    /// It agrees with a neighbor.
    Synchronized = 2,
    /// It has lost its neighbors, and carries their time on.
    Holdover = 3,
    /// The daemon is dead or stopped, or has not run since the host was suspended. Time goes on
    /// at the last rate.
    Stale = 4,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Alone => "alone",
            Self::Synchronized => "synchronized",
            Self::Holdover => "holdover",
            Self::Stale => "stale",
        })
    }
}

/// A network instant in UTC. Unlike network time, UTC may be corrected either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Utc {
    /// Unix time.
    pub time: UtcTime,
    /// How far it is to be believed.
    pub trust: Trust,
}

/// One turn of the slot that this node holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Slot {
    /// When it starts.
    pub start: NetworkTime,
    /// How long it lasts.
    pub length: Span,
    /// Its number, from zero.
    pub index: u32,
    /// The number of slots in a frame.
    pub count: u32,
}
