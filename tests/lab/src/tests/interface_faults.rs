//! Links outlive their interfaces.

use anyhow::{Result, ensure};
use meshtime_protocol::control::{Command, FullStatus, LinkStatus, Sending};
use meshtime_rig::{Daemon, Link, Span, sh, sleep, wait_for, wait_until_synchronized};

use crate::guest::{AGREEMENT, Lab, start, wifi, wpan};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[
    job!(wifi_links_outlive_a_missing_blocked_or_replugged_adapter),
    job!(wpan_links_outlive_a_missing_lowered_or_replugged_adapter),
    job!(a_monitor_that_was_taken_down_stays_down_until_it_is_brought_up),
    job!(a_full_send_queue_neither_blocks_nor_floods_the_log),
    job!(a_wifi_radio_that_is_retuned_comes_back_or_says_why_not),
    job!(a_wpan_radio_that_is_retuned_comes_back_or_says_why_not),
    job!(sending_is_unconfirmed_until_a_neighbor_echoes_it).on_one_kernel(),
];

/// From the end of a fault until the link is up, and likewise from its start until it is down.
const RECOVERY: Span = Span::from_secs(2);

fn wifi_links_outlive_a_missing_blocked_or_replugged_adapter(lab: &Lab) -> Result<()> {
    let link =
        |interface| Link::wifi(interface).set("channel", wifi::CHANNEL).set("frame", "action");
    let daemons = start([lab.node(0).link(link("wlan0")), lab.node(1).link(link("wlan1"))])?;
    let plug_in = "insmod /modules/mac80211_hwsim.ko radios=2";
    let block = |on| format!("for it in /sys/class/rfkill/*; do echo {on} > $it/soft; done");
    fails(&daemons, "true", "no interface")?;
    recovers(&daemons, "plugged in", plug_in)?;
    fails(&daemons, &block(1), "rfkill")?;
    recovers(&daemons, "unblocked", &block(0))?;
    fails(&daemons, "rmmod mac80211_hwsim", "no interface")?;
    recovers(&daemons, "plugged in again", plug_in)?;
    lab.agree(&daemons, AGREEMENT).map(drop)
}

fn wpan_links_outlive_a_missing_lowered_or_replugged_adapter(lab: &Lab) -> Result<()> {
    let daemons = start([0, 1].map(|it| lab.node(it).link(wpan::link(&format!("wpan{it}")))))?;
    let plug_in = "insmod /modules/mac802154_hwsim.ko";
    fails(&daemons, "true", "no interface")?;
    recovers(&daemons, "plugged in", plug_in)?;
    fails(&daemons[..1], "ip link set wpan0 down", "is down")?;
    recovers(&daemons, "brought up", "ip link set wpan0 up")?;
    fails(&daemons, "rmmod mac802154_hwsim", "no interface")?;
    recovers(&daemons, "plugged in again", plug_in)?;
    lab.agree(&daemons, AGREEMENT).map(drop)
}

fn a_monitor_that_was_taken_down_stays_down_until_it_is_brought_up(lab: &Lab) -> Result<()> {
    let daemons = on_monitors(lab)?;
    fails(&daemons[..1], "ip link set mon0 down", "is down")?;
    recovers(&daemons, "brought up", "ip link set mon0 up")?;
    fails(&daemons[..1], "iw dev mon0 del", "no interface")?;
    recovers(&daemons, "added again", "iw phy phy0 interface add mon0 type monitor")
}

fn a_full_send_queue_neither_blocks_nor_floods_the_log(lab: &Lab) -> Result<()> {
    let daemons = on_monitors(lab)?;
    sh("tc qdisc replace dev mon0 root netem delay 200s limit 1")?;
    let refused = || Ok(link(&daemons[0])?.send_errors >= 20);
    wait_for("twenty frames to be refused", Span::from_secs(120), refused)?;
    let log = daemons[0].wait_for_log("send queue is full")?;
    ensure!(link(&daemons[0])?.up && log.matches("send queue is full").count() == 1, "{log}");
    recovers(&daemons, "queue freed", "tc qdisc delete dev mon0 root")
}

fn a_wifi_radio_that_is_retuned_comes_back_or_says_why_not(lab: &Lab) -> Result<()> {
    let mut daemons = on_monitors(lab)?;
    comes_back(&daemons, "iw dev mon0 set channel 11", "iw dev mon0 info", "channel 6 ")?;
    fails(&daemons[..1], "ip link set wlan0 up", "wlan0 on the same radio is up")?;
    recovers(&daemons, "station down", "ip link set wlan0 down")?;

    // With no `channel`, the radio is left where the other program has put it.
    daemons.pop().map(Daemon::shut_down).transpose()?;
    daemons.push(lab.node(2).link(Link::wifi("mon1")).start()?);
    wait_until_synchronized(&daemons)?;
    sh("iw dev mon1 set channel 11")?;
    wait_for("the move to be named", Span::from_secs(30), || {
        let shown = daemons[1].ctl().arg("status").output()?.stdout;
        Ok(String::from_utf8(shown)?.contains("from channel 6 to channel 11"))
    })?;
    fails(&daemons[1..], "ip link set wlan1 up", "on no channel")
}

