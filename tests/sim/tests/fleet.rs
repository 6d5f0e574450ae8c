//! What a census costs in large networks. The benchmark prints its figures:
//!
//!     cargo test --release -p meshtime-sim --test fleet -- --ignored --nocapture

use meshtime_protocol::internal::fleet::FleetMember;
use meshtime_protocol::{AlgorithmKind, LocalTime, Span, UtcTime};
use meshtime_sim::{Site, SiteOutcome, SiteRun, Stamps, TrueTime};

/// The networks have settled by then.
const ASKED: Span = Span::from_secs(120);

/// A census has this long, and accuracy is compared over this long.
const MINUTE: Span = Span::from_secs(60);

fn site(name: &str, changes: &[&str]) -> Site {
    let duration = format!("duration={}s", (ASKED + MINUTE).as_secs_f64());
    let changes =
        changes.iter().chain([&&*duration]).map(|it| it.parse().unwrap()).collect::<Vec<_>>();
    Site::load(name, &changes).unwrap()
}

/// Runs with a census, and gives how many had answered at its end, and how long it took.
fn with_census(run: SiteRun<'_>) -> (SiteOutcome, Option<(usize, Span)>) {
    let mut ended = None;
    let outcome = run.with_fleet(&[ASKED]).watch(|snapshot| {
        let since = snapshot.sample.at - (TrueTime::ZERO + ASKED);
        if since > Span::ZERO && ended.is_none() {
            let asker = snapshot.readings[0].node;
            let status = asker.fleet(LocalTime::ZERO, UtcTime::ZERO, &[]).unwrap().status();
            let answered = status.members.iter().filter(|it| it.answered && !it.second_hand);
            ended = (!status.census.running).then(|| (answered.count(), since));
        }
    });
    (outcome, ended)
}

/// The mean, the 95th percentile and the peak of the largest error in the last minute, and the
/// mean of that between neighbors, in microseconds.
fn accuracy(outcome: &SiteOutcome) -> [f64; 4] {
    let samples = || outcome.series.iter().filter(|it| it.at > TrueTime::ZERO + ASKED);
    let mut errors: Vec<_> = samples().filter_map(|it| it.max_error).collect();
    errors.sort_unstable();
    let mean = |spans: &[Span]| {
        spans.iter().map(|it| it.as_micros_f64()).sum::<f64>() / spans.len().max(1) as f64
    };
    let share = |percent: usize| errors[(errors.len() - 1) * percent / 100].as_micros_f64();
    let neighbors = Vec::from_iter(samples().filter_map(|it| it.neighbor_error));
    [mean(&errors), share(95), share(100), mean(&neighbors)]
}

/// Prints a line for each seed, and gives what was missed. The run with a census is compared with
/// one that is the same until the census begins.
fn judge(name: &str, changes: &[&str], seeds: u64) -> Vec<String> {
    let (site, mut misses) = (site(name, changes), Vec::new());
    let (mut sums, mut air) = ([[0.0; 4]; 2], [0.0; 2]);
    for seed in 1..=seeds {
        let run = site.run(AlgorithmKind::Chorus).with_stamps(Stamps::Software).with_seed(seed);
        let (without, idle) = (run.simulate(), run.with_fleet(&[]).simulate());
        let (asked, ended) = with_census(run);
        let figures = [accuracy(&idle), accuracy(&asked)];
        let grown = idle.report.air_share / without.report.air_share;
        println!(
            "{name} {changes:?}, seed {seed}: (answers, time) {ended:?}; idle air {grown:.3}; \
             errors in µs {:.1?} before, {:.1?} with it; pair coverage {:?}",
            figures[0], figures[1], asked.report.pair_coverage
        );
        if ended.is_none_or(|(answered, _)| answered < asked.report.nodes) {
            misses.push(format!("{name}, seed {seed}: the census gave {ended:?}"));
        }
        if asked.report.pair_coverage < idle.report.pair_coverage {
            misses.push(format!("{name}, seed {seed}: bounds broke"));
        }
        air = [air[0] + without.report.air_share, air[1] + idle.report.air_share];
        for (sum, figure) in sums.as_flattened_mut().iter_mut().zip(figures.as_flattened()) {
            *sum += figure;
        }
    }
    // Any added frame changes which others collide, so one seed's ratio scatters either way.
    let ratios = Vec::from_iter(sums[1].iter().zip(sums[0]).map(|(asked, idle)| asked / idle));
    println!("{name} {changes:?}: errors {ratios:.3?}, idle air {:.3}", air[1] / air[0]);
    if ratios.iter().any(|&ratio| ratio > 1.1) || air[1] / air[0] >= 1.05 {
        misses.push(format!("{name}: errors {ratios:.3?}, idle air {:.3}", air[1] / air[0]));
    }
    misses
}

#[test]
fn a_census_reaches_every_node_over_many_hops_and_through_routers() {
    for name in ["chain-20", "routed", "mesh-line", "ap-dozing"] {
        let site = site(name, &[]);
        let (outcome, ended) =
            with_census(site.run(AlgorithmKind::Chorus).with_stamps(Stamps::Software));
        assert_eq!(ended.map(|it| it.0), Some(outcome.report.nodes), "{name}");
    }
}

#[test]
#[ignore = "it takes minutes"]
fn a_census_of_300_ends_within_a_minute_and_costs_little_accuracy() {
    let field = ["group.0.nodes=300", "group.0.layout.area_m=[1732, 1732]"];
    let misses = [
        judge("city-10000", &field, 5),
        judge("manet-300", &[], 5),
        judge("ap-100", &["group.0.nodes=300"], 5),
    ];
    assert_eq!(misses.concat(), [""; 0]);
}
