//! The Debian package, on a system that systemd runs.

mod connection;
mod hosts;
mod provisioning;
mod reboot;
mod serve;
mod setup;

use std::fs;

use anyhow::{Result, ensure};
use meshtime_client::Clock;
use meshtime_rig::{Probe, Series, Span, sh, sleep, wait_for};

use crate::guest::{AGREEMENT, Lab, wifi};
use crate::job::{Job, job};

pub const JOBS: &[&[Job]] = &[
    &[
        job!(the_package_installs_runs_unprivileged_recovers_and_purges),
        setup::ON_AN_IBSS,
        setup::ON_AN_ACCESS_POINT,
        serve::JOB,
        provisioning::JOB,
    ],
    &connection::JOBS,
    &hosts::JOBS,
];

/// `CAP_NET_ADMIN` and `CAP_NET_RAW`, as /proc shows them.
const CAPABILITIES: &str = "CapEff:\t0000000000003000";

fn the_package_installs_runs_unprivileged_recovers_and_purges(lab: &Lab) -> Result<()> {
    sh("systemctl stop NetworkManager wpa_supplicant chrony")?;
    let radios = wifi::radios_here(2)?;
    let key = lab.out("key");
    sh(format!("dpkg --install /package.deb; meshtimectl keygen {}", key.display()))?;
    ensure!(property("MainPID")? == "0", "installing has started the daemon");

    // The steps by hand.
    let peer = lab.node(0).set("network", "meshtime").set("key_file", key.display().to_string());
    let peer = radios[1].wifi_node(peer, "beacon").start()?;
    let link =
        format!("[[link]]\nkind = 'wifi'\ninterface = 'wlan0'\nchannel = {}\n", wifi::CHANNEL);
    let settings = "/etc/meshtime/meshtime.toml";
    fs::write(settings, fs::read_to_string(settings)? + &link)?;
    sh(format!("install -m 600 {} /etc/meshtime/key", key.display()))?;
    sh("meshtimed --check; systemctl enable --now meshtimed; systemctl start meshtime-wait")?;

    let process = fs::read_to_string(format!("/proc/{}/status", property("MainPID")?))?;
    let user = format!("Uid:\t{}\t", sh("id -u meshtime")?.trim());
    ensure!(process.contains(&user) && process.contains(CAPABILITIES), "it runs as\n{process}");
    let status = sh("useradd someone; runuser -u someone -- meshtimectl status")?;
    ensure!(status.contains("synchronized"), "an ordinary user is told\n{status}");

    let service = Clock::open()?;
    let clocks: [&dyn Probe; 2] = [&peer, &service];
    sleep(Span::from_secs(15));
    let mut series = Series::record(clocks, Span::from_secs(10))?;

    let hung = property("MainPID")?;
    sh(format!("kill -STOP {hung}"))?;
    let waited = wait_for("the watchdog", Span::from_secs(180), || {
        series.extend(clocks, Span::from_secs(1))?;
        Ok(property("NRestarts")? == "1" && property("SubState")? == "running")
    })?;
    println!("the watchdog restarted the hung daemon after {waited}");
    sh("meshtimectl wait; systemctl reload meshtimed")?;
    series.extend(clocks, Span::from_secs(10))?;
    lab.check("error through all that", &series, AGREEMENT)?;
    ensure!(series.steps() == 0, "the restart stepped a clock");

    drop(peer);
    let running = property("MainPID")?;
    sh("journalctl --no-pager > journal.log; dpkg --purge meshtime")?;
    for path in [&format!("/proc/{running}"), "/etc/meshtime", "/var/lib/meshtime", "/run/meshtime"]
    {
        ensure!(!fs::exists(path)?, "purging leaves {path}");
    }
    let units = sh("systemctl list-units --no-legend 'meshtime*.service'")?;
    ensure!(units.is_empty(), "purging leaves\n{units}");
    let interfaces = sh("ls /sys/class/ieee80211/phy0/device/net")?;
    ensure!(interfaces.trim() == "wlan0", "purging leaves the interfaces\n{interfaces}");
    Ok(())
}

fn property(name: &str) -> Result<String> {
    Ok(sh(format!("systemctl show --value --property {name} meshtimed"))?.trim().to_owned())
}
