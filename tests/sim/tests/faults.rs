//! `chorus` keeps time through the faults of a real network.
//!
//! The tests also check that no clock goes back and that the stated bounds hold. To look into a
//! failure, save the scenario that it prints and give that to `meshtime-sim run --node-csv`.

use meshtime_protocol::{AlgorithmKind, EpochId, Span, State};
use meshtime_sim::Stamps::{self, Hardware, Ideal, Software};
use meshtime_sim::measure::pairs::coverage;
use meshtime_sim::measure::series::{between, peak_error_us};
use meshtime_sim::soak::{Trial, judge};
use meshtime_sim::{Site, SiteOutcome, TrueTime};

/// `meshtime-sim compare chorus-faults` tries fifty.
const SEEDS: u64 = 3;

const ALL_STAMPS: [Stamps; 3] = [Ideal, Hardware, Software];

/// Six nodes in two rows, two hops from end to end.
const SIX: &str = "[radio]\nloss = 0.01\n\n\
                   [[group]]\nnodes = 6\nlayout.grid_m = 150\nboot_spread = \"1s\"\n";

const TWO: &str = "[[group]]\nnodes = 2\nlayout.line_m = 20\nboot_spread = \"1s\"\n";

/// What one node said of itself, once a second.
#[derive(Clone, Copy)]
struct Status {
    second: i64,
    node: usize,
    state: State,
    bound: Option<Span>,
    epoch: Option<EpochId>,
    slope_ppm: f64,
    refused: Option<Span>,
}

struct Story {
    stamps: Stamps,
    outcome: SiteOutcome,
    statuses: Vec<Status>,
}

impl Story {
    /// Runs `network` for that many seconds with each seed, and checks its bounds by pairs.
    fn each(network: &str, seconds: i64, stamps: Stamps) -> impl Iterator<Item = Self> + use<> {
        let network = network.to_owned();
        (1..=SEEDS).map(move |seed| {
            let story = Self::whatever_the_bounds(&network, seconds, stamps, seed);
            let report = &story.outcome.report;
            let (coverage, worst) = (report.pair_coverage, report.worst_pair_miss);
            assert!(coverage >= Some(0.999), "bounds held in {coverage:?}; the worst: {worst:?}");
            story
        })
    }

    fn whatever_the_bounds(network: &str, seconds: i64, stamps: Stamps, seed: u64) -> Self {
        let text = format!("duration = \"{seconds}s\"\n{network}");
        println!("# --stamps {stamps} --seed {seed}\n{text}");
        let site = Site::parse("test", text.as_bytes(), &[]).unwrap();
        let mut statuses = Vec::new();
        let run = site.run(AlgorithmKind::Chorus).with_stamps(stamps).with_seed(seed);
        let outcome = run.watch(|snapshot| {
            let second = snapshot.sample.at.as_nanos() / 1_000_000_000;
            if snapshot.sample.at == at(second) {
                statuses.extend(snapshot.readings.iter().map(|reading| Status {
                    second,
                    node: reading.number,
                    state: reading.node.state(),
                    bound: reading.bound,
                    epoch: reading.node.epoch(),
                    slope_ppm: reading.node.clock().slope.as_ppm(),
                    refused: reading.node.refused_step().map(|step| step.by),
                }));
            }
        });
        assert_eq!(outcome.report.backward_steps, 0);
        Self { stamps, outcome, statuses }
    }

    /// Six nodes, of which `nodes` have `fault` from second 60. They run two minutes beyond it.
    fn with_fault(
        nodes: &str,
        fault: &str,
        lasting_s: i64,
        stamps: Stamps,
    ) -> impl Iterator<Item = Self> + use<> {
        Self::each(&(SIX.to_owned() + &event(nodes, fault, lasting_s)), 180 + lasting_s, stamps)
    }

    fn status(&self, node: usize, second: i64) -> Status {
        let found = self.statuses.iter().find(|s| (s.node, s.second) == (node, second));
        *found.unwrap_or_else(|| panic!("node {node} served no time at {second} s"))
    }

    fn struck(&self) -> &[usize] {
        &self.outcome.report.episodes.last().unwrap().nodes
    }

