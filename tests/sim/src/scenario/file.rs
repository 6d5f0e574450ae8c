//! A scenario file as it is written, before the files that it names are read.

use std::path::PathBuf;

use meshtime_protocol::Span;
use meshtime_protocol::algorithm::{Timing, Variants};
use meshtime_protocol::slots::Tdma;
use serde::Deserialize;

use super::network::{AccessPointEntry, DelaysEntry};
use super::{
    Attachment, Clocks, Daemon, DateEvent, Group, Incident, Layout, Limits, Movement, Point, Radio,
    SlotTrial,
};

/// The keys of [`Scenario`](super::Scenario), and those that only a [`Site`](super::Site) holds.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SiteFile {
    #[serde(default)]
    pub about: String,
    pub duration: Span,
    #[serde(default = "super::default_sample_interval")]
    pub sample_interval: Span,
    #[serde(default)]
    pub radio: Radio,
    #[serde(default)]
    pub daemon: Daemon,
    #[serde(default)]
    pub timing: Timing,
    #[serde(default)]
    pub variants: Variants,
    pub tdma: Option<Tdma>,
    #[serde(default)]
    pub slots: SlotTrial,
    #[serde(default)]
    pub clocks: Clocks,
    #[serde(default)]
    pub access_point: Vec<AccessPointEntry>,
    pub delays: Option<DelaysEntry>,
    pub group: Vec<GroupEntry>,
    #[serde(default)]
    pub event: Vec<Incident>,
    #[serde(default)]
    pub date: Vec<DateEvent>,
    #[serde(default)]
    pub limits: Limits,
}

/// The keys of a [`Group`], and those of its [`Hosts`](super::Hosts).
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GroupEntry {
    #[serde(default)]
    name: String,
    pub nodes: Option<usize>,
    pub layout: Option<LayoutEntry>,
    #[serde(default)]
    origin_m: Point,
    movement: Option<Movement>,
    wrap_m: Option<f64>,
    #[serde(default)]
    boot: Span,
    #[serde(default)]
    boot_spread: Span,
    #[serde(default)]
    start_at: Span,
    #[serde(default)]
    start_spread: Span,
    pub trace: Option<PathBuf>,
    #[serde(default)]
    pub latency: Span,
    #[serde(default)]
    pub latency_spread: Span,
    #[serde(default)]
    pub latency_setting: Span,
    pub send_report: Option<bool>,
    #[serde(default)]
    pub stamp_at_end: bool,
    pub dscp: Option<u8>,
    #[serde(default)]
    pub attach: Attachment,
    pub subnet: Option<u16>,
    #[serde(default)]
    pub peers: Vec<usize>,
    pub doze_after: Option<Span>,
}

/// A [`Layout`], or a list of links.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum LayoutEntry {
    AreaM(Point),
    LineM(f64),
    GridM(f64),
    PlacesM(Vec<Point>),
    Links(LinksEntry),
}

/// A CSV file of links, or its rows.
#[derive(Deserialize)]
#[serde(untagged, expecting = "a path in quotes, or rows of [a, b, delivery_ab, delivery_ba]")]
pub(super) enum LinksEntry {
    File(PathBuf),
    Rows(Vec<[f64; 4]>),
}

impl SiteFile {
    /// Whether anything stands between its hosts.
    pub fn has_equipment(&self) -> bool {
        !self.access_point.is_empty()
            || self.delays.is_some()
            || self.group.iter().any(|group| group.attach != Attachment::Radio)
    }

    /// Whether a [`Scenario`](super::Scenario) can hold all of it.
    pub fn is_plain(&self) -> bool {
        !self.has_equipment()
            && self.date.is_empty()
            && self.variants == Variants::default()
            && self.group.iter().all(GroupEntry::is_plain)
            && self.event.iter().all(|event| event.fault.is_some())
    }
}

impl GroupEntry {
    fn is_plain(&self) -> bool {
        !matches!(self.layout, Some(LayoutEntry::Links(_)))
            && self.trace.is_none()
            && [self.latency, self.latency_spread, self.latency_setting] == [Span::ZERO; 3]
            && self.send_report.is_none()
            && !self.stamp_at_end
    }

    /// Nodes that have no layout, or links for one, stand in one spot.
    pub fn into_group(self, nodes: usize) -> Group {
        let layout = match self.layout {
            Some(LayoutEntry::AreaM(sides)) => Layout::AreaM(sides),
            Some(LayoutEntry::LineM(gap)) => Layout::LineM(gap),
            Some(LayoutEntry::GridM(gap)) => Layout::GridM(gap),
            Some(LayoutEntry::PlacesM(places)) => Layout::PlacesM(places),
            Some(LayoutEntry::Links(_)) | None => Layout::LineM(0.0),
        };
        Group {
            name: self.name,
            nodes,
            layout,
            origin_m: self.origin_m,
            movement: self.movement,
            wrap_m: self.wrap_m,
            boot: self.boot,
            boot_spread: self.boot_spread,
            start_at: self.start_at,
            start_spread: self.start_spread,
        }
    }
}
