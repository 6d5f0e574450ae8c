//! Heo, He, You and Choi, "A Time Synchronization Algorithm for a Time-Slot Reservation Based MAC
//! in Mobile Ad-Hoc Networks".

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::{Leader, Tsf};

use super::{Bench, Exhibit, Runs, Table};
use crate::Stamps::Ideal;
use crate::output::figure;

const SETTINGS: [&str; 4] =
    ["campus-static", "campus-mobile", "campus-static radio.loss=0.2", "campus-lossy"];

const RATIO: &str = "variants.rate_ratio=since_start";
const NO_WAIT: &str = "timing.election_spread=0s";
const ANY_RATE: &str = "variants.rate_source=any_beacon";

/// The paper's first offsets, read as clocks that start at different instants. Its ratio of rates
/// cannot allow for those, as it does for a clock that starts at a known reading.
const LATE_STARTS: &str = "group.start_spread=0s group.boot_spread=200us";

pub(super) fn leader(bench: &Bench<'_>) -> Result<Exhibit> {
    let mut table =
        Table::new(&["Rules", "Still", "Moving", "Still, 80%", "Moving, 80%", "Runaway (ppm)"]);
    table.row(&[&"the paper", &"10/10", &"10/35", &"18/30", &"30/80", &"-"]);
    let all = format!("{RATIO} {NO_WAIT} {ANY_RATE}");
    let mut curves = vec![bench.few().run(SETTINGS[1], Tsf, Ideal)?.curve(Tsf)];
    for (label, rules) in [
        ("`leader`", ""),
        ("its ratio", RATIO),
        ("no random wait", NO_WAIT),
        ("any beacon's rate", ANY_RATE),
        ("all three", &all),
        ("its ratio, late starts", &format!("{RATIO} {LATE_STARTS}")),
        ("all three, late starts", &format!("{all} {LATE_STARTS}")),
    ] {
        let run = |setting| bench.run(&format!("{setting} {rules}"), Leader, Ideal);
        let runs = SETTINGS.into_iter().map(run).collect::<Result<Vec<_>>>()?;
        let cell = |it: &Runs| {
            format!("{}/{}", it.cell(|r| r.settled_max_error_us), it.cell(|r| r.settle_s))
        };
        let runaway = figure(runs[0].mean(|report| report.rate.map(|rate| rate.excess_ppm)));
        table.push([label.to_owned()].into_iter().chain(runs.iter().map(cell)).chain([runaway]));
        if rules.is_empty() {
            curves.push(runs[1].curve(Leader));
        }
    }
    let method = format!(
        "Settled largest error in µs / seconds until it stays under 10 µs (a dash: some seed never \
         did); the mean of {} seeds. 80% is the reception. Runaway is `rate.excess_ppm`, when still.",
        bench.seeds
    );
    Exhibit::new(&table, method).with_plot("campus-mobile", &curves)
}
