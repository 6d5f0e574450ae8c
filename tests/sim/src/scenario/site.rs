//! A scenario with its hosts, and the files that it names.

use std::path::Path;

use meshtime_air::Load;
use meshtime_protocol::algorithm::Variants;
use meshtime_protocol::{AlgorithmKind, Span};
use meshtime_text::{Document, TextError};

use super::file::{GroupEntry, LayoutEntry, LinksEntry, SiteFile};
use super::{Attachment, DateEvent, Equipment, Incident, Limits, MAX_NODES, Scenario};
use crate::SiteRun;
use crate::model::{Latency, Topology, Trace};

/// All that a scenario file can describe: a [`Scenario`], with hosts that differ, lists of links,
/// heat, access points, meshes and subnets.
#[derive(Clone, Debug)]
pub struct Site {
    pub(crate) scenario: Scenario,
    /// One for each of the scenario's groups.
    pub(crate) hosts: Vec<Hosts>,
    /// The scenario's events, and those that are not faults.
    pub(crate) incidents: Vec<Incident>,
    /// The load of each incident, if the scenario came from a file.
    pub(crate) loads: Vec<Load>,
    /// What happens to the system clocks. If nothing does, the hosts have none.
    pub(crate) dates: Vec<DateEvent>,
    /// What carries the frames, unless all go straight from radio to radio.
    pub(crate) equipment: Option<Equipment>,
    pub(crate) variants: Variants,
    pub(crate) limits: Limits,
    warnings: Vec<String>,
}

/// What sets the hosts of one group apart.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hosts {
    /// Who hears whom, in place of their distances.
    pub links: Option<Topology>,
    /// Their latency above its floor, if not the run's.
    pub trace: Option<Latency>,
    /// That floor, and up to how much higher each host's is.
    pub latency: Span,
    pub latency_spread: Span,
    /// What their daemons are told of it.
    pub latency_setting: Span,
    /// Their adapters do not report that a frame has left.
    pub no_send_report: bool,
    /// Their links do not know a frame's air time, so a receive stamp marks its end. That does not
    /// hold with hardware stamps: a link that is told the radio's counter is also told the rate.
    pub stamp_at_end: bool,
    /// What their `udp` links mark packets with, if not the daemon's default.
    pub dscp: Option<u8>,
    pub attach: Attachment,
    pub subnet: Option<u16>,
    /// The nodes that their daemons' `peers` setting names.
    pub peers: Vec<usize>,
    /// As stations, they doze when they have been idle for this long.
    pub doze_after: Option<Span>,
}

impl Site {
    /// Its nodes, channel, clocks and faults.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// What was left out of the files that it names.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Whether it gives hosts a latency, which ideal stamps ignore.
    pub fn has_latencies(&self) -> bool {
        let has = |it: &Hosts| it.trace.is_some() || it.latency + it.latency_spread > Span::ZERO;
        self.hosts.iter().any(has)
    }

