//! The beacon algorithms: `tsf`, `atsp`, `asp` and `leader`.

use meshtime_protocol::AlgorithmKind::{self, Asp, Atsp, Leader, Tsf};
use meshtime_protocol::frame::{FieldKind, Frame};
use meshtime_protocol::key::Keyring;
use meshtime_protocol::link::{Arrival, LinkProfile};
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::{Action, LocalTime, NetworkTime, Node, NodeId, Skew, Span, State};

use crate::harness::{LINK, NETWORK, Network, config, header, ms, seal, secs, us};

const ALL: [AlgorithmKind; 4] = [Tsf, Atsp, Asp, Leader];

#[test]
fn five_nodes_agree_with_default_timing_and_no_send_stamps() {
    for (algorithm, seed) in ALL.into_iter().flat_map(|kind| (0..5).map(move |seed| (kind, seed))) {
        let mut network = Network::of(5, seed, |id| config(id, algorithm));
        network.run(secs(15));
        let spread = network.usual_spread(secs(10));
        let limit = if algorithm == Leader { us(100) } else { us(300) };
        assert!(spread < limit, "{algorithm}, seed {seed}: {spread}");
        for host in &network.hosts {
            assert_eq!(host.node.state(), State::Synchronized);
            assert_eq!(host.node.timeline(), network.hosts[0].node.timeline());
        }
    }
}

#[test]
fn time_crosses_a_line_of_nodes() {
    // `atsp` is made for one hop: it silences the very nodes that would have to relay.
    for algorithm in [Tsf, Asp, Leader] {
        let mut network = Network::new(1);
        network.hears = Box::new(|from, to| from.abs_diff(to) == 1);
        for id in 0..5 {
            network.add(config(id, algorithm), f64::from(id) * 20.0);
            network.run(secs(1));
        }
        network.run(secs(15));
        let spread = network.usual_spread(secs(10));
        assert!(spread < ms(1), "{algorithm}: {spread}");
    }
}

#[test]
fn learned_rates_do_not_run_away_on_noisy_stamps() {
    for algorithm in [Asp, Leader] {
        let mut network = Network::of(5, 2, |id| config(id, algorithm));
        (network.send_delay, network.receive_delay) = (100..=2000, 0..=30);
        network.run(secs(600));
        // The slowest oscillator is 200 ppm behind the fastest.
        let steepest = network.hosts.iter().map(|host| host.node.clock().slope.as_ppm());
        let steepest = steepest.fold(0.0, f64::max);
        assert!((180.0..210.0).contains(&steepest), "{algorithm}: {steepest} ppm");
    }
}

#[test]
fn leader_cancels_the_delay_to_send() {
    let mut network = Network::of(8, 3, |id| config(id, Leader));
    network.send_delay = 500..=2000;
    network.run(secs(30));
    let spread = network.usual_spread(secs(10));
    assert!(spread < us(20), "{spread}");
}

#[test]
fn under_atsp_the_fastest_node_comes_to_send_every_beacon() {
    let mut network = Network::of(6, 4, |id| config(id, Atsp));
    network.send_delay = 0..=0;
    network.run(secs(20));
    network.log.clear();
    network.run(secs(11));
    let beacons =
        network.log.iter().filter(|it| it.frame().fields.get(FieldKind::BEACON).is_some());
    let period = |time: NetworkTime| time.as_nanos() / ms(100).as_nanos();
    let sent: Vec<_> = beacons.map(|it| (it.from, period(it.frame().header.time))).collect();
    let every_period: Vec<_> = (sent[0].1..).map(|period| (5, period)).take(100).collect();
    assert_eq!(sent[..100], every_period);
}

/// A host of the example in section 3.2 of Sheu, Chao and Sun. Times are in microseconds.
struct ExampleHost(Node);

impl ExampleHost {
    fn new(id: u32) -> Self {
        let link = LinkProfile { exact_send: true, ..LinkProfile::default() };
        let mut config = Config::new(NodeId(id), Keyring::open(NETWORK), Asp, vec![link]);
        (config.listen, config.keepalive) = (Span::ZERO, false);
        Self(Node::new(LocalTime::ZERO, config, Start::cold(1)))
    }

    /// Takes a beacon when its own clock reads `clock`, and returns its offset afterwards.
    fn hear(&mut self, from: u32, timestamp: i64, seq_no: u32, clock: i64) -> Span {
        let header = header(from, timestamp as u32, us(timestamp), Asp);
        let fields = [(FieldKind::BEACON, &[][..]), (FieldKind::ADOPTIONS, &seq_no.to_be_bytes())];
        let now = LocalTime::ZERO + us(clock);
        let payload = seal(&Keyring::open(NETWORK), &header, &fields);
        self.0.receive(now, LINK, &payload, Arrival::at(now));
        self.0.clock().read(now).since_origin() - us(clock)
    }

    /// The Seq_No in its next beacon.
    fn seq_no(mut self) -> Vec<u8> {
        let (mut now, mut wake_at) = (self.0.clock().local, LocalTime::ZERO);
        loop {
            match self.0.poll() {
                Some(Action::WakeAt(at)) => wake_at = at,
                Some(Action::Send(link)) => {
                    let payload = self.0.transmit(now, link).unwrap().payload;
                    let fields = Frame::parse(&payload).unwrap().fields;
                    return fields.get(FieldKind::ADOPTIONS).unwrap().to_vec();
                }
                Some(_) => {}
                None => {
                    now = wake_at;
                    self.0.wake(now);
                }
            }
        }
    }
}

#[test]
fn asp_gives_the_numbers_of_the_papers_worked_example() {
    const A: u32 = 1;
    const B: u32 = 2;
    const C: u32 = 3;
    let [mut a, mut b, mut c] = [A, B, C].map(ExampleHost::new);

    assert_eq!([a.hear(B, 0, 0, 0), c.hear(B, 0, 0, 0)], [us(0), us(0)]);
    assert_eq!([a.hear(B, 100_000, 0, 100_005), c.hear(B, 100_000, 0, 99_995)], [us(0), us(5)]);
    assert_eq!([b.hear(A, 200_000, 0, 199_990), b.hear(C, 200_000, 1, 200_000)], [us(10), us(10)]);
    assert_eq!([a.hear(B, 300_000, 1, 300_005), c.hear(B, 300_000, 1, 299_975)], [us(0), us(25)]);
    assert_eq!(b.0.clock().slope, Skew::ZERO);
    assert_eq!(b.hear(A, 400_000, 0, 399_980), us(20));

    assert_eq!(b.0.clock().slope, Skew::from_fraction(1.0 / 19_999.0));
    assert_eq!(c.0.clock().slope, Skew::ZERO, "its two beacons differ in Seq_No");
    assert_eq!([a, b, c].map(ExampleHost::seq_no), [[0, 0, 0, 0], [0, 0, 0, 2], [0, 0, 0, 2]]);
}

#[test]
fn asp_takes_no_rate_from_beacons_over_eight_intervals_apart() {
    let mut host = ExampleHost::new(2);
    host.hear(1, 200_000, 0, 199_990);
    assert_eq!(host.hear(1, 1_100_000, 0, 1_099_945), us(55));
    assert_eq!(host.0.clock().slope, Skew::ZERO);
}
