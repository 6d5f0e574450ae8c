//! `meshtimectl cue`

use std::io::{self, IsTerminal};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use meshtime_protocol::Span;
use meshtime_protocol::control::{CueStatus, FleetCommand};
use meshtime_protocol::internal::cue::CueName;

use super::fleet::text::list;
use crate::output::{self, Table, or_dash};
use crate::{Exit, Globals};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Make every `at --cue NAME` in the network fire at one instant; exit 1 if a member is missing
///
/// A cue is a name and an instant, and cannot be taken back. This returns once every member has
/// acknowledged it, or else a second after the instant. Only root, the daemon's own user and the
/// group in `fleet.cue_group` may give one.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Up to 32 letters, digits, `-`, `_` and `.`
    name: CueName,
    /// How long from now it fires, from 100ms to 1h; a bare number is seconds
    #[arg(long = "in", value_name = "SPAN", default_value = "3s")]
    #[arg(value_parser = super::wait::seconds_or_span)]
    lead: Span,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let daemon = globals.daemon();
        let give = FleetCommand::Cue { name: self.name.to_string(), lead_ns: self.lead.as_nanos() };
        let mut cue: CueStatus = daemon.ask_later(give)?;
        if !globals.json && io::stderr().is_terminal() {
            output::note(&format!("The cue is given, and fires in {}.", self.lead));
        }
        while !cue.settled {
            thread::sleep(POLL_INTERVAL);
            cue = daemon.ask_later(FleetCommand::CueStatus { network_ns: cue.network_ns })?;
        }
        globals.show(&cue, describe)?;
        Ok(Exit::done_if(cue.missing.is_empty()))
    }
}

fn describe(cue: &CueStatus) -> Table {
    let mut table = Table::pairs();
    table.pair("cue", &cue.name);
    table.pair("instant", format!("{} s on timeline {}", cue.network_ns, cue.timeline));
    table.pair("acknowledged", format!("{}: {}", cue.acknowledged.len(), list(&cue.acknowledged)));
    let missing = Vec::from_iter(cue.missing.iter().map(ToString::to_string));
    let missing =
        (!missing.is_empty()).then(|| format!("{}: {}", missing.len(), missing.join(", ")));
    table.pair("missing", or_dash(missing));
    table
}
