//! Censuses, rosters and cues.

use meshtime_protocol::control::{CueStatus, FleetStatus, MemberName};
use meshtime_protocol::internal::cue::Cue;
use meshtime_protocol::internal::fleet::{CueError, FleetMember, FleetView, MAX_CUES, Roster};
use meshtime_protocol::key::{Key, Keyring};
use meshtime_protocol::node::Config;
use meshtime_protocol::{AlgorithmKind, NodeId, Span, State, UtcTime};

use crate::harness::{Aired, NETWORK, Network, config, ms, secs, slotted};

const CHORUS: AlgorithmKind = AlgorithmKind::Chorus;

/// Nodes that all hear each other, or only the one before and the one after.
#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Cell,
    Line,
}

/// A settled network. The `earlier` nodes take no part in the fleet, like those of release 0.2.
fn mixed(
    shape: Shape,
    configs: impl IntoIterator<Item = Config>,
    earlier: &[usize],
    seed: u64,
) -> Network {
    let mut network = Network::new(seed);
    network.hears = Box::new(move |a, b| shape == Shape::Cell || a.abs_diff(b) == 1);
    for (index, config) in configs.into_iter().enumerate() {
        network.add(config, 20.0 * (index % 5) as f64);
        network.hosts[index].node.set_name(&format!("cam-{index}"));
        if !earlier.contains(&index) {
            enrol(&mut network, index);
        }
        network.run(ms(300));
    }
    network.run(secs(20));
    network
}

fn settled(shape: Shape, count: u32, seed: u64) -> Network {
    mixed(shape, (0..count).map(|id| config(id, CHORUS)), &[], seed)
}

pub fn enrol(network: &mut Network, host: usize) {
    let seed = rand::Rng::random(&mut network.rng);
    network.tell(host, |node, now| node.enrol(Roster::new(now, Vec::new()), seed));
}

pub fn view(network: &Network, host: usize) -> FleetView<'_> {
    network.hosts[host].node.fleet(network.local(host), UtcTime::ZERO, &[]).unwrap()
}

/// Runs a census to its end, and gives its outcome and how long it took.
fn census(network: &mut Network, host: usize) -> (FleetStatus, Span) {
    let began = network.now;
    network.tell(host, |node, now| node.begin_census(now, Span::ZERO));
    while view(network, host).status().census.running {
        network.run(ms(100));
    }
    (view(network, host).status(), network.now - began)
}

fn present(status: &FleetStatus) -> Vec<u32> {
    status.members.iter().filter(|it| it.present).map(|it| it.node.unwrap().0).collect()
}

fn ids(members: &[MemberName]) -> Vec<u32> {
    let mut ids: Vec<u32> = members.iter().map(|it| it.node.unwrap().0).collect();
    ids.sort_unstable();
    ids
}

fn give(network: &mut Network, host: usize, lead: Span) -> Result<Cue, CueError> {
    let now = network.local(host);
    let cue = network.hosts[host].node.give_cue(now, "a".repeat(32).parse().unwrap(), lead);
    network.tell(host, |_, _| {});
    cue
}

fn outcome(network: &mut Network, host: usize, cue: &Cue) -> CueStatus {
    while !view(network, host).cue(cue.instant).unwrap().settled {
        network.run(ms(50));
    }
    view(network, host).cue(cue.instant).unwrap()
}

pub fn cues_of(network: &mut Network, host: usize) -> Vec<Cue> {
    std::iter::from_fn(|| network.hosts[host].node.take_cue()).map(|(cue, _)| cue).collect()
}

pub fn is_fleets(aired: &Aired) -> bool {
    { aired.frame().fields }.any(|(kind, _)| (80..=95).contains(&kind.0))
}

/// Parts a line or a cell between `last` and the next node.
fn part(network: &mut Network, last: usize) {
    let before = std::mem::replace(&mut network.hears, Box::new(|_, _| false));
    network.hears = Box::new(move |a, b| before(a, b) && (a <= last) == (b <= last));
}

#[test]
fn a_census_brings_every_card_along_a_lossy_line_of_the_smallest_frames() {
    for seed in 0..30 {
        let mut network = settled(Shape::Line, 5, seed);
        let (name, warning) = ("é".repeat(31), "\u{1b}[2J the disk is full");
        network.hosts[4].node.set_name(&name);
        network.hosts[4].facts.warnings = vec![format!("{warning}\nhint: empty it")];
        network.loss = 0.3;
        let (status, took) = census(&mut network, 0);
        assert_eq!(present(&status), [0, 1, 2, 3, 4], "seed {seed}");
        let far = &status.members[4];
        assert_eq!((far.name.as_ref(), &far.warnings[..]), (Some(&name), &[warning.into()][..]));
        assert_eq!((far.release.as_deref(), far.state), (Some("0.3.0"), Some(State::Synchronized)));
        assert_eq!(far.keys, [Key::new([1; 32]).fingerprint()]);
        assert!(far.shares_epoch && far.error_bound_ns.is_some() && !far.second_hand);
        assert!(took < secs(15), "seed {seed}: {took}");
    }
}

