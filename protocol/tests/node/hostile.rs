//! No sequence of frames and timers moves a clock back, stops it, or makes a node panic.
//!
//! A traitor holds the key. It takes the frames of a live network, puts hostile values into
//! them, and seals them again with a quote that proves them fresh. The harness judges the clocks.

use meshtime_protocol::frame::{FieldKind, Header};
use meshtime_protocol::id::SessionId;
use meshtime_protocol::link::{Arrival, ForeignBeacon};
use meshtime_protocol::node::Config;
use meshtime_protocol::slots::{PulseRole, Tdma};
use meshtime_protocol::time::Time;
use meshtime_protocol::utc::SystemReading;
use meshtime_protocol::{AlgorithmKind, NodeId, Span, State, TimelineId};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::harness::{LINK, Network, config, keyring, ms, seal, secs};

const NODES: usize = 3;

#[derive(Clone, Debug)]
enum Event {
    Run(Span),
    /// All hosts sleep, and their timers fire late.
    Suspend(Span),
    Forge(Forgery),
    Foreign {
        timer: i64,
        radio: Option<i64>,
    },
    SystemClock {
        utc: i64,
        anchor: bool,
        was_set: bool,
    },
}

#[derive(Clone, Debug)]
struct Forgery {
    /// Which of the latest frames to start from.
    model: Index,
    /// Another node and session to send it as.
    sender: Option<(u32, u32)>,
    sequence_leap: u32,
    timeline: Option<u32>,
    time_shift: i64,
    state: Option<State>,
    /// Bytes to write over the fields' values: which field, where, and what.
    patches: Vec<(Index, Index, Vec<u8>)>,
    extra_field: Option<(u8, Vec<u8>)>,
    radio: Option<i64>,
    /// How long it lay in the kernel's queue.
    age: Span,
}

/// Numbers of every size, and those at which arithmetic tends to fail.
fn number() -> impl Strategy<Value = i64> {
    prop_oneof![
        2 => Just(0),
        4 => (any::<i64>(), 0..64u32).prop_map(|(bits, shift)| bits >> shift),
        1 => select(vec![1, -1, 1 << 62, (1 << 62) - 20_000_000_000, i64::MAX, i64::MIN]),
    ]
}

fn bytes() -> impl Strategy<Value = Vec<u8>> {
    let edge = select(vec![(0, 0), (0xff, 0xff), (0x7f, 0xff), (0x80, 0)]);
    let edges =
        (edge, 0..8usize).prop_map(|((first, rest), n)| [vec![first], vec![rest; n]].concat());
    prop_oneof![
        edges,
        prop::collection::vec(any::<u8>(), 1..4),
        prop::collection::vec(any::<u8>(), 0..48)
    ]
}

prop_compose! {
    fn forgery()(
        model: Index,
        sender in prop::option::weighted(0.3, (0..5u32, 0..3u32)),
        sequence_leap in prop_oneof![8 => Just(1), 1 => any::<u32>()],
        timeline in prop::option::weighted(0.2, select(vec![0, 1, u32::MAX])),
        time_shift in prop_oneof![Just(0), number()],
        state in prop::option::weighted(0.9, select(State::ALL.to_vec())),
        patches in prop::collection::vec((any::<Index>(), any::<Index>(), bytes()), 0..3),
        extra_field in prop::option::weighted(0.3, (0..80u8, bytes())),
        radio in prop::option::weighted(0.2, number()),
        age in prop_oneof![9 => Just(0), 1 => 0..60_000i64].prop_map(ms),
    ) -> Forgery {
        Forgery {
            model, sender, sequence_leap, timeline, time_shift, state, patches, extra_field, radio,
            age,
        }
    }
}

fn event() -> impl Strategy<Value = Event> {
    let foreign = (number(), prop::option::of(number()));
    prop_oneof![
        8 => (0..700i64).prop_map(|millis| Event::Run(ms(millis))),
        1 => (0..23u32).prop_map(|power| Event::Suspend(secs(1 << power) / 16)),
        12 => forgery().prop_map(Event::Forge),
        1 => foreign.prop_map(|(timer, radio)| Event::Foreign { timer, radio }),
        2 => (number(), any::<[bool; 2]>())
            .prop_map(|(utc, [anchor, was_set])| Event::SystemClock { utc, anchor, was_set }),
    ]
}

