//! `chorus`'s figures, and the limits that they are held to.

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::{Chorus, Tsf};

use super::{Bench, Exhibit, Judged, Limits, Runs, Spread, Table, fine_percent, site, traces};
use crate::Stamps::{self, Hardware, Ideal, Software};
use crate::output::figure;
use crate::{Report, Site};

pub(super) fn networks(bench: &Bench<'_>) -> Result<Judged> {
    let (mut card, few) = (Scorecard::default(), bench.few());
    let four = card.run(bench, "ap-4", Software, None)?;
    for scenario in ["ap-2", "ap-dozing", "ap-copies", "ap-office", "mesh-line", "routed"] {
        let runs = card.run(bench, scenario, Software, None)?;
        card.at_most("all synchronized from (s)", 20.0, runs.spread(|r| r.synchronized_s).most);
    }
    let crowd = card.run(&few, "ap-100", Software, settled(&four).map(|error| 3.0 * error))?;
    card.at_most("frames in a second", 20.0, crowd.spread(|r| r.peak_frames_per_s as f64).most);
    card.run(&few, "switch-100", Software, Some(50.0))?;
    Ok(card.finish(bench, "100 nodes"))
}

pub(super) fn ideal(bench: &Bench<'_>) -> Result<Judged> {
    let (mut card, few) = (Scorecard::default(), bench.few());
    for scenario in ["campus-static", "campus-mobile", "campus-lossy"] {
        let runs = card.direct(bench, scenario, Ideal, 3.0)?;
        card.at_most("under 10 µs from (s)", 3.0, runs.mean(|r| r.settle_s));
    }
    card.direct(bench, "chain-20", Ideal, 5.0)?;
    card.direct(&few, "ibss-400", Ideal, 3.0)?;
    for scenario in ["manet-300", "manet-500", "manet-500-fast"] {
        let runs = card.direct(&few, scenario, Ideal, 5.0)?;
        card.at_most("mean largest error (µs)", 5.0, runs.mean(|r| r.mean_max_error_us));
        card.at_most("asynchronisms", 0.0, runs.mean(|r| r.asynchronisms as f64));
    }
    Ok(card.finish(bench, "300 nodes or more"))
}

pub(super) fn hosts(bench: &Bench<'_>) -> Result<Judged> {
    let Some(traces) = traces::all()? else { return Ok(Judged::without_traces()) };
    let (mut card, campus) = (Scorecard::default(), site("campus-mobile")?);
    for (stamps, laptop_us, worst_us) in [(Hardware, 4.0, 25.0), (Software, 20.0, 50.0)] {
        card.direct(bench, "campus-mobile", stamps, laptop_us)?;
        let each = traces.iter().map(|(_, it)| bench.run_site(&campus, Chorus, stamps, it));
        card.over("`campus-mobile`, every trace", stamps, &Vec::from_iter(each), worst_us);
    }
    let room = |groups: &[&str]| {
        let text = format!("duration = \"4min\"\nradio.loss = 0.01\n{}", groups.concat());
        let site = Site::parse("room", text.as_bytes(), &[])?;
        anyhow::Ok(bench.run_site(&site, Chorus, Software, &traces[0].1))
    };
    let linux = traces.iter().filter(|(name, _)| !NOT_LINUX.iter().any(|it| name.starts_with(it)));
    let groups = Vec::from_iter(linux.map(|(name, _)| {
        let trace = traces::file("traces", name);
        format!("[[group]]\nnodes = 3\nlayout.area_m = [10, 10]\nboot_spread = \"1s\"\ntrace = {trace:?}\n")
    }));
    let pairs =
        groups.iter().enumerate().flat_map(|(n, a)| groups[..n].iter().map(move |b| (a, b)));
    let rooms = pairs.map(|(a, b)| room(&[a, b])).collect::<Result<Vec<_>>>()?;
    card.over("three hosts each of two Linux traces", Software, &rooms, 50.0);

    let links = traces::file("topologies", "leipzig");
    let text =
        format!("duration = \"4min\"\n[[group]]\nboot_spread = \"1s\"\nlayout.links = {links:?}");
    let leipzig = Site::parse("leipzig", text.as_bytes(), &[])?;
    let runs = bench.run_site(&leipzig, Chorus, Hardware, &crate::model::Latency::LAPTOP);
    card.over("Freifunk Leipzig's 87 nodes", Hardware, &[runs], 30.0);
    card.direct(bench, "chain-20", Hardware, 100.0)?;
    card.direct(&bench.few(), "manet-300", Hardware, 25.0)?;
    Ok(card.finish(bench, "300 nodes"))
}

