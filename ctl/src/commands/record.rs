//! `meshtimectl record`

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use meshtime_protocol::Span;
use serde_json::json;

use crate::output::count;
use crate::record::{RotatingLog, Sampler, Writer, if_it_answers};
use crate::{Exit, Globals};

/// How often a rotating log looks for a daemon that has not answered yet.
const RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// Log this node's clocks, state and neighbors, for `retime` and `report`
///
/// It runs until it is interrupted, and carries on while the daemon is away. Each sample is one
/// line, so a pulled plug costs only the last second, or with --rotate the last 30.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The record; one that exists is appended to. With --rotate, a folder
    file: PathBuf,
    /// The time between samples
    #[arg(long, value_name = "SPAN", default_value = "1s", value_parser = interval)]
    interval: Span,
    /// Stop after this long
    #[arg(long, value_name = "SPAN")]
    duration: Option<Span>,
    /// What the record calls this node [default: the daemon's `name`]
    #[arg(long)]
    name: Option<String>,
    /// Keep a compact log of the clocks alone, with a packed file for each day
    #[arg(long)]
    rotate: bool,
    /// With --rotate, remove the oldest files when the log would take more megabytes than this
    #[arg(long, value_name = "MB", default_value = "200", requires = "rotate")]
    keep_mb: NonZeroU32,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let file = self.file.display().to_string();
        let failure = || format!("cannot record to {file}");
        let sampler = || Sampler::new(&globals.runtime_dir, self.interval, self.name.clone());
        let mut samples = 0_u64;
        if self.rotate {
            let most_bytes = u64::from(self.keep_mb.get()) * 1_000_000;
            let mut log = RotatingLog::open(&self.file, most_bytes).with_context(failure)?;
            once_it_answers(sampler, self.duration)?.clocks_only().run(
                self.duration,
                |sample| {
                    samples += 1;
                    log.append(sample).with_context(failure)
                },
            )?;
            log.sync().with_context(failure)?;
        } else {
            let sampler = sampler()?;
            let mut writer = Writer::open(&self.file).with_context(failure)?;
            sampler.run(self.duration, |sample| {
                samples += 1;
                writer.append(sample).with_context(failure)
            })?;
            writer.sync().with_context(failure)?;
        }
        globals.show(&json!({ "file": file, "samples": samples }), |_| {
            format!("Added {} to {file}.", count(samples, "sample"))
        })?;
        Ok(Exit::Done)
    }
}

/// Waits for the daemon, for at most `limit`. At boot, the log may be started before it.
fn once_it_answers(sampler: impl Fn() -> Result<Sampler>, limit: Option<Span>) -> Result<Sampler> {
    let start = Instant::now();
    while limit.is_none_or(|limit| start.elapsed() < limit.to_duration()) {
        if let Some(sampler) = if_it_answers(sampler())? {
            return Ok(sampler);
        }
        thread::sleep(RETRY_INTERVAL);
    }
    sampler()
}

/// Reads a time between samples.
pub fn interval(text: &str) -> Result<Span> {
    let interval = text.parse()?;
    ensure!(interval >= Span::from_millis(10), "the shortest interval is 10ms");
    Ok(interval)
}
