//! What a daemon tells of itself. What it cannot know is `None`, which is null in JSON.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Isolation, SlotStatus, UtcStatus};
use crate::algorithm::AlgorithmKind;
use crate::id::{NodeId, TimelineId};
use crate::node::State;
use crate::radio_clock::CounterFault;
use crate::time::{LocalTime, NetworkTime, UtcTime};

/// The answer to [`Command::Status`](super::Command::Status).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The node's id.
    pub node: NodeId,
    /// The name of its network.
    pub network: String,
    /// The network has no key.
    pub open: bool,
    /// How it keeps time.
    pub algorithm: AlgorithmKind,
    /// Where it stands with its network.
    pub state: State,
    /// Why it agrees with nobody, while it is `alone` or in `holdover`.
    pub isolation: Option<Isolation>,
    /// The timeline that it is on.
    pub timeline: TimelineId,
    /// How often its clock has stepped.
    pub steps: u64,
    /// The last step that `max_step` forbade.
    pub refused_step: Option<RefusedStep>,
    /// Network time as this was written.
    pub network_ns: Option<NetworkTime>,
    /// Network time less the host's real `CLOCK_MONOTONIC_RAW`.
    pub offset_ns: Option<i64>,
    /// How much faster network time runs than the node's oscillator.
    pub slope_ppm: f64,
    /// How far the clock can be from its reference's; none while the node is alone.
    pub error_bound_ns: Option<i64>,
    /// The node that time flows from.
    pub reference: Option<NodeId>,
    /// How many hops away that is.
    pub hops: Option<u8>,
    /// How many other nodes it hears.
    pub neighbors: usize,
    /// Its links, in the order of the settings.
    // `FullStatus` reads and writes them in its own form.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub links: Vec<LinkStatus>,
    /// Its place in the schedule, if it keeps slots.
    pub tdma: Option<SlotStatus>,
    /// The `[emulate]` settings, if they are on.
    pub emulate: Option<Emulation>,
    /// Its UTC, and what it does for that of others.
    #[serde(default)]
    pub utc: UtcStatus,
    /// Troubles that the daemon runs on in spite of, such as state that it cannot save.
    pub warnings: Vec<String>,
    /// How long the daemon has run.
    pub uptime_ms: u64,
    /// The daemon's release.
    pub release: String,
}

/// One link of a daemon.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkStatus {
    /// `wifi`, `wpan`, `ether` or `udp`.
    pub kind: String,
    /// Its interface, or its address.
    pub name: String,
    /// Whether frames can pass.
    pub up: bool,
    /// Why it is down.
    pub problem: Option<String>,
    /// It never sends.
    pub listen_only: bool,
    /// Where its receive stamps come from.
    pub rx_timestamps: StampSource,
    /// Why a Wi-Fi link has fallen back to software stamps.
    pub rx_fallback: Option<CounterFault>,
    /// Frames sent.
    pub sent: u64,
    /// Frames that could not be sent, as when the queue was full.
    pub send_errors: u64,
    /// Frames accepted.
    pub received: u64,
    /// Frames ignored, by [`DropCause::name`](crate::link::DropCause::name).
    pub dropped: BTreeMap<String, u64>,
}

/// Who stamps a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StampSource {
    /// The adapter.
    Hardware,
    /// The kernel.
    Software,
}

impl StampSource {
    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Hardware => "hardware",
            Self::Software => "software",
        }
    }
}

/// A step that `max_step` forbade.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RefusedStep {
    /// How far it would have gone.
    pub by_ns: i64,
    /// The timeline that it would have led to.
    pub timeline: TimelineId,
    /// How long ago it was last refused.
    pub ago_ms: u64,
}

/// An oscillator that is put on for a trial.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Emulation {
    /// How much faster it runs than the host's.
    pub skew_ppm: f64,
    /// Network time at a cold start.
    pub start_at_ns: i64,
}

/// The answer to [`Command::Time`](super::Command::Time).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeReading {
    /// Network time; none before there is a time to serve.
    pub network_ns: Option<NetworkTime>,
    /// The host's real `CLOCK_MONOTONIC_RAW` at the same instant, never an emulated one.
    pub monotonic_raw_ns: LocalTime,
    /// How far that network time can be from the reference's; none while the node is alone.
    pub error_bound_ns: Option<i64>,
    /// The same instant in Unix time.
    pub utc_ns: Option<UtcTime>,
    /// Where the node stands with its network.
    pub state: State,
    /// The timeline that it is on.
    pub timeline: TimelineId,
}
