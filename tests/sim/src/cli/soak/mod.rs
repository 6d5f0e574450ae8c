//! `meshtime-sim soak`.

mod dates;
mod summary;

use std::io::{Write, stdout};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;

use anyhow::ensure;
use clap::{Args, value_parser};
use meshtime_protocol::AlgorithmKind;
use meshtime_sim::scenario::Override;
use meshtime_sim::soak::{Failure, Trial, Verdict, judge, shrink};
use meshtime_sim::{Site, SiteOutcome, Stamps, in_parallel};

use self::summary::{Entry, summary};
use super::{Jobs, progress, warn};

const DEFAULT_SEEDS: u64 = 10;

#[derive(Args)]
pub struct Options {
    /// Judge this built-in scenario or TOML file, and draw none
    #[arg(value_name = "NAME|FILE", conflicts_with_all = ["worlds", "node_days", "hours", "show"])]
    scenario: Option<String>,
    /// Draw this many whole worlds: networks of every kind, with load, loss, heat and faults
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1_000_000))]
    #[arg(conflicts_with_all = ["node_days", "hours"])]
    worlds: Option<u64>,
    /// Draw this many worlds of wrong dates, anchors that come and go, and pauses
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1_000_000))]
    #[arg(conflicts_with_all = ["scenario", "worlds", "node_days", "hours", "shrink"])]
    dates: Option<u64>,
    /// Otherwise draw long trials of small networks: nodes times simulated days, over all trials
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=100_000))]
    node_days: u32,
    /// The length of each long trial
    #[arg(long, value_name = "N", default_value_t = 6, value_parser = value_parser!(u32).range(1..=240))]
    hours: u32,
    /// The first trial's seed
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Run the scenario with this many seeds [default: 10]
    #[arg(long, value_name = "N", requires = "scenario", value_parser = value_parser!(u64).range(1..=10_000))]
    seeds: Option<u64>,
    /// How well the scenario's hosts stamp frames [default: software]
    #[arg(long, value_enum, ignore_case = true, requires = "scenario")]
    stamps: Option<Stamps>,
    /// Change a value of the scenario, such as limits.error=200us
    #[arg(long = "set", value_name = "KEY=VALUE", requires = "scenario")]
    overrides: Vec<Override>,
    /// What the nodes run
    #[arg(long, short, default_value_t)]
    algorithm: AlgorithmKind,
    /// Only print the scenario file of the trial with --seed
    #[arg(long)]
    show: bool,
    /// Only print the smallest scenario that still fails as the trial with --seed does
    #[arg(long, conflicts_with_all = ["show", "seeds"])]
    shrink: bool,
    #[command(flatten)]
    jobs: Jobs,
}

impl Options {
    pub fn execute(self) -> anyhow::Result<ExitCode> {
        if self.show {
            write!(stdout(), "{}", self.draw(self.seed).text)?;
            return Ok(ExitCode::SUCCESS);
        }
        if self.dates.is_some() {
            return dates::soak(&self.seeds(), self.algorithm, self.jobs.threads());
        }
        let given =
            self.scenario.as_deref().map(|it| Site::load(it, &self.overrides)).transpose()?;
        given.iter().flat_map(Site::warnings).for_each(warn);
        if self.shrink {
            return self.print_smallest();
        }
        let (seeds, mut threads) = (self.seeds(), self.jobs.threads());
        if let Some(site) = &given {
            let cost = site.run(self.algorithm).with_stamps(self.stamps()).cost();
            threads = progress::admit(cost, seeds.len(), threads, false)?;
        }
        let entries = progress::watch(seeds.len() as u64, |bar| {
            in_parallel(&seeds, threads, |&seed| {
                let entry = self.enter(given.as_ref(), seed)?;
                if !entry.broken.is_empty() {
                    let Entry { stamps, broken, .. } = &entry;
                    bar.suspend(|| {
                        writeln!(stdout(), "--seed {seed} --stamps {stamps}: {broken}")
                    })?;
                }
                bar.inc(1);
                anyhow::Ok(entry)
            })
        })?;
        let entries = entries.into_iter().collect::<Result<Vec<_>, _>>()?;
        write!(stdout(), "{}", summary(&entries))?;
        let has_failed = entries.iter().any(|entry| !entry.broken.is_empty());
        if has_failed {
            eprintln!("hint: {}", self.hint());
        }
        Ok(ExitCode::from(u8::from(has_failed)))
    }