/// Traces that other systems recorded.
const NOT_LINUX: [&str; 2] = ["apple", "broadcom"];

pub(super) fn changes(bench: &Bench<'_>) -> Result<Judged> {
    let mut card = Scorecard::default();
    let runs = card.run(bench, "merge", Ideal, None)?;
    let meeting = runs.mean(|r| r.episodes.first()?.one_timeline_after_s);
    let apart = runs.mean(|r| r.episodes.last()?.peak_error_us);
    card.at_most("from meeting to one timeline (s)", 2.0, meeting);
    card.at_most("steps of the side ahead, from then on", 0.0, runs.mean(steps_of_older_group));
    card.at_most("error after ten minutes apart (µs)", 100.0, apart);
    let mut rises = Vec::new();
    for stamps in [Ideal, Hardware] {
        let runs = card.run(bench, "churn", stamps, None)?;
        card.at_most("steps after the first death", 0.0, runs.mean(steps_since_first_strike));
        card.at_most("peak error after a death / settled error", 2.0, runs.mean(peak_after_death));
        rises.extend(runs.mean(peak_after_death));
    }
    for change in ["radio.one_way=0.3", "radio.loss=0.5", "clocks.skew_ppm=300"] {
        card.direct(bench, &format!("campus-mobile {change}"), Ideal, 10.0)?;
        card.direct(bench, &format!("campus-mobile {change}"), Hardware, 50.0)?;
    }
    let text = format!(
        "Two groups that meet are on one timeline after {} s, and {} µs apart after ten minutes' \
         parting. When the reference dies, the error peaks at {} times the usual, and nobody steps. \
         One-way links, 50% loss or skews of 300 ppm leave `campus-mobile` within {} µs with \
         hardware stamps. Simulated; the mean of {} seeds.\n",
        figure(meeting),
        figure(apart),
        Spread::of(&rises).range(),
        figure(card.errors.iter().rev().take(6).copied().reduce(f64::max)),
        bench.seeds
    );
    Ok(card.limits.judge(Exhibit { markdown: text, svg: None }))
}

pub(super) fn long(bench: &Bench<'_>) -> Result<Judged> {
    let (bench, mut card) = (bench.few(), Scorecard::default());
    let town = bench.run("manet-100", Chorus, Ideal)?.mean(|r| r.settled_frames_per_node_s);
    let city = card.run(&bench, "city-10000", Ideal, None)?;
    let (neighbors, frames) =
        (city.mean(|r| r.settled_neighbor_error_us), city.mean(|r| r.settled_frames_per_node_s));
    card.at_most("settled error between neighbors (µs)", 5.0, neighbors);
    card.at_most("frames per node and second, against `manet-100`", town.unwrap_or(0.0), frames);

    let day = card.run(&bench, "churn duration=24h sample_interval=1s", Hardware, None)?;
    let excess = day.mean(|r| r.rate.map(|rate| rate.excess_ppm));
    card.at_most("rate beyond the members' oscillators (ppm)", 1.0, excess);
    card.at_most("steps after the first death", 0.0, day.mean(steps_since_first_strike));
    let text = format!(
        "In `city-10000`, neighbors are within {} µs and a node sends {} frames a second. After a day \
         in which the reference dies every minute, the rate lies {} ppm beyond the members' \
         oscillators. Simulated; seeds: {}.\n",
        figure(neighbors),
        figure(frames),
        figure(excess),
        bench.seeds
    );
    Ok(card.limits.judge(Exhibit { markdown: text, svg: None }))
}

fn settled(runs: &Runs) -> Option<f64> {
    runs.mean(|r| r.settled_max_error_us)
}

/// In `merge`, the first half of the nodes are ahead.
fn steps_of_older_group(report: &Report) -> Option<f64> {
    let met = report.episodes.first()?.until_s?;
    let steps = report.first_steps.iter();
    Some(steps.filter(|step| step.at_s >= met && step.node < report.nodes / 2).count() as f64)
}

