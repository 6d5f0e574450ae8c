//! `meshtimectl report` on a week of ten nodes, under a cap on its memory.

use std::io::{self, BufWriter, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use meshtime_daemons::verdict;
use meshtime_rig::programs;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use serde_json::Value;
use tempfile::TempDir;

const NODES: u64 = 10;
const CAP_BYTES: u64 = 200_000_000;

/// Ten times the samples may take this many times as long.
const TARGET_RATIO: f64 = 12.0;

/// Offsets are spread evenly below this.
const LARGEST_OFFSET_NS: u64 = 50_000;

#[derive(Clone, Copy, clap::Args)]
pub struct Options {
    /// The length of the longer trial. Its samples take some 7 MB of TMPDIR or /var/tmp an hour
    #[arg(long, default_value_t = 168, value_parser = clap::value_parser!(u64).range(1..=800))]
    hours: u64,
}

pub fn run(Options { hours }: Options) -> Result<bool> {
    let (tenth, whole) = (report(hours * 360)?, report(hours * 3_600)?);
    let peak_mb = getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() as f64 * 1024.0 / 1e6;
    let (samples, ratio) = (NODES * hours * 3_600, whole.div_duration_f64(tenth));
    Ok(verdict(
        ratio <= TARGET_RATIO,
        format!(
            "report: {samples} samples in {whole:.1?} of CPU and {peak_mb:.0} MB, under a cap of \
             {} MB; {ratio:.1} times as long as a tenth of them",
            CAP_BYTES / 1_000_000
        ),
    ))
}

/// The CPU time that the report on a trial takes.
fn report(seconds: u64) -> Result<Duration> {
    let (folder, before) = (TempDir::with_prefix("meshtime-")?, children_cpu()?);
    let mut command = Command::new("prlimit");
    command.arg(format!("--as={CAP_BYTES}")).arg(programs::meshtimectl());
    command.args(["report", "--json", "-"]).current_dir(&folder);
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = piped.spawn().context("cannot run prlimit; install util-linux")?;
    let written = write_records(child.stdin.take().expect("it is piped"), seconds);
    let output = child.wait_with_output()?;
    ensure!(output.status.success(), "the report ended with {}", output.status);
    written?;
    check(&serde_json::from_slice(&output.stdout)?, seconds)?;
    Ok(children_cpu()? - before)
}

fn children_cpu() -> Result<Duration> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok(Duration::from_micros((usage.user_time() + usage.system_time()).num_microseconds() as u64))
}

/// Nodes that all hear each other, with a sample a second. Every figure is noisy, as real ones are.
fn write_records(out: impl Write, seconds: u64) -> io::Result<()> {
    let (mut out, mut state) = (BufWriter::with_capacity(1 << 16, out), 1_u64);
    let mut below = |limit: u64| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) % limit
    };
    for (node, second) in (0..NODES).flat_map(|node| (0..seconds).map(move |at| (node, at))) {
        let raw = (1_000 + second) * 1_000_000_000 + below(1_000_000);
        let (time, bound) = (raw + second * node * 1_000 + below(2_000), 60_000 + below(30_000));
        let (utc, slope) = (time + 1_800_000_000_000_000_000, below(10_000));
        write!(
            out,
            r#"{{"meshtime_record":1,"node":"{node:08x}","name":"pi-{node}","network":"trial","algorithm":"chorus","boot":"5f1c9a20","monotonic_raw_ns":{raw},"system_ns":{utc},"daemon":{{"state":"synchronized","timeline":"ed3b3d3e","epoch":"e90c0001","steps":1,"network_ns":{time},"utc_ns":{utc},"error_bound_ns":{bound},"slope_ppm":{node}.{slope:04},"reference":"00000000","neighbors":["#
        )?;
        for (position, other) in (0..NODES).filter(|&other| other != node).enumerate() {
            let (offset, heard, loss, signal) =
                (below(LARGEST_OFFSET_NS), below(900), below(100), 50 + below(9));
            write!(
                out,
                r#"{}{{"node":"{other:08x}","name":"pi-{other}","state":"synchronized","timeline":"ed3b3d3e","offset_ns":{offset},"last_heard_ms":{heard},"loss":0.0{loss:02},"signal_dbm":-{signal}}}"#,
                if position == 0 { "" } else { "," }
            )?;
        }
        out.write_all(b"]}}\n")?;
    }
    out.flush()
}

/// A fast answer counts only if it is right.
fn check(summary: &Value, seconds: u64) -> Result<()> {
    let [nodes, links] =
        ["nodes", "links"].map(|list| summary[list].as_array().cloned().unwrap_or_default());
    ensure!(nodes.len() as u64 == NODES && links.len() as u64 == NODES * (NODES - 1), "{summary}");
    ensure!(nodes.iter().all(|node| node["samples"] == seconds), "{nodes:?}");
    for link in links {
        let share = link["offset"]["median_ns"].as_f64().map(|ns| ns / LARGEST_OFFSET_NS as f64);
        // Five standard deviations of such a median, and its rounding.
        let tolerance = 2.5 / (seconds as f64).sqrt() + 0.001;
        ensure!(share.is_some_and(|share| (share - 0.5).abs() < tolerance), "{link}");
    }
    Ok(())
}
