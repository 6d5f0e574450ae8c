//! The radio lab: real daemons over the Linux kernel's virtual radios, in a QEMU guest.
//!
//! This program is both ends. On the host it prepares and starts one guest for each [`Job`]; in the
//! guest it runs that job. docs/lab.md is the manual.

mod air;
mod bench;
mod extra;
mod guest;
mod host;
mod job;
mod namespace;
mod network;
mod options;
mod tests;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

use crate::guest::Lab;
use crate::host::{Plan, Series};
use crate::job::Job;
use crate::options::Options;

/// Runs meshtime over the Linux kernel's virtual radios
#[derive(Debug, Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Runs the radio tests on each kernel
    Test {
        #[command(flatten)]
        choice: Choice,
        #[command(flatten)]
        options: Options,
    },
    /// Measures real daemons beside chronyd and ptp4l: in lab time on the newer kernel, and
    /// then the `host_` parts on this machine's clocks, which need root and a quiet machine
    Bench {
        #[command(flatten)]
        choice: Choice,
        #[command(flatten)]
        options: Options,
    },
    /// Boots Debian with systemd in a guest, and tries the package there
    Package {
        /// The amd64 package that systemd/debian/build.sh makes
        file: PathBuf,
        /// Only the trials whose names contain one of these
        names: Vec<String>,
        /// The kernel to boot
        #[arg(long, default_value = "6.1")]
        kernel: Series,
    },
    /// Runs a shell script in a guest, as root
    Script {
        /// The script. `insmod /modules/mac80211_hwsim.ko radios=2` gives it radios
        file: PathBuf,
        /// The kernel to boot
        #[arg(long, default_value = "6.12")]
        kernel: Series,
    },
    /// Runs one job here: this is what a guest is told to do
    #[command(hide = true)]
    Inside {
        job: String,
        #[command(flatten)]
        options: Options,
    },
}

#[derive(Debug, clap::Args)]
struct Choice {
    /// Only those whose names contain one of these
    names: Vec<String>,
    /// Only on this kernel
    #[arg(long)]
    kernel: Option<Series>,
    /// How many guests run at once [default: one for each core]
    #[arg(long, short)]
    jobs: Option<std::num::NonZeroUsize>,
    /// Prints the names, and runs nothing
    #[arg(long)]
    list: bool,
}

fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

/// Returns whether all passed.
fn run(command: Command) -> Result<bool> {
    match command {
        Command::Test { choice, options } => choice.run(tests::ALL, &Series::ALL, options),
        Command::Bench { choice, options } => choice.run(bench::ALL, &[Series::Linux6_12], options),
        Command::Package { file, names, kernel } => {
            host::run_on_debian(&named(tests::PACKAGE, &names)?, &file, kernel)
        }
        Command::Script { file, kernel } => host::run_script(&file, kernel),
        Command::Inside { job, options } => {
            let mut jobs = all(tests::ALL).chain(all(bench::ALL)).chain(all(tests::PACKAGE));
            let job = jobs.find(|it| it.name == job).context("there is no such job")?;
            let lab = if job.runs_on_host(&options) {
                Lab::on_host(options)
            } else {
                Lab::in_guest(options)
            };
            (job.run)(&lab?).map(|()| true)
        }
    }
}

fn all(lists: &'static [&[Job]]) -> impl Iterator<Item = &'static Job> {
    lists.iter().copied().flatten()
}

/// The jobs whose names contain one of `names`, or all if there are none.
fn named(lists: &'static [&[Job]], names: &[String]) -> Result<Vec<&'static Job>> {
    let wanted = |job: &&Job| names.is_empty() || names.iter().any(|name| job.name.contains(name));
    let jobs: Vec<_> = all(lists).filter(wanted).collect();
    let known: Vec<_> = all(lists).map(|job| job.name).collect();
    anyhow::ensure!(
        !jobs.is_empty(),
        "no name contains that\nhint: there are {}",
        known.join(", ")
    );
    Ok(jobs)
}

impl Choice {
    fn run(self, lists: &'static [&[Job]], kernels: &[Series], options: Options) -> Result<bool> {
        let jobs = named(lists, &self.names)?;
        if self.list {
            jobs.iter().for_each(|job| println!("{}", job.name));
            return Ok(true);
        }
        let kernels = self.kernel.map_or(kernels.to_vec(), |kernel| vec![kernel]);
        let guests = self.jobs.map_or_else(std::thread::available_parallelism, Ok)?;
        Plan { jobs, kernels, guests, options }.run()
    }
}
