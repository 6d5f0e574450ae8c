//! Frames that releases have sent, which every later release must still understand.
//!
//! A line of a recording holds the name of a set-up, the nanosecond at which a frame was on the
//! air, and the frame in hexadecimal. Never change a recording. For a release that sends anything
//! new, add one: `cargo test -p meshtime-protocol --test node record -- --ignored`.

use std::fmt::Write;
use std::fs;
use std::path::PathBuf;

use meshtime_protocol::frame::{FieldKind, Frame};
use meshtime_protocol::internal::fleet::FleetMember;
use meshtime_protocol::key::Keyring;
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::slots::Holder;
use meshtime_protocol::utc::SystemReading;
use meshtime_protocol::{AlgorithmKind, NetworkTime, NodeId, Span, State, UtcTime};

use crate::fleet::{cues_of, enrol, is_fleets, view};
use crate::harness::{NETWORK, Network, config, keyring, ms, secs, slotted, us};

/// The recorded networks' time at the start, and their date then.
const START: Span = secs(3600);
const DATE: UtcTime = UtcTime::from_nanos(1_800_000_000_000_000_000);

/// The set-up with a key. The others are open, so that a listener can join them.
const KEYED: &str = "keyed";

/// The set-up in which the recorded node answers a census, and then gives the cue [`CUE`].
const FLEET: &str = "chorus+fleet";
const CUE: &str = "take-1";

fn folder() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/frames")
}

/// Frames, each with the time at which it was sent.
type Recording = Vec<(Span, Vec<u8>)>;

/// Every recorded set-up, with its frames.
fn recordings() -> Vec<(String, Recording)> {
    let mut recordings = Vec::new();
    for file in fs::read_dir(folder()).unwrap() {
        let text = fs::read_to_string(file.unwrap().path()).unwrap();
        let lines: Vec<Vec<&str>> = text.lines().map(|line| line.split(' ').collect()).collect();
        let frame = |line: &Vec<&str>| {
            (Span::from_nanos(line[1].parse().unwrap()), hex::decode(line[2]).unwrap())
        };
        let runs = lines.chunk_by(|a, b| a[0] == b[0]);
        recordings.extend(runs.map(|run| (run[0][0].to_owned(), run.iter().map(frame).collect())));
    }
    recordings
}

/// The settings of a set-up: an algorithm's name, with `+slots` or without, [`KEYED`] or [`FLEET`].
fn settings(name: &str, id: u32) -> Config {
    if name == KEYED {
        return config(id, AlgorithmKind::Chorus);
    }
    let config = match name.strip_suffix("+slots") {
        Some(algorithm) => slotted(id, algorithm.parse().unwrap(), 16),
        None => config(id, name.trim_end_matches("+fleet").parse().unwrap()),
    };
    Config { keyring: Keyring::open(NETWORK), ..config }
}

/// A network of one node, which has heard these frames.
fn replay(config: Config, frames: &Recording) -> Network {
    let mut network = Network::new(1);
    network.now = frames[0].0;
    network.add(config, 0.0);
    enrol(&mut network, 0);
    for (at, payload) in frames {
        network.run(*at - network.now);
        network.deliver(0, payload);
    }
    network
}

#[test]
fn recorded_keyed_frames_are_authentic() {
    let keyed = recordings().into_iter().filter(|(name, _)| name == KEYED);
    let frames: Vec<_> = keyed.flat_map(|(_, frames)| frames).collect();
    assert!(!frames.is_empty());
    for (_, payload) in frames {
        assert_eq!(Frame::parse(&payload).unwrap().authenticate(&keyring()), Ok(()));
    }
}

