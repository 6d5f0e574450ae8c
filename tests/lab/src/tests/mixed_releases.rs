//! Daemons of an earlier release keep time with today's, wherever they did among themselves.

use anyhow::Result;
use meshtime_rig::Node;

use crate::extra::Extra;
use crate::guest::{Lab, wifi, wpan};
use crate::job::{Job, job};
use crate::network::{Kind, Network};

pub const JOBS: &[Job] = &[
    mixed(job!(mixed_releases_agree_in_an_ibss)),
    mixed(job!(mixed_releases_agree_along_a_line)),
    mixed(job!(mixed_releases_agree_on_hardware_stamps)),
    mixed(job!(mixed_releases_agree_over_udp_on_a_bridge)),
    mixed(job!(mixed_releases_agree_over_wpan)),
    mixed(job!(mixed_releases_meet_with_the_same_flags_on_connected_wifi)),
];

const fn mixed(job: Job) -> Job {
    job.needs(Extra::EarlierRelease).on_one_kernel()
}

fn mixed_releases_agree_in_an_ibss(lab: &Lab) -> Result<()> {
    on(lab, &Network::ibss(&wifi::radios(4)?)?)
}

fn mixed_releases_agree_along_a_line(lab: &Lab) -> Result<()> {
    on(lab, &Network::line(&wifi::radios(4)?)?)
}

fn mixed_releases_agree_on_hardware_stamps(lab: &Lab) -> Result<()> {
    on(lab, &Network::monitored(&wifi::radios(3)?)?)
}

fn mixed_releases_agree_over_udp_on_a_bridge(lab: &Lab) -> Result<()> {
    let mut network = Network::wired(4)?;
    network.kind = Kind::Udp;
    on(lab, &network)
}

fn mixed_releases_agree_over_wpan(lab: &Lab) -> Result<()> {
    let radios = wpan::radios()?;
    in_turns(lab, radios.len(), |index, node| node.link(wpan::link(radios[index])))
}

fn mixed_releases_meet_with_the_same_flags_on_connected_wifi(lab: &Lab) -> Result<()> {
    let hosts = &Network::hostapd(lab, 2)?;
    in_turns(lab, 2, |index, node| {
        let host = &hosts.hosts[index];
        node.inside(&host.namespace).without_file().flags(["--interface", &host.interface])
    })
}

fn on(lab: &Lab, network: &Network) -> Result<()> {
    in_turns(lab, network.hosts.len(), |index, node| network.place(index, node))
}

/// Every other node is of the earlier release. Each release founds the network once.
fn in_turns(lab: &Lab, count: usize, place: impl Fn(usize, Node) -> Node) -> Result<()> {
    for (founder, parity) in [("earlier", 0), ("current", 1)] {
        let node = |index| match place(index, lab.node_of(founder, index)) {
            node if index % 2 == parity => node.built_in(Extra::EarlierRelease.in_guest()),
            node => node,
        };
        println!("founded by the {founder} release");
        for daemon in lab.converge((0..count).map(node))? {
            // Unlike a killed one, it removes the monitor that it has made.
            drop(daemon.shut_down()?);
        }
    }
    Ok(())
}
