//! `meshtimectl watch`

mod live;

use std::io::{self, IsTerminal};

use anyhow::{Result, ensure};
use meshtime_protocol::Span;

use crate::record::Sampler;
use crate::{Exit, Globals, output};

/// Show state, error history, slots, and neighbors or the fleet, live
///
/// With --json it prints the lines of a record instead, until it is interrupted.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The time between updates
    #[arg(long, value_name = "SPAN", default_value = "1s", value_parser = super::record::interval)]
    interval: Span,
    /// Start with the whole fleet in the place of the neighbors; the key f changes between them
    #[arg(long, conflicts_with = "json")]
    fleet: bool,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        if globals.json {
            let sampler = Sampler::new(&globals.runtime_dir, self.interval, None)?;
            sampler.run(None, |sample| output::stream(&output::json_line(sample)?))?;
        } else {
            let daemon = globals.daemon();
            let status = daemon.full_status()?;
            ensure!(io::stdout().is_terminal(), "watch needs a terminal\nhint: scripts add --json");
            live::run(&daemon, status, self.interval, self.fleet)?;
        }
        Ok(Exit::Done)
    }
}