#[test]
fn a_census_goes_round_a_link_that_works_only_one_way() {
    for seed in 0..10 {
        let mut network = settled(Shape::Cell, 3, seed);
        network.hears = Box::new(|from, to| (from, to) != (2, 0));
        let (status, _) = census(&mut network, 0);
        assert!(status.members.iter().all(|it| it.release.is_some()), "seed {seed}: {status:?}");
    }
}

#[test]
fn every_node_can_ask_at_once() {
    let mut network = settled(Shape::Line, 8, 1);
    (0..8).for_each(|host| network.tell(host, |node, now| node.begin_census(now, Span::ZERO)));
    network.run(secs(30));
    for host in 0..8 {
        assert_eq!(present(&view(&network, host).status()).len(), 8);
    }
}

#[test]
fn a_parted_member_is_named_and_comes_back() {
    let mut network = settled(Shape::Line, 5, 1);
    census(&mut network, 0);
    part(&mut network, 2);
    let (status, took) = census(&mut network, 0);
    assert!(present(&status) == [0, 1, 2] && took < secs(10), "{took}: {status:?}");
    assert_eq!(ids(&view(&network, 0).overdue()), [3, 4]);
    assert_eq!((status.members[4].name.as_deref(), status.members[4].state), (Some("cam-4"), None));
    network.hears = Box::new(|a, b| a.abs_diff(b) == 1);
    network.run(secs(10));
    assert_eq!(present(&census(&mut network, 0).0).len(), 5);
    assert!(view(&network, 0).overdue().is_empty());
}

#[test]
fn both_halves_of_a_split_cell_miss_the_other_with_nobody_asking() {
    let mut network = settled(Shape::Cell, 6, 1);
    network.run(secs(100));
    assert!((0..6).all(|host| view(&network, host).overdue().is_empty()));
    part(&mut network, 2);
    for _ in 0..5 {
        network.run(secs(32));
        assert_eq!(ids(&view(&network, 0).overdue()), [3, 4, 5]);
        assert_eq!(ids(&view(&network, 5).overdue()), [0, 1, 2]);
    }
}

#[test]
fn an_expected_member_that_never_comes_is_missing_with_nobody_asking() {
    let mut network = settled(Shape::Cell, 2, 1);
    let expected = ["cam-1".to_owned(), "cam-7".to_owned()];
    for missing in [[].as_slice(), &["cam-7"]] {
        let view = network.hosts[0].node.fleet(network.local(0), UtcTime::ZERO, &expected);
        let names = Vec::from_iter(view.unwrap().overdue().into_iter().filter_map(|it| it.name));
        assert_eq!(names, missing);
        network.run(secs(15));
    }
}

#[test]
fn rosters_spread_along_a_line_for_under_a_twentieth_of_the_air() {
    for algorithm in [CHORUS, AlgorithmKind::Tsf] {
        let mut network = mixed(Shape::Line, (0..5).map(|id| config(id, algorithm)), &[], 1);
        for _ in 0..30 {
            network.run(secs(60));
            assert_eq!(view(&network, 0).overdue(), []);
        }
        let status = view(&network, 0).status();
        assert!(status.members.iter().all(|it| it.present && it.name.is_some()), "{status:?}");
        assert_eq!(status.members.len(), 5);
        let (fleet, timing): (Vec<_>, Vec<_>) = network.log.iter().partition(|it| is_fleets(it));
        let bytes = |frames: &[&Aired]| frames.iter().map(|it| it.payload.len()).sum::<usize>();
        assert!(fleet.len() * 20 < timing.len() && bytes(&fleet) * 20 < bytes(&timing));
    }
}

#[test]
fn the_air_falls_quiet_after_a_census_although_a_neighbor_never_answers() {
    let mut network = mixed(Shape::Cell, (0..8).map(|id| config(id, CHORUS)), &[7], 1);
    census(&mut network, 0);
    network.run(secs(10));
    network.log.clear();
    network.run(secs(20));
    assert!(network.log.iter().filter(|it| is_fleets(it)).count() <= 7);
}

#[test]
fn a_member_of_an_earlier_release_appears_with_what_its_neighbor_knows() {
    let mut network = mixed(Shape::Line, (0..4).map(|id| config(id, CHORUS)), &[3], 1);
    for _ in 0..3 {
        let (status, _) = census(&mut network, 0);
        let old = &status.members[3];
        assert!(old.present && old.second_hand && old.shares_epoch, "{old:?}");
        assert_eq!((old.name.as_deref(), old.state), (Some("cam-3"), Some(State::Synchronized)));
        assert_eq!((&old.release, old.error_bound_ns, old.keys.len()), (&None, None, 1));
    }
    part(&mut network, 2);
    network.run(secs(16));
    assert_eq!(present(&census(&mut network, 0).0), [0, 1, 2]);
}