#[test]
fn a_listener_takes_time_date_and_slots_from_recorded_frames() {
    let recordings = recordings();
    assert!(recordings.len() > AlgorithmKind::ALL.len());
    for (name, frames) in recordings.iter().filter(|(name, _)| name != KEYED) {
        let mut config = settings(name, 9);
        config.links[0].listen_only = true;
        let network = replay(config, frames);
        let (node, time) = (&network.hosts[0].node, network.time(0));
        let last = Frame::parse(&frames[frames.len() - 1].1).unwrap().header;
        assert_eq!((node.state(), node.timeline()), (State::Synchronized, last.timeline), "{name}");
        assert!((time - last.time).abs() < us(500), "{name}");
        let date = node.date().unwrap_or_else(|| panic!("{name}")).line.at(time);
        assert!((date - DATE - network.now).abs() < ms(5), "{name}");
        if let Some(slots) = node.slots() {
            let mut holders: Vec<_> = slots.holders.iter().map(|&(_, holder)| holder).collect();
            holders.sort();
            let hidden = Holder::TwoHops(NodeId(1).into());
            assert_eq!(holders, [Holder::Neighbor(NodeId(0)), hidden], "{name}");
        }
    }
}

#[test]
fn a_member_takes_a_name_and_a_cue_from_recorded_frames() {
    let fleets = Vec::from_iter(recordings().into_iter().filter(|(name, _)| name == FLEET));
    assert!(!fleets.is_empty());
    for (name, frames) in fleets {
        let mut network = replay(settings(&name, 9), &frames);
        let members = view(&network, 0).status().members;
        let sender = members.iter().find(|member| member.node == Some(NodeId(0))).unwrap();
        assert_eq!(sender.name.as_deref(), Some("cam-0"));
        let cues = cues_of(&mut network, 0);
        assert_eq!(Vec::from_iter(cues.iter().map(|cue| cue.name.to_string())), [CUE]);
    }
}

/// Has the second node take a census, and the first give a cue.
fn call_the_fleet(network: &mut Network) {
    network.hosts[0].node.set_name("cam-0");
    (0..2).for_each(|host| enrol(network, host));
    network.tell(1, |node, now| node.begin_census(now, Span::ZERO));
    network.run(secs(3));
    network.tell(0, |node, now| drop(node.give_cue(now, CUE.parse().unwrap(), secs(5)).unwrap()));
    network.run(secs(1));
}

#[test]
#[ignore = "writes this release's recording"]
fn record() {
    let names = "tsf atsp asp leader cricket+slots grasshopper+slots chorus chorus+slots keyed";
    let mut text = String::new();
    for name in names.split(' ').chain([FLEET]) {
        let mut network = Network::new(1);
        let start = Start { time: NetworkTime::ZERO + START, ..Start::cold(1) };
        network.add_from(Config { listen: Span::ZERO, ..settings(name, 0) }, 20.0, start);
        network.add(settings(name, 1), 0.0);
        network.run(secs(6));
        for _ in 0..6 {
            let utc = DATE + network.now;
            network.tell(0, |node, local| {
                let reading = SystemReading { local, utc, was_set: false, anchor_tolerance: None };
                node.observe_system_clock(&reading);
            });
            network.run(secs(1));
        }
        if name == FLEET {
            call_the_fleet(&mut network);
        }
        let wanted = network.log.iter().filter(|aired| aired.from == 0 || name == KEYED);
        let mut next = Span::ZERO;
        for aired in wanted.take(if name == KEYED { 6 } else { usize::MAX }) {
            // Thinned out, as if by loss, but never by a frame that says something rare.
            let dated = aired.frame().fields.get(FieldKind::UTC_LABEL).is_some();
            if name == KEYED || dated || is_fleets(aired) || aired.at >= next {
                next = aired.at + ms(500);
                let (at, payload) = (aired.at.as_nanos(), hex::encode(&aired.payload));
                writeln!(text, "{name} {at} {payload}").unwrap();
            }
        }
    }
    let path = folder().join(concat!(env!("CARGO_PKG_VERSION"), ".txt"));
    assert!(!path.exists(), "this release has a recording already");
    fs::create_dir_all(folder()).and_then(|()| fs::write(path, text)).unwrap();
}
