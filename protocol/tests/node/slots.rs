//! Taking and keeping slots. What needs collisions is tested in the simulator.

use std::collections::BTreeSet;

use meshtime_protocol::AlgorithmKind::{self, Chorus, Cricket, Grasshopper};
use meshtime_protocol::frame::FieldKind;
use meshtime_protocol::link::MIN_PAYLOAD;
use meshtime_protocol::node::Config;
use meshtime_protocol::slots::{Claim, Holder, SlotReport, SlotState, Tdma};
use meshtime_protocol::{NodeId, State};

use crate::harness::{Network, config, ms, secs, slotted, us};

const ALL: [AlgorithmKind; 3] = [Chorus, Cricket, Grasshopper];

fn reports(network: &Network) -> Vec<SlotReport> {
    network.hosts.iter().map(|host| host.node.slots().unwrap()).collect()
}

fn distinct_slots(network: &Network) -> usize {
    reports(network).iter().filter_map(|report| report.slot).collect::<BTreeSet<_>>().len()
}

fn with(mut config: Config, change: impl FnOnce(&mut Tdma)) -> Config {
    config.tdma.as_mut().map(change);
    config
}

#[test]
fn nodes_take_distinct_slots_and_send_one_frame_in_each() {
    for algorithm in ALL {
        let mut network = Network::of(8, 1, |id| slotted(id, algorithm, 8));
        network.run(secs(20));
        assert_eq!(distinct_slots(&network), 8, "{algorithm}");
        network.log.clear();
        let origin = network.time(0) - network.now;
        network.run(ms(160) * 50);
        let reports = reports(&network);
        assert!(network.log.len().abs_diff(8 * 50) <= 1, "{algorithm}");
        for aired in &network.log {
            let report = &reports[aired.from];
            // Whose clock it is judged by makes no difference; host 0's will do.
            let drift = (network.time(0) - network.now - origin)
                .mul_f64(1.0 - (network.now - aired.at).as_secs_f64() / 8.0);
            let slot = report.layout.slot_at(origin + aired.at + drift);
            assert_eq!((Some(slot), report.state), (report.slot, SlotState::Holding));
        }
    }
}

#[test]
fn nodes_hidden_from_each_other_part_and_know_each_others_slots() {
    for algorithm in ALL {
        let mut network = Network::new(2);
        network.hears = Box::new(|from, to| from == 1 || to == 1);
        for (id, first) in [(0, 3), (1, 0), (2, 3)] {
            let config = with(slotted(id, algorithm, 4), |tdma| tdma.first_slot = Some(first));
            network.add(Config { listen: ms(0), ..config }, 0.0);
        }
        network.run(secs(10));
        let reports = reports(&network);
        assert_eq!(distinct_slots(&network), 3, "{algorithm}");
        let hidden = (reports[2].slot.unwrap(), Holder::TwoHops(NodeId(2).into()));
        assert!(reports[0].holders.contains(&hidden), "{algorithm}");
    }
}

#[test]
fn groups_that_merge_mend_their_clashes() {
    for algorithm in ALL {
        let mut network = Network::new(3);
        network.hears = Box::new(|from, to| from / 4 == to / 4);
        for id in 0..8 {
            let first = Some(id as u16 % 4);
            network.add(with(slotted(id, algorithm, 10), |tdma| tdma.first_slot = first), 0.0);
        }
        network.run(secs(10));
        assert_eq!(distinct_slots(&network), 4, "{algorithm}");
        network.hears = Box::new(|_, _| true);
        network.run(secs(5));
        assert_eq!(distinct_slots(&network), 8, "{algorithm}");
    }
}

#[test]
fn a_node_that_finds_no_free_slot_says_so_keeps_time_and_takes_the_next() {
    for algorithm in ALL {
        let mut network = Network::of(3, 4, |id| slotted(id, algorithm, 3));
        network.run(secs(10));
        let before: Vec<_> = reports(&network).iter().map(|report| report.slot).collect();
        network.add(slotted(3, algorithm, 3), 20.0);
        network.run(secs(20));
        let now = reports(&network);
        assert_eq!((now[3].slot, now[3].state), (None, SlotState::NoFreeSlot), "{algorithm}");
        assert!(now.iter().zip(&before).all(|(now, before)| now.slot == *before), "{algorithm}");
        assert!(network.hosts[3].node.state() == State::Synchronized && network.spread() < ms(1));

        network.hears = Box::new(|from, to| from != 0 && to != 0);
        network.run(secs(2));
        assert_eq!(reports(&network)[3].slot, before[0], "{algorithm}");
    }
}

