//! Without the key, nothing moves a clock or enters a neighbor table.

use meshtime_protocol::AlgorithmKind::{self, Chorus, Tsf};
use meshtime_protocol::clock::ClockModel;
use meshtime_protocol::frame::FieldKind;
use meshtime_protocol::key::{Key, Keyring};
use meshtime_protocol::link::DropCause::{self, *};
use meshtime_protocol::neighbor::MAX_NEIGHBORS;
use meshtime_protocol::node::{Config, Resumed, Start};
use meshtime_protocol::{NetworkTime, Span, State};

use crate::harness::{Aired, LINK, NETWORK, Network, config, header, keyring, ms, seal, secs, us};

const HOUR: Span = secs(3600);

/// A newcomer, host 0, that has joined host 1, whose time began an hour earlier.
fn joined(algorithm: AlgorithmKind) -> Network {
    let mut network = Network::new(1);
    network.add(config(0, algorithm), -50.0);
    network.add_from(config(1, algorithm), 50.0, Start { time: at(HOUR), ..Start::cold(7) });
    network.run(secs(12));
    assert!(network.spread() < ms(1) && network.time(0) > at(HOUR), "{algorithm}");
    network
}

fn at(span: Span) -> NetworkTime {
    NetworkTime::ZERO + span
}

/// All that a refused frame must leave as it is.
fn untouched(network: &Network, host: usize) -> (ClockModel, usize, u64) {
    let node = &network.hosts[host].node;
    (*node.clock(), node.neighbors().count(), node.ports()[LINK.0].counters.received)
}

/// Plays host 1's frames to host 0 at their own pace, with the real air cut off, and checks that
/// each is refused for one of `causes`.
fn replay(network: &mut Network, recording: &[Aired], causes: &[DropCause]) {
    network.hears = Box::new(|_, _| false);
    let frames: Vec<_> = recording.iter().filter(|aired| aired.from == 1).collect();
    let dropped = |network: &Network| causes.iter().map(|&it| network.dropped(0, it)).sum::<u64>();
    assert!(frames.len() > 5);
    for pair in frames.windows(2) {
        let before = (untouched(network, 0), dropped(network) + 1);
        network.deliver(0, &pair[0].payload);
        assert_eq!((untouched(network, 0), dropped(network)), before);
        network.run(pair[1].at - pair[0].at);
    }
}

#[test]
fn newcomers_with_the_key_meet_through_a_handshake() {
    for &algorithm in AlgorithmKind::ALL {
        let network = joined(algorithm);
        assert!(network.dropped(0, Unproven) + network.dropped(1, Unproven) > 0);
        assert!(network.hosts.iter().all(|host| host.node.state() == State::Synchronized));
    }
}

#[test]
fn a_keyed_node_that_nobody_hears_trusts_nobody() {
    let mut network = Network::of(1, 1, |id| config(id, Chorus));
    network.hears = Box::new(|from, _| from == 1);
    network.add_from(config(1, Chorus), 0.0, Start { time: at(HOUR), ..Start::cold(7) });
    network.run(secs(20));
    assert_eq!((network.hosts[0].node.state(), untouched(&network, 0).1), (State::Alone, 0));
}

#[test]
fn frames_that_were_heard_change_nothing_when_replayed() {
    for &algorithm in AlgorithmKind::ALL {
        let mut network = joined(algorithm);
        let recording = network.log.clone();
        replay(&mut network, &recording, &[Replayed]);
    }
}

#[test]
fn frames_that_were_held_back_change_nothing_when_released() {
    for &algorithm in AlgorithmKind::ALL {
        let mut network = joined(algorithm);
        network.hears = Box::new(|_, _| false);
        network.log.clear();
        network.run(secs(15));
        let recording = network.log.clone();
        replay(&mut network, &recording, &[Replayed, Unproven]);
    }
}

#[test]
fn a_recording_changes_nothing_once_its_sender_is_forgotten() {
    for &algorithm in AlgorithmKind::ALL {
        let mut network = joined(algorithm);
        let recording = network.log.clone();
        network.hears = Box::new(|_, _| false);
        network.run(secs(60));
        assert_eq!(untouched(&network, 0).1, 0);
        replay(&mut network, &recording, &[Unproven]);
    }
}

