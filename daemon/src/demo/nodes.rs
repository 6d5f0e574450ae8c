//! The demo's daemons. They and their files go when the [`DemoNodes`] do.

use std::fs::{self, File};
use std::io::Write;
use std::net::{Ipv4Addr, UdpSocket};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, anyhow, bail};
use meshtime_client::{Clock, Stamp, State};
use meshtime_protocol::Span;
use meshtime_protocol::key::{KEY_LEN, Key};
use meshtime_protocol::page::Host;
use tempfile::TempDir;

use crate::cli::Demo;
use crate::page::RawClock;

pub struct DemoNodes {
    daemons: Vec<Child>,
    folder: TempDir,
}

/// The daemons at one instant.
pub struct Sample {
    /// The largest difference between two of their clocks.
    pub error: Span,
    pub synchronized: usize,
}

impl DemoNodes {
    pub fn start(options: Demo) -> anyhow::Result<Self> {
        let folder = TempDir::with_prefix("meshtime-demo-").map_err(|error| {
            anyhow!(
                "cannot make a folder: {error}\nhint: let TMPDIR name one that you may write to"
            )
        })?;
        let mut nodes = Self { daemons: Vec::new(), folder };
        nodes.write_key()?;
        let port = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
        for index in 0..options.nodes {
            let path = nodes.folder.path().join(format!("{index}.toml"));
            fs::write(&path, settings(options, index, port))?;
            let mut command = Command::new(std::env::current_exe()?);
            command.args(["--exit-with-parent", "--log-level", "error", "--config"]).arg(path);
            // Ctrl-C is for the demo, which then ends the daemons.
            command.stdin(Stdio::null()).process_group(0);
            nodes.daemons.push(command.spawn().context("cannot start a daemon")?);
        }
        Ok(nodes)
    }

    pub fn runtime_dir(&self, index: usize) -> PathBuf {
        self.folder.path().join(index.to_string())
    }

    /// Reads every clock page for one and the same instant; `None` until all serve a time.
    pub fn sample(&mut self) -> anyhow::Result<Option<Sample>> {
        for daemon in &mut self.daemons {
            if let Some(status) = daemon.try_wait()? {
                bail!("a daemon has ended ({status})");
            }
        }
        let raw = RawClock.now().since_origin();
        let read = |index| Clock::open_in(self.runtime_dir(index))?.time_of(Stamp::Raw, raw);
        let Ok(readings) = (0..self.daemons.len()).map(read).collect::<Result<Vec<_>, _>>() else {
            return Ok(None);
        };
        let times = || readings.iter().map(|reading| reading.time);
        Ok(times().max().zip(times().min()).map(|(latest, earliest)| Sample {
            error: latest - earliest,
            synchronized: readings.iter().filter(|it| it.state == State::Synchronized).count(),
        }))
    }

    fn write_key(&self) -> anyhow::Result<()> {
        let mut bytes = [0; KEY_LEN];
        getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot make a key: {error}"))?;
        let path = self.folder.path().join("key");
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
        Ok(writeln!(file, "{}", Key::new(bytes).to_hex())?)
    }
}

impl Drop for DemoNodes {
    fn drop(&mut self) {
        for daemon in &mut self.daemons {
            // One that has ended already needs nothing more.
            let _ = daemon.kill().and_then(|()| daemon.wait());
        }
    }
}

fn settings(options: Demo, index: u16, port: u16) -> String {
    let skew_ppm = 100.0 - 200.0 * f64::from(index) / f64::from(options.nodes - 1);
    format!(
        r#"network = "demo"
key_file = "key"
algorithm = "{algorithm}"
runtime_dir = "{index}"
state_dir = "{index}"
listen_for = "0s"

[[link]]
kind = "udp"
address = "127.255.255.255:{port}"

[emulate]
skew_ppm = {skew_ppm:.1}
start_at = "{index}s"
"#,
        algorithm = options.algorithm
    )
}
