//! Slots and pulses on a channel with collisions and hidden terminals.

use std::collections::BTreeSet;

use meshtime_protocol::AlgorithmKind::{self, Chorus, Cricket, Grasshopper};
use meshtime_protocol::random::Generator;
use meshtime_sim::{Report, Run, Scenario};
use rand::{Rng, SeedableRng};

const RANGE_M: f64 = 100.0;

fn run(name: &str, changes: &[&str], algorithm: AlgorithmKind) -> Report {
    let changes: Vec<_> = changes.iter().map(|change| change.parse().unwrap()).collect();
    let report = Run::new(&Scenario::load(name, &changes).unwrap(), algorithm).simulate().report;
    assert_eq!(report.backward_steps, 0);
    report
}

/// The most nodes within two hops of any one, itself included.
fn largest_neighborhood(places: &[[f64; 2]]) -> usize {
    let near = |a: usize| {
        let [x, y] = places[a];
        (0..places.len()).filter(move |&b| (places[b][0] - x).hypot(places[b][1] - y) <= RANGE_M)
    };
    let within_two_hops = |a| near(a).flat_map(near).collect::<BTreeSet<_>>().len();
    (0..places.len()).map(within_two_hops).max().unwrap()
}

/// Up to 40 nodes in a random area. They start in random slots, or all in the same one.
fn random_scenario(rng: &mut Generator) -> Scenario {
    let sides = [rng.random_range(10.0..600.0), rng.random_range(10.0..300.0)];
    let nodes = rng.random_range(2..=40);
    let place = |_| sides.map(|side: f64| rng.random_range(0.0..side));
    let places: Vec<[f64; 2]> = (0..nodes).map(place).collect();
    let slots = 2 * largest_neighborhood(&places);
    let first_slot = if rng.random() { "first_slot = 0" } else { "" };
    let text = format!(
        "duration = '{}ms'
         sample_interval = '{}ms'
         radio = {{ range_m = {RANGE_M}, air_time = '1ms' }}
         daemon = {{ open = true, listen = '0s' }}
         [tdma]
         slot = '5ms'
         slots = {slots}
         {first_slot}
         [[group]]
         nodes = {nodes}
         layout.places_m = {places:?}
         start_spread = '{}ms'",
        40 * 5 * slots,
        5 * slots,
        [0, 1000][usize::from(rng.random::<bool>())],
    );
    Scenario::parse("random", text.as_bytes(), &[]).unwrap()
}

/// `SLOT_SEEDS` runs more seeds, and `--nocapture` shows the slowest.
#[test]
fn from_any_start_the_schedule_is_free_of_clashes_within_twenty_frames() {
    let seeds = std::env::var("SLOT_SEEDS").map_or(30, |seeds| seeds.parse().unwrap());
    let frames = |seed| {
        let scenario = random_scenario(&mut Generator::seed_from_u64(seed));
        let algorithm = [Chorus, Cricket, Grasshopper][seed as usize % 3];
        let report = Run { seed, ..Run::new(&scenario, algorithm) }.simulate().report;
        (report.slots.frames_to_schedule.unwrap_or(f64::INFINITY), algorithm, seed)
    };
    let mut runs: Vec<_> = (0..seeds).map(frames).collect();
    runs.sort_by(|a, b| b.0.total_cmp(&a.0));
    println!("median {} frames; slowest {:?}", runs[runs.len() / 2].0, &runs[..runs.len().min(8)]);
    assert!(runs[0].0 <= 20.0);
}

#[test]
fn grasshoppers_align_several_times_sooner_than_crickets() {
    let frames = |algorithm| run("pulse-20", &["duration=12s"], algorithm).slots.frames_to_align;
    let (grasshopper, cricket) = (frames(Grasshopper).unwrap(), frames(Cricket).unwrap());
    assert!(grasshopper <= 7.0 && cricket > 3.0 * grasshopper, "{grasshopper}, {cricket}");
}

#[test]
fn chorus_keeps_slots_within_a_thousandth_in_spite_of_skew() {
    let report = run("pulse-20", &["duration=10s"], Chorus);
    assert!(report.settled_peak_error_us.unwrap() < 5.0);
    assert_eq!((report.slots.slot_conflicts, report.slots.delivery_rate), (Some(0.0), Some(1.0)));
}

#[test]
fn the_controls_need_no_time_to_schedule_or_to_align() {
    let preassigned = run("pulse-multihop", &["duration=2s", "slots.preassigned=true"], Cricket);
    assert!(preassigned.slots.frames_to_schedule.unwrap() <= 1.0);
    let central = run("pulse-20", &["duration=4s", "slots.central_pulse=true"], Cricket);
    assert!(central.slots.frames_to_align.unwrap() <= 6.0);
}

#[test]
fn with_too_few_slots_the_rest_go_without() {
    let slots = run("pulse-20", &["duration=10s", "tdma.slots=15"], Grasshopper).slots;
    assert_eq!(slots.frames_to_schedule, None);
    assert!((0.25..0.27).contains(&slots.slot_conflicts.unwrap()), "{slots:?}");
}
