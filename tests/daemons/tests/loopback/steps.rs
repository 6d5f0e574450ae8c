//! A peer that is far ahead, and the way back from its timeline.

use anyhow::Result;
use meshtime_daemons::{Network, wait_for_agreement};
use meshtime_protocol::control::Status;
use meshtime_protocol::{NetworkTime, Span, State};
use meshtime_rig::Daemon;

const YEAR: Span = Span::from_secs(31_557_600);

fn start_far_ahead(network: &Network) -> Result<Daemon> {
    network.node("ahead").start_at(YEAR * 99).set("listen_for", "0s").start()
}

fn is_far_ahead(status: &Status) -> bool {
    status.network_ns > Some(NetworkTime::ZERO + YEAR * 98)
}

#[test]
fn max_step_lets_settled_nodes_refuse_and_report_a_peer_that_is_years_ahead() -> Result<()> {
    let network = Network::keyed()?;
    let mut daemons = network.agreed::<2>()?;
    for daemon in &mut daemons {
        daemon.node = daemon.node.clone().set("max_step", "1 s");
        daemon.reload()?;
    }
    let ahead = start_far_ahead(&network)?;
    for daemon in &daemons {
        let status = daemon.wait_for("a refusal", |status| status.refused_step.is_some())?;
        let refused = status.refused_step.unwrap();
        assert_eq!(refused.timeline, ahead.status()?.timeline);
        assert!(refused.by_ns > (YEAR * 98).as_nanos() && !is_far_ahead(&status));
        daemon.wait_for_log("refused to step")?;
    }
    wait_for_agreement(&daemons)?;

    for daemon in &mut daemons {
        daemon.node = daemon.node.clone().unset("max_step");
        daemon.reload()?;
    }
    wait_for_agreement([&daemons[0], &daemons[1], &ahead])?;
    assert!(is_far_ahead(&daemons[0].status()?));
    Ok(())
}

#[test]
fn a_network_gets_back_from_a_bad_timeline_one_node_at_a_time_under_a_new_name() -> Result<()> {
    let network = Network::keyed()?;
    let [first, second] = network.agreed()?;
    let ahead = start_far_ahead(&network)?;
    first.wait_for("the damage", is_far_ahead)?;
    second.wait_for("the damage", is_far_ahead)?;

    let mend = |daemon: Daemon| daemon.shut_down()?.set("network", "mended").start();
    let first = mend(first)?;
    first.wait_for_state(State::Alone)?;
    let second = mend(second)?;
    wait_for_agreement([&first, &second])?;
    assert!(is_far_ahead(&ahead.status()?) && !is_far_ahead(&second.status()?));
    Ok(())
}