#[test]
fn a_preassigned_slot_displaces_a_chosen_one_and_clashes_with_its_like() {
    let preassigned = |id| with(slotted(id, Chorus, 4), |tdma| tdma.own_slot = Some(2));
    let mut network = Network::new(5);
    network.add(with(slotted(0, Chorus, 4), |tdma| tdma.first_slot = Some(2)), 0.0);
    network.run(secs(5));
    network.add(preassigned(1), 0.0);
    network.run(secs(5));
    assert_eq!((distinct_slots(&network), reports(&network)[1].slot), (2, Some(2)));

    network.add(preassigned(2), 0.0);
    network.run(secs(5));
    for report in &reports(&network)[1..] {
        assert_eq!((report.slot, report.state), (Some(2), SlotState::Clashing));
    }
}

#[test]
fn lost_frames_and_a_deaf_neighbor_keep_nobody_moving() {
    let mut network = Network::of(6, 6, |id| slotted(id, Chorus, 12));
    network.run(secs(5));
    network.hears = Box::new(|from, to| (from, to) != (0, 1));
    network.loss = 0.2;
    network.run(secs(30));
    let moves = |network: &Network| reports(network).iter().map(|it| it.moves).sum::<u64>();
    let before = moves(&network);
    network.run(secs(120));
    assert_eq!((moves(&network), distinct_slots(&network)), (before, 6));
}

#[test]
fn on_the_smallest_link_stamps_and_holders_both_get_through() {
    let mut network = Network::of(10, 7, |id| slotted(id, Chorus, 16));
    network.run(secs(20));
    network.log.clear();
    let spread = network.usual_spread(secs(20));
    assert!(spread < us(10), "{spread}");
    let share = |kind, least: usize| {
        let has = |value: &[u8]| value.len() >= least;
        let frames = network.log.iter().filter(|it| it.frame().fields.get(kind).is_some_and(has));
        frames.count() as f64 / network.log.len() as f64
    };
    assert!(network.log.iter().all(|aired| aired.payload.len() <= MIN_PAYLOAD));
    assert_eq!([share(FieldKind::ANNOUNCE, 1), share(FieldKind::SLOT_CLAIM, 1)], [1.0; 2]);
    assert!(share(FieldKind::STAMPS, 16) > 0.45 && share(FieldKind::SLOT_HOLDERS, 15) > 0.45);
}

#[test]
fn a_keyed_network_forms_with_the_longest_frame() {
    for algorithm in ALL {
        let mut network = Network::of(4, 8, |id| slotted(id, algorithm, 200));
        network.run(secs(240));
        assert!(network.hosts.iter().all(|host| host.node.state() == State::Synchronized));
        assert!(network.spread() < ms(2) && distinct_slots(&network) == 4, "{algorithm}");
    }
}

#[test]
fn a_neighbor_with_other_settings_is_known_as_such_and_holds_no_slot_here() {
    let mut network = Network::new(9);
    for config in [slotted(0, Chorus, 8), slotted(1, Chorus, 9), config(2, Chorus)] {
        network.add(config, 0.0);
    }
    network.add(slotted(3, Cricket, 8), 0.0);
    network.run(secs(15));
    let node = &network.hosts[0].node;
    let slots: Vec<_> = node.neighbors().map(|it| it.neighbor.layout.map(|it| it.slots)).collect();
    assert_eq!(slots, [Some(9), None, Some(8)]);
    assert_eq!(node.slots().unwrap().holders, []);
    assert!((network.time(0) - network.time(1)).abs() < us(100), "chorus still shares the time");
}

#[test]
fn a_node_claims_no_slot_before_it_has_a_time() {
    let mut network = Network::of(2, 10, |id| slotted(id, Chorus, 8));
    network.run(secs(5));
    for frame in network.log.iter().map(|aired| aired.frame()) {
        let held = Claim::read(&frame).unwrap().held;
        assert_eq!(held.is_none(), frame.header.state == Some(State::Listening));
    }
}
