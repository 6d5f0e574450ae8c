//! Short seeded runs: the instrument against the papers, and against what can be worked out.

use std::io::Write;
use std::path::{Path, PathBuf};

use meshtime_protocol::AlgorithmKind::{self, Asp, Atsp, Chorus, Cricket, Leader, Tsf};
use meshtime_protocol::Span;
use meshtime_sim::Stamps::{self, Hardware, Ideal, Software};
use meshtime_sim::analysis::Contest;
use meshtime_sim::model::{Delay, Latency, Trace};
use meshtime_sim::scenario::{BUILT_IN, catalog};
use meshtime_sim::{Report, Run, Scenario, Site, SiteReport};

/// A built-in scenario's name and its overrides, with spaces between them.
fn site(setting: &str) -> Site {
    let mut words = setting.split_whitespace();
    let name = words.next().unwrap();
    Site::load(name, &Vec::from_iter(words.map(|word| word.parse().unwrap()))).unwrap()
}

fn scenario(setting: &str) -> Scenario {
    site(setting).scenario().clone()
}

fn over_seeds(setting: &str, algorithm: AlgorithmKind) -> impl Iterator<Item = SiteReport> + use<> {
    let site = site(setting);
    (1..=3).map(move |seed| site.run(algorithm).with_seed(seed).simulate().report)
}

fn run(setting: &str, algorithm: AlgorithmKind, stamps: Stamps) -> Report {
    let report = Run { stamps, ..Run::new(&scenario(setting), algorithm) }.simulate().report;
    assert_eq!(report.backward_steps, 0);
    report
}

/// The path of a public trace. Without it, the test says that it was skipped.
fn sample(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("MESHTIME_SAMPLES");
    if folder.is_none() {
        // The harness hides what `eprintln!` prints in a test that passes.
        let note = format!("skipped: the test of {name}, since MESHTIME_SAMPLES is not set\n");
        std::io::stderr().write_all(note.as_bytes()).unwrap();
    }
    Some(Path::new(&folder?).join("traces").join(name))
}

fn settled_us(setting: &str, algorithm: AlgorithmKind, stamps: Stamps) -> f64 {
    run(setting, algorithm, stamps).settled_max_error_us.unwrap()
}

#[test]
fn every_built_in_scenario_loads() {
    for (name, _) in BUILT_IN {
        assert!(!Scenario::load(name, &[]).unwrap().about.is_empty(), "{name}");
    }
    catalog().for_each(|(name, _)| drop(Site::load(name, &[]).unwrap()));
}

#[test]
fn a_seed_decides_the_whole_outcome() {
    let scenario = scenario("campus-lossy duration=5s");
    for algorithm in [Tsf, Atsp, Asp, Leader, Chorus] {
        let run = Run { stamps: Hardware, ..Run::new(&scenario, algorithm) };
        assert_eq!(run.simulate(), run.simulate());
        assert_ne!(run.simulate().series, Run { seed: 2, ..run }.simulate().series);
    }
}

#[test]
fn clocks_that_hear_nothing_part_at_the_difference_of_their_rates() {
    let setting = "ibss-30 group.nodes=2 duration=10s radio.loss=1 clocks.fastest_lead_ppm=50";
    let report = run(setting, Tsf, Ideal);
    // They part by 5 µs in each of 100 samples.
    assert!((report.mean_max_error_us.unwrap() - 252.5).abs() < 0.01);
    assert!((report.settled_max_error_us.unwrap() - 377.5).abs() < 0.01);
    assert_eq!((report.asynchronisms, report.settle_s), (56, None));
    assert_eq!((report.fastest_asynchronism, report.bound_coverage), (0.56, None));
}

#[test]
fn beacons_succeed_as_often_as_huang_and_lai_work_out() {
    let setting = "ibss-30 group.nodes=50 duration=400.09s clocks.skew_ppm=0 radio.loss=0";
    let simulated = run(setting, Tsf, Ideal).frames_clear as f64 / 4000.0;
    assert!((simulated - Contest::new(11).any_succeeds(50, 30)).abs() < 0.02, "{simulated}");
}

#[test]
fn atsp_ends_the_asynchronism_of_a_crowded_ibss() {
    let setting = "ibss-150 duration=60s";
    assert!(run(setting, Tsf, Ideal).global_asynchronism > 0.2);
    assert!(run(setting, Atsp, Ideal).settled_peak_error_us.unwrap() < 224.0);
}

