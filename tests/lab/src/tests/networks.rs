//! Access points, meshes that forward, and routers.

use anyhow::{Context, Result, ensure};
use meshtime_rig::{Audit, Daemon, Node, Span};

use crate::air::{Layout, Role};
use crate::guest::Lab;
use crate::job::{Job, job};
use crate::network::{Kind, Network};

pub const JOBS: &[Job] = &[
    job!(the_readmes_command_keeps_time_at_hostapd),
    job!(time_is_kept_at_hostapd_beside_a_dozing_station).on_one_kernel(),
    job!(time_is_kept_at_an_access_point_that_holds_broadcasts).anywhere().on_one_kernel(),
    job!(time_is_kept_between_stations_that_save_power).anywhere().on_one_kernel(),
    job!(time_is_kept_at_an_access_point_that_copies_broadcasts).anywhere().on_one_kernel(),
    job!(time_is_kept_between_wired_hosts_and_stations_over_udp).anywhere().on_one_kernel(),
    job!(time_is_kept_in_a_mesh_that_forwards).anywhere().on_one_kernel(),
    job!(time_is_kept_in_an_802_11s_mesh).on_one_kernel(),
    job!(time_is_kept_over_batman_adv).on_one_kernel(),
    job!(time_is_kept_across_a_router_with_one_peers_entry).anywhere().on_one_kernel(),
];

/// From the last daemon's start until all are synchronized for good.
const JOINING: Span = Span::from_secs(20);

/// How long the daemons are watched from their start, unless the user says otherwise.
const WATCH: Span = Span::from_secs(60);

const NODES: usize = 5;

fn the_readmes_command_keeps_time_at_hostapd(lab: &Lab) -> Result<()> {
    let network = Network::hostapd(lab, 2)?;
    let nodes = network.hosts.iter().enumerate().map(|(index, host)| {
        let node = lab.node(index).inside(&host.namespace);
        node.without_file().flags(["--interface", &host.interface])
    });
    for daemon in keep_time(lab, "two", nodes)? {
        ensure!(daemon.ctl_json(&["wait"])?.0 == 0, "`wait` fails");
        let (_, neighbors) = daemon.ctl_json(&["neighbors"])?;
        ensure!(neighbors.as_array().is_some_and(|it| it.len() == 1), "it shows {neighbors}");
    }
    Ok(())
}

fn time_is_kept_at_hostapd_beside_a_dozing_station(lab: &Lab) -> Result<()> {
    five_and_two(lab, Network::hostapd(lab, NODES)?)
}

fn time_is_kept_at_an_access_point_that_holds_broadcasts(lab: &Lab) -> Result<()> {
    five_and_two(lab, modelled(lab, Layout::HoldingAccessPoint, [Role::Awake; NODES])?)
}

fn time_is_kept_between_stations_that_save_power(lab: &Lab) -> Result<()> {
    five_and_two(lab, modelled(lab, Layout::HoldingAccessPoint, [Role::SavesPower; NODES])?)
}

fn time_is_kept_at_an_access_point_that_copies_broadcasts(lab: &Lab) -> Result<()> {
    five_and_two(lab, modelled(lab, Layout::CopyingAccessPoint, [Role::Awake; NODES])?)
}

/// The ways to a wired host and back take unlike times, which the bounds have to allow for.
fn time_is_kept_between_wired_hosts_and_stations_over_udp(lab: &Lab) -> Result<()> {
    let roles = [Role::Wired, Role::Awake, Role::Wired, Role::Awake, Role::SavesPower];
    let mut network = modelled(lab, Layout::HoldingAccessPoint, roles)?;
    network.kind = Kind::Udp;
    five_and_two(lab, network)
}

fn time_is_kept_in_a_mesh_that_forwards(lab: &Lab) -> Result<()> {
    five_and_two(lab, modelled(lab, Layout::Line, [Role::Awake; NODES])?)
}

fn time_is_kept_in_an_802_11s_mesh(lab: &Lab) -> Result<()> {
    five_and_two(lab, Network::mesh_11s(NODES)?)
}

fn time_is_kept_over_batman_adv(lab: &Lab) -> Result<()> {
    five_and_two(lab, Network::batman(NODES)?)
}

fn time_is_kept_across_a_router_with_one_peers_entry(lab: &Lab) -> Result<()> {
    five_and_two(lab, Network::routed(NODES, &lab.options.hosts)?)
}

fn modelled(lab: &Lab, layout: Layout, roles: [Role; NODES]) -> Result<Network> {
    Network::modelled(layout, &roles, &lab.options.hosts)
}

/// Time is kept by new daemons on all hosts, and then by others on the two that are farthest apart.
fn five_and_two(lab: &Lab, network: Network) -> Result<()> {
    let round = |name, network: &Network| {
        let node = |index| network.place(index, lab.node_of(name, index));
        keep_time(lab, name, (0..network.hosts.len()).map(node)).map(drop)
    };
    let five = round("five", &network);
    five.and(round("two", &network.ends()))
}

/// Starts the nodes together. They must soon be synchronized, stay so, and keep their bounds.
pub fn keep_time(lab: &Lab, name: &str, nodes: impl Iterator<Item = Node>) -> Result<Vec<Daemon>> {
    let daemons = nodes.map(Node::start).collect::<Result<Vec<_>>>()?;
    let audit = Audit::record(&daemons, lab.options.length.unwrap_or(WATCH))?;
    lab.keep_audit(name, &audit, &daemons)?;
    let (pairs, joined) = (audit.pairs(), audit.synchronized_from());
    println!("{name}: {pairs}");
    let joined = joined.with_context(|| format!("{name}: they are not synchronized in the end"))?;
    let settled = audit.after(JOINING.max(joined));
    let series = settled.series()?;
    println!("{name}: synchronized from {joined} on; after {JOINING}, {}", series.largest());
    ensure!(pairs.broken == 0, "{name}: the bounds were broken");
    ensure!(joined <= JOINING, "{name}: they took over {JOINING}, or did not stay synchronized");
    ensure!(
        settled.pairs().outside == 0,
        "{name}: pairs in unlike epochs were outside their bounds"
    );
    ensure!(series.steps() == 0, "{name}: the clocks still stepped");
    Ok(daemons)
}