#[test]
fn a_recording_changes_nothing_after_either_side_restarts() {
    for &algorithm in AlgorithmKind::ALL {
        for (host, resume) in [(0, false), (0, true), (1, false), (1, true)] {
            let mut network = joined(algorithm);
            let recording = network.log.clone();
            network.hears = Box::new(|_, _| false);
            network.restart(host, config(host as u32, algorithm), resume);
            replay(&mut network, &recording, &[Replayed, Unproven]);
        }
    }
}

#[test]
fn a_recording_does_not_pass_for_fresh_after_a_sleep() {
    for &algorithm in AlgorithmKind::ALL {
        let mut network = joined(algorithm);
        let node = &network.hosts[0].node;
        let (time, slope, left) =
            (network.time(0), node.clock().slope, node.to_resume(network.local(0)).unwrap());
        network.log.clear();
        network.run(secs(15));
        let recording = network.log.clone();
        // The clock has stood still, so it reads what the recording says.
        network.hears = Box::new(|_, _| false);
        let resumed = Some(Resumed { error_bound: left.error_bound.map(|_| secs(16)), ..left });
        network.replace(0, config(0, algorithm), Start { seed: 9, time, slope, resumed });
        replay(&mut network, &recording, &[Unproven]);
    }
}

#[test]
fn a_frame_with_the_highest_term_does_not_freeze_the_election() {
    let mut network = Network::of(4, 1, |id| config(id, Chorus));
    network.run(secs(15));
    let leads =
        |network: &Network, host: usize| network.hosts[host].node.reference().unwrap().1 == 0;
    let leader = (0..4).find(|&host| leads(&network, host)).unwrap();
    network.hears = Box::new(move |from, to| from != leader && to != leader);
    network.log.clear();
    while !network.log.iter().any(|aired| aired.from == leader) {
        network.run(us(100));
    }
    let aired = network.log.iter().find(|aired| aired.from == leader).unwrap().clone();
    let mut announce = aired.frame().fields.get(FieldKind::ANNOUNCE).unwrap().to_vec();
    announce[..8].fill(0xff);
    let forged = seal(&keyring(), &aired.frame().header, &[(FieldKind::ANNOUNCE, &announce)]);
    let others = || (0..4).filter(|&host| host != leader);
    others().for_each(|host| network.deliver(host, &forged));
    network.run(secs(30));
    assert_eq!(others().filter(|&host| leads(&network, host)).count(), 1);
}

#[test]
fn a_node_that_restarts_rejoins_and_steps_nobody() {
    for (&algorithm, resume) in AlgorithmKind::ALL.iter().flat_map(|it| [(it, false), (it, true)]) {
        let mut network = joined(algorithm);
        let steps = network.hosts[1].node.steps();
        network.restart(0, config(0, algorithm), resume);
        network.run(secs(10));
        assert!(network.spread() < ms(1), "{algorithm}");
        assert_eq!(network.hosts[1].node.steps(), steps, "{algorithm}");
    }
}

#[test]
fn forged_frames_are_counted_by_cause_and_change_nothing() {
    let mut network = joined(Tsf);
    let beacon =
        |keyring| seal(&keyring, &header(9, 1, HOUR * 2, Tsf), &[(FieldKind::BEACON, &[])]);
    let altered = |place: usize| {
        let mut payload = beacon(keyring());
        payload[place] ^= 2;
        payload
    };
    for (payload, cause) in [
        (beacon(Keyring::keyed(NETWORK, &Key::new([2; 32]), &[])), WrongKey),
        (beacon(Keyring::open(NETWORK)), WrongKey),
        (beacon(Keyring::keyed("another", &Key::new([1; 32]), &[])), OtherNetwork),
        (altered(0), Foreign),
        (altered(2), Version),
        (altered(25), Damaged),
        (beacon(keyring())[..30].to_vec(), Damaged),
    ] {
        let before = (untouched(&network, 0), network.dropped(0, cause) + 1);
        network.deliver(0, &payload);
        assert_eq!((untouched(&network, 0), network.dropped(0, cause)), before, "{cause:?}");
    }
}

