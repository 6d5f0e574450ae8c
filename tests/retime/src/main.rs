//! Runs drawn trials, and prints how closely retimed stamps agree.

use anyhow::{Context, Result};
use clap::Parser;
use meshtime_retime_trials::{Plan, Score, run};

/// Judges `meshtimectl retime` in simulated trials with absences and heat
#[derive(Debug, Parser)]
struct Cli {
    /// The first trial's seed
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many trials
    #[arg(long, default_value_t = 200)]
    trials: u64,
    /// Print each trial's scenario instead of running it
    #[arg(long)]
    show: bool,
}

fn main() -> Result<()> {
    let cli = Cli::parse();
    let mut scores = Vec::new();
    for plan in (cli.seed..cli.seed + cli.trials).map(Plan::draw) {
        if cli.show {
            println!("# --seed {} --stamps {}\n{}", plan.seed, plan.stamps, plan.scenario);
            continue;
        }
        let score = run(&plan).with_context(|| format!("seed {}", plan.seed))?;
        let (away, connected) = (score.away, score.connected);
        println!(
            "seed {:4} {:7} {:8} away {:4.0} to {:4.0} s: {:8.4}% in bounds; worst away {:7.0} of \
             {:7.0} µs; connected {:5.2} of {:5.2} µs",
            plan.seed,
            plan.network,
            plan.stamps,
            plan.absence.start.as_secs_f64(),
            plan.absence.end.as_secs_f64(),
            100.0 * coverage(&score),
            away.retimed_us,
            away.live_us,
            connected.retimed_us,
            connected.live_us,
        );
        scores.push((plan, score));
    }
    let half_hours = || scores.iter().filter(|it| it.0.seed.is_multiple_of(2)).map(|it| it.1.away);
    spread("share of pairs within their bounds", scores.iter().map(|it| coverage(&it.1)));
    spread("half an hour away, worst live error in µs", half_hours().map(|it| it.live_us));
    spread("half an hour away, worst retimed error in µs", half_hours().map(|it| it.retimed_us));
    spread("half an hour away, retimed over live", half_hours().map(|it| it.ratio()));
    spread("connected, retimed over live", scores.iter().map(|it| it.1.connected.ratio()));
    Ok(())
}

fn coverage(score: &Score) -> f64 {
    score.within_bounds as f64 / score.pairs as f64
}

fn spread(what: &str, values: impl Iterator<Item = f64>) {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    if let (Some(least), Some(most)) = (values.first(), values.last()) {
        let [median, ninth] = [5, 9].map(|tenths| values[values.len() * tenths / 10]);
        println!("{what}: least {least:.4}, median {median:.4}, 90% {ninth:.4}, most {most:.4}");
    }
}
