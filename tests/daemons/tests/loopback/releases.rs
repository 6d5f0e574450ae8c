//! This release and an earlier one, in one network and on one host.

use std::path::Path;

use anyhow::Result;
use meshtime_daemons::{Network, wait_for_agreement};
use meshtime_protocol::State;
use meshtime_rig::{Daemon, output, programs};

use crate::{skip, steps, wait_to_hear};

/// Runs `test` with the folder of each earlier release's programs.
pub fn with_earlier(test: impl Fn(&Path) -> Result<()>) -> Result<()> {
    let folders = programs::earlier();
    if folders.is_empty() {
        return skip(&format!("{} names no earlier release", programs::EARLIER));
    }
    folders.iter().try_for_each(|folder| {
        println!("with the release in {}", folder.display());
        test(folder)
    })
}

#[test]
fn they_keep_time_together_whichever_leads_and_when_the_leader_leaves() -> Result<()> {
    with_earlier(|earlier| {
        for (network, earlier_leads) in
            [(Network::keyed()?, true), (Network::keyed()?, false), (Network::open()?, true)]
        {
            let founder = network.founder();
            let founder =
                if earlier_leads { founder.built_in(earlier) } else { founder }.start()?;
            let others = [
                network.node("old").oscillator(1).built_in(earlier).start()?,
                network.node("new").oscillator(2).start()?,
            ];
            wait_for_agreement(others.iter().chain([&founder]))?;
            assert_eq!(founder.status()?.steps, 0);

            let (before, gone) = (steps(&others)?, founder.status()?.node);
            drop(founder);
            for daemon in &others {
                daemon.wait_for("another reference", |status| status.reference != Some(gone))?;
            }
            wait_for_agreement(&others)?;
            assert_eq!(steps(&others)?, before);
        }
        Ok(())
    })
}

#[test]
fn each_meshtimectl_reads_the_others_daemon() -> Result<()> {
    with_earlier(|earlier| {
        let network = Network::keyed()?;
        let (new, old) =
            (network.founder().start()?, network.node("old").built_in(earlier).start()?);
        wait_for_agreement([&new, &old])?;
        let ask = |by: &Daemon, daemon: &Daemon, command| {
            let mut ctl = std::process::Command::new(by.ctl().get_program());
            output(ctl.arg("--runtime-dir").arg(daemon.node.runtime_dir()).arg(command))
        };
        for (by, daemon) in [(&old, &new), (&new, &old)] {
            for command in ["status", "time", "wait", "metrics", "reload"] {
                assert!(ask(by, daemon, command)?.contains("synchronized"), "{command}");
            }
            assert!(ask(by, daemon, "neighbors")?.contains(&by.status()?.node.to_string()));
        }
        Ok(())
    })
}

#[test]
fn an_upgrade_keeps_the_id_and_the_time() -> Result<()> {
    with_earlier(|earlier| {
        let network = Network::keyed()?;
        let founder = network.founder().built_in(earlier).start()?;
        let mut daemon = network.node("node").oscillator(1).built_in(earlier).start()?;
        wait_for_agreement([&founder, &daemon])?;
        let before = daemon.status()?;

        daemon.process.stop(nix::sys::signal::SIGTERM)?;
        daemon.node = daemon.node.built_in(&programs::folder());
        daemon.restart()?;
        wait_to_hear(&daemon, 2)?;
        let after = daemon.wait_for_state(State::Synchronized)?;
        assert_ne!(after.release, before.release);
        assert_eq!(
            (after.node, after.timeline, after.steps),
            (before.node, before.timeline, before.steps)
        );
        assert_eq!(founder.status()?.steps, 0);
        Ok(())
    })
}
