//! `meshtime-sim soak --dates`.

use std::io::{Write, stdout};
use std::num::NonZeroUsize;
use std::process::ExitCode;

use meshtime_protocol::AlgorithmKind;
use meshtime_sim::in_parallel;
use meshtime_sim::measure::DateReport;
use meshtime_sim::soak::Trial;

use crate::cli::progress;

/// Runs the world of each seed, and prints those that break a promise, and a summary.
pub fn soak(
    seeds: &[u64],
    algorithm: AlgorithmKind,
    threads: NonZeroUsize,
) -> anyhow::Result<ExitCode> {
    let reports = progress::watch(seeds.len() as u64, |bar| {
        in_parallel(seeds, threads, |&seed| {
            let trial = Trial::draw_dates(seed);
            let report = trial
                .site()?
                .run(algorithm)
                .with_stamps(trial.stamps)
                .with_seed(seed)
                .watch_dates();
            if let Some(first) = report.broken.first() {
                let count = report.broken.len();
                bar.suspend(|| writeln!(stdout(), "--seed {seed}: {first} ({count} in all)"))?;
            }
            bar.inc(1);
            anyhow::Ok(report)
        })
    })?;
    let reports = reports.into_iter().collect::<Result<Vec<_>, _>>()?;
    let sum = |of: fn(&DateReport) -> u32| reports.iter().map(of).sum::<u32>();
    let failed = sum(|it| u32::from(!it.broken.is_empty()));
    writeln!(
        stdout(),
        "{failed} of {} worlds failed\n\
         dates stepped forward {} times, and back {} times as the promise allows\n\
         a correction slewed in {} worlds, and waited for a person in {}",
        reports.len(),
        sum(|it| it.steps.0),
        sum(|it| it.steps.1),
        sum(|it| it.corrections.0.into()),
        sum(|it| it.corrections.1.into()),
    )?;
    if failed > 0 {
        eprintln!("hint: `soak --dates 1 --seed N --show` prints a world");
    }
    Ok(ExitCode::from(u8::from(failed > 0)))
}
