//! chronyd as a contender.
//!
//! With `-x` it leaves the system clock alone, and serves that clock plus a correction. All test
//! hosts share the one system clock, so the difference between two corrections is the true error.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use meshtime_protocol::{LocalTime, NetworkTime};
use meshtime_rig::{Point, Probe, Process, Span, wait_for};
use tempfile::TempDir;

use super::contender::Contender;
use super::dialogue::Dialogue;
use super::peer_command;
use crate::guest::Lab;
use crate::network::{Host, Network};

/// The options of each `server` line. These are the best of some thirty that were tried, at up to
/// 16 polls a second. Their long filters suit the lab, whose oscillators do not wander.
pub type Tuning = &'static str;

/// For a source that is polled through much jitter.
pub const FOR_JITTER: Tuning = "source minpoll -3 maxpoll -3 xleave filter 60 minsamples 16";

/// For a path with queues that other traffic fills.
pub const FOR_LOAD: Tuning =
    "source minpoll -3 maxpoll -3 xleave maxdelayquant 0.3 filter 30 minsamples 32";

/// For a line in which each host polls the one before it.
pub const FOR_LINES: Tuning = "minpoll -3 maxpoll -3 xleave filter 15 minsamples 64";

/// For stations that save power, which a poll every 62 ms keeps awake.
pub const FOR_DOZING: Tuning = "minpoll -4 maxpoll -4 xleave filter 30 minsamples 16 maxdelay 0.01";

/// For quiet links, and wherever it has to react soon.
pub const PROMPT: Tuning = "minpoll -3 maxpoll -3 xleave filter 5 minsamples 32";

/// Between two readings. Each costs an emulated machine much, and its error changes slowly.
pub const INTERVAL: Span = Span::from_millis(970);

/// A running chronyd.
#[derive(Debug)]
pub struct Chronyd {
    pub process: Process,
    name: String,
    address: String,
    servers: usize,
    chronyc: Dialogue,
    _sockets: TempDir,
}

impl Chronyd {
    /// On every host: the first is the source, and the others poll it, or in a line the one before,
    /// unless the options begin with `source`.
    pub fn tree(lab: &Lab, network: &Network, options: &str) -> Result<Vec<Self>> {
        let (options, to_source) =
            options.strip_prefix("source ").map_or((options, false), |rest| (rest, true));
        let upstream = |index: usize| {
            index
                .checked_sub(1)
                .map(|before| if network.is_line && !to_source { before } else { 0 })
        };
        let start = |(index, host)| match upstream(index) {
            Some(server) => Self::start(lab, index, host, &[&network.hosts[server]], options, ""),
            None => Self::start(lab, index, host, &[], options, "local stratum 1"),
        };
        network.hosts.iter().enumerate().map(start).collect()
    }

    /// On every host, in orphan mode: all poll each other, and follow the lowest address.
    pub fn orphans(lab: &Lab, network: &Network, options: &str) -> Result<Vec<Self>> {
        // With the default distance of 1 s, it would coast for days before it chose anew.
        const ORPHAN: &str = "local stratum 8 orphan distance 0";
        let start = |(index, host): (usize, &Host)| {
            let others: Vec<_> =
                network.hosts.iter().filter(|it| it.address != host.address).collect();
            Self::start(lab, index, host, &others, options, ORPHAN)
        };
        network.hosts.iter().enumerate().map(start).collect()
    }

    fn start(
        lab: &Lab,
        index: usize,
        host: &Host,
        servers: &[&Host],
        options: &str,
        local: &str,
    ) -> Result<Self> {
        // chronyd wants its socket in a folder that others cannot enter.
        let sockets = TempDir::with_prefix("chrony-")?;
        let socket = sockets.path().join("private/chronyd.sock");
        let mut lines: Vec<_> =
            servers.iter().map(|it| format!("server {} {options}", it.address)).collect();
        lines.push(format!("{local}\nallow all\nuser root\ncmdport 0\ndscp 48"));
        lines.push(format!("pidfile {}", sockets.path().join("pid").display()));
        lines.push(format!("bindcmdaddress {}\n", socket.display()));
        let name = format!("chronyd{index}");
        let settings = lab.out(&format!("{name}.conf"));
        fs::write(&settings, lines.join("\n"))?;

        let mut chronyd = peer_command(&host.namespace, "chronyd");
        chronyd.args(["-x", "-d", "-4", "-f"]).arg(&settings);
        let process = Process::spawn(&mut chronyd, &settings.with_extension("log"))?;
        wait_for("chronyd", Span::from_secs(30), || Ok(socket.exists())).context(process.log())?;
        let chronyc = Dialogue::start(Command::new("chronyc").args(["-c", "-h"]).arg(socket))?;
        let (address, servers) = (host.address.clone(), servers.len());
        Ok(Self { process, name, address, servers, chronyc, _sockets: sockets })
    }
}

/// The user's options if there are any, and otherwise `ours`.
pub fn tunings(lab: &Lab, ours: Tuning) -> Vec<&str> {
    match &lab.options.chrony[..] {
        [] => vec![ours],
        theirs => theirs.iter().map(String::as_str).collect(),
    }
}

impl Probe for Chronyd {
    fn name(&self) -> &str {
        &self.name
    }

    fn read(&self, raw: LocalTime) -> Result<Point> {
        self.chronyc.ask("tracking")?;
        let line = self.chronyc.next_line()?;
        ensure!(!line.ends_with("Not synchronised"), "it has no source: {line}");
        let correction = line.split(',').nth(4).with_context(|| format!("chronyc says {line}"))?;
        let time =
            NetworkTime::ZERO + raw.since_origin() + Span::from_secs_f64(correction.parse()?);
        Ok(Point { time, bound: None, steps: 0 })
    }
}

impl Contender for Chronyd {
    const PROGRAM: &str = "chronyd";

    fn identity(&self) -> Result<String> {
        Ok(self.address.clone())
    }

    fn source(&self) -> Result<String> {
        self.chronyc.ask("sources")?;
        let lines =
            (0..self.servers).map(|_| self.chronyc.next_line()).collect::<Result<Vec<_>>>()?;
        let selected = lines.iter().find_map(|line| line.strip_prefix("^,*,")?.split(',').next());
        Ok(selected.unwrap_or(&self.address).to_owned())
    }
}
