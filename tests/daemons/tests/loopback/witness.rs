//! Witness links.

use anyhow::{Result, ensure};
use meshtime_daemons::{Network, full_status, wait_for_agreement, wait_until};
use meshtime_protocol::{Span, State};
use meshtime_rig::Series;

#[test]
fn a_witness_link_measures_the_true_offset_and_moves_no_clock() -> Result<()> {
    let (here, there, cable) = (Network::keyed()?, Network::keyed()?, Network::keyed()?);
    let witness = cable.link().set("witness", true);
    let ahead = here.founder().skew_ppm(0.0).link(witness.clone()).start()?;
    let behind = here.node("behind").unset("link").link(there.link()).link(witness).start()?;
    let truth = Span::from_secs(3600);
    wait_until("a true measurement", || {
        let status = full_status(&behind)?;
        let Some(seen) = status.witnessed.first() else { return Ok(false) };
        let error =
            Span::from_nanos(seen.offset_ns) - Series::default().sample([&ahead, &behind])?;
        ensure!(error.abs() <= Span::from_nanos(seen.uncertainty_ns), "{seen:?} is off by {error}");
        Ok(true)
    })?;
    let (code, findings) = behind.ctl_json(&["verify", "--duration", "2"])?;
    assert!(code == 2 && findings["verdict"].is_null(), "{findings}");
    let status = full_status(&behind)?;
    assert_eq!((status.state, status.steps), (State::Alone, 0));
    assert_eq!(status.diagnosis.unwrap().kind, "nothing_heard");
    assert!(Series::default().sample([&ahead, &behind])? >= truth);
    Ok(())
}

#[test]
fn verify_measures_the_error_of_a_wrong_latency_and_says_who_is_behind() -> Result<()> {
    let (network, cable) = (Network::keyed()?, Network::keyed()?);
    let witness = cable.link().set("witness", true);
    // Correcting stamps for a latency that they do not have puts a node ahead of the others.
    // With much more, frames would seem to arrive before they are sent, and be refused.
    let wrong = network.link().set("latency", "400us");
    let daemons = [
        network.founder().link(witness.clone()).start()?,
        network.node("third").start()?,
        network.node("wrong").unset("link").link(wrong).link(witness).start()?,
    ];
    wait_for_agreement(&daemons[..2])?;
    wait_until("the error to be found", || {
        let (code, findings) =
            daemons[0].ctl_json(&["verify", "--calibrate", "--duration", "2"])?;
        let truth = Series::default().sample([&daemons[0], &daemons[2]])?;
        let added =
            Span::from_nanos(findings["calibration"][0]["add_latency_ns"].as_i64().unwrap_or(0));
        ensure!(code == 0 && truth > Span::from_micros(100), "{findings}");
        ensure!((added - truth).abs() < truth / 10, "{findings}, where the truth is {truth}");
        Ok(true)
    })
}
