//! The answers in full.
//!
//! Programs build and match [`Status`] and its like exhaustively, so those cannot grow. Each type
//! here holds one of them as its `base`, dereferences to it, and adds fields to the same JSON
//! object. An answer of release 0.1 reads as one whose added fields are unknown.

use std::ops::Deref;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{
    CorrectionStatus, Diagnosis, LinkStatus, NeighborStatus, Status, Steps, TimeReading,
    WitnessStatus,
};
use crate::id::{EpochId, NodeId};
use crate::path::PathKind;
use crate::time::UtcTime;

/// The whole answer to [`Command::Status`](super::Command::Status).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
#[non_exhaustive]
pub struct FullStatus {
    /// What every release tells.
    #[serde(flatten, serialize_with = "without_links")]
    pub base: Status,
    /// Its links, in the order of the settings.
    pub links: Vec<FullLink>,
    /// What people call it. Like every name, it is outside text.
    pub name: Option<String>,
    /// The stretch of its reference's clock that its bound refers to.
    pub epoch: Option<EpochId>,
    /// The name of its reference, if that is the node itself or a neighbor.
    pub reference_name: Option<String>,
    /// Its date as this was written.
    pub utc_ns: Option<UtcTime>,
    /// The name of the member that the date comes from, if that is the node itself or a neighbor.
    pub utc_source_name: Option<String>,
    /// The correction of its date that is under way.
    pub date_correction: Option<CorrectionStatus>,
    /// The steps of its date.
    pub date_steps: Option<Steps>,
    /// The steps of its host's system clock, whoever made them.
    pub system_steps: Option<Steps>,
    /// Why it agrees with nobody. It tells more causes apart than [`Status::isolation`].
    pub diagnosis: Option<Diagnosis>,
    /// Its neighbors' clocks, as its witness links see them.
    #[serde(default)]
    pub witnessed: Vec<WitnessStatus>,
    /// Lines that were left out of its log, because the log's reader did not keep up.
    pub log_lines_dropped: Option<u64>,
}

/// All that a daemon tells of one link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FullLink {
    /// What every release tells.
    #[serde(flatten)]
    pub base: LinkStatus,
    /// Neighbors are measured over it, and no time passes over it.
    #[serde(default)]
    pub witness: bool,
    /// Its `latency` setting.
    pub latency_ns: Option<i64>,
    /// What shows that its frames reach the air.
    #[serde(default)]
    pub sending: Sending,
    /// The driver of its adapter.
    pub driver: Option<String>,
    /// The IBSS, mesh or access point that its interface is in.
    pub cell: Option<CellStatus>,
    /// Other cells under the same name, which hear nothing of this one.
    #[serde(default)]
    pub other_cells: Vec<CellStatus>,
    /// The paths that its neighbors are on, and how many are on each.
    #[serde(default)]
    pub paths: Vec<PathCount>,
    /// Troubles that it runs on in spite of, each with its cure on a line that starts with `hint:`.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// Its adapter's clock, if it reads one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hardware_clock: Option<HardwareClock>,
}

/// The PTP hardware clock of a link's adapter.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct HardwareClock {
    /// As in `/dev/ptp0`.
    pub device: String,
    /// The frames that it stamps as they come in: `all`, or only those of `ptp`.
    pub frames: String,
    /// How far the latest reading of it against the host's clock can be off.
    pub uncertainty_ns: Option<i64>,
    /// It has been stepped in the last minute, or has changed its rate as no crystal does.
    pub steered: bool,
    /// Its stamps of frames that come in are in use.
    pub receiving: bool,
    /// Its stamps of frames that leave are in use.
    pub sending: bool,
    /// On Wi-Fi, how long after the clock's stamp the kernel's quickest stamp of a frame comes.
    pub latency_floor_ns: Option<i64>,
}

/// What shows that a link's frames reach the air.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Sending {
    /// It has sent nothing.
    Untried,
    /// Nothing does: the kernel takes them, and may be dropping them.
    Unconfirmed,
    /// The adapter reports them as sent.
    Reported,
    /// A neighbor shows that it hears them.
    Echoed,
    /// The daemon is of another release.
    #[default]
    #[serde(other)]
    Unknown,
}

