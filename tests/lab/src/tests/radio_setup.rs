//! The daemon sets a radio up, leaves it as it was, and disturbs nobody who uses it.

use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Result, ensure};
use meshtime_protocol::control::StampSource;
use meshtime_rig::{
    Daemon, Link, Namespace, Node, Span, sh, sleep, wait_for, wait_until_synchronized,
};
use nix::sys::signal::Signal;

use crate::guest::hostapd::Hostapd;
use crate::guest::{Capture, Lab, start, wifi, wpan};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[
    job!(a_wifi_radio_is_set_up_and_left_as_it_was_found),
    job!(a_wifi_link_shares_a_radio_that_is_in_use_and_never_retunes_it),
    job!(a_station_that_connects_late_meets_a_plain_member_and_its_monitor_falls_silent)
        .on_one_kernel(),
    job!(a_wpan_radio_is_set_up_and_left_as_it_was_found),
];

fn a_wifi_radio_is_set_up_and_left_as_it_was_found(lab: &Lab) -> Result<()> {
    wifi::radios_here(1)?;
    let node = |interface| lab.node(0).link(Link::wifi(interface).set("channel", 11));
    let state = || sh("iw dev | grep -v txpower; ip -brief link");

    let before = state()?;
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let mut daemon = node("wlan0").start()?;
        shows("iw dev meshtime0 info", &["type monitor", "channel 11"])?;
        daemon.process.stop(signal)?;
        wait_for("the monitor to go", Span::from_secs(2), || Ok(state()? == before))?;
    }

    sh("iw dev wlan0 set type monitor; ip link set wlan0 up; iw dev wlan0 set channel 3 HT40+")?;
    for prepare in ["true", "ip link set wlan0 down"] {
        sh(prepare)?;
        let (before, daemon) = (state()?, node("wlan0").start()?);
        shows("iw dev wlan0 info; ip link show wlan0", &["channel 11", ",UP"])?;
        stop(daemon)?;
        ensure!(state()? == before, "found\n{before}left\n{}", state()?);
    }

    let daemon = node("wlan0").start()?;
    let capture = Capture::start(&Namespace::own(), "wlan0", &lab.out("other.pcap"))?;
    stop(daemon)?;
    shows("iw dev wlan0 info; ip link show wlan0", &["channel 11", ",UP"])?;
    capture.stop()?;

    // The world domain lets a radio listen on channel 13, and no more.
    let daemon = lab.node(0).link(Link::wifi("wlan0").set("channel", 13)).start()?;
    let link = daemon.status()?.links.remove(0);
    ensure!(link.problem.as_ref().is_some_and(|it| it.contains("regulatory")), "{link:?}");
    stop(daemon)?;

    refused(node("lo").command()?, "not a Wi-Fi interface")?;
    refused(lab.node(0).link(Link::ether("wlan0")).command()?, "meshtimectl probe wlan0")?;
    refused(unprivileged(node("wlan0"))?, "lacks CAP_NET_RAW")
}

fn a_wifi_link_shares_a_radio_that_is_in_use_and_never_retunes_it(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(2)?;
    wifi::join_ibss(&radios)?;
    let node = |index: usize, link| lab.node(index).inside(&radios[index].host).link(link);
    refused(node(0, Link::wifi("wlan0").set("channel", 11)).command()?, "take wlan0 down")?;

    let same_channel = Link::wifi("wlan1").set("channel", wifi::CHANNEL);
    let daemons = start([node(0, Link::wifi("wlan0")), node(1, same_channel)])?;
    wait_until_synchronized(&daemons)?;
    daemons.into_iter().try_for_each(stop)?;
    radios[0].host.sh(format!("ping -c 1 -w 10 {}", radios[1].address())).map(drop)
}

/// A laptop starts its daemon at boot, before it has a connection. A Pi has no monitor.
fn a_station_that_connects_late_meets_a_plain_member_and_its_monitor_falls_silent(
    lab: &Lab,
) -> Result<()> {
    let radios = wifi::radios(3)?;
    let (access_point, laptop) = (Hostapd::start(lab, &radios[0], &[])?, &radios[1]);
    let flags = ["--interface", &laptop.interface];
    let mut daemons = vec![lab.node(0).inside(&laptop.host).without_file().flags(flags).start()?];
    radios[1..].iter().try_for_each(|station| access_point.connect(station))?;
    daemons.push(radios[2].ether_node(lab.node(1)).unset("network").start()?);
    wait_until_synchronized(&daemons)?;

    let before = daemons[0].status()?.links;
    sleep(Span::from_secs(10));
    let after = daemons[0].status()?.links;
    let (monitor, ether) = (&after[0], &after[1]);
    ensure!(monitor.up && monitor.rx_timestamps == StampSource::Hardware, "{monitor:?}");
    ensure!(monitor.sent == before[0].sent && ether.sent > before[1].sent, "{before:?}\n{after:?}");
    Ok(())
}

fn a_wpan_radio_is_set_up_and_left_as_it_was_found(lab: &Lab) -> Result<()> {
    wpan::radios()?;
    let node = || lab.node(0).link(wpan::link("wpan0").set("short_address", 7));
    let state = "iwpan dev wpan0 info; iwpan phy phy0 info | grep current_; ip link show wpan0 up";
    sh("iwpan dev wpan0 set pan_id 0x1234; iwpan dev wpan0 set short_addr 0x42")?;

    let (before, daemon) = (sh(state)?, node().start()?);
    shows(state, &["pan_id 0xbeef", "short_addr 0x0007", "current_channel: 15", ",UP"])?;
    stop(daemon)?;
    ensure!(sh(state)? == before, "found\n{before}left\n{}", sh(state)?);
    refused(unprivileged(node())?, "lacks CAP_NET_ADMIN")?;

    sh("ip link set wpan0 up")?;
    let before = sh(state)?;
    refused(node().command()?, "ip link set wpan0 down")?;
    stop(lab.node(0).link(Link::wpan("wpan0")).start()?)?;
    ensure!(sh(state)? == before, "found\n{before}left\n{}", sh(state)?);
    Ok(())
}

fn shows(script: &str, words: &[&str]) -> Result<()> {
    let shown = sh(script)?;
    ensure!(words.iter().all(|word| shown.contains(word)), "expected {words:?} in\n{shown}");
    Ok(())
}

fn stop(mut daemon: Daemon) -> Result<()> {
    let status = daemon.process.stop(Signal::SIGTERM)?;
    let log = daemon.process.log();
    ensure!(status.success() && !log.contains("as it was found"), "{status}\n{log}");
    Ok(())
}

fn unprivileged(node: Node) -> Result<Command> {
    let node = node.open().set("runtime_dir", "/run/nobody").set("state_dir", "/run/nobody-state");
    let mut command = node.command()?;
    command.uid(65534).gid(65534);
    Ok(command)
}

/// The daemon exits with 2, these words and a hint.
fn refused(mut command: Command, words: &str) -> Result<()> {
    let output = command.output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    let clear = said.contains(words) && said.contains("hint: ");
    ensure!(output.status.code() == Some(2) && clear, "{}: {said}", output.status);
    Ok(())
}