    #[track_caller]
    fn assert_only_these_step(&self, nodes: &[usize], from_s: i64) {
        let mut steps = self.outcome.report.first_steps.iter();
        assert_eq!(steps.find(|s| s.at_s >= from_s as f64 && !nodes.contains(&s.node)), None);
    }

    /// All sound clocks stay as close as such stamps keep them on a good day, with room to spare.
    #[track_caller]
    fn assert_together_from(&self, second: i64) {
        let limit_us = match self.stamps {
            Ideal => 20.0,
            Hardware => 150.0,
            Software => 400.0,
        };
        let series = between(&self.outcome.series, at(second), TrueTime::MAX);
        let peak_us = peak_error_us(series).unwrap();
        assert!(peak_us <= limit_us, "clocks were {peak_us} µs apart");
        assert!(series.iter().all(|sample| sample.one_timeline));
    }

    #[track_caller]
    fn assert_undisturbed(&self) {
        self.assert_only_these_step(&[], 60);
        self.assert_together_from(60);
    }
}

fn at(second: i64) -> TrueTime {
    TrueTime::ZERO + Span::from_secs(second)
}

fn event(nodes: &str, fault: &str, lasting_s: i64) -> String {
    format!(
        "[[event]]\nat = \"60s\"\nlasting = \"{lasting_s}s\"\nnodes = \"{nodes}\"\nfault = {fault}\n"
    )
}

/// Each kind of stamps, with a fault at the reference and at any node.
fn cases() -> impl Iterator<Item = (Stamps, &'static str)> {
    ALL_STAMPS.into_iter().flat_map(|stamps| [(stamps, "reference"), (stamps, "random")])
}

fn with_seeds<T: Copy>(cases: impl IntoIterator<Item = T>) -> impl Iterator<Item = (T, u64)> {
    cases.into_iter().flat_map(|case| (1..=SEEDS).map(move |seed| (case, seed)))
}

#[test]
fn peers_that_come_an_hour_late_join_the_first_node() {
    let network = "[[group]]\nnodes = 1\nlayout.grid_m = 0\n\n\
                   [[group]]\nnodes = 4\nlayout.grid_m = 100\nboot = \"1h\"\nboot_spread = \"1s\"\n";
    for stamps in ALL_STAMPS {
        for story in Story::each(network, 3720, stamps) {
            assert_eq!(story.status(0, 3599).state, State::Alone);
            assert!((0..5).all(|node| story.status(node, 3620).state == State::Synchronized));
            story.assert_only_these_step(&[1, 2, 3, 4], 0);
            story.assert_together_from(3630);
        }
    }
}

#[test]
fn a_node_whose_peers_all_vanish_holds_over_with_a_growing_bound() {
    for (stamps, nodes) in cases() {
        for story in Story::with_fault(nodes, "\"partition\"", 600, stamps) {
            let [early, late, back] = [90, 650, 700].map(|s| story.status(story.struck()[0], s));
            assert_eq!(
                [early.state, late.state, back.state],
                [State::Holdover, State::Holdover, State::Synchronized]
            );
            assert!(
                late.bound.unwrap() > early.bound.unwrap(),
                "{:?}, then {:?}",
                early.bound,
                late.bound
            );
            story.assert_together_from(720);
        }
    }
}

#[test]
fn a_frozen_peer_does_not_disturb_the_others() {
    for (stamps, nodes) in cases() {
        for story in Story::with_fault(nodes, "\"freeze\"", 120, stamps) {
            story.assert_only_these_step(story.struck(), 60);
            story.assert_together_from(60);
        }
    }
}

#[test]
fn a_peer_that_runs_one_percent_fast_does_not_pull_the_others() {
    for (stamps, nodes) in cases() {
        let network = SIX.to_owned() + &event(nodes, "{ skew_ppm = 10000 }", 600);
        for story in Story::each(&network, 240, stamps) {
            story.assert_only_these_step(story.struck(), 60);
            story.assert_together_from(60);
            assert!(story.outcome.report.rate.unwrap().excess_ppm < 5.0);
        }
    }
}

