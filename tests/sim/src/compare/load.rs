//! `chorus` on a network that carries other traffic, or holds its broadcasts back.

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::Chorus;

use super::{Bench, Exhibit, Judged, Limits, Table, fine_percent};
use crate::Stamps::Software;
use crate::measure::series::median;
use crate::output::figure;

/// Each scenario, what it shows, and the limit on its median p95 in microseconds.
const ROWS: [(&str, &str, Option<f64>); 13] = [
    ("ap-4", "none", None),
    ("ap-load-bursts", "a full uplink for 20 s of each minute", Some(25.0)),
    ("ap-load", "a full uplink, and priority is ignored", Some(100.0)),
    (
        "ap-load access_point.dozing_bystander=true",
        "the same, and broadcasts are held",
        Some(100.0),
    ),
    ("ap-load-voice", "a full uplink, and voice packets pass", Some(100.0)),
    ("ap-load-voice-2", "the same with two stations", Some(100.0)),
    ("ap-download", "a full downlink", None),
    ("ap-heat", "a crystal warms by 1.3 ppm", Some(30.0)),
    ("ap-scans", "a scan every two minutes", None),
    ("ap-drifting", "delays in slow and fast stretches", None),
    ("ibss-slow", "broadcasts at 1 Mbit/s", None),
    ("switch-snooping", "a switch drops the multicast group", None),
    ("switch-limited", "a switch passes one broadcast a second", None),
];

pub(super) fn load(bench: &Bench<'_>) -> Result<Judged> {
    let mut table = Table::new(&["Scenario", "Trouble", "Median (µs)", "Worst (µs)", "Pairs"]);
    let mut limits = Limits::default();
    for (scenario, trouble, limit_us) in ROWS {
        let runs = bench.run(scenario, Chorus, Software)?;
        let p95 = runs.0.iter().map(|outcome| outcome.report.settled_p95_error_us);
        let usual = p95.collect::<Option<_>>().and_then(median);
        let worst = runs.spread(|report| report.settled_p95_error_us).most;
        let coverage = runs.spread(|report| report.pair_coverage).least;
        if let Some(limit_us) = limit_us {
            limits.at_most(format!("`{scenario}`: median p95 (µs)"), limit_us, usual);
        }
        let steps = runs.spread(|report| report.stray_steps as f64).most;
        limits.at_most(format!("`{scenario}`: steps at no join or merge"), 0.0, steps);
        limits.share_at_least(format!("`{scenario}`: pairs within their bounds"), 0.9999, coverage);
        let (name, pairs) =
            (format!("`{}`", scenario.replace(' ', " --set ")), fine_percent(coverage));
        table.row(&[&name, &trouble, &figure(usual), &figure(worst), &pairs]);
    }
    let method = format!(
        "Simulated with software stamps. The figure is the p95 of the largest error in a run's second \
         half, for the median and the worst of {} seeds. A full queue holds 5 to 200 ms, and \
         meanwhile every frame waits up to 2 ms for the air.",
        bench.seeds
    );
    Ok(limits.judge(Exhibit::new(&table, method)))
}