impl Forgery {
    fn send(&self, network: &mut Network, victim: usize) {
        let latest = |wanted: bool| {
            network.log.iter().rev().filter(move |aired| (aired.from == victim) == wanted)
        };
        let models: Vec<_> = latest(false).take(4).collect();
        let (Some(quoted), false) = (latest(true).next(), models.is_empty()) else { return };
        let model = self.model.get(&models);
        let frame = model.frame();

        let mut fields: Vec<_> = frame.fields.map(|(kind, value)| (kind, value.to_vec())).collect();
        fields.extend(self.extra_field.clone().map(|(kind, value)| (FieldKind(kind), value)));
        for (field, place, bytes) in self.patches.iter().take(fields.len()) {
            let value = &mut field.get_mut(&mut fields).1;
            let place = place.index(value.len() + 1);
            value[place..].iter_mut().zip(bytes).for_each(|(old, new)| *old = *new);
        }
        fields.insert(0, (FieldKind::ANSWERS, quoted.frame().tag.0[..6].to_vec()));

        let mut header = self.header(frame.header, network.now - model.at);
        let mut known = network.hosts[victim].node.neighbors().map(|it| it.neighbor.header);
        let last = known.find(|known| known.sender == header.sender).unwrap_or(header);
        drop(known);
        header.sequence = last.sequence.wrapping_add(self.sequence_leap);

        let fields: Vec<_> = fields.iter().map(|(kind, value)| (*kind, &value[..])).collect();
        let payload = seal(&keyring(), &header, &fields);
        network.tell(victim, |node, now| {
            let radio = self.radio.map(Time::from_nanos);
            node.receive(now, LINK, &payload, Arrival { radio, ..Arrival::at(now - self.age) });
        });
    }

    fn header(&self, mut header: Header, since: Span) -> Header {
        if let Some((node, session)) = self.sender {
            (header.sender.node, header.sender.session) = (NodeId(node), SessionId(session));
        }
        header.timeline = self.timeline.map_or(header.timeline, TimelineId);
        header.time = (header.time + since + Span::from_nanos(self.time_shift)).max(Time::ZERO);
        Header { state: self.state, ..header }
    }
}

fn suffer(network: &mut Network, victim: usize, event: &Event) {
    match *event {
        Event::Run(span) => network.run(span),
        Event::Suspend(span) => network.now += span,
        Event::Forge(ref forgery) => forgery.send(network, victim),
        Event::Foreign { timer, radio } => network.tell(victim, |node, now| {
            let beacon = ForeignBeacon {
                transmitter: [2; 6],
                timer: Time::from_nanos(timer),
                timer_delay: Span::ZERO,
                ibss: None,
            };
            let arrival = Arrival { radio: radio.map(Time::from_nanos), ..Arrival::at(now) };
            node.overhear(now, LINK, arrival, Some(beacon));
        }),
        Event::SystemClock { utc, anchor, was_set } => network.tell(victim, |node, local| {
            let (utc, anchor_tolerance) = (Time::from_nanos(utc), anchor.then_some(ms(10)));
            node.observe_system_clock(&SystemReading { local, utc, was_set, anchor_tolerance });
        }),
    }
    // A driver asks all this after any event, so none of it may panic either.
    let (node, now) = (&network.hosts[victim].node, network.local(victim));
    let _ = (node.neighbors().count(), node.slots(), node.date(), node.to_resume(now));
}

/// The settings that change which code a frame reaches.
#[derive(Clone, Copy, Debug)]
struct Setup {
    slots: bool,
    central_pulse: bool,
    exact_send: bool,
    send_stamps: bool,
}

impl Setup {
    fn config(self, id: u32, algorithm: AlgorithmKind) -> Config {
        let pulse = match id {
            _ if !self.central_pulse || !algorithm.is_pulse() => PulseRole::Autonomous,
            0 => PulseRole::Central,
            _ => PulseRole::Follower,
        };
        let mut config = config(id, algorithm);
        config.tdma = self.slots.then_some(Tdma { pulse, ..Tdma::new(ms(10), 6) });
        config.links[LINK.0].exact_send = self.exact_send;
        config
    }
}

proptest! {
    // `PROPTEST_CASES` runs more cases, and `PROPTEST_RNG_SEED` others.
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_frames_and_timers_turn_a_clock_back_or_stop_it(
        seed: u64,
        [slots, central_pulse, exact_send, send_stamps] in any::<[bool; 4]>(),
        warm_up in 0..6_000i64,
        events in prop::collection::vec((0..NODES, event()), 1..80),
    ) {
        let setup = Setup { slots, central_pulse, exact_send, send_stamps };
        for &algorithm in AlgorithmKind::ALL {
            let mut network = Network::of(NODES as u32, seed, |id| setup.config(id, algorithm));
            network.send_stamps = setup.send_stamps;
            network.run(ms(warm_up));
            events.iter().for_each(|(victim, event)| suffer(&mut network, *victim, event));
            let before = network.time(0);
            network.run(secs(2));
            prop_assert!(network.time(0) - before > ms(1900), "{algorithm}");
        }
    }
}

#[test]
fn the_traitors_frames_do_reach_every_algorithm() {
    for &algorithm in AlgorithmKind::ALL {
        let mut network = Network::of(NODES as u32, 1, |id| config(id, algorithm));
        network.run(secs(8));
        let mut runner = TestRunner::deterministic();
        let accepted = |network: &Network| network.hosts[0].node.ports()[LINK.0].counters.received;
        let before = accepted(&network);
        for _ in 0..200 {
            forgery().new_tree(&mut runner).unwrap().current().send(&mut network, 0);
        }
        assert!(accepted(&network) - before > 150, "{algorithm}");
    }
}
