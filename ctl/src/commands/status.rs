//! `meshtimectl status`

use anyhow::Result;
use meshtime_protocol::control::{
    CellStatus, Diagnosis, FullLink, FullStatus, OUTSIDE_STEPS, Sending, Steps,
};
use meshtime_protocol::radio_clock::CounterFault;
use meshtime_protocol::{NodeId, Skew, Span, State};
use meshtime_setup::ThisMachine;
use meshtime_setup::internal::rivals_of_chrony;

use super::slots;
use crate::output::path_words;
use crate::output::{Table, count, date, millis, named, nanos, or_dash, plain, signed};
use crate::{Exit, Globals};

/// Show this node's state and links, and why it is alone if it is
#[derive(Debug, clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let mut status = globals.daemon().full_status()?;
        name_who_sets_the_clock(&mut status.base.warnings);
        globals.show(&status, describe)?;
        Ok(Exit::Done)
    }
}

/// The kernel does not tell who set the clock, and the daemon's service sees no other processes. So
/// its warning is completed here, with the running programs that are made to do that.
fn name_who_sets_the_clock(warnings: &mut [String]) {
    for warning in warnings.iter_mut().filter(|warning| warning.starts_with(OUTSIDE_STEPS)) {
        for (rival, cure) in rivals_of_chrony(&ThisMachine) {
            *warning += &format!("\nhint: {rival} sets the clock; to end it: {cure}");
        }
    }
}

pub fn describe(status: &FullStatus) -> String {
    let mut text = format!("{}\n{}", summary(status), links(&status.links));
    let remarks = remarks(status);
    if !remarks.is_empty() {
        text += &format!("\n{}", remarks.join("\n"));
    }
    text
}

/// Where the node's time comes from, if its algorithm has such a place.
pub fn reference(status: &FullStatus) -> Option<String> {
    status.reference.map(|node| match status.hops.filter(|_| node != status.node) {
        Some(hops) => format!("{}, {} away", member(status, node), count(hops, "hop")),
        None => member(status, node),
    })
}

/// A bound is a promise to other nodes, so a node that has met none shows none.
pub fn error_bound(state: State, bound_ns: Option<i64>) -> String {
    if state == State::Alone { "none while alone".to_owned() } else { nanos(bound_ns) }
}

/// What the user should know or do, a line each, the most pressing first.
pub fn remarks(status: &FullStatus) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(diagnosis) = status.diagnosis.clone().or(status.isolation.map(Diagnosis::from)) {
        lines.push(format!("{}: {}", status.state, diagnosis.cause));
        lines.push(format!("hint: {}", diagnosis.cure));
    }
    for link in &status.links {
        for remark in link_remarks(link) {
            let mut remark = remark.lines();
            lines.push(format!("{}: {}", link.name, remark.next().unwrap_or_default()));
            lines.extend(remark.map(str::to_owned));
        }
    }
    if let Some(step) = status.refused_step {
        let (by, ago) = (Span::from_nanos(step.by_ns), millis(step.ago_ms));
        lines.push(format!("refused a step of {by} to timeline {}, {ago} ago", step.timeline));
    }
    lines.extend(status.tdma.iter().flat_map(slots::remarks));
    for warning in &status.warnings {
        lines.extend(format!("warning: {warning}").lines().map(str::to_owned));
    }
    if let Some(dropped) = status.log_lines_dropped.filter(|&dropped| dropped > 0) {
        lines.push(format!("the log lacks {}, as its reader fell behind", count(dropped, "line")));
    }
    lines.iter().map(|line| plain(line)).collect()
}

/// A remark may have its cure on a second line.
fn link_remarks(link: &FullLink) -> Vec<String> {
    let unconfirmed = (link.up && link.sending == Sending::Unconfirmed).then(|| {
        "sending is unconfirmed: neither the adapter nor a neighbor has seen a frame go out"
            .to_owned()
    });
    let fallback = link.rx_fallback.map(|fault| {
        let fault = match fault {
            CounterFault::Absent => "is not reported",
            CounterFault::Untested => "is still being checked",
            CounterFault::Zero => "reads zero",
            CounterFault::Frozen => "is frozen",
            CounterFault::Jumping => "jumps",
        };
        format!("software stamps, as the radio's counter {fault}")
    });
    link.problem.iter().chain(&link.warnings).cloned().chain(unconfirmed).chain(fallback).collect()
}

fn member(status: &FullStatus, node: NodeId) -> String {
    if node == status.node { "this node".to_owned() } else { named(node, status.name_of(node)) }
}

fn system_clock(offset: Span) -> String {
    format!("{} {} UTC", offset.abs(), if offset < Span::ZERO { "behind" } else { "ahead of" })
}

