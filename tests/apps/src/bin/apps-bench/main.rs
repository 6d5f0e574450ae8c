//! Measures what applications get from real daemons, and how fast captures and records are read. Build with
//! `cargo build --release --workspace` first.

mod analyze;
mod cost;
mod mark;
mod readers;
mod report;
mod retime;
mod wake;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

/// Measures the client libraries and meshtimectl. Exits with 1 if a target is missed.
#[derive(Parser)]
enum Benchmark {
    /// The cost of reading the time in Rust and in C, against clock_gettime (about 10 s)
    Cost,
    /// Readers in two processes, while the daemon steers, steps, is killed and restarts (about 40 s)
    Readers(readers::Options),
    /// How closely five nodes wake for the same instant (about 40 s)
    Wake,
    /// The time and memory of `meshtimectl analyze` on a 1 GB capture, against tshark's time
    Analyze(analyze::Options),
    /// The time and memory of `meshtimectl report` on a week of ten nodes (about 2 min)
    Report(report::Options),
    /// The time and memory of `meshtimectl retime` on a CSV file and on bags (2 GB of TMPDIR)
    Retime,
    /// One process of `readers`
    #[command(hide = true)]
    Reader {
        runtime_dir: PathBuf,
        #[command(flatten)]
        options: readers::Options,
    },
}

fn main() -> Result<ExitCode> {
    let met = match Benchmark::parse() {
        Benchmark::Cost => cost::run(),
        Benchmark::Readers(options) => readers::run(options),
        Benchmark::Wake => wake::run(),
        Benchmark::Analyze(options) => analyze::run(options),
        Benchmark::Report(options) => report::run(options),
        Benchmark::Retime => retime::run(),
        Benchmark::Reader { runtime_dir, options } => readers::read(&runtime_dir, options),
    };
    Ok(ExitCode::from(u8::from(!met?)))
}
