//! `chorus` beside the papers' algorithms, all under the same rules.

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::{self, Asp, Atsp, Chorus, Leader, Tsf};
use meshtime_protocol::algorithm::Timing;

use super::{Bench, Exhibit, Judged, Limits, Spread, Table, site, traces};
use crate::Stamps::{self, Hardware, Ideal, Software};
use crate::model::Latency;

/// The papers' two rules for the channel would bind `tsf`, `atsp` and `asp` alone.
const SAME_RULES: &str = "duration=2min radio.when_busy=defer radio.common_window=false";

const RIVALS: [AlgorithmKind; 4] = [Leader, Asp, Tsf, Atsp];

pub(super) fn rivals(bench: &Bench<'_>) -> Result<Judged> {
    let Some(traces) = traces::all()? else { return Ok(Judged::without_traces()) };
    let (bench, mut limits) = (bench.few(), Limits::default());
    let mut table =
        Table::new(&["Scenario", "Stamps", "`chorus`", "`leader`", "`asp`", "`tsf`", "`atsp`"]);
    for (scenario, stamps) in [
        ("ap-4", Software),
        ("mesh-line", Software),
        ("campus-mobile", Software),
        ("campus-mobile", Hardware),
        ("campus-mobile", Ideal),
        ("manet-500", Ideal),
    ] {
        let hosts = if stamps == Ideal { &traces[..1] } else { &traces[..] };
        let over_hosts = |algorithm| -> Result<Vec<f64>> {
            hosts.iter().map(|(_, it)| error_us(&bench, scenario, algorithm, stamps, it)).collect()
        };
        let errors = [Chorus].into_iter().chain(RIVALS).map(over_hosts);
        let errors = errors.collect::<Result<Vec<_>>>()?;
        for (index, (trace, _)) in hosts.iter().enumerate() {
            let best = errors[1..].iter().map(|rival| rival[index]).fold(f64::INFINITY, f64::min);
            let host = if stamps == Ideal { String::new() } else { format!(", {trace}") };
            let what = format!("{scenario}, {stamps}{host}: error against the best rival's (µs)");
            limits.at_most(what, best, Some(errors[0][index]));
        }
        let cells = errors.iter().map(|it| Spread::of(it).range());
        table.push([format!("`{scenario}`"), stamps.to_string()].into_iter().chain(cells));
    }
    for (scenario, stamps, times) in [
        ("campus-mobile", Hardware, 10.0),
        ("manet-300", Hardware, 10.0),
        ("campus-mobile", Software, 5.0),
    ] {
        let error_us = |algorithm| error_us(&bench, scenario, algorithm, stamps, &Latency::LAPTOP);
        let best = RIVALS
            .into_iter()
            .try_fold(f64::INFINITY, |best, it| anyhow::Ok(best.min(error_us(it)?)))?;
        let what =
            format!("{scenario}, {stamps}: error against 1/{times} of the best rival's (µs)");
        limits.at_most(what, best / times, Some(error_us(Chorus)?));
    }
    let method = format!(
        "Simulated: settled largest error in µs, the mean of {} seeds of two minutes. A range spans \
         {} real hosts' traces. All face one channel, and each rival has the better of its paper's \
         timing and the daemon's.",
        bench.seeds,
        traces.len()
    );
    Ok(limits.judge(Exhibit::new(&table, method)))
}

/// The settled largest error, with whichever timing suits the algorithm better.
fn error_us(
    bench: &Bench<'_>,
    scenario: &str,
    algorithm: AlgorithmKind,
    stamps: Stamps,
    latency: &Latency,
) -> Result<f64> {
    let mut sites = vec![site(&format!("{scenario} {SAME_RULES}"))?];
    if algorithm != Chorus && sites[0].scenario().timing != Timing::default() {
        sites.push(site(&format!("{scenario} {SAME_RULES} timing={{}}"))?);
    }
    let runs = sites.iter().map(|site| bench.run_site(site, algorithm, stamps, latency));
    Ok(runs.filter_map(|it| it.mean(|r| r.settled_max_error_us)).fold(f64::INFINITY, f64::min))
}
