//! Huang and Lai, "On the Scalability of IEEE 802.11 Ad Hoc Networks".

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::{Atsp, Tsf};
use meshtime_protocol::{Skew, Span};

use super::{Bench, Exhibit, Judged, Limits, Runs, Table, percent};
use crate::Stamps::Ideal;
use crate::TrueTime;
use crate::analysis::{Asynchronism, Contest};
use crate::measure::Sample;
use crate::measure::series::between;

const BEACON_SLOTS: u32 = 11;
const INTERVAL: Span = Span::from_millis(100);

/// `atsp` has long reached its stable state by then.
const STABLE_AFTER: Span = Span::from_secs(60);

/// The fastest station is away for three minutes, and back for three.
const ROUND: Span = Span::from_secs(360);

pub(super) fn contention(bench: &Bench<'_>) -> Result<Judged> {
    const STATIONS: [u32; 6] = [10, 30, 50, 80, 110, 150];
    /// From a separate program that drew 40,000 rounds for each.
    const MONTE_CARLO: [(u32, [f64; 6]); 2] = [
        (30, [0.988, 0.936, 0.789, 0.509, 0.278, 0.111]),
        (62, [1.000, 0.999, 0.998, 0.985, 0.939, 0.814]),
    ];
    const ROUNDS: u32 = 2000;
    let mut table = Table::new(&["Stations", "10", "30", "50", "80", "110", "150"]);
    let (mut contest, mut limits) = (Contest::new(BEACON_SLOTS), Limits::default());
    for (window, chances) in MONTE_CARLO {
        let mut rows = ["equations", "ours"].map(|source| vec![format!("W={window}, {source}")]);
        for (stations, drawn) in STATIONS.into_iter().zip(chances) {
            // The first window opens after one interval, and the last needs part of another.
            let duration_ms = ROUNDS * 100 + 90;
            let setting = format!(
                "ibss-30 group.nodes={stations} timing.contention_window={window} \
                 duration={duration_ms}ms clocks.skew_ppm=0 radio.loss=0"
            );
            let clear = bench.run(&setting, Tsf, Ideal)?.mean(|r| r.frames_clear as f64);
            let ours = clear.unwrap_or(0.0) / f64::from(ROUNDS);
            let equations = contest.any_succeeds(stations, window);
            let gap = (ours - equations).abs().max((ours - drawn).abs());
            let what =
                format!("W = {window}, {stations} stations: gap to equations and Monte Carlo");
            limits.at_most(what, 0.02, Some(gap));
            rows[0].push(format!("{equations:.3}"));
            rows[1].push(format!("{ours:.3}"));
        }
        rows.into_iter().for_each(|row| table.push(row));
    }
    let method = format!("{} seeds of {ROUNDS} intervals, without skew or loss.", bench.seeds);
    Ok(limits.judge(Exhibit::new(&table, method)))
}

pub(super) fn tsf(bench: &Bench<'_>) -> Result<Exhibit> {
    let mut table = Table::new(&[
        "Share of time",
        "Stations",
        "Paper",
        "Equations",
        "Ours",
        "1% loss",
        "Own windows",
    ]);
    let mut contest = Contest::new(BEACON_SLOTS);
    let variants = |setting: String, get: fn(&crate::Report) -> f64| {
        ["radio.loss=0", "", "radio.common_window=false"].map(|variant| {
            anyhow::Ok(percent(bench.run(&format!("{setting} {variant}"), Tsf, Ideal)?.mean(get)))
        })
    };
    let expected = |chance, ppm| {
        percent(Asynchronism::expected(chance, Skew::from_ppm(ppm), INTERVAL).share())
    };
    for (stations, paper) in [(30, "10%"), (50, "30%")] {
        let setting = format!("ibss-30 group.nodes={stations} clocks.fastest_lead_ppm=30");
        let [a, b, c] = variants(setting, |report| report.fastest_asynchronism);
        let equations = expected(contest.one_succeeds(stations, 30), 30.0);
        let what = "fastest adrift, d=0.003%";
        table.row(&[&what, &stations, &paper, &equations, &a?, &b?, &c?]);
    }
    let [a, b, c] = variants("ibss-30 group.nodes=160".into(), |report| report.global_asynchronism);
    let equations = format!("≥{}", expected(contest.any_succeeds(160, 30), 100.0));
    table.row(&[&"a quarter of pairs adrift", &160, &"65%", &equations, &a?, &b?, &c?]);
    Ok(Exhibit::new(&table, format!("{} seeds of 20 minutes, W = 30.", bench.seeds)))
}

pub(super) fn atsp(bench: &Bench<'_>) -> Result<Exhibit> {
    /// Ten of the paper's rounds.
    const LEAVES: &str = r#"duration=61min
        event=[{at="1min",every="6min",lasting="3min",nodes="fastest",fault="power_off"}]"#;
    const LEAD: &str = "clocks.fastest_lead_ppm=30";
    let mut table = Table::new(&[
        "Clocks",
        "Fastest station",
        "Global, paper",
        "Ours",
        "Fastest adrift, paper",
        "Ours",
    ]);
    let (few, once) = (bench.few(), Bench { seeds: 1, ..*bench });
    let mut curves = vec![once.run("ibss-400", Tsf, Ideal)?.curve(Tsf)];
    for (clocks, lead, event, paper) in [
        ("random", "", "", ["0/20", "0/20"]),
        ("d=0.003%", LEAD, "", ["-", "0/20"]),
        ("random", "", LEAVES, ["8/1000", "0/1000"]),
        ("d=0.003%", LEAD, LEAVES, ["-", "7/1000"]),
    ] {
        let (bench, fastest, round) =
            if event.is_empty() { (&few, "stays", Span::MAX) } else { (bench, "leaves", ROUND) };
        let runs = bench.run(&format!("ibss-400 {lead} {event}"), Atsp, Ideal)?;
        let global = rounds_with(&runs, round, |sample| sample.quarter_adrift);
        let adrift = rounds_with(&runs, round, |sample| sample.fastest_adrift);
        table.row(&[&clocks, &fastest, &paper[0], &global, &paper[1], &adrift]);
        if curves.len() == 1 {
            curves.push(runs.curve(Atsp));
        }
    }
    let method = format!(
        "Runs of 20 minutes, or rounds of three minutes away and three back, that had an incident, \
         out of all. The first minute is left out; {} seeds of ten rounds.",
        bench.seeds
    );
    Exhibit::new(&table, method).with_plot("ibss-400", &curves)
}

/// The rounds in which something came to hold, out of all. One long collapse counts once.
fn rounds_with(runs: &Runs, round: Span, holds: fn(&Sample) -> bool) -> String {
    let stable = TrueTime::ZERO + STABLE_AFTER;
    let number = |sample: &Sample| ((sample.at - stable).as_nanos() - 1) / round.as_nanos();
    let rounds = runs.0.iter().flat_map(|outcome| {
        between(&outcome.series, stable, TrueTime::MAX).chunk_by(|a, b| number(a) == number(b))
    });
    let had: Vec<_> = rounds.map(|samples| samples.iter().any(holds)).collect();
    format!("{}/{}", had.iter().filter(|&&had| had).count(), had.len())
}
