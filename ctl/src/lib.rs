//! The command that queries meshtimed, checks radios, and reads records and captures.
//!
//! It is a library so that man pages and completions can be made from [`Cli`], and so that its
//! parsers can be fuzzed. Applications that want the time use `meshtime-client`.

// A build without some commands leaves unused a few helpers that they share with the others.
#![cfg_attr(
    not(all(feature = "analysis", feature = "pulse", feature = "watch")),
    allow(dead_code, unused_imports)
)]

#[cfg(feature = "analysis")]
pub mod analysis;
#[cfg(feature = "analysis")]
pub mod capture;
mod commands;
mod daemon;
mod exit;
#[cfg(feature = "analysis")]
mod input;
mod metrics;
mod output;
mod ptp;
#[cfg(feature = "pulse")]
mod pulse;
pub mod record;
#[cfg(feature = "analysis")]
pub mod report;
#[cfg(feature = "analysis")]
mod retime;
mod stop;

use std::path::PathBuf;

use clap::{CommandFactory, Parser};
use meshtime_protocol::control::DEFAULT_RUNTIME_DIR;

pub use exit::Exit;

const EXIT_CODES: &str = "\
Exit codes:
  0  done
  1  the condition does not hold
  2  wrong usage, settings or input
  3  no daemon answers";

/// Queries meshtimed, checks radios, and reads records and captures
#[derive(Debug, Parser)]
#[command(name = "meshtimectl", version, after_help = EXIT_CODES)]
pub struct Cli {
    #[command(flatten)]
    globals: Globals,
    #[command(subcommand)]
    command: commands::Command,
}

/// The options that every command takes.
#[derive(Debug, clap::Args)]
struct Globals {
    /// The daemon's runtime folder
    #[arg(long, global = true, value_name = "DIR", default_value = DEFAULT_RUNTIME_DIR)]
    #[arg(display_order = 100)]
    runtime_dir: PathBuf,
    /// Print JSON, for scripts
    #[arg(long, global = true, display_order = 100)]
    json: bool,
}

impl Cli {
    /// Every command and option, for man pages and completions.
    pub fn definition() -> clap::Command {
        Self::command()
    }

    /// Runs the command, and tells the user of any failure.
    pub fn run(self) -> Exit {
        self.command.run(&self.globals).unwrap_or_else(|error| Exit::report(&error))
    }
}

impl Globals {
    fn daemon(&self) -> daemon::Daemon {
        daemon::Daemon::at(&self.runtime_dir)
    }

    /// Prints `value` if JSON was asked for, and otherwise its `text`.
    fn show<T: serde::Serialize, D: std::fmt::Display>(
        &self,
        value: &T,
        text: impl FnOnce(&T) -> D,
    ) -> anyhow::Result<()> {
        if self.json { output::json(value) } else { output::print(text(value)) }
    }
}