/// A Wi-Fi cell.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CellStatus {
    /// `ap` (an access point), `ibss`, `mesh` or `ocb`.
    pub kind: String,
    /// Its SSID or mesh id.
    pub name: Option<String>,
    /// Its BSSID; a mesh has none.
    pub bssid: Option<String>,
    /// Its channel.
    pub channel: Option<u8>,
}

/// How many of a link's neighbors are on one kind of path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PathCount {
    /// The kind.
    pub path: PathKind,
    /// The number.
    pub neighbors: usize,
}

/// One whole entry in the answer to [`Command::Neighbors`](super::Command::Neighbors).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FullNeighbor {
    /// What every release tells.
    #[serde(flatten)]
    pub base: NeighborStatus,
    /// What people call it.
    pub name: Option<String>,
    /// What becomes of its broadcasts on their way here.
    #[serde(default)]
    pub path: PathKind,
    /// Where its frames come from.
    pub address: Option<String>,
    /// The shortest recent round trip to it.
    pub round_trip_ns: Option<i64>,
    /// Whether it answers frames sent to it alone; none if it has not been asked lately.
    pub answers: Option<bool>,
}

/// The whole answer to [`Command::Time`](super::Command::Time).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FullTime {
    /// What every release tells.
    #[serde(flatten)]
    pub base: TimeReading,
    /// The stretch of the reference's clock that the bound refers to.
    pub epoch: Option<EpochId>,
}

impl FullStatus {
    /// The name of `node`, if this answer holds it.
    pub fn name_of(&self, node: NodeId) -> Option<&str> {
        let known = [
            (Some(self.node), &self.name),
            (self.reference, &self.reference_name),
            (self.utc.source, &self.utc_source_name),
        ];
        known.into_iter().filter(|(id, _)| *id == Some(node)).find_map(|(_, name)| name.as_deref())
    }
}

impl PathCount {
    /// So many neighbors on that kind of path.
    pub const fn new(path: PathKind, neighbors: usize) -> Self {
        Self { path, neighbors }
    }
}

impl From<Status> for FullStatus {
    fn from(base: Status) -> Self {
        Self {
            links: base.links.iter().cloned().map(FullLink::from).collect(),
            base,
            name: None,
            epoch: None,
            reference_name: None,
            utc_ns: None,
            utc_source_name: None,
            date_correction: None,
            date_steps: None,
            system_steps: None,
            diagnosis: None,
            witnessed: Vec::new(),
            log_lines_dropped: None,
        }
    }
}

impl From<LinkStatus> for FullLink {
    fn from(base: LinkStatus) -> Self {
        Self {
            base,
            witness: false,
            latency_ns: None,
            sending: Sending::Unknown,
            driver: None,
            other_cells: Vec::new(),
            cell: None,
            paths: Vec::new(),
            warnings: Vec::new(),
            hardware_clock: None,
        }
    }
}

impl From<NeighborStatus> for FullNeighbor {
    fn from(base: NeighborStatus) -> Self {
        let path = PathKind::Unknown;
        Self { base, name: None, path, address: None, round_trip_ns: None, answers: None }
    }
}

impl From<TimeReading> for FullTime {
    fn from(base: TimeReading) -> Self {
        Self { base, epoch: None }
    }
}

macro_rules! deref_to_base {
    ($($full:ty => $base:ty),*) => {$(
        impl Deref for $full {
            type Target = $base;
            fn deref(&self) -> &$base {
                &self.base
            }
        }
    )*};
}

deref_to_base! {
    FullStatus => Status,
    FullLink => LinkStatus,
    FullNeighbor => NeighborStatus,
    FullTime => TimeReading
}

// The JSON has one list of links. It is written from the full ones, and read into both.

fn without_links<S: Serializer>(base: &Status, serializer: S) -> Result<S::Ok, S::Error> {
    Status { links: Vec::new(), ..base.clone() }.serialize(serializer)
}

impl Serialize for FullStatus {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for FullStatus {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut status = Self::deserialize(deserializer)?;
        status.base.links = status.links.iter().map(|link| link.base.clone()).collect();
        Ok(status)
    }
}