#[test]
fn a_member_whose_key_is_no_longer_accepted_is_named_as_such_from_afar() {
    let mut network = settled(Shape::Line, 4, 1);
    census(&mut network, 0);
    network.hosts[3].node.set_keyring(Keyring::keyed(NETWORK, &Key::new([2; 32]), &[]));
    network.run(secs(3));
    let (status, _) = census(&mut network, 0);
    let refused: Vec<_> = status.members.iter().map(|it| (it.present, it.key_refused)).collect();
    assert_eq!(refused, [(true, false), (true, false), (true, false), (false, true)]);
}

#[test]
fn with_slots_a_census_and_a_cue_keep_to_the_turns() {
    for algorithm in [CHORUS, AlgorithmKind::Cricket] {
        let mut network = mixed(Shape::Line, (0..4).map(|id| slotted(id, algorithm, 8)), &[], 1);
        let slots = |network: &Network| {
            Vec::from_iter(network.hosts.iter().map(|it| it.node.own_slot().unwrap().index))
        };
        let (before, since) = (slots(&network), network.log.len());
        assert_eq!(present(&census(&mut network, 0).0).len(), 4);
        if algorithm == CHORUS {
            let cue = give(&mut network, 0, secs(3)).unwrap();
            assert_eq!(outcome(&mut network, 0, &cue).acknowledged.len(), 4);
        }
        assert_eq!(slots(&network), before);
        let sent = Vec::from_iter(network.log[since..].iter().filter(|it| it.from == 1));
        assert!(sent.windows(2).all(|pair| pair[1].at - pair[0].at > ms(150)));
        assert!(!sent.windows(2).any(|pair| is_fleets(pair[0]) && is_fleets(pair[1])));
    }
}

#[test]
fn a_cue_two_seconds_ahead_crosses_four_hops_that_each_lose_a_third() {
    for seed in 0..10 {
        let mut network = settled(Shape::Line, 5, seed);
        census(&mut network, 0);
        network.loss = 0.3;
        for round in 0..30 {
            let cue = give(&mut network, 0, secs(2)).unwrap();
            let status = outcome(&mut network, 0, &cue);
            assert_eq!(ids(&status.acknowledged), [0, 1, 2, 3, 4], "seed {seed}, round {round}");
            network.run(secs(1));
            (0..5).for_each(|host| {
                assert_eq!(cues_of(&mut network, host), std::slice::from_ref(&cue))
            });
        }
    }
}

#[test]
fn a_node_that_a_cue_does_not_reach_in_time_is_missing_and_never_takes_it() {
    let mut network = settled(Shape::Line, 3, 1);
    census(&mut network, 0);
    part(&mut network, 1);
    let (since, cue) = (network.log.len(), give(&mut network, 0, secs(1)).unwrap());
    network.run(ms(960));
    network.hears = Box::new(|a, b| a.abs_diff(b) == 1);
    // These are fresh to the node that has missed them, and only their instant is too near.
    for aired in network.log[since..].to_vec().iter().filter(|it| it.from == 1) {
        network.deliver(2, &aired.payload);
    }
    let status = outcome(&mut network, 0, &cue);
    assert_eq!((ids(&status.acknowledged), ids(&status.missing)), (vec![0, 1], vec![2]));
    assert_eq!(cues_of(&mut network, 2), []);
}

#[test]
fn a_recorded_cue_is_not_taken_again_even_by_a_node_that_has_restarted() {
    let mut network = settled(Shape::Cell, 2, 1);
    let (since, cue) = (network.log.len(), give(&mut network, 0, secs(1)).unwrap());
    network.run(ms(500));
    let recording = network.log[since..].to_vec();
    for restart in [false, false, true] {
        if restart {
            network.restart(1, config(1, CHORUS), true);
            enrol(&mut network, 1);
        }
        recording.iter().for_each(|aired| network.deliver(1, &aired.payload));
        let expected = Vec::from_iter((network.time(1) < cue.instant).then(|| cue.clone()));
        assert_eq!(cues_of(&mut network, 1), expected);
        network.run(ms(600));
    }
}

#[test]
fn a_node_that_joins_before_the_instant_gets_the_cue() {
    let mut network = settled(Shape::Cell, 2, 1);
    let cue = give(&mut network, 0, secs(60)).unwrap();
    network.run(secs(30));
    network.add(config(2, CHORUS), 0.0);
    enrol(&mut network, 2);
    network.run(secs(20));
    assert_eq!(cues_of(&mut network, 2), std::slice::from_ref(&cue));
    let status = outcome(&mut network, 0, &cue);
    assert!(status.acknowledged.iter().any(|it| it.node == Some(NodeId(2))));
}

#[test]
fn a_cue_that_is_too_near_too_far_or_one_too_many_is_refused() {
    let mut network = settled(Shape::Cell, 2, 1);
    for lead in [-secs(1), ms(99), secs(3601), Span::MAX] {
        assert_eq!(give(&mut network, 0, lead), Err(CueError::Lead(lead)));
    }
    (0..MAX_CUES).for_each(|_| drop(give(&mut network, 0, secs(5)).unwrap()));
    assert_eq!(give(&mut network, 0, secs(5)), Err(CueError::TooMany));
}