#[test]
fn one_frame_in_a_hundred_may_be_100_ms_late() {
    for stamps in [Hardware, Software] {
        let fault = "{ late_frames = { share = 0.01, by = \"100ms\" } }";
        Story::with_fault("all", fault, 600, stamps).for_each(|story| story.assert_undisturbed());
    }
}

#[test]
fn a_radios_counter_may_wrap() {
    // Any counter of 32 bits wraps within 4,295 s.
    Story::with_fault("all", "{ counter = \"wrap\" }", 4300, Hardware)
        .for_each(|story| story.assert_undisturbed());
}

#[test]
fn a_radios_counter_may_reset_slip_or_freeze() {
    for fault in ["reset", "slip", "freeze"] {
        for nodes in ["reference", "random"] {
            let fault = format!("{{ counter = \"{fault}\" }}");
            for mut story in Story::with_fault(nodes, &fault, 60, Hardware) {
                // For a while the node has only its host's stamps.
                story.stamps = Software;
                story.assert_undisturbed();
            }
        }
    }
}

#[test]
fn all_counters_may_reset_at_once() {
    for story in Story::with_fault("all", "{ counter = \"reset\" }", 60, Hardware) {
        story.assert_only_these_step(&[], 60);
        assert!((0..6).all(|node| story.status(node, 90).state == State::Synchronized));
        story.assert_together_from(90);
    }
}

#[test]
fn a_takeover_while_estimates_begin_again_keeps_the_networks_rate() {
    let strike = |second, nodes, fault| {
        format!("[[event]]\nat = \"{second}s\"\nnodes = \"{nodes}\"\nfault = {fault}\n")
    };
    let reset = "{ counter = \"reset\" }";
    let in_turn = [60, 72, 84].map(|second| strike(second, "reference", reset)).concat();
    let at_once = strike(60, "all", reset) + &strike(63, "reference", "\"power_off\"");
    for (network, events) in [(TWO, in_turn), (SIX, at_once)] {
        for seed in 1..=20 {
            let [calm, struck] = ["", &events].map(|events| {
                let network = network.to_owned() + events;
                let story = Story::whatever_the_bounds(&network, 181, Hardware, seed);
                story.outcome.report.rate.unwrap().network_ppm
            });
            assert!((struck - calm).abs() < 5.0, "the rate turned from {calm} to {struck} ppm");
        }
    }
}

#[test]
fn max_step_refuses_and_reports_a_peer_that_is_years_ahead() {
    for (stamps, nodes) in cases() {
        let ahead = event(nodes, "{ ahead = \"30years\" }", 600);
        for story in Story::each(&format!("[daemon]\nmax_step = \"1h\"\n{SIX}{ahead}"), 180, stamps)
        {
            story.assert_undisturbed();
            let year = Span::from_secs(365 * 86_400);
            assert!(story.statuses.iter().any(|status| status.refused > Some(year * 29)));
        }
    }
}

#[test]
fn without_max_step_all_follow_a_peer_that_is_years_ahead() {
    for story in Story::with_fault("random", "{ ahead = \"30years\" }", 60, Hardware) {
        let far = story.outcome.report.first_steps.iter().filter(|step| step.by_us > 9e14);
        assert!(far.count() >= 5);
        story.assert_together_from(180);
    }
}

#[test]
fn no_value_overflows_for_a_peer_at_the_end_of_time() {
    Story::with_fault("random", "{ ahead = \"292years\" }", 60, Hardware)
        .for_each(|story| story.assert_undisturbed());
}

#[test]
fn a_restarted_daemon_steps_nobody() {
    for (stamps, nodes) in cases() {
        Story::with_fault(nodes, "\"kill\"", 2, stamps)
            .for_each(|story| story.assert_undisturbed());
    }
}

#[test]
fn a_rebooted_host_joins_without_disturbing_anyone() {
    for (stamps, nodes) in cases() {
        for off_s in [5, 30] {
            for story in Story::with_fault(nodes, "\"power_off\"", off_s, stamps) {
                story.assert_only_these_step(story.struck(), 60);
                story.assert_together_from(120);
            }
        }
    }
}

