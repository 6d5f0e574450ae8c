//! `chorus` keeps the `[limits]` of each scenario, with every seed.
//!
//! To look into a failure, give `meshtime-sim soak` the words that it prints, and then `--shrink`.

use meshtime_protocol::AlgorithmKind::Chorus;
use meshtime_sim::Site;
use meshtime_sim::Stamps::{self, Hardware, Software};
use meshtime_sim::soak::{Trial, Verdict};

/// Judges a scenario and its overrides, which have spaces between them, with that many seeds.
fn judge(setting: &str, stamps: Stamps, seeds: u64) {
    let mut words = setting.split_whitespace();
    let name = words.next().unwrap();
    let site = Site::load(name, &Vec::from_iter(words.map(|word| word.parse().unwrap()))).unwrap();
    let failures = (1..=seeds).filter_map(|seed| {
        let outcome = site.run(Chorus).with_stamps(stamps).with_seed(seed).simulate();
        let verdict = Verdict::of(&site, &outcome);
        let setting = setting.replace(' ', " --set ");
        (!verdict.breaches.is_empty())
            .then(|| format!("{setting} --stamps {stamps} --seed {seed}: {verdict}\n"))
    });
    let failures: String = failures.collect();
    assert!(failures.is_empty(), "\n{failures}");
}

/// A test for each line: its name, its setting, its kinds of stamps and its number of seeds.
macro_rules! promises {
    ($($name:ident: $setting:literal, $stamps:expr, $seeds:literal;)*) => {$(
        #[test]
        fn $name() {
            $stamps.into_iter().for_each(|stamps| judge($setting, stamps, $seeds));
        }
    )*};
}

const HOST: [Stamps; 1] = [Software];
const BOTH: [Stamps; 2] = [Software, Hardware];

// These limits on the error are for the worst seed, and about twice the manual's figures.
promises! {
    four_stations_keep_microseconds: "ap-4 limits.p95_error=30us", HOST, 5;
    two_stations_keep_microseconds: "ap-2 limits.p95_error=30us", HOST, 5;
    so_do_stations_that_doze: "ap-dozing limits.p95_error=40us", HOST, 3;
    so_do_stations_that_get_copies: "ap-copies limits.p95_error=50us", HOST, 3;
    so_does_a_mesh: "mesh-line limits.p95_error=30us", HOST, 3;
    so_do_subnets: "routed limits.p95_error=100us", HOST, 3;
    so_does_an_office: "ap-office limits.p95_error=200us", HOST, 2;
    so_does_a_slow_ibss: "ibss-slow limits.p95_error=100us", HOST, 3;
    bursts_of_load_are_ridden_out: "ap-load-bursts limits.p95_error=50us", HOST, 3;
    a_full_uplink_leaves_common_view: "ap-load limits.p95_error=150us", HOST, 3;
    a_full_downlink_leaves_common_view: "ap-download limits.p95_error=150us", HOST, 3;
    voice_packets_pass_a_full_queue: "ap-load-voice limits.p95_error=150us", HOST, 3;
    they_do_between_two_stations_too: "ap-load-voice-2 limits.p95_error=150us", HOST, 3;
    a_warming_crystal_is_followed: "ap-heat limits.p95_error=60us", HOST, 3;
    scans_disturb_nobody: "ap-scans limits.p95_error=40us", HOST, 3;
    delays_may_drift: "ap-drifting limits.p95_error=150us", HOST, 3;
    members_outlive_their_multicast_group: "switch-snooping limits.p95_error=30us", HOST, 3;
    members_meet_through_a_trickle_of_broadcasts: "switch-limited limits.p95_error=50us", HOST, 2;
}

promises! {
    a_crowd_does_not_jam_its_access_point: "cases/crowd-copies.toml", HOST, 1;
    a_slow_path_is_not_taken_for_a_prompt_one: "cases/slow-downlink.toml", HOST, 10;
    late_frames_move_no_clock: "cases/busy-host.toml", BOTH, 5;
    a_takeover_does_not_make_a_young_rate_exact: "cases/early-handover.toml", HOST, 10;
    a_cold_start_finds_a_crystals_rate_and_saves_no_other: "cases/cold-start-twice.toml", HOST, 10;
    a_newcomer_is_not_synchronized_before_it_is_close: "cases/dozing-newcomer.toml", HOST, 20;
    a_weak_link_holds_one_epoch: "cases/weak-bridge.toml", BOTH, 3;
    nodes_behind_weak_links_join: "cases/weak-leaves.toml", BOTH, 3;
    a_vpn_keeps_a_millisecond: "cases/vpn.toml", HOST, 2;
    the_bound_covers_heat_that_few_frames_show: "cases/warm-and-deaf.toml", HOST, 5;
    the_bound_covers_a_rate_step_before_loss: "cases/rate-step-then-deaf.toml", HOST, 5;
    the_bound_soon_covers_a_rate_step_on_a_wire: "cases/wired-rate-step.toml", HOST, 10;
    time_goes_round_no_loop: "cases/stale-triangle.toml", BOTH, 5;
}

#[test]
fn small_drawn_worlds_break_no_promise() {
    let worlds = (1..).map(|seed| (seed, Trial::draw_world(seed)));
    let small = worlds.filter(|(_, trial)| trial.site().unwrap().scenario().nodes() <= 6);
    for (seed, trial) in small.take(20) {
        let verdict = Verdict::of(&trial.site().unwrap(), &trial.run(Chorus).unwrap());
        assert!(verdict.breaches.is_empty(), "--worlds 1 --seed {seed}: {verdict}");
    }
}
