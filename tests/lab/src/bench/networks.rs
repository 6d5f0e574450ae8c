//! Access points, meshes and routers, beside a chronyd that is tuned for each.

use anyhow::{Result, ensure};
use meshtime_rig::Span;

use super::chrony::{self, Tuning};
use super::contest::{Contest, judge};
use crate::air::{Hosts, Layout, Role};
use crate::guest::Lab;
use crate::job::{Job, job};
use crate::network::Network;

pub const JOBS: &[Job] = &[
    job!(net_access_point).anywhere(),
    job!(net_pair).anywhere(),
    job!(net_power_save).anywhere(),
    job!(net_copies).anywhere(),
    job!(net_mesh).anywhere(),
    job!(net_routed).anywhere(),
    job!(net_hostapd),
    job!(net_802_11s),
    job!(net_batman),
    job!(delays_pi).anywhere(),
    job!(delays_even).anywhere(),
    job!(delays_unlike_hosts).anywhere(),
    job!(delays_driver_stamps).anywhere(),
    job!(delays_bad_wifi).anywhere(),
];

/// In the air with real delays, chronyd's 95th percentile is to be this many times ours.
const TARGET: f64 = 2.0;

fn net_access_point(lab: &Lab) -> Result<()> {
    let network =
        Network::modelled(Layout::HoldingAccessPoint, &[Role::Awake; 4], &lab.options.hosts)?;
    beside_chrony(lab, "four stations at an access point", &network, chrony::FOR_JITTER, TARGET)
}

fn net_pair(lab: &Lab) -> Result<()> {
    pair(lab, &lab.options.hosts)
}

fn net_power_save(lab: &Lab) -> Result<()> {
    let network =
        Network::modelled(Layout::HoldingAccessPoint, &[Role::SavesPower; 2], &lab.options.hosts)?;
    beside_chrony(lab, "two stations that save power", &network, chrony::FOR_DOZING, TARGET)
}

fn net_copies(lab: &Lab) -> Result<()> {
    let network =
        Network::modelled(Layout::CopyingAccessPoint, &[Role::Awake; 4], &lab.options.hosts)?;
    beside_chrony(
        lab,
        "four stations, multicast turned into unicast",
        &network,
        chrony::FOR_JITTER,
        TARGET,
    )
}

fn net_mesh(lab: &Lab) -> Result<()> {
    let network = Network::modelled(Layout::Line, &[Role::Awake; 5], &lab.options.hosts)?;
    beside_chrony(
        lab,
        "five in a line, in a mesh that forwards",
        &network,
        chrony::FOR_LINES,
        TARGET,
    )
}

fn net_routed(lab: &Lab) -> Result<()> {
    let network = Network::routed(4, &lab.options.hosts)?;
    beside_chrony(lab, "four stations in two subnets", &network, chrony::FOR_JITTER, TARGET)
}

fn net_hostapd(lab: &Lab) -> Result<()> {
    let title = "four stations at hostapd, and one that dozes";
    beside_chrony(lab, title, &Network::hostapd(lab, 4)?, chrony::FOR_JITTER, 0.0)
}

fn net_802_11s(lab: &Lab) -> Result<()> {
    beside_chrony(
        lab,
        "five in a line, in 802.11s",
        &Network::mesh_11s(5)?,
        chrony::FOR_JITTER,
        0.0,
    )
}

fn net_batman(lab: &Lab) -> Result<()> {
    beside_chrony(lab, "five in a line, in batman-adv", &Network::batman(5)?, chrony::PROMPT, 0.0)
}

fn delays_pi(lab: &Lab) -> Result<()> {
    pair(lab, &delayed(lab, "pi-a", "pi-b"))
}

fn delays_even(lab: &Lab) -> Result<()> {
    pair(lab, &delayed(lab, "even", "laptop"))
}

fn delays_unlike_hosts(lab: &Lab) -> Result<()> {
    pair(lab, &delayed(lab, "pi-a", "intel-a,intel-b"))
}

fn delays_driver_stamps(lab: &Lab) -> Result<()> {
    pair(lab, &Hosts { driver_stamps: true, ..delayed(lab, "0us", "laptop") })
}

/// From one station to another, a frame crosses the air twice.
fn delays_bad_wifi(lab: &Lab) -> Result<()> {
    pair(lab, &delayed(lab, "pi4-bad", "pi4-bad"))
}

fn delayed(lab: &Lab, send: &str, receive: &str) -> Hosts {
    Hosts { send_delay: send.into(), receive_delay: receive.into(), ..lab.options.hosts.clone() }
}

fn pair(lab: &Lab, hosts: &Hosts) -> Result<()> {
    let network = Network::modelled(Layout::HoldingAccessPoint, &[Role::Awake; 2], hosts)?;
    beside_chrony(lab, "two stations at an access point", &network, chrony::FOR_JITTER, TARGET)
}

pub fn beside_chrony(
    lab: &Lab,
    title: &str,
    network: &Network,
    tuning: Tuning,
    target: f64,
) -> Result<()> {
    let contest =
        Contest { lab, network, warm_up: Span::from_secs(120), length: Span::from_secs(300) };
    let ours = contest.enter_meshtime(|| network.start_meshtime(lab))?;
    let chrony = contest.enter_chrony(tuning)?;
    judge(lab, title, ours.as_ref(), chrony.as_slice(), target)?;
    let is_thrifty =
        ours.zip(chrony).is_none_or(|(ours, chrony)| ours.packet_rate <= chrony.packet_rate);
    ensure!(is_thrifty, "we send more packets than chronyd");
    Ok(())
}
