//! `meshtimectl record`

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use meshtime_protocol::Span;
use serde_json::json;

use crate::output::count;
use crate::record::{Sampler, Writer};
use crate::{Exit, Globals};

/// Log this node's state and neighbors, for `report`
///
/// It runs until it is interrupted, and carries on while the daemon is away. Each sample is one
/// line, so a pulled plug costs only the last second.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The record; one that exists is appended to
    file: PathBuf,
    /// The time between samples
    #[arg(long, value_name = "SPAN", default_value = "1s", value_parser = interval)]
    interval: Span,
    /// Stop after this long
    #[arg(long, value_name = "SPAN")]
    duration: Option<Span>,
    /// What the report calls this node [default: the daemon's `name`]
    #[arg(long)]
    name: Option<String>,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let file = self.file.display().to_string();
        let failure = || format!("cannot record to {file}");
        let sampler = Sampler::new(&globals.runtime_dir, self.interval, self.name)?;
        let mut writer = Writer::open(&self.file).with_context(failure)?;
        let mut samples = 0_u64;
        sampler.run(self.duration, |sample| {
            samples += 1;
            writer.append(sample).with_context(failure)
        })?;
        writer.sync().with_context(failure)?;
        globals.show(&json!({ "file": file, "samples": samples }), |_| {
            format!("Added {} to {file}.", count(samples, "sample"))
        })?;
        Ok(Exit::Done)
    }
}

/// Reads a time between samples.
pub fn interval(text: &str) -> Result<Span> {
    let interval = text.parse()?;
    ensure!(interval >= Span::from_millis(10), "the shortest interval is 10ms");
    Ok(interval)
}
