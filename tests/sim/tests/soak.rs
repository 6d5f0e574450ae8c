//! The judge finds each kind of fault, and failing scenarios shrink.

use std::collections::BTreeSet;

use meshtime_protocol::AlgorithmKind::{self, Chorus, Tsf};
use meshtime_sim::Site;
use meshtime_sim::Stamps::Software;
use meshtime_sim::soak::{Failure, Promise, Trial, Verdict, shrink};

const ROOM: &str = "duration = \"130s\"\nlimits.recovery = \"30s\"\n\n\
                    [[group]]\nnodes = 3\nlayout.line_m = 10\n";

/// A host whose latency its daemon is not told of, which no algorithm can see.
const LATE_HOST: &str = "[[group]]\nnodes = 1\nlayout.line_m = 0\nlatency = \"1ms\"\n";

fn verdict(text: &str, algorithm: AlgorithmKind, seed: u64) -> Option<Verdict> {
    let site = Site::parse("test", text.as_bytes(), &[]).ok()?;
    Some(Verdict::of(&site, &site.run(algorithm).with_stamps(Software).with_seed(seed).simulate()))
}

#[test]
fn a_sound_run_passes_and_each_flaw_is_named() {
    let sound = verdict(ROOM, Chorus, 1).unwrap();
    assert!(sound.breaches.is_empty() && sound.settled_error.is_some(), "{sound}");
    for (text, algorithm, promise) in [
        (format!("{ROOM}{LATE_HOST}"), Chorus, Promise::Bound),
        (format!("limits.error = \"100ns\"\n{ROOM}"), Chorus, Promise::Error),
        (format!("limits.p95_error = \"100ns\"\n{ROOM}"), Chorus, Promise::Error),
        (format!("limits.joining_error = \"100ns\"\n{ROOM}"), Chorus, Promise::Error),
        (format!("radio.rate_mbps = 0.01\n{ROOM}"), Tsf, Promise::Air),
        (format!("radio.loss = 1\n{ROOM}"), Chorus, Promise::Epochs),
    ] {
        let verdict = verdict(&text, algorithm, 1).unwrap();
        assert!(verdict.breaks(promise), "{promise} in {verdict:?} of\n{text}");
    }
}

#[test]
fn worlds_that_showed_a_wrong_assumption_pass() {
    for (seed, assumption) in [
        (1_000_151, "a node that agrees with a neighbor has already slewed its gap away"),
        (1_000_267, "each stamp that a neighbor reports is a new sample"),
        (1_000_378, "a rate that was fitted under load can be trusted to move the limits"),
        (1_000_610, "a blend with a wide margin voids what earlier ones have shown"),
        (1_001_131, "round trips that scatter say nothing against common view"),
    ] {
        let trial = Trial::draw_world(seed);
        let site = trial.site().unwrap();
        let outcome = site.run(Chorus).with_stamps(trial.stamps).with_seed(seed).simulate();
        let verdict = Verdict::of(&site, &outcome);
        assert!(verdict.breaches.is_empty(), "it is not true that {assumption}: {verdict}");
    }
}

#[test]
fn steps_rates_and_hops_are_judged_by_the_report() {
    let site = Site::parse("test", ROOM.as_bytes(), &[]).unwrap();
    let mut outcome = site.run(Chorus).with_stamps(Software).simulate();
    outcome.report.first_stray_step =
        Some(meshtime_sim::measure::Step { at_s: 70.0, node: 1, by_us: 2e3 });
    (outcome.report.last_rate_excess_ppm, outcome.report.most_hops) = (Some(10.1), Some(3));
    let broken = Verdict::of(&site, &outcome).breaches.into_iter().map(|breach| breach.promise);
    assert_eq!(Vec::from_iter(broken), [Promise::Steps, Promise::Rate, Promise::Hops]);
}

#[test]
fn a_limit_that_the_run_is_too_short_to_try_is_not_met() {
    let text = format!("limits.error = \"1s\"\n{}", ROOM.replace("130s", "20s"));
    assert!(verdict(&text, Chorus, 1).unwrap().breaks(Promise::Error));
}

#[test]
fn shrinking_keeps_only_what_the_failure_needs() {
    let heat = "[[event]]\nlasting = \"20s\"\nnodes = \"random\"\nheat.ppm = 1\n";
    let room = ROOM.replace("130s", "20s").replace("nodes = 3", "nodes = 8\nboot_spread = \"1s\"");
    let text = format!("{room}{LATE_HOST}{heat}");
    let judge = |text: &str, seed| verdict(text, Chorus, seed);
    let small = shrink(Failure { verdict: judge(&text, 1).unwrap(), text, seed: 1 }, judge);
    assert!(judge(&small.text, small.seed).unwrap().breaks(Promise::Bound));
    let site = Site::parse("small", small.text.as_bytes(), &[]).unwrap();
    let is_small = site.scenario().nodes() <= 4 && !small.text.contains("heat");
    assert!(is_small && small.text.contains("latency"), "{}", small.text);
}

#[test]
fn drawn_worlds_load_and_have_every_size_network_and_trouble() {
    let worlds = Vec::from_iter((1..=2000).map(Trial::draw_world));
    let size = |trial: &Trial| trial.site().expect(&trial.text).scenario().nodes();
    let sizes = BTreeSet::from_iter(worlds.iter().map(size));
    assert_eq!((sizes.first(), sizes.last()), (Some(&2), Some(&60)));
    let keys = "waypoint stamp_at_end links unicast_copies doze_after correlation mesh_hop peers \
                load.uplink load.downlink scan roam broadcasts_per_s late_frames fault.loss heat \
                rate_step power_off";
    for key in keys.split_whitespace() {
        assert!(worlds.iter().any(|trial| trial.text.contains(key)), "{key}");
    }
}
