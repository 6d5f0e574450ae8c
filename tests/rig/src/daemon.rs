//! A running daemon.

use std::fs;
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::process::{Command, Output};

use anyhow::{Context, Result, bail, ensure};
use meshtime_client::{Clock, Stamp};
use meshtime_protocol::control::{
    self, NeighborStatus, Reply, Request, SOCKET_NAME, Status, TimeReading,
};
use meshtime_protocol::{LocalTime, Span, State};
use serde::de::DeserializeOwned;

use crate::{Node, Point, Probe, Process, Usage, wait_for};

/// Far longer than a daemon needs for anything, even on a crowded machine.
pub const PATIENCE: Span = Span::from_secs(60);

/// A `meshtimed` process. It is killed when this is dropped.
#[derive(Debug)]
pub struct Daemon {
    /// For signals, its log and its id.
    pub process: Process,
    /// What it was started with.
    pub node: Node,
    clock: Clock,
}

impl Node {
    /// Starts the daemon, and waits until it answers.
    pub fn start(self) -> Result<Daemon> {
        let process = launch(&self)?;
        Ok(Daemon { process, clock: Clock::open_in(self.runtime_dir())?, node: self })
    }
}

impl Daemon {
    /// Kills it if it still runs, and starts it again with [`Daemon::node`].
    pub fn restart(&mut self) -> Result<()> {
        self.process.stop(nix::sys::signal::SIGKILL)?;
        self.process = launch(&self.node)?;
        Ok(())
    }

    /// Stops it and removes its runtime folder, as a shutdown of the host does.
    pub fn shut_down(mut self) -> Result<Node> {
        let status = self.process.stop(nix::sys::signal::SIGTERM)?;
        ensure!(status.success(), "daemon {} ended with {status}", self.name());
        fs::remove_dir_all(self.node.runtime_dir())?;
        Ok(self.node)
    }

    /// Writes [`Daemon::node`] as its settings, and has it read them and its keys again.
    pub fn reload(&self) -> Result<Status> {
        self.node.write()?;
        self.ask(control::Command::Reload)
    }

    /// Its clock page, as applications see it.
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// What `meshtimectl status` shows.
    pub fn status(&self) -> Result<Status> {
        self.ask(control::Command::Status)
    }

    /// What `meshtimectl neighbors` shows.
    pub fn neighbors(&self) -> Result<Vec<NeighborStatus>> {
        self.ask(control::Command::Neighbors)
    }

    /// What `meshtimectl time` shows.
    pub fn time(&self) -> Result<TimeReading> {
        self.ask(control::Command::Time)
    }

    /// Waits for a status that meets `condition`. `what` completes "gave up waiting for".
    pub fn wait_for(&self, what: &str, condition: impl Fn(&Status) -> bool) -> Result<Status> {
        let mut last = self.status()?;
        let waited = wait_for(what, PATIENCE, || {
            last = self.status()?;
            Ok(condition(&last))
        });
        waited
            .with_context(|| format!("{} is at {last:?}\n{}", self.name(), self.process.log()))?;
        Ok(last)
    }

    /// Waits until its log holds `text`, and gives the log. A thread of its own writes that, so a
    /// line can come after the status that shows the same.
    pub fn wait_for_log(&self, text: &str) -> Result<String> {
        let waited = wait_for(text, PATIENCE, || Ok(self.process.log().contains(text)));
        waited.with_context(|| format!("{} wrote:\n{}", self.name(), self.process.log()))?;
        Ok(self.process.log())
    }

    /// Waits until it is in that state.
    pub fn wait_for_state(&self, state: State) -> Result<Status> {
        self.wait_for(state.name(), |status| status.state == state)
    }

    /// What it costs.
    pub fn usage(&self) -> Result<Usage> {
        Usage::of(self.process.pid())
    }

    /// Its answer to any command.
    pub fn ask<T: DeserializeOwned>(&self, command: control::Command) -> Result<T> {
        ask(&self.node, command)
    }

    /// `meshtimectl`, pointed at it.
    pub fn ctl(&self) -> Command {
        let mut command = Command::new(self.node.ctl());
        command.arg("--runtime-dir").arg(self.node.runtime_dir());
        command
    }

    /// Runs `meshtimectl` with these words and `--json`, and returns its exit code and its answer.
    pub fn ctl_json(&self, words: &[&str]) -> Result<(i32, serde_json::Value)> {
        let Output { status, stdout, stderr } = self.ctl().args(words).arg("--json").output()?;
        let failure =
            || format!("{words:?} ended with {status}: {}", String::from_utf8_lossy(&stderr));
        let answer = serde_json::from_slice(&stdout).with_context(failure)?;
        Ok((status.code().with_context(failure)?, answer))
    }
}

impl Probe for Daemon {
    fn name(&self) -> &str {
        self.node.name()
    }

    fn read(&self, raw: LocalTime) -> Result<Point> {
        self.clock.read(raw)
    }
}

impl Probe for Clock {
    fn name(&self) -> &str {
        "page"
    }

    fn read(&self, raw: LocalTime) -> Result<Point> {
        Ok(self.time_of(Stamp::Raw, raw.since_origin())?.into())
    }
}

/// Waits until all are `synchronized` on one timeline, and returns how long that took.
pub fn wait_until_synchronized<'a>(daemons: impl IntoIterator<Item = &'a Daemon>) -> Result<Span> {
    let daemons: Vec<_> = daemons.into_iter().collect();
    wait_for("all daemons to be synchronized", PATIENCE, || {
        let mut timeline = None;
        for daemon in &daemons {
            let (name, status) = (daemon.name(), daemon.status()?);
            if status.state != State::Synchronized {
                bail!(
                    "{name} is {:?} ({:?}), on {:?}",
                    status.state,
                    status.isolation,
                    status.links
                );
            }
            if *timeline.get_or_insert(status.timeline) != status.timeline {
                bail!("{name} is on a timeline of its own");
            }
        }
        Ok(true)
    })
}

fn launch(node: &Node) -> Result<Process> {
    let mut process = Process::spawn(&mut node.command()?, &node.folder().join("log"))?;
    let waited = wait_for("the daemon to answer", PATIENCE, || {
        Ok(process.ended()?.is_some() || ask::<Status>(node, control::Command::Status).is_ok())
    });
    if let Some(status) = process.ended()? {
        bail!("daemon {} ended with {status}:\n{}", node.name(), process.log());
    }
    waited.with_context(|| format!("daemon {} wrote:\n{}", node.name(), process.log()))?;
    Ok(process)
}

fn ask<T: DeserializeOwned>(node: &Node, command: control::Command) -> Result<T> {
    let exchange = || -> Result<T> {
        let mut socket = UnixStream::connect(node.runtime_dir().join(SOCKET_NAME))?;
        socket.set_read_timeout(Some(PATIENCE.to_duration()))?;
        socket.write_all((serde_json::to_string(&Request::from(command))? + "\n").as_bytes())?;
        let reply: Reply<T> = serde_json::from_reader(std::io::BufReader::new(socket))?;
        Ok(reply.into_result()?)
    };
    exchange().with_context(|| format!("cannot ask daemon {}", node.name()))
}
