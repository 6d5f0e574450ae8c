//! `chorus` compares its stamps of foreign beacons, which nothing authenticates.

use anyhow::{Result, ensure};
use meshtime_protocol::NetworkTime;
use meshtime_rig::{Series, Span, raw_now, sleep};

use crate::guest::inject::{Injector, access_point_beacon};
use crate::guest::{AGREEMENT, Lab, wifi};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[job!(a_forged_access_point_moves_no_clock_beyond_its_bound)];

const BEACON_INTERVAL: Span = Span::from_micros(102_400);
const BEACONS: i64 = 600;

/// Each node hears a transmitter of its own, and both send the same beacons. The second one lags
/// by a little more each time, which looks like an oscillator that is 20 ppm off.
fn a_forged_access_point_moves_no_clock_beyond_its_bound(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(4)?;
    wifi::line_up(&radios)?;
    let forgers = [Injector::on(&radios[0])?, Injector::on(&radios[3])?];
    // With only two members there is no third to compare, and foreign beacons count the most.
    let daemons =
        lab.converge([0, 1].map(|it| radios[it + 1].wifi_node(lab.node(it), "beacon")))?;

    let mut series = Series::default();
    for number in 0..BEACONS {
        let beacon = access_point_beacon(1, NetworkTime::ZERO + BEACON_INTERVAL * (number + 1));
        forgers[0].send(&beacon)?;
        let due = raw_now() + Span::from_micros(2) * number;
        // A sleep wakes up too late to be used for all of it.
        sleep(due - raw_now() - Span::from_micros(80));
        while raw_now() < due {}
        forgers[1].send(&beacon)?;
        sleep(BEACON_INTERVAL);
        series.sample(&daemons)?;
    }

    lab.check("forged", &series, AGREEMENT)?;
    ensure!(series.bound_coverage() == 1.0, "the bounds held for {}", series.bound_coverage());
    ensure!(series.steps() == 0, "the clocks stepped");
    for daemon in &daemons {
        let status = daemon.status()?;
        ensure!(status.links[0].dropped["foreign"] > 0, "the forger was not heard: {status:?}");
        ensure!(status.neighbors == 1, "the forger became a neighbor: {status:?}");
    }
    Ok(())
}
