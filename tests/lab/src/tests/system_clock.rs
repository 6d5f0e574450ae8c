//! Network time does not notice what happens to the system clock.

use anyhow::{Result, ensure};
use meshtime_rig::{Daemon, Series, Span, wait_until_synchronized};

use crate::guest::{AGREEMENT, Lab, SystemClock, wifi};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[
    job!(stepping_and_slewing_the_system_clock_moves_no_ether_node),
    job!(stepping_and_slewing_the_system_clock_moves_no_wifi_node),
    job!(nodes_agree_again_after_hours_of_suspend),
];

const DAY: i64 = 86_400;

/// A change of the system clock, and its name.
type Change = (&'static str, fn(&SystemClock) -> Result<()>);

const CHANGES: [Change; 5] = [
    ("a day forward", |clock| clock.step(DAY)),
    ("two days back", |clock| clock.step(-2 * DAY)),
    ("a tenth fast", |clock| clock.slew(10)),
    ("a tenth slow", |clock| clock.slew(-10)),
    ("left alone", |clock| clock.slew(0)),
];

/// The kernel's receive stamps are in system time.
fn stepping_and_slewing_the_system_clock_moves_no_ether_node(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(3)?;
    wifi::join_ibss(&radios)?;
    disturb(lab, &lab.converge(radios.iter().map(|it| it.ether_node(lab.node(it.index))))?)
}

/// The virtual radios' counters run on the system clock, so here they jump and race as well.
fn stepping_and_slewing_the_system_clock_moves_no_wifi_node(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(3)?;
    disturb(lab, &lab.converge(radios.iter().map(|it| it.wifi_node(lab.node(it.index), "action")))?)
}

fn disturb(lab: &Lab, daemons: &[Daemon]) -> Result<()> {
    let clock = SystemClock::of_guest()?;
    let mut series = Series::record(daemons, Span::from_secs(10))?;
    // The clocks could also go astray all together, so they are held against their earlier course.
    let (first, last) =
        (series.samples[0].clone(), series.samples[series.samples.len() - 1].clone());
    let rate = (last.points[0].time - first.points[0].time).as_secs_f64()
        / (last.raw - first.raw).as_secs_f64();
    for (name, change) in CHANGES {
        change(&clock)?;
        let before = series.samples.len();
        series.extend(daemons, Span::from_secs(12))?;
        let astray = series.samples[before..].iter().flat_map(|sample| {
            let course = last.points[0].time + (sample.raw - last.raw).mul_f64(rate);
            sample.points.iter().map(move |point| (point.time - course).abs())
        });
        let astray = astray.max().unwrap_or(Span::MAX);
        println!("{name}: at most {astray} off course");
        lab.keep("error", &series)?;
        ensure!(astray <= AGREEMENT, "network time has noticed");
    }
    ensure!(series.steps() == 0, "the clocks stepped {} times", series.steps());
    wait_until_synchronized(daemons).map(drop)
}

/// The guest has one kernel, so all its nodes sleep at once. Network time then leaves the sleep out,
/// and UTC must not.
fn nodes_agree_again_after_hours_of_suspend(lab: &Lab) -> Result<()> {
    const HOURS: u8 = 3;
    let radios = wifi::radios(3)?;
    let daemons =
        lab.converge(radios.iter().map(|it| it.wifi_node(lab.node(it.index), "action")))?;
    let mut series = Series::record(&daemons, Span::from_secs(1))?;
    SystemClock::of_guest()?.suspend(HOURS)?;
    series.extend(&daemons, Span::from_secs(15))?;
    lab.keep("waking", &series)?;
    wait_until_synchronized(&daemons)?;
    lab.agree(&daemons, AGREEMENT)?;

    for daemon in &daemons {
        let log = daemon.process.log();
        ensure!(log.contains(&format!("suspended for {HOURS} h")), "it did not notice:\n{log}");
        let offset = daemon.status()?.utc.system_offset_ns.map(Span::from_nanos);
        ensure!(offset.is_some_and(|it| it.abs() < Span::from_secs(1)), "UTC is {offset:?} off");
    }
    Ok(())
}
