//! `meshtimectl verify`

mod findings;
mod text;

use std::collections::BTreeMap;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use meshtime_protocol::control::{FullStatus, Verdict, WitnessStatus};
use meshtime_protocol::{NodeId, Span};

use super::wait::seconds_or_span;
use crate::daemon::Daemon;
use crate::{Exit, Globals, output};
use findings::Findings;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// A measurement that is older than this says nothing of the present.
const OLDEST_MS: u64 = 5_000;

/// The measurements of each neighbor, oldest first.
type Measurements = BTreeMap<NodeId, Vec<WitnessStatus>>;

/// Measure the true error over a cable; exit 1 if a bound is broken
///
/// Join two or more nodes by Ethernet, and give each a second link there with `witness = true`. No
/// time passes over that link. Without a neighbor on it, or with too much noise, there is no
/// verdict, and the exit code is 2.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Say what to add to each node's `latency`; exit 0 if that can be told
    #[arg(long)]
    calibrate: bool,
    /// Measure for this long; a bare number is seconds
    #[arg(long, value_name = "SPAN", default_value = "10s", value_parser = seconds_or_span)]
    duration: Span,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let (status, measurements) = measure(&globals.daemon(), self.duration)?;
        let findings = Findings::of(&status, &measurements, self.calibrate);
        if globals.json || !findings.neighbors.is_empty() {
            globals.show(&findings, |findings| text::describe(findings, status.node))?;
        }
        Ok(match (&findings.problem, findings.verdict) {
            (Some(problem), _) => {
                output::note(&format!("meshtimectl: no verdict: {problem}"));
                Exit::BadInput
            }
            (None, verdict) => Exit::done_if(self.calibrate || verdict == Some(Verdict::Held)),
        })
    }
}

/// Collects what the daemon measures for so long, and gives its last status too.
fn measure(daemon: &Daemon, duration: Span) -> Result<(FullStatus, Measurements)> {
    let (began, mut measurements) = (Instant::now(), Measurements::new());
    loop {
        let status = daemon.full_status()?;
        for seen in status.witnessed.iter().filter(|seen| seen.age_ms <= OLDEST_MS) {
            let (series, mut seen) = (measurements.entry(seen.node).or_default(), seen.clone());
            // The daemon repeats a measurement until it has the next, and only its age differs.
            seen.age_ms = 0;
            if series.iter().rfind(|earlier| earlier.link == seen.link) != Some(&seen) {
                series.push(seen);
            }
        }
        let left = duration.to_duration().saturating_sub(began.elapsed());
        if left.is_zero() || !status.links.iter().any(|link| link.witness) {
            return Ok((status, measurements));
        }
        thread::sleep(POLL_INTERVAL.min(left));
    }
}