    /// A run with ideal stamps and seed 1.
    pub fn run(&self, algorithm: AlgorithmKind) -> SiteRun<'_> {
        SiteRun::new(self, algorithm)
    }

    /// The kind of each node's host, in the nodes' order.
    pub(crate) fn hosts_of_each_node(&self) -> impl Iterator<Item = &Hosts> {
        let groups = self.hosts.iter().zip(&self.scenario.groups);
        groups.flat_map(|(hosts, group)| std::iter::repeat_n(hosts, group.nodes))
    }

    /// The subnet of such hosts, which is their access point's if they have one.
    pub(crate) fn subnet(&self, hosts: &Hosts) -> u16 {
        let of_access_point = self.equipment.as_ref().zip(hosts.attach.access_point()).and_then(
            |(equipment, name)| Some(equipment.access_points[equipment.find(name)?].subnet),
        );
        of_access_point.or(hosts.subnet).unwrap_or(0)
    }

    /// Reads the files that `file` names, from `folder`, and checks the whole.
    pub(super) fn build(
        file: SiteFile,
        document: &Document,
        folder: &Path,
    ) -> Result<Self, TextError> {
        let equipment = file
            .has_equipment()
            .then(|| {
                Equipment::load(
                    file.access_point,
                    file.delays.unwrap_or_default(),
                    document,
                    folder,
                )
            })
            .transpose()?;
        let (mut groups, mut hosts, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
        for (index, entry) in file.group.into_iter().enumerate() {
            let links = match &entry.layout {
                Some(LayoutEntry::Links(LinksEntry::File(path))) => {
                    Some(Topology::load(&folder.join(path), MAX_NODES)?)
                }
                Some(LayoutEntry::Links(LinksEntry::Rows(rows))) => {
                    Some(Topology::of_rows(rows, MAX_NODES).map_err(|error| {
                        let key = format!("group.{index}.layout.links");
                        document.error_at(&key, error.cause, error.cure)
                    })?)
                }
                _ => None,
            };
            let kind = Hosts::load(&entry, links, folder, &mut warnings)?;
            let nodes = count_nodes(&entry, kind.links.as_ref()).map_err(|(cause, cure)| {
                document.error_at(&format!("group.{index}.nodes"), cause, cure)
            })?;
            groups.push(entry.into_group(nodes));
            hosts.push(kind);
        }
        let scenario = Scenario {
            name: String::new(),
            about: file.about,
            duration: file.duration,
            sample_interval: file.sample_interval,
            radio: file.radio,
            daemon: file.daemon,
            timing: file.timing,
            tdma: file.tdma,
            slots: file.slots,
            clocks: file.clocks,
            groups,
            events: file.event.iter().filter_map(Incident::as_event).collect(),
        };
        let loads = file.event.iter().enumerate().map(|(n, it)| it.read_load(n, document, folder));
        let site = Self {
            scenario,
            hosts,
            loads: loads.collect::<Result<_, _>>()?,
            incidents: file.event,
            dates: file.date,
            equipment,
            variants: file.variants,
            limits: file.limits,
            warnings,
        };
        site.check().map_err(|flaw| document.error_at(&flaw.key, flaw.cause, flaw.cure))?;
        Ok(site)
    }
}

impl From<Scenario> for Site {
    fn from(scenario: Scenario) -> Self {
        Self {
            hosts: vec![Hosts::default(); scenario.groups.len()],
            incidents: scenario.events.iter().cloned().map(Incident::from).collect(),
            loads: Vec::new(),
            dates: Vec::new(),
            equipment: None,
            variants: Variants::default(),
            limits: Limits::default(),
            warnings: Vec::new(),
            scenario,
        }
    }
}

impl Hosts {
    fn load(
        entry: &GroupEntry,
        links: Option<Topology>,
        folder: &Path,
        warnings: &mut Vec<String>,
    ) -> Result<Self, TextError> {
        let fit = |path: &Path| {
            let trace = Trace::load(path)?;
            warnings.extend(trace.warning().map(|warning| format!("{path:?}: {warning}")));
            Ok(Latency::fit(&trace))
        };
        Ok(Self {
            links,
            trace: entry
                .trace
                .as_ref()
                .map(|it| folder.join(it))
                .as_deref()
                .map(fit)
                .transpose()?,
            latency: entry.latency,
            latency_spread: entry.latency_spread,
            latency_setting: entry.latency_setting,
            no_send_report: entry.send_report == Some(false),
            stamp_at_end: entry.stamp_at_end,
            dscp: entry.dscp,
            attach: entry.attach.clone(),
            subnet: entry.subnet,
            peers: entry.peers.clone(),
            doze_after: entry.doze_after,
        })
    }
}

/// A group's size, or else the cause and the cure.
fn count_nodes(entry: &GroupEntry, links: Option<&Topology>) -> Result<usize, (String, String)> {
    let missing = |key| Err((format!("`{key}` is missing"), "add it to this group".to_owned()));
    let needs_places = matches!(entry.attach, Attachment::Radio | Attachment::Mesh);
    match (entry.nodes, links) {
        _ if needs_places && entry.layout.is_none() => missing("layout"),
        (None, None) => missing("nodes"),
        (Some(nodes), Some(links)) if nodes < links.nodes() => Err((
            format!("`nodes` is {nodes}, but the links name node {}", links.nodes() - 1),
            "number the nodes from 0, and leave `nodes` out".to_owned(),
        )),
        (Some(nodes), _) => Ok(nodes),
        (None, Some(links)) => links.unnamed.map_or(Ok(links.nodes()), |node| {
            let cure =
                format!("number them from 0 with no gap, or set `nodes = {}`", links.nodes());
            Err((format!("no link names node {node}"), cure))
        }),
    }
}
