//! `chorus` keeps time where broadcasts are held, copied, forwarded or not passed on at all.

use meshtime_protocol::AlgorithmKind::Chorus;
use meshtime_sim::Site;
use meshtime_sim::Stamps::Software;

/// Runs a built-in scenario with a few seeds, and judges each.
fn keeps_time(name: &str, changes: &[&str]) {
    let overrides = Vec::from_iter(changes.iter().map(|change| change.parse().unwrap()));
    println!("{name} {changes:?}");
    site_keeps_time(&Site::load(name, &overrides).unwrap(), 20.0);
}

fn site_keeps_time(site: &Site, synchronized_by_s: f64) {
    for seed in 1..=3 {
        let report = site.run(Chorus).with_stamps(Software).with_seed(seed).simulate().report;
        println!("--stamps software --seed {seed}");
        let since = report.synchronized_s;
        assert!(
            since.is_some_and(|since| since <= synchronized_by_s),
            "synchronized from {since:?} s"
        );
        assert_eq!(report.pair_coverage, Some(1.0), "{:?}", report.worst_pair_miss);
        assert!(report.peak_frames_per_s <= 20, "{} frames in a second", report.peak_frames_per_s);
        assert_eq!(report.backward_steps, 0);
    }
}

#[test]
fn two_or_five_nodes_keep_time_through_an_access_point_or_a_mesh() {
    for name in ["ap-4", "ap-dozing", "ap-copies", "mesh-line"] {
        for nodes in ["group.nodes=2", "group.nodes=5"] {
            keeps_time(name, &["duration=60s", nodes]);
        }
    }
}

#[test]
fn stations_that_doze_soon_meet_however_their_first_broadcasts_are_held() {
    let site = Site::load("ap-dozing", &["duration=21s".parse().unwrap()]).unwrap();
    for seed in 1..=60 {
        let report = site.run(Chorus).with_stamps(Software).with_seed(seed).simulate().report;
        assert!(report.synchronized_s.is_some_and(|since| since <= 20.0), "seed {seed}");
    }
}

#[test]
fn a_crowd_at_an_access_point_is_nearly_as_close_as_four_stations() {
    let error_us = |nodes: &str, seed| {
        let changes = [nodes, "duration=100s"].map(|change| change.parse().unwrap());
        let site = Site::load("ap-4", &changes).unwrap();
        let report = site.run(Chorus).with_stamps(Software).with_seed(seed).simulate().report;
        assert_eq!(report.pair_coverage, Some(1.0), "{:?}", report.worst_pair_miss);
        report.settled_max_error_us.unwrap()
    };
    let four = (1..=10).map(|seed| error_us("group.nodes=4", seed)).sum::<f64>() / 10.0;
    for seed in 1..=2 {
        let crowd = error_us("group.nodes=30", seed);
        assert!(crowd <= 3.0 * four, "seed {seed}: {crowd} µs against {four}");
    }
}

#[test]
fn one_peers_entry_joins_two_subnets() {
    keeps_time("routed", &["duration=60s"]);
}

#[test]
fn wired_hosts_two_bands_and_stations_that_doze_or_roam_share_one_time() {
    keeps_time("ap-office", &[]);
}

fn site(text: &str) -> Site {
    Site::parse("test", text.as_bytes(), &[]).unwrap()
}

#[test]
fn a_newcomer_behind_a_router_is_answered_by_a_busy_peer() {
    let text = "duration = '90s'\n[[access_point]]\nname = 'home'\n\
                [[group]]\nnodes = 1\nattach = 'wire'\n\
                [[group]]\nnodes = 4\nattach.station = 'home'\nboot = '5s'\nboot_spread = '1s'\n\
                [[group]]\nnodes = 1\nattach = 'wire'\nsubnet = 1\npeers = [0]\nboot = '60s'\n";
    site_keeps_time(&site(text), 70.0);
}

#[test]
fn peers_keep_time_across_a_continent() {
    for delay in ["delays.router=150ms", r#"delays.router={from="20ms",to="80ms"}"#] {
        keeps_time("routed", &["duration=60s", delay]);
    }
}

#[test]
fn the_bound_holds_on_roaming_to_an_access_point_with_unlike_directions() {
    let text = "duration = '200s'\n[[access_point]]\nname = 'a'\n\
                [[access_point]]\nname = 'b'\nuplink = '8ms'\ndownlink = '300us'\n\
                [[group]]\nnodes = 2\nattach.station = 'a'\nboot_spread = '1s'\n\
                [[group]]\nnodes = 1\nattach = 'wire'\nboot_spread = '1s'\n\
                [[event]]\nat = '90s'\nlasting = '50s'\nnodes = [0]\nroam = 'b'\n";
    site_keeps_time(&site(text), 20.0);
}

#[test]
fn a_pair_with_nothing_to_measure_coasts_and_says_that_its_path_is_congested() {
    let pair = "duration = \"240s\"\n[[access_point]]\nname = \"home\"\n\
                [[group]]\nnodes = 2\nattach.station = \"home\"\n\
                [[event]]\nat = \"120s\"\nlasting = \"60s\"\nnodes = [0]\n\
                load.uplink = { from = \"20ms\", to = \"200ms\" }\n";
    let site = Site::parse("test", pair.as_bytes(), &[]).unwrap();
    for seed in 1..=5 {
        let mut congested_s = Vec::new();
        let outcome = site.run(Chorus).with_stamps(Software).with_seed(seed).watch(|snapshot| {
            let is_congested = snapshot.readings.iter().any(|it| {
                let mut peers = it.node.neighbors().map(|it| it.neighbor.header.sender);
                peers.any(|peer| it.node.path_to(peer).congested)
            });
            congested_s.extend(is_congested.then(|| snapshot.sample.at.as_nanos() / 1_000_000_000));
        });
        let (first, last) = (congested_s[0], congested_s[congested_s.len() - 1]);
        assert!((120..140).contains(&first) && (179..190).contains(&last), "{first} to {last} s");
        let report = outcome.report;
        assert_eq!((report.pair_coverage, report.stray_steps), (Some(1.0), 0), "seed {seed}");
        assert!(report.settled_peak_error_us.unwrap() < 200.0, "seed {seed}");
    }
}

#[test]
fn an_hour_with_bursts_of_load_brings_no_step() {
    let site = Site::load("ap-load-bursts", &["duration=1h".parse().unwrap()]).unwrap();
    let report = site.run(Chorus).with_stamps(Software).with_seed(1).simulate().report;
    assert_eq!((report.stray_steps, report.epochs), (0, 1));
    assert!(report.settled_p95_error_us.unwrap() < 50.0);
}
