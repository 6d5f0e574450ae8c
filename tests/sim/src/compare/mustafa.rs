//! Mustafa, "Self-* Pulse Synchronization for Autonomous TDMA MAC in VANETs".

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::{self, Chorus, Cricket, Grasshopper};

use super::{Bench, Exhibit, Judged, Limits, Runs, Table, percent};
use crate::Stamps::{Hardware, Ideal, Software};
use crate::measure::series::mean;
use crate::output::figure;

const SLOT_US: f64 = 5000.0;

/// The order of the thesis's pseudocode, with its easing and with one that is fitted to its figures.
const ITS_ORDER: &str = "variants.adjust=frame_start tdma.easing=0.1";
const FITTED: &str = "variants.adjust=frame_start tdma.easing=0.04";

/// The mean over the seeds that aligned, and their number unless all did.
fn frames_to_align(runs: &Runs) -> String {
    let frames: Vec<f64> = runs.reports().filter_map(|it| it.slots.frames_to_align).collect();
    let mean = figure(mean(frames.iter().copied()));
    if frames.len() == runs.0.len() { mean } else { format!("{mean} ({} seeds)", frames.len()) }
}

fn error(runs: &Runs) -> String {
    percent(runs.mean(|report| report.settled_max_error_us).map(|micros| micros / SLOT_US))
}

fn pulses(bench: &Bench<'_>, setting: &str) -> Result<[Runs; 2]> {
    let run = |algorithm: AlgorithmKind| bench.run(setting, algorithm, Ideal);
    Ok([run(Cricket)?, run(Grasshopper)?])
}

pub(super) fn alignment(bench: &Bench<'_>) -> Result<Exhibit> {
    let mut table = Table::new(&["Setting", "Thesis", "`cricket`", "`grasshopper`"]);
    let mut curves = Vec::new();
    for (label, setting, thesis) in [
        ("`pulse-20`", "pulse-20", "1%; 29, 5"),
        ("preassigned slots", "pulse-20 slots.preassigned=true", "1%; 27, 3"),
        ("central pulse", "pulse-20 slots.central_pulse=true", "0.8% on motes"),
        ("ε=0.1", "pulse-20 tdma.easing=0.1 duration=100s", "1%; 29, 5"),
        ("frame start, ε=0.1", &format!("pulse-20 {ITS_ORDER}"), "1%; 29, 5"),
        ("frame start, ε=0.04", &format!("pulse-20 {FITTED}"), "1%; 29, 5"),
        ("`pulse-multihop`", "pulse-multihop", "3%; 3.25:1"),
        ("`pulse-grid`", "pulse-grid", "10%"),
        ("`pulse-clusters`", "pulse-clusters", "2:1"),
    ] {
        let runs = pulses(bench, setting)?;
        let [cricket, grasshopper] =
            runs.each_ref().map(|runs| format!("{}; {}", error(runs), frames_to_align(runs)));
        table.row(&[&label, &thesis, &cricket, &grasshopper]);
        if setting == "pulse-20" {
            curves = vec![runs[0].curve(Cricket), runs[1].curve(Grasshopper)];
        }
    }
    let method = format!(
        "Settled largest error as a share of the slot; frames until it stays within the thesis's \
         figure, or 1%. The mean of {} seeds.",
        bench.seeds
    );
    Exhibit::new(&table, method).with_plot("pulse-20", &curves)
}

pub(super) fn growth(bench: &Bench<'_>) -> Result<Exhibit> {
    const NODES: [i32; 3] = [10, 40, 100];
    let mut table = Table::new(&["Nodes", "10", "40", "100"]);
    let fit = |slope: f64, base: f64| NODES.map(|nodes| figure(slope * f64::from(nodes) + base));
    let measure = |algorithm, rules| -> Result<Vec<String>> {
        let run = |nodes: i32| {
            let (frames, frame_ms) =
                (if algorithm == Cricket { 50 + nodes } else { 20 }, 5 * nodes);
            let setting = format!(
                "pulse-100 group.nodes={nodes} tdma.slots={nodes} slots.aligned_within=0.1 \
                 duration={}ms sample_interval={frame_ms}ms {rules}",
                frames * frame_ms,
            );
            bench.run(&setting, algorithm, Ideal).map(|runs| frames_to_align(&runs))
        };
        NODES.into_iter().map(run).collect()
    };
    for (label, cells) in [
        ("Cricket, thesis", fit(0.3, 6.4).into()),
        ("`cricket`", measure(Cricket, "")?),
        ("frame start, ε=0.04", measure(Cricket, FITTED)?),
        ("Grasshopper, thesis", fit(0.0062, 10.86).into()),
        ("`grasshopper`", measure(Grasshopper, "")?),
    ] {
        table.push([label.to_owned()].into_iter().chain(cells));
    }
    let method = format!(
        "Frames to come within 10%, in one hop with as many slots as nodes; the mean of {} seeds, \
         beside the thesis's straight-line fits.",
        bench.seeds
    );
    Ok(Exhibit::new(&table, method))
}

pub(super) fn slots(bench: &Bench<'_>) -> Result<Judged> {
    let mut table =
        Table::new(&["Scenario", "Stamps", "Peak error", "Clashes", "Throughput", "Delivery"]);
    let mut limits = Limits::default();
    for (setting, stamps) in [
        ("pulse-20", Ideal),
        ("pulse-100 duration=30s", Ideal),
        ("pulse-multihop", Ideal),
        ("pulse-grid", Ideal),
        ("pulse-clusters", Ideal),
        ("pulse-20", Hardware),
        ("pulse-20", Software),
    ] {
        let runs = bench.run(setting, Chorus, stamps)?;
        let peak_us = runs.spread(|report| report.settled_peak_error_us).most;
        if stamps != Software {
            limits.at_most(format!("{setting}, {stamps}: peak error (µs)"), SLOT_US / 1e3, peak_us);
        }
        table.row(&[
            &format!("`{}`", setting.split(' ').next().unwrap_or_default()),
            &stamps,
            &percent(peak_us.map(|micros| micros / SLOT_US)),
            &percent(runs.mean(|report| report.slots.slot_conflicts)),
            &percent(runs.mean(|report| report.slots.slot_throughput)),
            &percent(runs.mean(|report| report.slots.delivery_rate)),
        ]);
    }
    let method = format!(
        "Simulated `chorus`, settled, with ±100 ppm of skew and one laptop's latency. The error is a \
         share of the 5 ms slot, for the worst of {} seeds; the rest are means.",
        bench.seeds
    );
    Ok(limits.judge(Exhibit::new(&table, method)))
}
