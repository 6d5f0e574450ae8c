//! Real daemons on loopback. One program holds all these tests, so that it is linked once.

mod agreement;
mod clones;
mod control;
mod field;
mod fleet;
mod hostile;
mod keys;
mod manual;
mod messages;
mod networks;
mod packaging;
mod releases;
mod reload;
mod restart;
mod slots;
mod stalls;
mod state;
mod steps;
mod supervision;
mod witness;

use std::io::{self, Write};

use anyhow::{Result, ensure};
use meshtime_protocol::control::Status;
use meshtime_protocol::link::DropCause;
use meshtime_rig::{Daemon, Node};

/// Says that the running test is skipped. The test runner would swallow `eprintln!`.
fn skip(why: &str) -> Result<()> {
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    Ok(writeln!(io::stderr(), "skipped {test}: {why}")?)
}

/// Waits until the daemon has accepted that many more frames.
fn wait_to_hear(daemon: &Daemon, frames: u64) -> Result<()> {
    let received = |status: &Status| status.links.iter().map(|link| link.received).sum::<u64>();
    let goal = received(&daemon.status()?) + frames;
    daemon.wait_for("frames to be accepted", |status| received(status) >= goal).map(drop)
}

/// The frames that were dropped for any of these causes, on the first link.
fn dropped(status: &Status, causes: &[DropCause]) -> u64 {
    causes.iter().map(|cause| status.links[0].dropped[cause.name()]).sum()
}

/// How often each daemon has stepped.
fn steps(daemons: &[Daemon]) -> Result<Vec<u64>> {
    daemons.iter().map(|daemon| Ok(daemon.status()?.steps)).collect()
}

/// What a daemon says as it refuses to start.
fn refusal_of(node: &Node) -> Result<String> {
    let output = node.command()?.output()?;
    ensure!(output.status.code() == Some(2), "{output:?}");
    Ok(String::from_utf8(output.stderr)?)
}
