//! A sample as far as release 0.1 knows it. Programs build these types field by field, so they
//! cannot grow.

use meshtime_protocol::{LocalTime, NetworkTime, NodeId, Span, State, TimelineId, UtcTime};
use serde::{Deserialize, Serialize};

use super::{FullAnswer, FullSample, NeighborEntry};

/// One line of a record, without what [`FullSample`] adds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    /// The writer's [`VERSION`](super::VERSION).
    #[serde(rename = "meshtime_record")]
    pub version: u32,
    /// The node; while its daemon does not answer, the one that last did.
    pub node: NodeId,
    /// What people call it.
    pub name: String,
    /// Its network's name.
    pub network: String,
    /// Its algorithm.
    pub algorithm: String,
    /// Tells one boot of the host from another, as `monotonic_raw_ns` starts anew with each.
    pub boot: String,
    /// The host's own oscillator.
    pub monotonic_raw_ns: LocalTime,
    /// The host's date, which may be wrong.
    pub system_ns: UtcTime,
    /// What the daemon said; none if it did not answer.
    pub daemon: Option<Answer>,
}

/// What a daemon said at the instant of a [`Sample`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    /// Where it stood with its network.
    pub state: State,
    /// The timeline that it was on.
    pub timeline: TimelineId,
    /// How often its clock had stepped.
    pub steps: u64,
    /// Its network time.
    pub network_ns: Option<NetworkTime>,
    /// Its UTC.
    pub utc_ns: Option<UtcTime>,
    /// How far it could be from its timeline.
    pub error_bound_ns: Option<i64>,
    /// How much faster network time ran than its oscillator.
    pub slope_ppm: f64,
    /// The node that time flowed from.
    pub reference: Option<NodeId>,
    /// Its neighbor table.
    pub neighbors: Vec<Neighbor>,
}

/// One entry of a neighbor table.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Neighbor {
    /// Its name.
    pub node: NodeId,
    /// The timeline that it was on.
    pub timeline: TimelineId,
    /// How far its network time was ahead.
    pub offset_ns: i64,
    /// How long ago it was last heard.
    pub last_heard_ms: u64,
    /// The share of its recent frames that did not arrive.
    pub loss: f64,
    /// The strength of its last frame.
    pub signal_dbm: Option<i8>,
}

impl Answer {
    /// The neighbors that were still being heard. One that has left stays in the table for a while.
    pub fn heard(&self) -> impl Iterator<Item = &Neighbor> {
        let patience_ms = super::sample::patience_ms(self.neighbors.len());
        self.neighbors.iter().filter(move |neighbor| neighbor.last_heard_ms <= patience_ms)
    }

    /// See [`FullAnswer::largest_offset`].
    pub fn largest_offset(&self) -> Option<Span> {
        FullAnswer::from(self.clone()).largest_offset()
    }
}

/// Converts both ways between a type and its full form.
macro_rules! convert {
    ($first:ty, $full:ty, [$($same:ident),*], [$($added:ident),*] $(, $nested:ident: $each:expr)?) => {
        impl From<$first> for $full {
            fn from(it: $first) -> Self {
                Self { $($same: it.$same,)* $($added: Default::default(),)* $($nested: $each(it.$nested))? }
            }
        }

        impl From<$full> for $first {
            fn from(it: $full) -> Self {
                Self { $($same: it.$same,)* $($nested: $each(it.$nested))? }
            }
        }
    };
}

convert! {
    Sample, FullSample,
    [version, node, name, network, algorithm, boot, monotonic_raw_ns, system_ns],
    [monotonic_ns, boottime_ns],
    daemon: |answer: Option<_>| answer.map(Into::into)
}
convert! {
    Answer, FullAnswer,
    [state, timeline, steps, network_ns, utc_ns, error_bound_ns, slope_ppm, reference],
    [epoch, witnessed, utc_trust, utc_evidence, utc_correction_ns, date_steps, system_steps],
    neighbors: |table: Vec<_>| table.into_iter().map(Into::into).collect()
}
convert! {
    Neighbor, NeighborEntry,
    [node, timeline, offset_ns, last_heard_ms, loss, signal_dbm], [name, state]
}