    fn seeds(&self) -> Vec<u64> {
        let seeds = (0..).map(|more| self.seed.wrapping_add(more));
        if self.scenario.is_some() || self.worlds.or(self.dates).is_some() {
            let count = self.worlds.or(self.dates).or(self.seeds).unwrap_or(DEFAULT_SEEDS);
            return seeds.take(count as usize).collect();
        }
        let mut node_days = 0.0;
        let is_needed = |&seed: &u64| {
            let before = node_days;
            node_days += self.draw(seed).node_days;
            before < f64::from(self.node_days)
        };
        seeds.take_while(is_needed).collect()
    }

    fn stamps(&self) -> Stamps {
        self.stamps.unwrap_or(Stamps::Software)
    }

    fn draw(&self, seed: u64) -> Trial {
        match self.worlds {
            Some(_) => Trial::draw_world(seed),
            None if self.dates.is_some() => Trial::draw_dates(seed),
            None => Trial::draw(seed, self.hours),
        }
    }

    /// Runs the `given` site with that seed, or else one that is drawn from it.
    fn enter(&self, given: Option<&Site>, seed: u64) -> anyhow::Result<Entry> {
        if let Some(site) = given {
            let (outcome, verdict) = self.run(site, self.stamps(), seed);
            return Ok(Entry::new(seed, self.stamps(), outcome.as_ref(), &verdict));
        }
        let trial = self.draw(seed);
        let (outcome, verdict) = self.run(&trial.site()?, trial.stamps, seed);
        Ok(match (self.worlds, &outcome) {
            (None, Some(outcome)) => Entry {
                broken: judge(outcome).join("; "),
                ..Entry::new(seed, trial.stamps, Some(outcome), &Verdict::default())
            },
            _ => Entry::new(seed, trial.stamps, outcome.as_ref(), &verdict),
        })
    }

    /// A run that panics has no outcome.
    fn run(&self, site: &Site, stamps: Stamps, seed: u64) -> (Option<SiteOutcome>, Verdict) {
        let run = site.run(self.algorithm).with_stamps(stamps).with_seed(seed);
        let outcome = catch_unwind(AssertUnwindSafe(|| run.simulate())).ok();
        let verdict = outcome.as_ref().map_or_else(Verdict::of_panic, |it| Verdict::of(site, it));
        (outcome, verdict)
    }

    fn print_smallest(&self) -> anyhow::Result<ExitCode> {
        let (name, text, stamps) = match self.scenario.as_deref() {
            Some(name) => (name, Site::text(name, &self.overrides)?, self.stamps()),
            None => {
                let trial = self.draw(self.seed);
                ("soak", trial.text, trial.stamps)
            }
        };
        let judge = |text: &str, seed| {
            let site = Site::parse(name, text.as_bytes(), &[]).ok()?;
            (site.scenario().nodes() > 1).then(|| self.run(&site, stamps, seed).1)
        };
        let verdict = judge(&text, self.seed).unwrap_or_default();
        ensure!(
            !verdict.breaches.is_empty(),
            "the trial with --seed {} breaks no promise\nhint: give the seed of one that failed",
            self.seed
        );
        let Failure { text, seed, verdict } =
            shrink(Failure { text, seed: self.seed, verdict }, judge);
        write!(stdout(), "# --seed {seed} --stamps {stamps}: {verdict}\n{text}")?;
        Ok(ExitCode::SUCCESS)
    }

    fn hint(&self) -> String {
        match (&self.scenario, self.worlds) {
            (Some(_), _) => "`--shrink --seed N` prints a small scenario that fails alike".into(),
            (_, Some(_)) => {
                "`soak --worlds 1 --seed N` with `--show` prints a world as a file for \
                             `run`, and with `--shrink` a small one that fails alike"
                    .into()
            }
            _ => format!(
                "`soak --show --hours {} --seed N` prints a trial as a file for `run`",
                self.hours
            ),
        }
    }
}