#[test]
fn stale_frames_of_a_stopped_daemon_pull_nobody() {
    for (stamps, nodes) in cases() {
        for story in Story::with_fault(nodes, "\"pause\"", 60, stamps) {
            story.assert_only_these_step(&[], 60);
            story.assert_together_from(150);
        }
    }
}

#[test]
fn a_host_that_slept_steps_alone_and_rejoins() {
    for (stamps, nodes) in cases() {
        for story in Story::with_fault(nodes, "\"suspend\"", 900, stamps) {
            story.assert_only_these_step(story.struck(), 60);
            story.assert_together_from(1000);
        }
    }
}

#[test]
fn replayed_recordings_move_no_clock() {
    for stamps in ALL_STAMPS {
        for delay in ["100ms", "30s"] {
            let replay = format!("{{ replay = \"{delay}\" }}");
            Story::with_fault("all", &replay, 60, stamps)
                .for_each(|story| story.assert_undisturbed());
        }
    }
}

#[test]
fn recordings_move_no_clock_that_hears_nothing_else() {
    for stamps in ALL_STAMPS {
        let cut_off = "[[event]]\nat = \"60s\"\nnodes = [0]\nfault = \"partition\"\n";
        let replay = "[[event]]\nat = \"50s\"\nnodes = [0]\nfault.replay = \"400ms\"\n";
        Story::each(&(SIX.to_owned() + cut_off + replay), 300, stamps)
            .for_each(|story| story.assert_only_these_step(&[], 50));
    }
}

#[test]
fn two_recordings_of_a_distant_node_make_no_common_view() {
    let line = "[radio]\nloss = 0.2\n[[group]]\nnodes = 5\nlayout.line_m = 200\n";
    for stamps in ALL_STAMPS {
        for (nodes, delay_ms) in [("[0]", 102), ("[0]", 114), ("[3]", 102), ("[3]", 140)] {
            let one =
                format!("[[event]]\nat = \"60s\"\nnodes = {nodes}\nfault.replay = \"100ms\"\n");
            let all = event("all", &format!("{{ replay = \"{delay_ms}ms\" }}"), 180);
            for story in Story::each(&(line.to_owned() + &one + &all), 240, stamps) {
                story.assert_only_these_step(&[], 60);
                story.assert_together_from(60);
            }
        }
    }
}

#[test]
fn a_delaying_relay_parts_clocks_by_no_more_than_its_delay() {
    for stamps in ALL_STAMPS {
        for (delay_us, seed) in with_seeds([500, 5_000, 40_000]) {
            let relay = event("all", &format!("{{ replay = \"{delay_us}us\" }}"), 60);
            let story = Story::whatever_the_bounds(&(SIX.to_owned() + &relay), 240, stamps, seed);
            let peak_us = peak_error_us(between(&story.outcome.series, at(60), at(240)));
            assert!(peak_us.unwrap() <= f64::from(delay_us) + 400.0, "{peak_us:?}");
            story.assert_together_from(200);
        }
    }
}

#[test]
fn recordings_move_no_clock_after_a_restart_either() {
    for (stamps, nodes) in cases() {
        let replay = "[[event]]\nnodes = \"all\"\nfault.replay = \"45s\"\n";
        let network = SIX.to_owned() + &event(nodes, "\"power_off\"", 5) + replay;
        for story in Story::each(&network, 200, stamps) {
            story.assert_only_these_step(story.struck(), 60);
            story.assert_together_from(100);
        }
    }
}

#[test]
fn a_forged_access_point_moves_no_clock_beyond_its_bound() {
    for stamps in ALL_STAMPS {
        for delay in ["0us", "20us", "300us", "20ms"] {
            let fault = format!("{{ access_point = {{ forged_delay = \"{delay}\" }} }}");
            Story::with_fault("all", &fault, 120, stamps)
                .for_each(|story| story.assert_only_these_step(&[], 60));
        }
    }
}

#[test]
fn parted_halves_keep_their_rate_under_epochs_of_their_own() {
    let parting = "[[event]]\nat = \"60s\"\nnodes = [0, 1, 2]\nfault = \"partition\"\n";
    for story in Story::each(&(SIX.to_owned() + parting), 3660, Ideal) {
        assert_ne!(story.status(0, 3660).epoch.unwrap(), story.status(5, 3660).epoch.unwrap());
        let apart_us = peak_error_us(between(&story.outcome.series, at(60), TrueTime::MAX));
        assert!(apart_us.unwrap() <= 50.0, "{apart_us:?}");
    }
}

