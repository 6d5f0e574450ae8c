//! UTC from an anchor, and to chrony.

use anyhow::{Context, Result, ensure};
use meshtime_client::{Stamp, Trust};
use meshtime_rig::{Daemon, Series, Span, Spread, raw_now, sleep, wait_for};
use nix::sys::signal::Signal;

use crate::guest::{self, AGREEMENT, Lab, SystemClock, chronyd, system_clock, wifi};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[
    job!(an_anchors_utc_reaches_three_hops_and_survives_a_correction_and_the_anchors_loss),
    job!(chronyd_selects_the_feed),
];

const UTC_LIMIT: Span = Span::from_micros(50);

fn an_anchors_utc_reaches_three_hops_and_survives_a_correction_and_the_anchors_loss(
    lab: &Lab,
) -> Result<()> {
    let radios = wifi::radios(4)?;
    wifi::line_up(&radios)?;
    let node = |index| lab.node(index).set("utc.anchor", index == 0);
    let mut daemons = guest::start(radios.iter().map(|it| it.wifi_node(node(it.index), "action")))?;
    let (clock, anchor) = (SystemClock::of_guest()?, daemons[0].status()?.node);
    // All share one system clock, so the right date alone would not show where it came from.
    let far_end_has = |daemons: &[Daemon], trust| -> Result<bool> {
        let utc = daemons[daemons.len() - 1].status()?.utc;
        Ok(utc.trust == Some(trust) && utc.source == Some(anchor))
    };
    sleep(Span::from_secs(10));
    ensure!(!far_end_has(&daemons, Trust::Anchored)?, "the kernel has not vouched for the date");

    clock.vouch()?;
    wait_for("the anchor's UTC", Span::from_secs(30), || far_end_has(&daemons, Trust::Anchored))?;
    sleep(Span::from_secs(30));
    check_utc("anchored", &daemons)?;

    let mut series = Series::record(&daemons, Span::from_secs(1))?;
    clock.step(-3600)?;
    clock.vouch()?;
    series.extend(&daemons, Span::from_secs(20))?;
    check_utc("an hour back", &daemons)?;
    lab.check("network time meanwhile", &series, AGREEMENT)?;
    ensure!(series.steps() == 0, "the correction stepped network time");

    let mut series = Series::record(&daemons[1..], Span::from_secs(1))?;
    daemons[0].process.stop(Signal::SIGKILL)?;
    series.extend(&daemons[1..], Span::from_secs(75))?;
    lab.check("without the anchor", &series, AGREEMENT)?;
    ensure!(series.steps() == 0, "the anchor's loss stepped network time");
    ensure!(far_end_has(&daemons, Trust::Holdover)?, "the anchor's loss is not reported");
    Ok(())
}

/// Holds every node's UTC against the system clock for ten seconds.
fn check_utc(name: &str, daemons: &[Daemon]) -> Result<()> {
    let worst = |_| -> Result<Span> {
        sleep(Span::from_millis(97));
        let (raw, mut worst) = (raw_now(), Span::ZERO);
        for clock in daemons.iter().map(Daemon::clock) {
            let utc = clock.to_utc(clock.time_of(Stamp::Raw, raw.since_origin())?.time)?;
            worst =
                worst.max((utc.context("a node has no date")?.time - system_clock::at(raw)).abs());
        }
        Ok(worst)
    };
    let errors = (0..100).map(worst).collect::<Result<Spread>>()?;
    println!("UTC {name}: {errors}");
    ensure!(errors.max() <= UTC_LIMIT, "a node's UTC is over {UTC_LIMIT} off");
    Ok(())
}

/// With the sample settings that we ship. This chronyd does steer the guest's system clock, and
/// with it the virtual radios' counters, so the nodes do without those.
fn chronyd_selects_the_feed(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(2)?;
    let fed = lab.node(1).set("utc.chrony_socket", chronyd::FEED);
    let daemons = lab.converge([
        radios[0].wifi_node(lab.node(0), "beacon"),
        radios[1].wifi_node(fed, "beacon"),
    ])?;

    let _chronyd = chronyd::follow(lab, &SystemClock::of_guest()?, "")?;
    wait_for("chronyd to select the feed", Span::from_secs(60), || {
        Ok(chronyd::sources()?.contains("#* MESH"))
    })?;

    // Network time runs 100 ppm off the guest's oscillator, so an idle chronyd would be 6 ms off.
    sleep(Span::from_secs(60));
    let (sources, offset) = (chronyd::sources()?, daemons[1].status()?.utc.system_offset_ns);
    let offset = Span::from_nanos(offset.context("the node has no date")?);
    let line = sources.lines().find(|line| line.starts_with("#* MESH"));
    println!("{}", line.with_context(|| format!("chronyd has dropped the feed:\n{sources}"))?);
    println!("the system clock is {offset} from the network's UTC");
    ensure!(offset.abs() <= UTC_LIMIT, "chronyd does not follow the feed");
    Ok(())
}
