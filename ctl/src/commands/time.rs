//! `meshtimectl time`

use anyhow::Result;
use meshtime_protocol::control::FullTime;

use super::status::error_bound;
use crate::output::{Table, date, or_dash};
use crate::{Exit, Globals};

/// Print the network time; exit 1 if there is none yet
#[derive(Debug, clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let reading = globals.daemon().full_time()?;
        globals.show(&reading, describe)?;
        Ok(Exit::done_if(reading.network_ns.is_some()))
    }
}

fn describe(reading: &FullTime) -> Table {
    let mut table = Table::pairs();
    let time = reading.network_ns.map_or("none yet".to_owned(), |time| format!("{time} s"));
    table.pair("network time", time);
    table.pair("error bound", error_bound(reading.state, reading.error_bound_ns));
    table.pair("UTC", or_dash(reading.utc_ns.and_then(date).map(humantime::format_rfc3339_micros)));
    table.pair("state", reading.state);
    table.pair("timeline", reading.timeline);
    if let Some(epoch) = reading.epoch {
        table.pair("epoch", epoch);
    }
    table
}