#[test]
fn a_node_that_wakes_to_recordings_alone_holds_over_with_a_bound_that_covers_its_sleep() {
    let events = "[[event]]\nat = \"55s\"\nnodes = [2]\nfault.replay = \"40s\"\n\
                  [[event]]\nat = \"60s\"\nnodes = [2]\nfault = \"partition\"\n\
                  [[event]]\nat = \"60s\"\nlasting = \"40s\"\nnodes = [2]\nfault = \"suspend\"\n";
    for stamps in ALL_STAMPS {
        for story in Story::each(&(SIX.to_owned() + events), 150, stamps) {
            let status = story.status(2, 150);
            assert!(status.state == State::Holdover && status.bound > Some(Span::from_secs(40)));
        }
    }
}

#[test]
fn the_bounds_hold_while_a_crystal_warms_up() {
    for (stamps, nodes) in cases() {
        let heat = event(nodes, "", 300).replace("fault = ", "heat = { ppm = 5, radio_ppm = 5 }");
        Story::each(&(SIX.to_owned() + &heat), 380, stamps)
            .for_each(|story| story.assert_only_these_step(&[], 60));
    }
}

#[test]
fn a_crystal_whose_rate_steps_is_outvoted_and_the_bounds_soon_hold_again() {
    for ((stamps, nodes), seed) in with_seeds(cases()) {
        let strike =
            event(nodes, "", 600).replace("fault = ", "rate_step = { ppm = 200, radio_ppm = 200 }");
        let story = Story::whatever_the_bounds(&(SIX.to_owned() + &strike), 150, stamps, seed);
        story.assert_only_these_step(&[], 60);
        assert!(coverage(story.outcome.pairs_between(at(65), TrueTime::MAX)) >= Some(0.999));
        let sound = (story.struck()[0] + 1) % 6;
        let turn_ppm = story.status(sound, 150).slope_ppm - story.status(sound, 59).slope_ppm;
        assert!(turn_ppm.abs() < 5.0, "the network's rate turned by {turn_ppm} ppm");
    }
}

/// The bounds hold again within 5 s, and all end in one epoch.
fn assert_recovers_from_rate_step(network: &str, step: &str, stamps: Stamps, seeds: u64) {
    let strike = event("reference", "", 600).replace("fault = ", step);
    for seed in 1..=seeds {
        let story = Story::whatever_the_bounds(&(network.to_owned() + &strike), 110, stamps, seed);
        assert!(coverage(story.outcome.pairs_between(at(65), TrueTime::MAX)) >= Some(0.999));
        assert_eq!(story.status(0, 109).epoch.unwrap(), story.status(1, 109).epoch.unwrap());
    }
}

#[test]
fn offers_from_before_a_rate_step_of_the_reference_do_not_outlive_it() {
    assert_recovers_from_rate_step(SIX, "rate_step.ppm = -30", Software, 20);
}

#[test]
fn two_nodes_recover_when_a_hosts_rate_steps_away_from_its_radio() {
    assert_recovers_from_rate_step(TWO, "rate_step.ppm = 200", Hardware, 30);
}

#[test]
fn a_host_that_begins_to_stamp_all_frames_late_widens_its_bound() {
    let late = event("random", "{ late_frames = { share = 1.0, by = \"5ms\" } }", 40);
    for stamps in ALL_STAMPS {
        let stories = Story::each(&(TWO.to_owned() + &late), 150, stamps);
        stories.for_each(|story| story.assert_only_these_step(&[], 60));
    }
}

#[test]
fn a_random_mix_of_faults_breaks_no_promise() {
    for seed in 1..=3 {
        let trial = Trial::draw(seed, 1);
        let outcome = trial.run(AlgorithmKind::Chorus).unwrap();
        assert_eq!(judge(&outcome), [""; 0], "soak --hours 1 --seed {seed}");
    }
}