/// None if there have been none.
fn steps(steps: Steps) -> Option<String> {
    let last = steps.last?;
    let (by, ago) = (signed(Span::from_nanos(last.by_ns)), millis(last.ago_ms));
    Some(format!("{}; the last by {by}, {ago} ago: {}", steps.count, last.cause))
}

fn cell(cell: &CellStatus) -> String {
    let kind = match cell.kind.as_str() {
        "ap" => "access point",
        "ibss" => "IBSS",
        other => other,
    };
    let name = cell.name.as_ref().map(|name| format!(" \"{name}\"")).unwrap_or_default();
    let parts = [
        Some(format!("{kind}{name}")),
        cell.bssid.clone(),
        cell.channel.map(|channel| format!("channel {channel}")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// Adds what a link is a part of, and how its neighbors are reached.
fn surroundings(table: &mut Table, link: &FullLink) {
    for (heading, cells) in [("cell", link.cell.as_slice()), ("other cell", &link.other_cells)] {
        cells.iter().for_each(|it| table.pair(heading, format!("{}: {}", link.name, cell(it))));
    }
    for paths in &link.paths {
        if let Some((word, meaning)) = path_words(paths.path) {
            table.pair("path", format!("{}: {} {word} ({meaning})", link.name, paths.neighbors));
        }
    }
}

fn summary(status: &FullStatus) -> Table {
    let mut table = Table::pairs();
    table.pair("node", named(status.node, status.name.as_deref()));
    table
        .pair("network", format!("{}{}", status.network, if status.open { " (open)" } else { "" }));
    table.pair("algorithm", status.algorithm);
    table.pair("state", status.state);
    table.pair("network time", or_dash(status.network_ns.map(|time| format!("{time} s"))));
    table.pair("error bound", error_bound(status.state, status.error_bound_ns));
    table.pair("slope", Skew::from_ppm(status.slope_ppm));
    table.pair("timeline", format!("{}, {}", status.timeline, count(status.steps, "step")));
    if let Some(epoch) = status.epoch {
        table.pair("epoch", epoch);
    }
    if let Some(reference) = reference(status) {
        table.pair("reference", reference);
    }
    table.pair("neighbors", status.neighbors);
    status.links.iter().for_each(|link| surroundings(&mut table, link));
    if let Some(tdma) = &status.tdma {
        table.pair("slot", slots::summary(tdma));
    }
    if let Some(date) = status.utc_ns.and_then(date) {
        table.pair("date", humantime::format_rfc3339_seconds(date));
    }
    if let Some((trust, source)) = status.utc.trust.zip(status.utc.source) {
        table.pair("UTC", format!("{trust}, from {}", member(status, source)));
    }
    if let Some(correction) = status.date_correction {
        table.pair("correction", correction);
    }
    if let Some(offset) = status.utc.system_offset_ns {
        table.pair("system clock", system_clock(Span::from_nanos(offset)));
    }
    for (heading, counted) in
        [("date steps", status.date_steps), ("system steps", status.system_steps)]
    {
        counted.and_then(steps).into_iter().for_each(|text| table.pair(heading, text));
    }
    if let Some(role) = status.utc.anchor {
        table.pair("anchor", role.name());
    }
    if let Some(feed) = status.utc.chrony {
        let state = if feed.feeding { "fed" } else { "not fed" };
        table.pair("chrony", format!("{state}, {} sent", count(feed.sent, "sample")));
    }
    if let Some(emulation) = status.emulate {
        table.pair("emulated", format!("oscillator {}", Skew::from_ppm(emulation.skew_ppm)));
    }
    table.pair("running for", millis(status.uptime_ms));
    table
}

fn links(links: &[FullLink]) -> Table {
    let mut table =
        Table::new(&["LINK", "KIND", "STATE", "STAMPS", ">SENT", ">RECEIVED", "DROPPED"]);
    for link in links {
        let state = match (link.up, link.listen_only) {
            (false, _) => "down",
            _ if link.witness => "witness",
            (true, true) => "listening",
            (true, false) => "up",
        };
        let drops = link.dropped.iter().map(|(cause, &frames)| (cause.as_str(), frames));
        let drops: Vec<String> = drops
            .chain([("unsent", link.send_errors)])
            .filter(|&(_, frames)| frames > 0)
            .map(|(cause, frames)| format!("{frames} {cause}"))
            .collect();
        table.row([
            &link.name,
            &link.kind,
            state,
            link.rx_timestamps.name(),
            &link.sent.to_string(),
            &link.received.to_string(),
            &if drops.is_empty() { "0".to_owned() } else { drops.join(", ") },
        ]);
    }
    table
}
