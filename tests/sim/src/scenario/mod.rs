//! Scenarios: the network to simulate, as a TOML file describes it.

mod catalog;
mod check;
mod check_network;
mod date;
mod event;
mod file;
mod group;
mod incident;
mod limits;
mod load;
mod network;
mod site;
mod slots;

use meshtime_air::AirTime;
use meshtime_protocol::Span;
use meshtime_protocol::algorithm::Timing;
use meshtime_protocol::slots::Tdma;
use serde::Deserialize;

pub use catalog::{BUILT_IN, built_in, catalog};
pub(crate) use date::{DateChange, DateEvent};
pub use event::{CounterFault, Event, Fault, Target};
pub use group::{Group, Layout, Movement, Point};
pub(crate) use incident::{Change, Incident, RateChange, ScanPattern};
pub(crate) use limits::Limits;
pub use load::Override;
pub(crate) use network::{AccessPoint, Attachment, Equipment};
pub(crate) use site::Hosts;
pub use site::Site;
pub use slots::SlotTrial;

const MAX_NODES: usize = 100_000;

/// Like hosts on one channel, and their faults. It is the core of a [`Site`].
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    /// The built-in name, or the file's path.
    #[serde(skip)]
    pub name: String,
    /// One line for `list`.
    #[serde(default)]
    pub about: String,
    /// How long it runs.
    pub duration: Span,
    /// The time between readings of all clocks.
    #[serde(default = "default_sample_interval")]
    pub sample_interval: Span,
    /// The channel.
    #[serde(default)]
    pub radio: Radio,
    /// The daemons' settings.
    #[serde(default)]
    pub daemon: Daemon,
    /// The daemons' `[timing]` table.
    #[serde(default)]
    pub timing: Timing,
    /// The daemons' `[tdma]` table. Algorithms that cannot keep slots ignore it.
    pub tdma: Option<Tdma>,
    /// How slots and pulses are put to the test.
    #[serde(default)]
    pub slots: SlotTrial,
    /// The hosts' oscillators.
    #[serde(default)]
    pub clocks: Clocks,
    /// The nodes, numbered from 0 in this order.
    #[serde(rename = "group")]
    pub groups: Vec<Group>,
    /// Faults and other changes.
    #[serde(default, rename = "event")]
    pub events: Vec<Event>,
}

fn default_sample_interval() -> Span {
    Span::from_millis(100)
}

impl Scenario {
    /// The number of nodes in all groups.
    pub fn nodes(&self) -> usize {
        self.groups.iter().map(|group| group.nodes).sum()
    }

    /// The group of each node, in the nodes' order.
    pub fn group_of_each_node(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter().flat_map(|group| std::iter::repeat_n(group, group.nodes))
    }
}

/// The channel. The defaults are 802.11g's lowest rate.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Radio {
    /// A frame is heard, is sensed and interferes up to this distance.
    pub range_m: f64,
    /// The share of receptions that fail without a collision.
    pub loss: f64,
    /// The share of pairs of nodes of which only one hears the other.
    pub one_way: f64,
    /// Places are drawn again until every node can reach every other at the start.
    pub connected: bool,
    /// The longest payload.
    pub max_payload: usize,
    /// The rate that a frame's air time follows from.
    pub rate_mbps: f64,
    /// Every frame's air time, whatever its length.
    pub air_time: Option<Span>,
    /// How long a frame must be on the air before others sense it (aCCATime).
    pub sense_time: Span,
    /// The unit of the back-off after a busy channel (aSlotTime).
    pub backoff_slot: Span,
    /// The longest back-off, in slots (aCWmin).
    pub backoff_window: u32,
    /// What becomes of a beacon that finds the channel busy. It applies to `tsf`, `atsp` and `asp`
    /// with ideal stamps; all other frames wait.
    pub when_busy: WhenBusy,
    /// All nodes count contention slots from one instant, however far apart their clocks are, as
    /// Huang and Lai's analysis assumes. It applies to the same beacons.
    pub common_window: bool,
}

impl Default for Radio {
    fn default() -> Self {
        Self {
            range_m: 250.0,
            loss: 0.0,
            one_way: 0.0,
            connected: false,
            max_payload: 160,
            rate_mbps: 6.0,
            air_time: None,
            sense_time: Span::from_micros(4),
            backoff_slot: Span::from_micros(9),
            backoff_window: 15,
            when_busy: WhenBusy::Defer,
            common_window: false,
        }
    }
}

impl Radio {
    /// How long a frame with that many bytes of payload takes.
    pub fn air_time(&self, payload: usize) -> Span {
        self.broadcast_air().of(payload)
    }

    pub(crate) fn broadcast_air(&self) -> AirTime {
        self.air_time.map_or(AirTime::AtMbps(self.rate_mbps), AirTime::Fixed)
    }
}

/// What becomes of a beacon that finds the channel busy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WhenBusy {
    /// It waits, and backs off.
    Defer,
    /// It is never sent, as in Huang and Lai.
    GiveUp,
}

/// The daemons' settings.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Daemon {
    /// The network has no key.
    pub open: bool,
    /// How long a node listens before it serves a time, if not the daemon's default.
    pub listen: Option<Span>,
    /// Whether nodes send keepalives, if not the daemon's default.
    pub keepalive: Option<bool>,
    /// The largest step that a settled node takes.
    pub max_step: Option<Span>,
}

/// The hosts' oscillators.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Clocks {
    /// Skews are drawn evenly from minus this to plus this.
    pub skew_ppm: f64,
    /// Node 0 has the largest skew, node 1 this much less, and the rest less still (d in Huang
    /// and Lai).
    pub fastest_lead_ppm: Option<f64>,
    /// The standard deviation of a rate's change in one second, if not the stamp model's.
    pub wander_ppb: Option<f64>,
}

impl Default for Clocks {
    fn default() -> Self {
        Self { skew_ppm: 100.0, fastest_lead_ppm: None, wander_ppb: None }
    }
}
