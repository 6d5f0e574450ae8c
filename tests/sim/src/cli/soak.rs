//! `meshtime-sim soak`.

use std::io::{Write, stdout};
use std::panic::catch_unwind;
use std::process::ExitCode;

use clap::{Args, value_parser};
use meshtime_protocol::AlgorithmKind;
use meshtime_sim::compare::fine_percent;
use meshtime_sim::in_parallel;
use meshtime_sim::measure::series::mean;
use meshtime_sim::soak::{Trial, judge};

use super::{Jobs, progress};

#[derive(Args)]
pub struct Options {
    /// Nodes times simulated days, over all trials
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=100_000))]
    node_days: u32,
    /// The length of each trial
    #[arg(long, value_name = "N", default_value_t = 6, value_parser = value_parser!(u32).range(1..=240))]
    hours: u32,
    /// The first trial's seed
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// What the nodes run
    #[arg(long, short, default_value_t)]
    algorithm: AlgorithmKind,
    /// Only print the scenario file of the trial with --seed
    #[arg(long)]
    show: bool,
    #[command(flatten)]
    jobs: Jobs,
}

/// What is kept of one trial.
#[derive(Default)]
struct Verdict {
    broken: Vec<String>,
    faults: usize,
    coverage: Option<f64>,
    epoch_share: Option<f64>,
}

impl Options {
    pub fn execute(self) -> anyhow::Result<ExitCode> {
        if self.show {
            write!(stdout(), "{}", Trial::draw(self.seed, self.hours).text)?;
            return Ok(ExitCode::SUCCESS);
        }
        let (mut seeds, mut node_days) = (Vec::new(), 0.0);
        while node_days < f64::from(self.node_days) {
            let seed = self.seed.wrapping_add(seeds.len() as u64);
            node_days += Trial::draw(seed, self.hours).node_days;
            seeds.push(seed);
        }
        let verdicts = progress::watch(seeds.len() as u64, |bar| {
            in_parallel(&seeds, self.jobs.threads(), |&seed| {
                let trial = Trial::draw(seed, self.hours);
                let verdict = self.judge(&trial)?;
                if !verdict.broken.is_empty() {
                    let (stamps, broken) = (trial.stamps, verdict.broken.join("; "));
                    bar.suspend(|| {
                        writeln!(stdout(), "--seed {seed} --stamps {stamps}: {broken}")
                    })?;
                }
                bar.inc(1);
                anyhow::Ok(verdict)
            })
        })?;

        let verdicts = verdicts.into_iter().collect::<Result<Vec<_>, _>>()?;
        let failed = verdicts.iter().filter(|verdict| !verdict.broken.is_empty()).count();
        let faults: usize = verdicts.iter().map(|verdict| verdict.faults).sum();
        let trials = verdicts.len();
        writeln!(
            stdout(),
            "{node_days:.0} node-days, {faults} faults: {failed} of {trials} trials failed"
        )?;
        let shares = |what: &str, get: fn(&Verdict) -> Option<f64>| {
            let all =
                || verdicts.iter().zip(&seeds).filter_map(|(it, seed)| Some((get(it)?, seed)));
            let Some((worst, seed)) = all().min_by(|a, b| a.0.total_cmp(&b.0)) else {
                return Ok(());
            };
            let (mean, worst) = (fine_percent(mean(all().map(|it| it.0))), fine_percent(worst));
            writeln!(stdout(), "{what}: {mean}, and {worst} in the worst trial (--seed {seed})")
        };
        shares("pairs within their bounds", |verdict| verdict.coverage)?;
        shares("calm time with one epoch", |verdict| verdict.epoch_share)?;
        if failed > 0 {
            let hours = self.hours;
            eprintln!(
                "hint: `soak --show --hours {hours} --seed N` prints a trial as a file for `run`"
            );
        }
        Ok(ExitCode::from(u8::from(failed > 0)))
    }

    fn judge(&self, trial: &Trial) -> anyhow::Result<Verdict> {
        let Ok(outcome) = catch_unwind(|| trial.run(self.algorithm)) else {
            return Ok(Verdict { broken: vec!["it panicked".to_owned()], ..Verdict::default() });
        };
        let outcome = outcome?;
        Ok(Verdict {
            broken: judge(&outcome),
            faults: outcome.report.episodes.len(),
            coverage: outcome.report.pair_coverage,
            epoch_share: outcome.report.calm_epoch_share,
        })
    }
}
