//! Three daemons whose log is stalled.

use anyhow::Result;
use meshtime_daemons::{Network, StalledLog, full_status, verdict, wait_for_agreement};
use meshtime_protocol::{Span, State};
use meshtime_rig::{Series, raw_now, sleep};

use crate::SETTLING;

const SECONDS: usize = 60;

/// Each reload logs a line. So many a second overflow any queue well within the run.
const RELOADS: usize = 10;

pub fn run() -> Result<Vec<bool>> {
    let network = Network::keyed()?;
    let log = StalledLog::new(network.site.path())?;
    let start = |index| log.take(network.node(index).oscillator(index)).start();
    let daemons = (0..3).map(start).collect::<Result<Vec<_>>>()?;
    wait_for_agreement(&daemons)?;
    sleep(SETTLING);

    let (mut series, mut slowest, mut synchronized) = (Series::default(), Span::ZERO, true);
    for _ in 0..SECONDS {
        series.extend(&daemons, Span::from_secs(1))?;
        for daemon in &daemons {
            (0..RELOADS).try_for_each(|_| daemon.reload().map(drop))?;
            let asked = raw_now();
            synchronized &= daemon.status()?.state == State::Synchronized;
            slowest = slowest.max(raw_now() - asked);
        }
    }
    let dropped = full_status(&daemons[0])?.log_lines_dropped.unwrap_or_default();
    let (coverage, errors) = (series.bound_coverage() * 100.0, series.largest());
    Ok(vec![
        verdict(
            synchronized && coverage >= 99.9,
            format!("{coverage:.1}% within the bounds: {errors}"),
        ),
        verdict(dropped > 0, format!("{dropped} lines dropped; the slowest status took {slowest}")),
    ])
}
