//! Sheu, Chao and Sun, "A Clock Synchronization Algorithm for Multi-Hop Wireless Ad Hoc Networks".

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::{Asp, Tsf};

use super::{Bench, Exhibit, Runs, Table};
use crate::Stamps::Ideal;

pub(super) fn asp(bench: &Bench<'_>) -> Result<Exhibit> {
    let mut table = Table::new(&[
        "Scenario",
        "TSF, paper",
        "`tsf`",
        "ASP, paper",
        "`asp`",
        "Asynchronisms, `tsf`",
        "`asp`",
    ]);
    let mut curves = Vec::new();
    for (scenario, paper_tsf, paper_asp) in
        [("manet-100", 222, 88), ("manet-300", 260, 97), ("manet-500", 264, 114)]
    {
        let (tsf, asp) = (bench.run(scenario, Tsf, Ideal)?, bench.run(scenario, Asp, Ideal)?);
        let error = |runs: &Runs| runs.cell(|report| report.mean_max_error_us);
        let adrift = |runs: &Runs| runs.mean(|report| report.asynchronisms as f64).unwrap_or(0.0);
        let (before, after) = (adrift(&tsf), adrift(&asp));
        table.row(&[
            &format!("`{scenario}`"),
            &paper_tsf,
            &error(&tsf),
            &paper_asp,
            &error(&asp),
            &before.round(),
            &after.round(),
        ]);
        if scenario == "manet-300" {
            curves = vec![tsf.curve(Tsf), asp.curve(Asp)];
        }
    }
    let method = format!(
        "Mean largest error in µs, and samples over 224 µs out of 5,000; the mean of {} seeds. \
         The paper counts over 3,000 asynchronisms for TSF and under 40 for ASP.",
        bench.seeds
    );
    Exhibit::new(&table, method).with_plot("manet-300", &curves)
}

pub(super) fn busy(bench: &Bench<'_>) -> Result<Exhibit> {
    let bench = bench.few();
    let mut table = Table::new(&["Setting", "Paper", "Ours", "Waits", "300 µs", "1,100 µs"]);
    for (scenario, algorithm, paper) in [
        ("manet-100", Asp, 88),
        ("manet-500", Asp, 114),
        ("manet-500", Tsf, 264),
        ("campus-static", Tsf, 160),
    ] {
        let mut row = vec![format!("`{algorithm}`, `{scenario}`"), paper.to_string()];
        for change in ["", "radio.when_busy=defer", "radio.air_time=300us", "radio.air_time=1100us"]
        {
            let runs =
                bench.run(&format!("{scenario} duration=100s {change}"), algorithm, Ideal)?;
            row.push(runs.cell(|report| report.mean_max_error_us));
        }
        table.push(row);
    }
    let method = format!("Mean largest error in µs, over {} seeds of 100 s.", bench.seeds);
    Ok(Exhibit::new(&table, method))
}
