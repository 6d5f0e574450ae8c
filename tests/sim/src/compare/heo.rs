//! Heo, He, You and Choi, "A Time Synchronization Algorithm for a Time-Slot Reservation Based MAC
//! in Mobile Ad-Hoc Networks".

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::{Leader, Tsf};

use super::{Bench, Exhibit, Table};
use crate::Stamps::Ideal;
use crate::measure::series::mean;
use crate::output::figure;

pub(super) fn leader(bench: &Bench<'_>) -> Result<Exhibit> {
    let mut table = Table::new(&[
        "Nodes",
        "Reception",
        "Error, paper",
        "`leader`",
        "Seconds, paper",
        "`leader`",
        "TSF, paper",
        "`tsf`",
    ]);
    let mut curves = Vec::new();
    for (nodes, reception, setting, [error, seconds, paper_tsf]) in [
        ("at rest", "100%", "campus-static", ["10", "10", "160"]),
        ("moving", "100%", "campus-mobile", ["10", "35", "worse"]),
        ("at rest", "90%", "campus-static radio.loss=0.1", ["15", "-", "-"]),
        ("moving", "90%", "campus-mobile radio.loss=0.1", ["15", "30", "-"]),
        ("at rest", "80%", "campus-static radio.loss=0.2", ["18", "30", "-"]),
        ("moving", "80%", "campus-lossy", ["30", "80", "-"]),
    ] {
        let (leader, tsf) = (bench.run(setting, Leader, Ideal)?, bench.run(setting, Tsf, Ideal)?);
        let settled: Vec<f64> = leader.reports().filter_map(|report| report.settle_s).collect();
        let mut settle = figure(mean(settled.iter().copied()));
        if settled.len() < leader.0.len() {
            settle += &format!(" ({} seeds)", settled.len());
        }
        table.row(&[
            &nodes,
            &reception,
            &error,
            &leader.spread(|report| report.settled_max_error_us),
            &seconds,
            &settle,
            &paper_tsf,
            &tsf.cell(|report| report.settled_max_error_us),
        ]);
        if setting == "campus-mobile" {
            curves = vec![tsf.curve(Tsf), leader.curve(Leader)];
        }
    }
    let method = format!(
        "Settled largest error in µs, and the seconds until it has converged (ours: until it stays \
         under 10 µs); the mean of {} seeds.",
        bench.seeds
    );
    Exhibit::new(&table, method).with_plot("campus-mobile", &curves)
}