fn a_wpan_radio_that_is_retuned_comes_back_or_says_why_not(lab: &Lab) -> Result<()> {
    let daemons =
        start(wpan::radios()?.iter().zip(0..).map(|(it, at)| lab.node(at).link(wpan::link(it))))?;
    wait_until_synchronized(&daemons)?;
    let (retune, show) = ("iwpan phy phy0 set channel 0 20", "iwpan phy phy0 info");
    comes_back(&daemons, retune, show, "current_channel: 15")?;
    // Only an interface that is down takes a PAN id.
    let other_pan = "ip link set wpan0 down; iwpan dev wpan0 set pan_id 0x1234";
    fails(&daemons[..1], other_pan, "is down")?;
    recovers(&daemons, "brought up", "ip link set wpan0 up")
}

/// After `retune`, the first daemon's radio soon `shows` its channel again, and hears its neighbor.
fn comes_back(daemons: &[Daemon], retune: &str, show: &str, shows: &str) -> Result<()> {
    let limit = Span::from_secs(10);
    sh(retune)?;
    let tuned = wait_for("the channel", limit, || Ok(sh(show)?.contains(shows)))?;
    let before = link(&daemons[0])?.received;
    let heard = wait_for("a frame", limit - tuned, || Ok(link(&daemons[0])?.received > before))?;
    println!("retuned: back after {tuned}, and a frame heard after {}", tuned + heard);
    daemons[0].wait_for_log(" back").map(drop)
}

/// No 802.15.4 driver reports a sent frame.
fn sending_is_unconfirmed_until_a_neighbor_echoes_it(lab: &Lab) -> Result<()> {
    let radios = wpan::radios()?;
    let node = |index: usize| lab.node(index).link(wpan::link(radios[index])).start();
    let first = node(0)?;
    let is = |wanted| Ok(first.ask::<FullStatus>(Command::Status)?.links[0].sending == wanted);
    wait_for("a frame to be sent", Span::from_secs(30), || is(Sending::Unconfirmed))?;
    let second = node(1)?;
    wait_for("an echo", Span::from_secs(30), || is(Sending::Echoed))?;
    drop(second);
    wait_for("the echo to fade", Span::from_secs(30), || is(Sending::Unconfirmed)).map(drop)
}

/// Two synchronized daemons, on the monitors `mon0` and `mon1`.
fn on_monitors(lab: &Lab) -> Result<Vec<Daemon>> {
    let node = |radio: &wifi::Radio| {
        let link = Link::wifi(&radio.add_monitor()?).set("channel", wifi::CHANNEL);
        Ok(lab.node(radio.index).link(link))
    };
    let daemons = start(wifi::radios_here(2)?.iter().map(node).collect::<Result<Vec<_>>>()?)?;
    wait_until_synchronized(&daemons)?;
    Ok(daemons)
}

/// After `script`, each link is soon down for that `cause`, stays so, and keeps quiet about it.
fn fails(daemons: &[Daemon], script: &str, cause: &str) -> Result<()> {
    sh(script)?;
    sleep(RECOVERY);
    let complaints = |daemon: &Daemon| daemon.process.log().matches("is down: ").count();
    let before: Vec<_> = daemons.iter().map(complaints).collect();
    for _ in 0..2 {
        for (daemon, &before) in daemons.iter().zip(&before) {
            let link = link(daemon)?;
            let named = link.problem.as_ref().is_some_and(|problem| problem.contains(cause));
            ensure!(!link.up && named, "after `{script}`: {link:?}");
            ensure!(complaints(daemon) == before, "{}", daemon.process.log());
        }
        sleep(Span::from_secs(3));
    }
    Ok(())
}

/// After `script`, all links are soon up, and frames pass each way.
fn recovers(daemons: &[Daemon], event: &str, script: &str) -> Result<()> {
    let links = || daemons.iter().map(link).collect::<Result<Vec<_>>>();
    let before = links()?;
    sh(script)?;
    let took = wait_for("the links", RECOVERY, || Ok(links()?.iter().all(|link| link.up)))?;
    println!("{event}: up after {took}");
    wait_for("frames", Span::from_secs(20), || {
        Ok(links()?.iter().zip(&before).all(|(now, before)| now.received > before.received))
    })?;
    wait_until_synchronized(daemons)?;
    sleep(Span::from_secs(10));
    Ok(())
}

fn link(daemon: &Daemon) -> Result<LinkStatus> {
    Ok(daemon.status()?.links.remove(0))
}
