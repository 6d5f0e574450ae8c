//! What carries frames that do not go straight from radio to radio: access points, switches,
//! routers and meshes.

use std::path::{Path, PathBuf};

use meshtime_air::Habits;
use meshtime_protocol::Span;
use meshtime_text::{Document, TextError};
use serde::Deserialize;

use crate::model::Delay;

/// How a group's hosts are connected.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Attachment {
    /// Their frames reach those in range, directly.
    #[default]
    Radio,
    /// By cable, to their subnet's switch.
    Wire,
    /// They forward each other's frames. The first of a subnet also has a cable to its switch.
    Mesh,
    /// As stations of the access point with this name.
    Station(String),
    /// The host is the access point with this name.
    AccessPoint(String),
}

impl Attachment {
    /// The name of the access point, if there is one.
    pub fn access_point(&self) -> Option<&str> {
        match self {
            Self::Station(name) | Self::AccessPoint(name) => Some(name),
            Self::Radio | Self::Wire | Self::Mesh => None,
        }
    }
}

/// One radio of an access point. One with two bands is two of these in one subnet.
#[derive(Clone, Debug)]
pub(crate) struct AccessPoint {
    pub name: String,
    pub subnet: u16,
    pub habits: Habits,
}

/// The equipment between a site's hosts.
#[derive(Clone, Debug)]
pub(crate) struct Equipment {
    pub access_points: Vec<AccessPoint>,
    pub switch: Delay,
    /// The time between two copies of a broadcast that a switch floods.
    pub per_port: Span,
    pub router: Delay,
    pub mesh_hop: Delay,
}

/// An `[[access_point]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AccessPointEntry {
    name: String,
    #[serde(default)]
    subnet: u16,
    dtim_period: Option<u8>,
    #[serde(default)]
    unicast_copies: bool,
    #[serde(default)]
    dozing_bystander: bool,
    uplink: Option<DelayEntry>,
    downlink: Option<DelayEntry>,
}

/// The `[delays]` table.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DelaysEntry {
    switch: Option<DelayEntry>,
    per_port: Option<Span>,
    router: Option<DelayEntry>,
    mesh_hop: Option<DelayEntry>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "a time or a built-in name in quotes, { from = TIME, to = TIME }, \
                 { file = PATH, column = NAME } or { like = DELAY, correlation = SHARE, over = TIME }"
)]
pub(super) enum DelayEntry {
    Fixed(Span),
    Named(String),
    Even { from: Span, to: Span },
    File { file: PathBuf, column: String, interval: Option<Span> },
    Correlated { like: Box<DelayEntry>, correlation: f64, over: Span },
}

impl DelayEntry {
    fn named(name: &str) -> Self {
        Self::Named(name.to_owned())
    }

    fn even(from_us: i64, to_us: i64) -> Self {
        Self::Even { from: Span::from_micros(from_us), to: Span::from_micros(to_us) }
    }

    pub fn load(self, key: &str, document: &Document, folder: &Path) -> Result<Delay, TextError> {
        let between = |least, most| {
            let cure = "give times from 1 µs to a minute, the shorter first";
            Delay::between(least, most)
                .ok_or_else(|| document.error_at(key, format!("`{key}` is out of range"), cure))
        };
        match self {
            Self::Fixed(span) => between(span, span),
            Self::Even { from, to } => between(from, to),
            Self::File { file, column, interval: None } => Delay::load(&folder.join(file), &column),
            Self::File { interval: Some(Span::ZERO), .. } => {
                let cure = "give the time between two rows, such as \"10ms\"";
                Err(document.error_at(key, format!("`{key}.interval` is zero"), cure))
            }
            Self::File { file, column, interval: Some(interval) } => {
                Delay::load_recording(&folder.join(file), &column, interval)
            }
            Self::Correlated { like, correlation, over } => {
                like.load(key, document, folder)?.correlated(correlation, over).ok_or_else(|| {
                    let cure = "give a `correlation` from 0 to 1, and a time above zero for `over`";
                    document.error_at(key, format!("`{key}` is out of range"), cure)
                })
            }
            Self::Named(name) => Delay::built_in(&name).ok_or_else(|| {
                let names = Vec::from_iter(Delay::names()).join(", ");
                let cure = format!("give a time such as \"2ms\", or one of {names}");
                document.error_at(key, format!("`{key}` is {name:?}"), cure)
            }),
        }
    }
}

impl Equipment {
    /// Fills in the defaults, and reads the files that the tables name.
    pub(super) fn load(
        access_points: Vec<AccessPointEntry>,
        delays: DelaysEntry,
        document: &Document,
        folder: &Path,
    ) -> Result<Self, TextError> {
        let load = |key: &str, entry: Option<DelayEntry>, default| {
            entry.unwrap_or(default).load(key, document, folder)
        };
        let access_point = |(index, entry): (usize, AccessPointEntry)| {
            let key = |leg| format!("access_point.{index}.{leg}");
            Ok(AccessPoint {
                name: entry.name,
                subnet: entry.subnet,
                habits: Habits {
                    dtim_period: entry.dtim_period.unwrap_or(2),
                    unicast_copies: entry.unicast_copies,
                    dozing_bystander: entry.dozing_bystander,
                    uplink: load(&key("uplink"), entry.uplink, DelayEntry::named("pi-a"))?,
                    downlink: load(&key("downlink"), entry.downlink, DelayEntry::named("pi-b"))?,
                },
            })
        };
        let access_points = access_points.into_iter().enumerate().map(access_point);
        Ok(Self {
            access_points: access_points.collect::<Result<_, TextError>>()?,
            switch: load("delays.switch", delays.switch, DelayEntry::even(10, 15))?,
            per_port: delays.per_port.unwrap_or(Span::from_micros(3)),
            router: load("delays.router", delays.router, DelayEntry::even(100, 300))?,
            mesh_hop: load("delays.mesh_hop", delays.mesh_hop, DelayEntry::named("pi-a"))?,
        })
    }

    /// The number of the access point with that name.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.access_points.iter().position(|access_point| access_point.name == name)
    }
}