fn steps_since_first_strike(report: &Report) -> Option<f64> {
    let first = report.episodes.first()?.at_s;
    let before = report.first_steps.iter().filter(|step| step.at_s < first).count();
    Some(report.steps as f64 - before as f64)
}

/// The mean, over all deaths of a reference, of the peak error while it is away.
fn peak_after_death(report: &Report) -> Option<f64> {
    let peaks = report.episodes.iter().filter_map(|episode| episode.peak_error_us);
    Some(super::mean(peaks)? / report.settled_max_error_us?)
}

/// A row for each setting, and the limits that they are judged by.
#[derive(Default)]
struct Scorecard {
    rows: Vec<[String; 5]>,
    errors: Vec<f64>,
    limits: Limits,
    /// What the last row is about.
    setting: String,
}

impl Scorecard {
    fn run(
        &mut self,
        bench: &Bench<'_>,
        setting: &str,
        stamps: Stamps,
        limit_us: Option<f64>,
    ) -> Result<Runs> {
        let runs = bench.run(setting, Chorus, stamps)?;
        self.over(&format!("`{setting}`"), stamps, std::slice::from_ref(&runs), limit_us);
        Ok(runs)
    }

    /// On direct links, `chorus` must also be no louder than `tsf`, and its bound of some use.
    fn direct(
        &mut self,
        bench: &Bench<'_>,
        setting: &str,
        stamps: Stamps,
        limit_us: f64,
    ) -> Result<Runs> {
        let runs = self.run(bench, setting, stamps, Some(limit_us))?;
        let short = runs.mean(|r| r.duration_s).unwrap_or(0.0).min(120.0);
        let tsf = Bench { seeds: 1, ..*bench }.run(
            &format!("{setting} duration={short}s"),
            Tsf,
            stamps,
        )?;
        let rate = |runs: &Runs| runs.mean(|r| r.frames_per_node_s);
        self.at_most("frames, against `tsf`'s", rate(&tsf).unwrap_or(0.0), rate(&runs));
        let error = runs.mean(|r| r.p99_node_error_us).unwrap_or(0.0);
        self.at_most(
            "median bound, against ten p99 errors (µs)",
            10.0 * error,
            runs.mean(|r| r.median_bound_us),
        );
        Ok(runs)
    }

    /// Adds one row for several settings, and judges the worst.
    fn over(
        &mut self,
        what: &str,
        stamps: Stamps,
        settings: &[Runs],
        limit_us: impl Into<Option<f64>>,
    ) {
        let each = |get: &dyn Fn(&Runs) -> Option<f64>| {
            Spread::of(&settings.iter().map(get).collect::<Option<Vec<_>>>().unwrap_or_default())
        };
        let (error, bound) = (each(&settled), each(&|runs| runs.mean(|r| r.median_bound_us)));
        let coverage = each(&|runs| runs.spread(|r| r.pair_coverage).least).least;
        self.setting = format!("{what}, {stamps}");
        if let Some(limit_us) = limit_us.into() {
            self.at_most("settled largest error (µs)", limit_us, error.most);
        }
        self.at_most(
            "backward steps",
            0.0,
            each(&|runs| runs.mean(|r| r.backward_steps as f64)).most,
        );
        self.limits.share_at_least(
            format!("{}: pairs within their bounds", self.setting),
            0.999,
            coverage,
        );
        self.errors.extend(error.most);
        self.rows.push([
            what.to_owned(),
            stamps.to_string(),
            error.range(),
            bound.range(),
            fine_percent(coverage),
        ]);
    }

    /// Judges a figure of the last row.
    fn at_most(&mut self, what: &str, limit: f64, found: Option<f64>) {
        self.limits.at_most(format!("{}: {what}", self.setting), limit, found);
    }

    fn finish(self, bench: &Bench<'_>, large: &str) -> Judged {
        let mut table = Table::new(&["Scenario", "Stamps", "Error (µs)", "Bound (µs)", "Pairs"]);
        self.rows.into_iter().for_each(|row| table.push(row));
        let method = format!("Seeds: {}; with {large}, {}.", bench.seeds, bench.few().seeds);
        self.limits.judge(Exhibit::new(&table, method))
    }
}
