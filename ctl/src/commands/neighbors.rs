//! `meshtimectl neighbors`

use std::collections::BTreeSet;

use anyhow::Result;
use meshtime_protocol::control::{FullNeighbor, Status};
use meshtime_protocol::{Span, State};

use crate::output::{self, Table, millis, or_dash, path_words, percent, signed};
use crate::{Exit, Globals};

/// List the nodes that this one hears
#[derive(Debug, clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let daemon = globals.daemon();
        let neighbors = daemon.full_neighbors()?;
        if globals.json {
            output::json(&neighbors)?;
        } else if neighbors.is_empty() {
            output::print("No neighbors. `meshtimectl status` says why.")?;
        } else {
            let table = table(&daemon.full_status()?.base, &neighbors);
            output::print(format!("{table}{}", legend(&neighbors)))?;
        }
        Ok(Exit::Done)
    }
}

/// The columns for names, links, paths and signals appear where they have something to tell.
pub fn table(status: &Status, neighbors: &[FullNeighbor]) -> Table {
    let mut table = Table::new(&[
        "NODE", "NAME", "LINK", "PATH", ">OFFSET", ">SKEW", ">HEARD", ">LOSS", ">SIGNAL", "NOTE",
    ]);
    let mut neighbors: Vec<_> = neighbors.iter().collect();
    neighbors.sort_by_key(|neighbor| (neighbor.node, neighbor.link));
    for neighbor in neighbors {
        let link = status.links.get(neighbor.link).filter(|_| status.links.len() > 1);
        table.row([
            neighbor.node.to_string(),
            neighbor.name.clone().unwrap_or_default(),
            link.map(|link| link.name.clone()).unwrap_or_default(),
            path_words(neighbor.path).map(|(word, _)| word.to_owned()).unwrap_or_default(),
            signed(Span::from_nanos(neighbor.offset_ns)),
            or_dash(neighbor.skew_ppm.map(|ppm| format!("{ppm:+.2} ppm"))),
            millis(neighbor.last_heard_ms).to_string(),
            percent(neighbor.loss),
            neighbor.signal_dbm.map(|dbm| format!("{dbm} dBm")).unwrap_or_default(),
            notes(status, neighbor).join(", "),
        ]);
    }
    table.without_empty_columns()
}

/// A line for each kind of path in the table.
fn legend(neighbors: &[FullNeighbor]) -> String {
    let paths: BTreeSet<_> = neighbors.iter().filter_map(|it| path_words(it.path)).collect();
    paths.iter().map(|(word, meaning)| format!("\n{word}: {meaning}")).collect()
}

/// How a neighbor differs from one that simply agrees with us.
fn notes(status: &Status, neighbor: &FullNeighbor) -> Vec<String> {
    let algorithm = match neighbor.algorithm {
        Some(algorithm) if algorithm == status.algorithm => None,
        Some(algorithm) => Some(format!("runs {algorithm}")),
        None => Some("runs an unknown algorithm".to_owned()),
    };
    let ours = status.tdma.as_ref().map(|tdma| (tdma.slots, tdma.slot_ns));
    let tdma = match neighbor.tdma.map(|tdma| (tdma.slots, tdma.slot_ns)) {
        theirs if theirs == ours => None,
        Some((slots, nanos)) => {
            Some(format!("other [tdma]: {slots} × {}", Span::from_nanos(nanos)))
        }
        None => Some("no [tdma]".to_owned()),
    };
    let state = neighbor.state.filter(|&state| state != State::Synchronized);
    let flags = [
        (neighbor.faulty, "faulty clock"),
        (neighbor.hears_us == Some(false), "does not hear us"),
        (neighbor.answers == Some(false), "does not answer unicast"),
        (neighbor.timeline != status.timeline, "other timeline"),
        (status.reference == Some(neighbor.node), "reference"),
    ];
    let flags = flags.into_iter().filter(|flag| flag.0).map(|flag| flag.1.to_owned());
    algorithm
        .into_iter()
        .chain(tdma)
        .chain(flags)
        .chain(state.map(|state| state.to_string()))
        .collect()
}
