//! Daemons in network namespaces of the test's own: routers, firewalls and twin interfaces.

use anyhow::{Result, ensure};
use meshtime_daemons::{full_status, wait_for_agreement, wait_until};
use meshtime_protocol::control::{Command, FullNeighbor};
use meshtime_protocol::link::DropCause;
use meshtime_protocol::path::PathKind;
use meshtime_protocol::{Span, State};
use meshtime_rig::{Bridge, Daemon, Link, Namespace, Node, Site, output};

use crate::{skip, wait_to_hear};

const NO_NAMESPACES: &str = "this user cannot make network namespaces";

/// Host `host` of the subnet 10.0.`net`.0/24, whose router is host 1.
fn host(bridge: &mut Bridge, net: u8, host: u8) -> Result<Namespace> {
    let namespace = bridge.host()?;
    namespace.sh(format!("ip address add 10.0.{net}.{host}/24 brd + dev eth0"))?;
    namespace.sh(format!("ip route add default via 10.0.{net}.1"))?;
    Ok(namespace)
}

/// Gives `host` a further interface on the bridge.
fn plug(bridge: &Bridge, host: &Namespace, interface: &str) -> Result<String> {
    bridge.namespace().sh(format!(
        "ip link add to-{interface} up master switch type veth peer name {interface} netns {0}
         ip -n {0} link set {interface} up",
        host.name()
    ))
}

fn subnet(net: u8) -> Link {
    Link::udp(&format!("10.0.{net}.255:4790"))
}

fn member(site: &Site, index: usize, host: &Namespace) -> Node {
    site.node(index).oscillator(index).set("listen_for", "300ms").inside(host)
}

/// Waits for a diagnosis of that kind, in `status` and in the log.
fn wait_for_diagnosis(daemon: &Daemon, kind: &str) -> Result<()> {
    wait_until(kind, || {
        let diagnosis = full_status(daemon)?.diagnosis;
        let told = diagnosis.as_ref().filter(|it| daemon.process.log().contains(&it.cause));
        ensure!(told.is_some_and(|it| it.kind == kind), "{diagnosis:?}");
        Ok(true)
    })
}

#[test]
fn one_peers_entry_joins_two_subnets_across_a_router() -> Result<()> {
    let Ok(router) = Namespace::new() else { return skip(NO_NAMESPACES) };
    let (site, mut bridges) = (Site::new()?, [Bridge::new()?, Bridge::new()?]);
    for (net, bridge) in bridges.iter().enumerate() {
        plug(bridge, &router, &format!("net{net}"))?;
        router.sh(format!("ip address add 10.0.{net}.1/24 dev net{net}"))?;
    }
    let mut start = |index: usize, net: u8, link: Link| {
        let host = host(&mut bridges[usize::from(net)], net, 10 + index as u8)?;
        member(&site, index, &host).link(link).start()
    };
    let caller = start(0, 0, subnet(0).set("peers", vec!["10.0.1.11"]))?;
    let called = start(1, 1, subnet(1))?;
    wait_for_diagnosis(&caller, "peers_silent")?;

    router.sh("echo 1 > /proc/sys/net/ipv4/ip_forward")?;
    let others = [start(2, 0, subnet(0))?, start(3, 1, subnet(1))?];
    wait_for_agreement(others.iter().chain([&caller, &called]))?;
    let across = called.status()?.node;
    wait_until("the path to be told", || {
        let neighbors: Vec<FullNeighbor> = caller.ask(Command::Neighbors)?;
        Ok(neighbors.iter().any(|it| it.node == across && it.path == PathKind::Routed))
    })?;
    for command in ["status", "neighbors"] {
        assert!(output(caller.ctl().arg(command))?.contains("as across a router"));
    }

    // One member is enough to find the rest, and then the subnets stay together without it.
    for daemon in &others {
        daemon.wait_for("all members to be found", |status| status.neighbors == 3)?;
    }
    drop((caller, called));
    others.iter().try_for_each(|daemon| wait_to_hear(daemon, 10))?;
    wait_for_agreement(&others)
}

