//! Failing halfway, and undoing.

use std::cell::Cell;
use std::fs;
use std::os::unix::fs::symlink;

use anyhow::Result;
use meshtime_setup::{Host, JoinCode, Machine, Role, Wish};

use crate::stand_in::{CHRONY_CONF, SETTINGS, StandIn};
use crate::{assert_refused, follower, plan, set_up, undo, wlan0};

/// A blank host, and one that is a node of another network already.
fn hosts() -> Result<[StandIn; 2]> {
    let node = StandIn::pi();
    set_up(&node, &Wish { role: Role::Anchor, ..follower(wlan0(true), None) })?;
    node.log.take();
    Ok([StandIn::pi(), node])
}

fn join() -> Result<Wish> {
    Ok(follower(wlan0(false), Some(&set_up(&StandIn::pi(), &follower(wlan0(false), None))?)))
}

#[test]
fn a_failure_at_any_step_leaves_the_host_as_it_was() -> Result<()> {
    for host in hosts()? {
        let (before, (plan, _)) = (host.snapshot(), plan(&host, &join()?)?);
        assert_eq!(host.snapshot(), before, "planning changes nothing");
        for step in 0.. {
            host.failing.set(Some(step));
            host.log.take();
            let outcome = plan.apply(&host, || false);
            if outcome.is_ok() {
                assert!(step >= 6, "{step}");
                break;
            }
            assert_refused(outcome, "Everything is as it was");
            assert_eq!(host.snapshot(), before, "{:?}", host.log.borrow()[step]);
        }
    }
    Ok(())
}

#[test]
fn so_does_an_interruption() -> Result<()> {
    for host in hosts()? {
        let (before, (plan, _)) = (host.snapshot(), plan(&host, &join()?)?);
        for step in 0.. {
            let taken = Cell::new(0);
            if plan.apply(&host, || taken.replace(taken.get() + 1) == step).is_ok() {
                assert!(step >= 12, "{step}");
                break;
            }
            assert_eq!(host.snapshot(), before, "{step}");
        }
    }
    Ok(())
}

#[test]
fn a_file_that_changes_while_the_user_reads_the_plan_is_not_overwritten() -> Result<()> {
    let host = StandIn::pi();
    let (plan, _) = plan(&host, &join()?)?;
    host.write(SETTINGS, "# new");
    assert_refused(plan.apply(&host, || false), "has just changed");
    assert_eq!(host.read(SETTINGS), "# new");
    Ok(())
}

#[test]
fn undo_takes_back_every_run_and_can_be_run_twice() -> Result<()> {
    let host = StandIn::pi();
    host.write("/etc/meshtime/key", "cd".repeat(32));
    fs::rename(host.locate(SETTINGS.as_ref()), host.root().join("linked.toml"))?;
    symlink(host.root().join("linked.toml"), host.locate(SETTINGS.as_ref()))?;
    let before = host.snapshot();
    set_up(&host, &join()?)?;
    let other = JoinCode::new([7; 32]);
    set_up(&host, &Wish { role: Role::Anchor, ..follower(wlan0(true), Some(&other)) })?;
    undo(&host)?;
    assert_eq!(host.snapshot(), before);
    assert!(Host::plan_undoing(&host)?.is_empty());
    Ok(())
}

#[test]
fn undo_loses_nothing_that_was_written_since() -> Result<()> {
    let host = StandIn::pi();
    let (chrony, settings) = (host.read(CHRONY_CONF), host.read(SETTINGS));
    set_up(&host, &join()?)?;
    host.write(CHRONY_CONF, format!("server mine\n{}", host.read(CHRONY_CONF)));
    let broken = host.read(SETTINGS) + "tolerance = ";
    host.write(SETTINGS, &broken);
    undo(&host)?;
    assert_eq!(host.read(CHRONY_CONF), format!("server mine\n{chrony}"));
    assert_eq!(
        (host.read(SETTINGS), host.read(&format!("{SETTINGS}.edited-1"))),
        (settings, broken)
    );
    Ok(())
}
