//! Copies of one disk, on machines that nothing tells apart.

use std::fs;

use anyhow::Result;
use meshtime_daemons::{Air, Network, wait_for_agreement, wait_until};
use meshtime_protocol::link::DropCause;

use crate::dropped;

#[test]
fn clones_end_up_synchronized_under_two_ids_and_keep_them() -> Result<()> {
    for network in [Network::keyed()?, Network::open()?] {
        let original = network.node("original").start()?;
        let (id, original) = (original.status()?.node, original.shut_down()?);
        let clone = network.node("clone").oscillator(1);
        fs::create_dir_all(clone.folder().join("state"))?;
        fs::copy(
            original.folder().join("state/state.json"),
            clone.folder().join("state/state.json"),
        )?;

        let daemons = [original.start()?, clone.start()?];
        wait_until("two ids", || Ok(daemons[0].status()?.node != daemons[1].status()?.node))?;
        wait_for_agreement(&daemons)?;
        for daemon in daemons {
            let status = daemon.status()?;
            daemon.wait_for_log(&format!("node {id}"))?;
            if status.node != id {
                daemon.wait_for_log(&format!("takes the new id {}", status.node))?;
                assert!(status.warnings.iter().any(|it| it.contains("took a new id")));
            }
            assert_eq!(daemon.shut_down()?.start()?.status()?.node, status.node);
        }
    }
    Ok(())
}

#[test]
fn a_recording_of_itself_does_not_make_a_node_change_its_id() -> Result<()> {
    let network = Network::keyed()?;
    let air = Air::of(&network)?;
    let [mut daemon, other] = network.agreed()?;
    let recording = (0..12).map(|_| air.hear()).collect::<Result<Vec<_>, _>>()?;
    let id = daemon.status()?.node;
    drop(other);

    daemon.restart()?;
    wait_until("the recording to be played for seconds", || {
        air.flood(&recording, 1000)?;
        let status = daemon.status()?;
        Ok(status.uptime_ms > 4000 && dropped(&status, &DropCause::ALL) > 50)
    })?;
    assert_eq!(daemon.status()?.node, id);
    Ok(())
}
