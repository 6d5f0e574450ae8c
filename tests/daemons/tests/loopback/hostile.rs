//! Frames that the tests send to their own daemons: recordings, junk and made-up senders.

use anyhow::Result;
use meshtime_daemons::{
    Air, MEMORY_CAP_KIB, Network, invented_frames, wait_for_agreement, wait_until,
};
use meshtime_protocol::control::Status;
use meshtime_protocol::link::DropCause;
use meshtime_protocol::neighbor::MAX_NEIGHBORS;
use meshtime_protocol::{NetworkTime, Span, State};
use meshtime_rig::{Daemon, sleep};

use crate::{dropped, wait_to_hear};

/// Plays the recording until the daemon has refused three times as many frames as it holds.
fn replay(air: &Air, recording: &[Vec<u8>], daemon: &Daemon) -> Result<Status> {
    let refused = |status| dropped(&status, &[DropCause::Replayed, DropCause::Unproven]);
    let goal = refused(daemon.status()?) + 3 * recording.len() as u64;
    wait_until("the recording to be refused", || {
        air.flood(recording, 1000)?;
        Ok(refused(daemon.status()?) >= goal)
    })?;
    daemon.status()
}

/// The frames that the daemon has taken from its link, for better or worse.
fn handled(daemon: &Daemon) -> Result<u64> {
    let status = daemon.status()?;
    Ok(status.links[0].received + dropped(&status, &DropCause::ALL))
}

#[test]
fn a_recording_changes_nothing_after_either_side_has_restarted() -> Result<()> {
    let network = Network::keyed()?;
    let air = Air::of(&network)?;
    let [mut sender, mut receiver] = network.agreed()?;
    // It holds the handshake, and a time that is an hour ahead of any cold start.
    let recording = (0..12).map(|_| air.hear()).collect::<Result<Vec<_>, _>>()?;
    // Older than any frame may be on its way: an access point may hold one for 2 s.
    sleep(Span::from_millis(2100));
    let steps = receiver.status()?.steps;

    sender.restart()?;
    wait_for_agreement([&sender, &receiver])?;
    let status = replay(&air, &recording, &receiver)?;
    assert_eq!((status.steps, status.neighbors), (steps, 1));
    wait_for_agreement([&sender, &receiver])?;
    drop(sender);

    receiver.restart()?;
    let status = replay(&air, &recording, &receiver)?;
    assert_eq!((status.steps, status.neighbors, status.links[0].received), (steps, 0, 0));

    let rebooted = receiver.shut_down()?.start()?;
    replay(&air, &recording, &rebooted)?;
    let status = rebooted.wait_for_state(State::Alone)?;
    assert_eq!((status.steps, status.neighbors, status.links[0].received), (0, 0, 0));
    assert!(status.network_ns.is_some_and(|it| it < NetworkTime::ZERO + Span::from_secs(1800)));
    Ok(())
}

#[test]
fn a_flood_of_junk_is_counted_and_changes_nothing() -> Result<()> {
    let network = Network::keyed()?;
    let ([first, second], air) = (network.agreed()?, Air::of(&network)?);
    let log_lines = || second.process.log().lines().count();
    let (real, before, usage, lines) =
        (air.hear()?, second.status()?, second.usage()?, log_lines());
    let mut junk = Air::junk(&real);
    wait_until("the junk to be taken", || {
        air.flood(junk.by_ref().take(10_000), 50_000)?;
        Ok(handled(&second)? >= 20_000)
    })?;
    wait_to_hear(&second, 1)?;
    wait_for_agreement([&first, &second])?;

    let after = second.status()?;
    assert_eq!((after.steps, after.timeline, after.neighbors), (before.steps, before.timeline, 1));
    assert!(dropped(&after, &[DropCause::Damaged]) > 1000);
    assert!(second.usage()?.private_kib < usage.private_kib + 512);
    assert!(log_lines() < lines + 10);
    Ok(())
}

#[test]
fn invented_senders_fill_no_more_than_the_table_and_displace_no_real_neighbor() -> Result<()> {
    let network = Network::open()?;
    let ([first, second], air) = (network.agreed()?, Air::of(&network)?);
    wait_to_hear(&second, 3)?;
    let before = second.status()?;
    let mut frames = (0..).flat_map(|number| invented_frames(number).take(1));
    wait_until("the senders to be heard", || {
        air.flood(frames.by_ref().take(2_000), 20_000)?;
        Ok(handled(&second)? >= 5 * MAX_NEIGHBORS as u64)
    })?;
    wait_for_agreement([&first, &second])?;

    let (after, neighbors, real) = (second.status()?, second.neighbors()?, first.status()?.node);
    assert_eq!((after.steps, after.timeline), (before.steps, before.timeline));
    assert!(neighbors.len() <= MAX_NEIGHBORS);
    assert!(neighbors.iter().any(|neighbor| neighbor.node == real));
    assert!(second.usage()?.private_kib < MEMORY_CAP_KIB);
    Ok(())
}
