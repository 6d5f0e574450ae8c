//! The command line.

mod compare;
mod memory;
mod progress;
mod run;
mod soak;

use std::fmt::Display;
use std::io::{Write, stdout};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use clap::{Args, Parser};
use meshtime_sim::Site;
use meshtime_sim::model::{Latency, Trace};
use meshtime_sim::scenario::{built_in, catalog};

/// Runs meshtime's algorithms on simulated radio networks
#[derive(Parser)]
#[command(name = "meshtime-sim", version)]
pub enum Command {
    /// List the built-in scenarios
    List,
    /// Print a built-in scenario, as a start for your own
    Show {
        /// Its name
        name: String,
    },
    /// Simulate a scenario
    Run(Box<run::Options>),
    /// Print the host latency that `run --trace` would take from a trace
    Fit {
        /// A CSV file of receive stamps
        trace: PathBuf,
    },
    /// Make the manual's tables; exit 1 if a figure misses its limit
    Compare(compare::Options),
    /// Judge a scenario over many seeds, or random networks and faults; exit 1 if any run fails
    Soak(soak::Options),
}

impl Command {
    pub fn execute(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::List => {
                for (name, _) in catalog() {
                    writeln!(stdout(), "{name:<16}{}", Site::load(name, &[])?.scenario().about)?;
                }
            }
            Self::Show { name } => {
                let (_, text) = built_in(&name).with_context(|| {
                    format!("no scenario is called {name:?}\nhint: `meshtime-sim list` names them")
                })?;
                write!(stdout(), "{text}")?;
            }
            Self::Run(options) => options.execute()?,
            Self::Fit { trace } => {
                let latency = fit(&trace)?;
                for percent in [2, 5, 25, 50, 75, 98, 100] {
                    let limit = latency.quantile(f64::from(percent) / 100.0);
                    writeln!(stdout(), "{percent:>3}% of frames within {limit} of the floor")?;
                }
            }
            Self::Compare(options) => return options.execute(),
            Self::Soak(options) => return options.execute(),
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// The latency in the trace at `path`.
fn fit(path: &Path) -> anyhow::Result<Latency> {
    let trace = Trace::load(path)?;
    if let Some(warning) = trace.warning() {
        warn(format_args!("{path:?}: {warning}"));
    }
    Ok(Latency::fit(&trace))
}

fn warn(warning: impl Display) {
    eprintln!("meshtime-sim: warning: {warning}");
}

#[derive(Args)]
struct Jobs {
    /// Runs at a time [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
}

impl Jobs {
    fn threads(&self) -> NonZeroUsize {
        self.jobs.or(std::thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN)
    }
}
