//! The units, and what systemd is told.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use anyhow::{Result, bail};
use meshtime_daemons::Network;
use meshtime_protocol::control::SOCKET_NAME;
use meshtime_rig::{PATIENCE, Site, output, programs};
use nix::sys::signal::{SIGHUP, SIGTERM};

use crate::skip;

/// Reads on until each of `lines` has come, in that order.
fn expect(systemd: &UnixDatagram, lines: &[&str]) -> Result<()> {
    let (mut buffer, mut wanted) = ([0; 256], lines.iter().peekable());
    for _ in 0..100 {
        let length = systemd.recv(&mut buffer)?;
        for line in str::from_utf8(&buffer[..length])?.lines() {
            wanted.next_if(|wanted| **wanted == line);
        }
        if wanted.peek().is_none() {
            return Ok(());
        }
    }
    bail!("{:?} never came", wanted.peek())
}

#[test]
fn systemd_hears_of_readiness_life_reloads_and_the_end() -> Result<()> {
    let network = Network::open()?;
    let (path, program) = (network.site.path().join("notify"), programs::meshtimed());
    let systemd = UnixDatagram::bind(&path)?;
    systemd.set_read_timeout(Some(PATIENCE.to_duration()))?;
    // As under systemd, the watchdog is meant for one process: the one that the shell becomes.
    let script = r#"NOTIFY_SOCKET=$0 WATCHDOG_PID=$$ WATCHDOG_USEC=2000000 exec "$@""#;
    let words = ["sh", "-c", script, path.to_str().unwrap(), program.to_str().unwrap()];
    let mut daemon = network.node("node").run_as(words).start()?;

    expect(&systemd, &["READY=1", "STATUS=alone", "WATCHDOG=1", "WATCHDOG=1"])?;
    daemon.process.signal(SIGHUP)?;
    expect(&systemd, &["RELOADING=1", "READY=1"])?;
    daemon.process.signal(SIGTERM)?;
    expect(&systemd, &["STOPPING=1"])?;
    assert!(daemon.process.stop(SIGTERM)?.success());
    assert!(!daemon.node.runtime_dir().join(SOCKET_NAME).exists());
    Ok(())
}

#[test]
fn the_units_are_sound_and_score_an_exposure_of_at_most_2() -> Result<()> {
    let analyze = || Command::new("systemd-analyze");
    if output(analyze().arg("--version")).is_err() {
        return skip("systemd-analyze is not installed");
    }
    // The check wants the programs to be where the units say.
    let (site, built) = (Site::new()?, format!("{}/meshtime", programs::folder().display()));
    let mut units = Vec::new();
    for name in ["meshtimed.service", "meshtime-wait.service", "meshtime-metrics.service"] {
        let text = fs::read_to_string(programs::workspace().join("systemd").join(name))?;
        fs::write(site.path().join(name), text.replace("/usr/bin/meshtime", &built))?;
        units.push(site.path().join(name));
    }
    let verified = analyze().args(["verify", "--man=no"]).args(&units).output()?;
    let complaints = String::from_utf8(verified.stderr)?;
    assert!(verified.status.success() && !complaints.contains("meshtime"), "{complaints}");
    output(analyze().args(["security", "--offline=true", "--threshold=20"]).args(&units)).map(drop)
}
