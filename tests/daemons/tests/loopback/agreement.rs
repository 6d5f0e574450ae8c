//! Daemons with different oscillators come to agree, or say why not.

use anyhow::Result;
use meshtime_daemons::{Network, wait_for_agreement, wait_until};
use meshtime_protocol::control::{Isolation, StampSource};
use meshtime_protocol::{NetworkTime, Span, State};
use meshtime_rig::Site;

fn converges(algorithm: &str) -> Result<()> {
    let network = Network::keyed()?;
    let start = |(index, seconds)| {
        let node = network.node(index).oscillator(index).start_at(Span::from_secs(seconds));
        node.set("algorithm", algorithm).start()
    };
    let daemons = [9, 0, 4].into_iter().enumerate().map(start).collect::<Result<Vec<_>>>()?;
    wait_for_agreement(&daemons)?;
    assert_eq!(daemons[0].status()?.algorithm.name(), algorithm);
    Ok(())
}

#[test]
fn tsf_converges() -> Result<()> {
    converges("tsf")
}

#[test]
fn atsp_converges() -> Result<()> {
    converges("atsp")
}

#[test]
fn asp_converges() -> Result<()> {
    converges("asp")
}

#[test]
fn leader_converges() -> Result<()> {
    converges("leader")
}

#[test]
fn chorus_converges_and_learns_the_emulated_skew() -> Result<()> {
    let network = Network::keyed()?;
    let [slow, fast] = network.agreed()?;
    wait_until("the skew to be known", || {
        Ok(slow.neighbors()?[0].skew_ppm.is_some_and(|ppm| (ppm - 200.0).abs() < 20.0))
    })?;
    let status = slow.wait_for_state(State::Synchronized)?;
    assert_eq!(slow.neighbors()?[0].node, fast.status()?.node);
    assert_eq!((status.neighbors, status.isolation), (1, None));
    assert_eq!(status.emulate.map(|emulate| emulate.skew_ppm), Some(-100.0));
    let link = &status.links[0];
    assert_eq!((&*link.kind, link.up, link.rx_timestamps), ("udp", true, StampSource::Software));
    assert!(link.sent > 0 && link.received > 0 && status.error_bound_ns.is_some());
    Ok(())
}

#[test]
fn a_node_with_two_links_carries_time_between_them() -> Result<()> {
    let (here, there) = (Network::keyed()?, Network::keyed()?);
    let near = here.founder().start()?;
    let far = here.node("far").oscillator(1).unset("link").link(there.link()).start()?;
    let both = here.node("both").link(there.link()).start()?;
    wait_for_agreement([&near, &both, &far])?;
    for (daemon, neighbors) in [(near, 1), (both, 2), (far, 1)] {
        daemon.wait_for("its neighbors", |status| status.neighbors == neighbors)?;
    }
    Ok(())
}

#[test]
fn no_time_is_served_while_listening_and_then_it_starts_where_it_was_told_to() -> Result<()> {
    let network = Network::open()?;
    let time = network.node("patient").set("listen_for", "1h").start()?.time()?;
    assert_eq!((time.state, time.network_ns, time.error_bound_ns), (State::Listening, None, None));

    let hour = Span::from_secs(3600);
    let hasty = network.node("hasty").start_at(hour).start()?;
    let time = hasty.wait_for_state(State::Alone)?.network_ns.unwrap();
    assert!((time - NetworkTime::ZERO - hour).abs() < Span::from_secs(100));
    Ok(())
}

#[test]
fn a_lone_node_says_why_it_is_alone() -> Result<()> {
    let network = Network::keyed()?;
    let lone = network.node("lone").start()?;
    let told = |reason| lone.wait_for("the reason", |status| status.isolation == Some(reason));
    told(Isolation::NothingHeard)?;

    let _elsewhere = network.node("elsewhere").set("network", "another").start()?;
    told(Isolation::OtherNetwork)?;

    let _keyless = network.node("keyless").open().start()?;
    told(Isolation::WrongKey)?;

    let _other = network.node("other").set("algorithm", "tsf").start()?;
    let status = told(Isolation::OtherAlgorithm)?;
    assert_eq!((status.state, status.steps), (State::Alone, 0));

    let missing = meshtime_rig::Link::udp("127.255.255.255:4790").set("interface", "missing0");
    let unplugged = Site::new()?.node("unplugged").set("listen_for", "0s").link(missing).start()?;
    let status = unplugged.wait_for_state(State::Alone)?;
    assert_eq!(status.isolation, Some(Isolation::LinksDown));
    assert!(status.links[0].problem.as_ref().is_some_and(|it| it.contains("missing0")));
    Ok(())
}

#[test]
fn a_node_whose_peers_vanish_goes_into_holdover_with_a_growing_bound() -> Result<()> {
    let network = Network::keyed()?;
    let [founder, follower] = network.agreed()?;
    let timeline = follower.status()?.timeline;
    drop(founder);
    let bound = follower.wait_for_state(State::Holdover)?.error_bound_ns.unwrap();
    let later = follower.wait_for("a wider bound", |status| status.error_bound_ns > Some(bound))?;
    assert_eq!((later.state, later.timeline), (State::Holdover, timeline));
    Ok(())
}
