//! The first trials with short absences. `retime-trials` runs 200 of any length.

use meshtime_protocol::Span;
use meshtime_retime_trials::{Plan, run};

#[test]
fn retimed_pairs_are_within_their_bounds() {
    let is_short = |plan: &Plan| plan.absence.end - plan.absence.start < Span::from_secs(600);
    for plan in (1..).map(Plan::draw).filter(is_short).take(6) {
        let score = run(&plan).unwrap();
        assert!(score.pairs > 5_000, "seed {}: {score:?}", plan.seed);
        assert!(score.within_bounds * 1000 >= score.pairs * 999, "seed {}: {score:?}", plan.seed);
    }
}
