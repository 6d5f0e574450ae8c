//! Measures real daemons on loopback.

mod clients;
mod flood;
mod slots;
mod soak;
mod stall;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use meshtime_daemons::{Network, verdict, wait_for_agreement};
use meshtime_protocol::{AlgorithmKind, Span};
use meshtime_rig::{Daemon, Series, programs, sleep};

/// The true error that counts as synchronized.
const TARGET: Span = Span::from_micros(100);

/// How long daemons are given to settle.
const SETTLING: Span = Span::from_secs(15);

/// Measures real daemons on loopback. Exits with 1 if a target is missed.
///
/// Build first: cargo build --release --workspace
#[derive(Parser)]
enum Benchmark {
    /// The true error of five daemons, from 15 s after the last has started (50 s each)
    Converge {
        /// The algorithms to run
        #[arg(default_values_t = [AlgorithmKind::default()])]
        algorithms: Vec<AlgorithmKind>,
    },
    /// The processor time, memory and file size of a settled daemon (80 s)
    Cost,
    /// Three daemons under 50,000 junk frames a second, and 100,000 invented senders (2 min)
    Flood,
    /// How late beacons leave, with and without 1,000 stalled clients (20 s)
    Clients,
    /// Three daemons whose log is stalled for a minute (80 s)
    Stall,
    /// Whether fifteen daemons align slots of 20 ms within 2%, and take distinct ones (1 min)
    Slots {
        /// The algorithm to run
        #[arg(default_value_t = AlgorithmKind::Grasshopper)]
        algorithm: AlgorithmKind,
    },
    /// Memory and descriptors over a long run with restarts, reloads, junk and clients
    Soak {
        /// How long it runs
        #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u64).range(3..))]
        minutes: u64,
    },
    /// The true error between this build and another, such as one for ARM or an older one (40 s)
    Mixed {
        /// The other daemon, after any emulator that runs it
        #[arg(required = true)]
        program: Vec<PathBuf>,
    },
}

fn main() -> Result<ExitCode> {
    let verdicts = match Benchmark::parse() {
        Benchmark::Converge { algorithms } => algorithms.into_iter().map(converge).collect(),
        Benchmark::Cost => cost(),
        Benchmark::Flood => flood::run(),
        Benchmark::Clients => clients::run(),
        Benchmark::Stall => stall::run(),
        Benchmark::Slots { algorithm } => slots::run(algorithm),
        Benchmark::Soak { minutes } => soak::run(minutes),
        Benchmark::Mixed { program } => mixed(&program),
    }?;
    Ok(ExitCode::from(u8::from(verdicts.contains(&false))))
}

fn converge(algorithm: AlgorithmKind) -> Result<bool> {
    let network = Network::keyed()?;
    let start = |index: usize| {
        sleep(Span::from_secs(2));
        let node = network.node(index).oscillator(index).unset("listen_for");
        node.set("algorithm", algorithm.name()).start()
    };
    let daemons = (0..5).map(start).collect::<Result<Vec<_>>>()?;
    sleep(SETTLING);
    let errors = Series::record(&daemons, Span::from_secs(25))?.largest();
    Ok(verdict(errors.p95() <= TARGET, format!("{algorithm}, five daemons: {errors}")))
}

fn cost() -> Result<Vec<bool>> {
    let network = Network::keyed()?;
    let daemons = settled::<5>(&network)?;
    let usage = || daemons.iter().map(Daemon::usage).collect::<Result<Vec<_>>>();
    let before = usage()?;
    sleep(Span::from_secs(60));
    let after = usage()?;
    let shares = after.iter().zip(&before).map(|(after, before)| after.cpu_percent_since(before));
    let percent = shares.fold(0.0, f64::max);
    let resident = after.iter().map(|usage| usage.resident_kib).max().unwrap_or_default();
    let private = after.iter().map(|usage| usage.private_kib).max().unwrap_or_default();
    let size = programs::meshtimed().metadata()?.len();
    Ok(vec![
        verdict(percent <= 0.2, format!("the busiest of five daemons: {percent:.3}% of a core")),
        verdict(resident <= 5 * 1024, format!("{resident} KiB resident, {private} KiB private")),
        verdict(size <= 3_000_000, format!("meshtimed is {size} bytes")),
    ])
}

/// Each side leads once, with a time that is past what 32 bits of seconds can count.
fn mixed(program: &[PathBuf]) -> Result<Vec<bool>> {
    let run = |other_leads: bool| {
        let network = Network::keyed()?;
        let founder = network.founder().start_at(Span::from_secs(1 << 31));
        let joiner = network.node("joiner").oscillator(1);
        let (role, daemons) = if other_leads {
            ("leads", [founder.run_as(program).start()?, joiner.start()?])
        } else {
            ("joins", [founder.start()?, joiner.run_as(program).start()?])
        };
        wait_for_agreement(&daemons)?;
        sleep(Span::from_secs(10));
        let errors = Series::record(&daemons, Span::from_secs(10))?.largest();
        Ok(verdict(errors.p95() <= TARGET, format!("the other build {role}: {errors}")))
    };
    [true, false].into_iter().map(run).collect()
}

fn settled<const N: usize>(network: &Network) -> Result<[Daemon; N]> {
    network.agreed().inspect(|_| sleep(SETTLING))
}