#[test]
fn asp_at_least_halves_the_error_of_tsf_over_several_hops() {
    let setting = "manet-100 duration=40s";
    assert!(2.0 * settled_us(setting, Asp, Ideal) < settled_us(setting, Tsf, Ideal));
}

#[test]
fn leader_settles_within_its_papers_ten_microseconds() {
    assert!(settled_us("campus-static duration=30s", Leader, Ideal) < 10.0);
}

#[test]
fn the_papers_ratio_of_rates_is_quick_but_needs_a_common_start() {
    let run = |rules: &str| over_seeds(&format!("campus-static duration=15s {rules}"), Leader);
    let ratio = "variants.rate_ratio=since_start";
    let late = format!("{ratio} group.start_spread=0s group.boot_spread=200us");
    for ((ours, papers), late) in run("").zip(run(ratio)).zip(run(&late)) {
        assert!(papers.settle_s.unwrap() < ours.settle_s.unwrap(), "seed {}", ours.seed);
        let [late, papers] = [late, papers].map(|it| it.mean_max_error_us.unwrap());
        assert!(late > papers, "seed {}", ours.seed);
    }
}

#[test]
fn leaders_that_copy_any_beacons_rate_speed_each_other_up() {
    let run = |rules: &str| over_seeds(&format!("campus-static duration=60s {rules}"), Leader);
    for (traced, any) in run("").zip(run("variants.rate_source=any_beacon")) {
        assert!(any.rate.unwrap().excess_ppm > 2.0 * traced.rate.unwrap().excess_ppm);
    }
}

#[test]
fn crickets_that_all_adjust_at_the_frames_start_align_in_less_than_half_the_time() {
    let frames = |order: &str| -> f64 {
        let setting = format!("pulse-20 duration=60s tdma.easing=0.1 variants.adjust={order}");
        over_seeds(&setting, Cricket).map(|report| report.slots.frames_to_align.unwrap()).sum()
    };
    assert!(2.0 * frames("frame_start") < frames("own_slot"));
}

#[test]
fn chorus_meets_its_targets_on_the_campus() {
    for (stamps, limit_us) in [(Ideal, 3.0), (Hardware, 25.0), (Software, 100.0)] {
        let error_us = settled_us("campus-mobile", Chorus, stamps);
        assert!(error_us <= limit_us, "{stamps}: {error_us}");
    }
}

#[test]
fn groups_that_meet_share_the_older_timeline_within_two_seconds() {
    let report = run("merge duration=40s", Chorus, Ideal);
    assert!(report.episodes[0].one_timeline_after_s.unwrap() <= 2.0);
    let steps = report.first_steps.iter().filter(|step| step.at_s >= 30.0);
    let mut stepped: Vec<_> = steps.map(|step| step.node).collect();
    stepped.sort_unstable();
    assert_eq!(stepped, Vec::from_iter(16..32));
}

#[test]
fn nobody_steps_when_the_reference_dies() {
    let report = run("churn duration=170s", Chorus, Ideal);
    assert_eq!(report.episodes.iter().map(|episode| episode.nodes.len()).sum::<usize>(), 2);
    assert_eq!(report.first_steps.iter().find(|step| step.at_s >= 60.0), None);
}

#[test]
fn the_built_in_latency_is_the_fit_to_the_laptops_trace() {
    let Some(trace) = sample("linux-153s.csv") else { return };
    let fit = Latency::fit(&Trace::load(&trace).unwrap());
    for share in (0..=50).map(|part| f64::from(part) / 50.0) {
        let gap = fit.quantile(share) - Latency::LAPTOP.quantile(share);
        assert!(gap.abs() <= Span::from_micros(1), "{share}: {gap}");
    }
}

#[test]
fn the_built_in_delays_fit_the_measured_ones() {
    let Some(file) = sample("access-point-delays.csv") else { return };
    for (name, column) in [
        ("pi-a", "pi_one_way_a_us"),
        ("pi-b", "pi_one_way_b_us"),
        ("pi4-good", "pi4_good_round_trip_us"),
        ("pi4-bad", "pi4_bad_round_trip_us"),
    ] {
        let delays = [Delay::built_in(name).unwrap(), Delay::load(&file, column).unwrap()];
        for share in (1..100).map(|percent| f64::from(percent) / 100.0) {
            let [fit, measured] = delays.each_ref().map(|it| it.quantile(share).as_micros_f64());
            let allowed = if (0.05..=0.85).contains(&share) { 0.05 } else { 0.25 };
            assert!((fit / measured - 1.0).abs() < allowed, "{name}, {share}: {fit}, {measured}");
        }
    }
}