#[test]
fn a_stream_of_recordings_draws_few_frames() {
    let mut network = Network::of(1, 1, |id| config(id, Tsf));
    let sent_in_ten_seconds = |network: &mut Network, flood: bool| {
        network.log.clear();
        for sender in 0..10_000 {
            if flood {
                network.deliver(0, &seal(&keyring(), &header(sender + 1, 1, HOUR, Tsf), &[]));
            }
            network.run(ms(1));
        }
        network.log.len()
    };
    network.run(secs(2));
    let usual = sent_in_ten_seconds(&mut network, false);
    assert!(sent_in_ten_seconds(&mut network, true) < usual + 20);
    assert_eq!(untouched(&network, 0).1, 0);
}

#[test]
fn invented_senders_on_an_open_network_displace_no_real_neighbor() {
    let open = Keyring::open(NETWORK);
    for &algorithm in AlgorithmKind::ALL {
        let mut network =
            Network::of(3, 1, |id| Config { keyring: open.clone(), ..config(id, algorithm) });
        network.run(secs(15));
        for sender in 10..10_010 {
            network.deliver(0, &seal(&open, &header(sender, 1, ms(1), algorithm), &[]));
            network.run(us(500));
        }
        let node = &network.hosts[0].node;
        let real = node.neighbors().filter(|it| it.neighbor.header.sender.node.0 < 3);
        assert_eq!((real.count(), node.neighbors().count()), (2, MAX_NEIGHBORS), "{algorithm}");
        assert!(node.state() == State::Synchronized && network.spread() < ms(1), "{algorithm}");
    }
}

#[test]
fn a_settled_node_refuses_and_reports_a_step_over_max_step() {
    let years = secs(3 * 365 * 86_400);
    for &algorithm in AlgorithmKind::ALL {
        let limited = |id| Config { max_step: Some(secs(60)), ..config(id, algorithm) };
        let mut network = Network::of(2, 1, limited);
        network.run(secs(10));
        for id in [2, 3] {
            let start = Start { time: at(years), ..Start::cold(id.into()) };
            network.add_from(config(id, algorithm), 0.0, start);
        }
        network.run(secs(20));
        for host in [0, 1] {
            assert!(network.time(host) < at(secs(60)), "{algorithm}");
            let refused = network.hosts[host].node.refused_step();
            assert!(refused.is_some_and(|step| step.by > years - secs(60)), "{algorithm}");
        }
        assert!((network.time(0) - network.time(1)).abs() < ms(1), "{algorithm}");

        (0..2).for_each(|host| network.tell(host, |node, _| node.set_max_step(None)));
        network.run(secs(15));
        assert!(network.time(0) > at(years) && network.spread() < ms(1), "{algorithm}");
    }
}

#[test]
fn keys_change_across_a_running_network_without_a_dropped_frame() {
    let (old, new) = (Key::new([1; 32]), Key::new([2; 32]));
    let mut network = Network::of(3, 1, |id| config(id, Chorus));
    network.run(secs(10));
    let dropped = |network: &Network| -> u64 {
        (0..3).flat_map(|host| DropCause::ALL.map(|cause| network.dropped(host, cause))).sum()
    };
    let before = dropped(&network);
    for (key, other) in [(&old, &new), (&new, &old), (&new, &new)] {
        for host in 0..3 {
            let keyring = Keyring::keyed(NETWORK, key, std::slice::from_ref(other));
            network.tell(host, |node, _| node.set_keyring(keyring));
            network.run(secs(8));
            assert!(network.hosts.iter().all(|host| host.node.state() == State::Synchronized));
        }
    }
    assert_eq!(dropped(&network), before);
    network.deliver(0, &seal(&keyring(), &header(9, 1, HOUR, Chorus), &[]));
    assert_eq!(network.dropped(0, WrongKey), 1);
}