#[test]
fn two_interfaces_on_one_lan_hear_no_replays() -> Result<()> {
    let Ok(mut bridge) = Bridge::new() else { return skip(NO_NAMESPACES) };
    let (site, hosts) = (Site::new()?, [bridge.host()?, bridge.host()?]);
    plug(&bridge, &hosts[0], "eth1")?;
    let daemons = [
        member(&site, 0, &hosts[0]).link(Link::ether("eth0")).link(Link::ether("eth1")).start()?,
        member(&site, 1, &hosts[1]).link(Link::ether("eth0")).start()?,
    ];
    wait_for_agreement(&daemons)?;
    let replayed = || -> Result<u64> {
        let links =
            daemons.iter().map(|daemon| Ok(daemon.status()?.links)).collect::<Result<Vec<_>>>()?;
        Ok(links.iter().flatten().map(|link| link.dropped[DropCause::Replayed.name()]).sum())
    };
    let before = replayed()?;
    daemons.iter().try_for_each(|daemon| wait_to_hear(daemon, 15))?;
    assert_eq!(replayed()?, before);
    assert_eq!(daemons[1].status()?.neighbors, 1);
    wait_for_agreement(&daemons)
}

#[test]
fn a_firewall_is_named_on_both_sides() -> Result<()> {
    let Ok(mut bridge) = Bridge::new() else { return skip(NO_NAMESPACES) };
    let (site, hosts) = (Site::new()?, [host(&mut bridge, 0, 10)?, host(&mut bridge, 0, 11)?]);
    // The kernel's IPsec policies filter as a firewall does, and need no further program.
    let frames = "src 0.0.0.0/0 dst 0.0.0.0/0 proto udp dport 4790";
    if hosts[0].sh(format!("ip xfrm policy add dir in {frames} action block")).is_err() {
        return skip("this kernel has no IPsec policies");
    }
    let blocked = member(&site, 0, &hosts[0]).link(subnet(0)).start()?;
    let other = member(&site, 1, &hosts[1]).link(subnet(0)).start()?;
    wait_for_diagnosis(&blocked, "firewall")?;
    wait_for_diagnosis(&other, "not_heard")?;
    assert!(output(other.ctl().arg("status"))?.contains("other hosts' firewalls"));

    hosts[0].sh("ip xfrm policy flush")?;
    wait_for_agreement([&blocked, &other])
}

#[test]
fn sends_that_fail_are_named() -> Result<()> {
    let Ok(mut bridge) = Bridge::new() else { return skip(NO_NAMESPACES) };
    let (site, host) = (Site::new()?, bridge.host()?);
    host.sh("tc qdisc add dev eth0 root pfifo limit 0")?;
    let daemon = member(&site, 0, &host).link(Link::ether("eth0")).start()?;
    wait_for_diagnosis(&daemon, "sends_fail")?;
    host.sh("tc qdisc del dev eth0 root")?;
    wait_for_diagnosis(&daemon, "nothing_heard")
}

#[test]
fn a_container_that_may_pass_only_ip_is_named() -> Result<()> {
    let Ok(mut bridge) = Bridge::new() else { return skip(NO_NAMESPACES) };
    let (site, host) = (Site::new()?, host(&mut bridge, 0, 10)?);
    wait_for_diagnosis(&member(&site, 0, &host).link(Link::ether("eth0")).start()?, "only_ip")
}

#[test]
fn a_multicast_group_that_falls_silent_is_named() -> Result<()> {
    let Ok(mut bridge) = Bridge::new() else { return skip(NO_NAMESPACES) };
    let (site, hosts) = (Site::new()?, [host(&mut bridge, 0, 10)?, host(&mut bridge, 0, 11)?]);
    let start = |index: usize| {
        member(&site, index, &hosts[index]).link(Link::udp("239.255.47.90:4790")).start()
    };
    let first = start(0)?;
    wait_for_diagnosis(&first, "nothing_heard")?;
    let second = start(1)?;
    wait_for_agreement([&first, &second])?;
    bridge.namespace().sh("ip link set switch down")?;
    wait_for_diagnosis(&first, "multicast_lost")
}

#[test]
fn a_route_that_moved_is_named() -> Result<()> {
    let Ok(mut bridge) = Bridge::new() else { return skip(NO_NAMESPACES) };
    let (site, hosts) = (Site::new()?, [host(&mut bridge, 0, 10)?, host(&mut bridge, 0, 11)?]);
    let start = |index| member(&site, index, &hosts[index]).link(Link::udp("239.255.47.90:4790"));
    let daemons = [start(0).start_at(Span::from_secs(60)).start()?, start(1).start()?];
    wait_for_agreement(&daemons)?;

    // As when a laptop leaves its Wi-Fi for a dock. With both, unicast would carry on.
    bridge.namespace().sh("ip link set port1 nomaster")?;
    let elsewhere = Bridge::new()?;
    plug(&elsewhere, &hosts[1], "eth1")?;
    hosts[1].sh("ip address add 10.0.9.11/24 dev eth1; ip route replace default via 10.0.9.1")?;
    let moved = &daemons[1];
    moved.wait_for_state(State::Holdover)?;
    wait_for_diagnosis(moved, "route_moved")
}
