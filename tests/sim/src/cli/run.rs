//! `meshtime-sim run`.

use std::fs::File;
use std::io::{Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::Args;
use indicatif::ProgressBar;
use meshtime_protocol::AlgorithmKind;
use meshtime_sim::model::Latency;
use meshtime_sim::output::{
    Curve, NodeCsv, curve, mean_of_site_reports, plot, site_summary, write_series,
};
use meshtime_sim::scenario::Override;
use meshtime_sim::{Site, SiteReport, SiteRun, Stamps, in_parallel};
use meshtime_text::TextError;

use super::{Jobs, fit, progress, warn};

#[derive(Args)]
pub struct Options {
    /// A built-in scenario, or a TOML file
    #[arg(value_name = "NAME|FILE")]
    scenario: String,
    /// What the nodes run
    #[arg(long, short, default_value_t)]
    algorithm: AlgorithmKind,
    /// How well the hosts stamp frames
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    stamps: Stamps,
    /// Take the hosts' latency from this CSV file of receive stamps
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// The seed, or the first of several
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Run this many seeds, and give their mean and the worst
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=10_000))]
    seeds: Option<u64>,
    #[command(flatten)]
    jobs: Jobs,
    /// Change a value of the scenario, such as radio.loss=0.5 or group.0.nodes=40
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<Override>,
    /// Short for --set duration=TIME
    #[arg(long, value_name = "TIME", value_parser = shorthand("duration"))]
    duration: Option<Override>,
    /// Short for --set group.nodes=N: the size of every group
    #[arg(long, value_name = "N", value_parser = shorthand("group.nodes"))]
    nodes: Option<Override>,
    /// Run even if the memory that is free seems too little
    #[arg(long)]
    force: bool,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    /// Write the largest error in each sample as CSV
    #[arg(long, value_name = "FILE", conflicts_with = "seeds")]
    csv: Option<PathBuf>,
    /// Write every node's error, bound and state in each sample as CSV
    #[arg(long, value_name = "FILE", conflicts_with = "seeds")]
    node_csv: Option<PathBuf>,
    /// Draw the largest error over time as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

fn shorthand(key: &'static str) -> impl Fn(&str) -> Result<Override, TextError> + Clone {
    move |value| format!("{key}={value}").parse()
}

impl Options {
    pub fn execute(self) -> anyhow::Result<()> {
        let overrides = self.overrides.iter().chain(&self.duration).chain(&self.nodes);
        let site = Site::load(&self.scenario, &Vec::from_iter(overrides.cloned()))?;
        let scenario = site.scenario();
        ensure!(
            self.trace.is_none() || self.stamps != Stamps::Ideal,
            "ideal stamps have no latency to take from a trace\n\
             hint: add --stamps hardware or --stamps software"
        );
        site.warnings().iter().for_each(warn);
        if site.has_latencies() && self.stamps == Stamps::Ideal {
            warn(
                "ideal stamps ignore the groups' `trace` and `latency`; add --stamps hardware or software",
            );
        }
        let latency = &self.trace.as_deref().map_or(Ok(Latency::LAPTOP), fit)?;
        let run = site.run(self.algorithm).with_stamps(self.stamps).with_latency(latency);
        let seeds = (0..self.seeds.unwrap_or(1)).map(|n| self.seed.wrapping_add(n));
        let runs: Vec<_> = seeds.map(|seed| run.with_seed(seed)).collect();
        let threads = progress::admit(run.cost(), runs.len(), self.jobs.threads(), self.force)?;
        let plot_file = self.plot.as_deref().map(create).transpose()?;

        let samples = scenario.duration.as_nanos() / scenario.sample_interval.as_nanos();
        let results = progress::watch(samples.unsigned_abs() * runs.len() as u64, |bar| {
            in_parallel(&runs, threads, |&run| self.simulate(run, bar))
        })?;
        let (reports, curves): (Vec<_>, Vec<_>) = results.into_iter().collect::<Result<_, _>>()?;

        if let Some(mut file) = plot_file {
            let title = format!("{}: {}, {} stamps", scenario.name, self.algorithm, self.stamps);
            file.write_all(plot(&title, &curves)?.as_bytes()).context("cannot write the plot")?;
        }
        let text = match (self.json, self.seeds) {
            (false, _) => site_summary(&reports),
            (true, None) => serde_json::to_string_pretty(&reports[0])? + "\n",
            (true, Some(_)) => {
                serde_json::to_string_pretty(&mean_of_site_reports(&reports))? + "\n"
            }
        };
        Ok(stdout().write_all(text.as_bytes())?)
    }

    fn simulate(&self, run: SiteRun<'_>, bar: &ProgressBar) -> anyhow::Result<(SiteReport, Curve)> {
        let series_file = self.csv.as_deref().map(create).transpose()?;
        let mut node_csv = self.node_csv.as_deref().map(create).transpose()?.map(NodeCsv::new);
        let outcome = run.watch(|snapshot| {
            bar.inc(1);
            node_csv.iter_mut().for_each(|csv| csv.write(snapshot));
        });
        node_csv.map(NodeCsv::finish).transpose().context("cannot write the nodes' CSV")?;
        if let Some(file) = series_file {
            write_series(&outcome.series, file).context("cannot write the CSV")?;
        }
        let drawn = if self.plot.is_some() { &outcome.series[..] } else { &[] };
        let curve = curve(format!("seed {}", outcome.report.seed), drawn);
        Ok((outcome.report, curve))
    }
}

/// Files are made before the run, so that a wrong path does not waste it.
fn create(path: &Path) -> anyhow::Result<File> {
    File::create(path).with_context(|| format!("cannot write {path:?}"))
}
