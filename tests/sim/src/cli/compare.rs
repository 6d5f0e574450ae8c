//! `meshtime-sim compare`.

use std::io::{Write, stdout};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{Args, value_parser};
use indicatif::ProgressBar;
use meshtime_sim::Run;
use meshtime_sim::compare::{Bench, Judged, PARTS, Pages};

use super::Jobs;

#[derive(Args)]
pub struct Options {
    /// The tables to make [default: all]
    #[arg(value_name = "PART", value_parser = part_names())]
    parts: Vec<String>,
    /// Also write tables and plots into the manual in this folder
    #[arg(long, value_name = "DIR")]
    docs: Option<PathBuf>,
    /// Seeds for each figure
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// Seeds for the costliest runs, and for figures that only serve as a yardstick
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = value_parser!(u64).range(1..=1000))]
    few_seeds: u64,
    #[command(flatten)]
    jobs: Jobs,
}

fn part_names() -> PossibleValuesParser {
    PARTS.iter().map(|part| PossibleValue::new(part.name).help(part.about)).into()
}

impl Options {
    pub fn execute(self) -> anyhow::Result<ExitCode> {
        let wanted = |name| self.parts.is_empty() || self.parts.iter().any(|part| part == name);
        let parts: Vec<_> = PARTS.iter().filter(|part| wanted(part.name)).collect();
        let pages = self.docs.map(Pages);
        if let Some(pages) = &pages {
            parts.iter().try_for_each(|part| pages.find(part.name).map(drop))?;
        }
        let mut misses = 0;
        for (index, part) in parts.iter().enumerate() {
            let spinner = ProgressBar::new_spinner();
            spinner.enable_steady_tick(Duration::from_millis(250));
            let progress = |run: &Run<'_>| {
                let (of, name) = (parts.len(), &run.scenario.name);
                let doing = format!("{name}, {}, seed {}", run.algorithm, run.seed);
                spinner.set_message(format!("{} ({} of {of}): {doing}", part.name, index + 1));
            };
            let (seeds, few_seeds, threads) = (self.seeds, self.few_seeds, self.jobs.threads());
            let bench = Bench { seeds, few_seeds, threads, progress: &progress };
            let Judged { exhibit, limits, skipped, .. } = part.judge(&bench)?;
            misses += limits.misses();
            spinner.finish_and_clear();
            writeln!(
                stdout(),
                "## {}: {}\n\n{}\n{limits}",
                part.name,
                part.about,
                exhibit.markdown
            )?;
            if let Some(pages) = pages.as_ref().filter(|_| !skipped) {
                pages.update(part.name, &exhibit)?;
            }
        }
        if misses > 0 {
            eprintln!("meshtime-sim: limits missed: {misses}");
        }
        Ok(ExitCode::from(u8::from(misses > 0)))
    }
}
