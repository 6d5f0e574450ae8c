//! A few nodes on an imaginary link, in simulated time. Frames never collide here; the simulator
//! is the place for that.
//!
//! After every event the harness checks that the node's clock has neither gone back nor stopped,
//! so each test that uses it checks that too.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use meshtime_protocol::clock::ClockModel;
use meshtime_protocol::frame::{FieldKind, Frame, FrameWriter, Header, MAX_PAYLOAD};
use meshtime_protocol::id::{PeerId, SessionId};
use meshtime_protocol::internal::fleet::{FleetMember, HostFacts};
use meshtime_protocol::key::{Key, Keyring};
use meshtime_protocol::link::{Arrival, DropCause, LinkProfile, SendStamp};
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::random::Generator;
use meshtime_protocol::slots::Tdma;
use meshtime_protocol::{
    Action, AlgorithmKind, LinkId, LocalTime, NetworkTime, Node, NodeId, Skew, Span, State,
    TimelineId,
};
use rand::{Rng, SeedableRng};

pub const NETWORK: &str = "test";
pub const LINK: LinkId = LinkId(0);

pub const fn us(micros: i64) -> Span {
    Span::from_micros(micros)
}

pub const fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

pub const fn secs(secs: i64) -> Span {
    Span::from_secs(secs)
}

pub fn keyring() -> Keyring {
    Keyring::keyed(NETWORK, &Key::new([1; 32]), &[])
}

/// The settings of a keyed node with one link as small as 802.15.4's.
pub fn config(id: u32, algorithm: AlgorithmKind) -> Config {
    Config::new(NodeId(id), keyring(), algorithm, vec![LinkProfile::default()])
}

/// The same, with slots of 20 ms.
pub fn slotted(id: u32, algorithm: AlgorithmKind, slots: u16) -> Config {
    Config { tdma: Some(Tdma::new(ms(20), slots)), ..config(id, algorithm) }
}

/// The header of a synchronized node's frame.
pub fn header(node: u32, sequence: u32, time: Span, algorithm: AlgorithmKind) -> Header {
    Header {
        sender: PeerId { node: NodeId(node), session: SessionId(node) },
        sequence,
        timeline: TimelineId(0),
        time: NetworkTime::ZERO + time,
        algorithm: Some(algorithm),
        state: Some(State::Synchronized),
    }
}

pub fn seal(keyring: &Keyring, header: &Header, fields: &[(FieldKind, &[u8])]) -> Vec<u8> {
    let mut writer = FrameWriter::new(keyring, header, MAX_PAYLOAD);
    for &(kind, value) in fields {
        assert!(writer.put(kind, value));
    }
    writer.seal().0
}

/// A node and its oscillator.
pub struct Host {
    pub node: Node,
    skew: Skew,
    wake_at: Span,
    /// How long its oscillator has stood still.
    missed: Span,
    /// Its clock before the event in hand.
    served: ClockModel,
    /// What it says of itself in a census.
    pub facts: HostFacts,
}

/// A frame that was on the air.
#[derive(Clone)]
pub struct Aired {
    pub at: Span,
    pub from: usize,
    pub payload: Vec<u8>,
}

impl Aired {
    pub fn frame(&self) -> Frame<'_> {
        Frame::parse(&self.payload).unwrap()
    }
}

pub struct Network {
    /// True time.
    pub now: Span,
    pub hosts: Vec<Host>,
    /// Whether the second host hears the first.
    pub hears: Box<dyn Fn(usize, usize) -> bool>,
    /// Microseconds from a frame's timestamp to the air.
    pub send_delay: RangeInclusive<i64>,
    /// Microseconds from the air to a receive stamp.
    pub receive_delay: RangeInclusive<i64>,
    /// The share of receptions that fail.
    pub loss: f64,
    /// Senders learn when their frames left.
    pub send_stamps: bool,
    pub log: Vec<Aired>,
    pub rng: Generator,
    in_flight: BTreeMap<(Span, usize), Vec<u8>>,
    /// The host that was last paused, and until when.
    paused: Option<(usize, Span)>,
}

impl Network {
    /// An empty network, with delays like those of a Linux host's loopback.
    pub fn new(seed: u64) -> Self {
        Self {
            now: Span::ZERO,
            hosts: Vec::new(),
            hears: Box::new(|_, _| true),
            send_delay: 15..=60,
            receive_delay: 0..=1,
            loss: 0.0,
            send_stamps: false,
            log: Vec::new(),
            rng: Generator::seed_from_u64(seed),
            in_flight: BTreeMap::new(),
            paused: None,
        }
    }

    /// Nodes with skews spread over ±100 ppm, started 0.7 s apart.
    pub fn of(count: u32, seed: u64, config: impl Fn(u32) -> Config) -> Self {
        let mut network = Self::new(seed);
        for id in 0..count {
            let ppm = 100.0 - 200.0 * f64::from((id + 1) % count) / f64::from(count.max(2) - 1);
            network.add(config(id), ppm);
            network.run(ms(700));
        }
        network
    }

    /// Starts a node cold, and returns its index.
    pub fn add(&mut self, config: Config, ppm: f64) -> usize {
        let start = Start::cold(self.rng.random());
        self.add_from(config, ppm, start)
    }

    pub fn add_from(&mut self, config: Config, ppm: f64, start: Start) -> usize {
        let skew = Skew::from_ppm(ppm);
        let node = Node::new(local(self.now, skew), config, start);
        let facts = HostFacts { release: "0.3.0".into(), ..HostFacts::default() };
        let (served, wake_at, missed) = (*node.clock(), Span::MAX, Span::ZERO);
        self.hosts.push(Host { served, node, skew, wake_at, missed, facts });
        self.hosts.len() - 1
    }

    /// Replaces a host's node. With `resume` it carries the time on, as within one boot.
    pub fn restart(&mut self, host: usize, config: Config, resume: bool) {
        let mut start = Start::cold(self.rng.random());
        if resume {
            let node = &self.hosts[host].node;
            start.resumed = node.to_resume(self.local(host));
            (start.time, start.slope) = (self.time(host), node.clock().slope);
        }
        self.replace(host, config, start);
    }

    pub fn replace(&mut self, host: usize, config: Config, start: Start) {
        self.add_from(config, self.hosts[host].skew.as_ppm(), start);
        self.hosts.swap_remove(host);
    }

    /// Stops a host and its oscillator for so long, as when a virtual machine is paused. It hears
    /// nothing until then.
    pub fn pause(&mut self, host: usize, span: Span) {
        let paused = &mut self.hosts[host];
        (paused.missed, paused.wake_at) = (paused.missed + span, paused.wake_at + span);
        self.paused = Some((host, self.now + span));
    }

    pub fn is_paused(&self, host: usize) -> bool {
        self.paused.is_some_and(|(paused, until)| paused == host && self.now < until)
    }

    pub fn dropped(&self, host: usize, cause: DropCause) -> u64 {
        self.hosts[host].node.ports()[LINK.0].counters.dropped(cause)
    }

    pub fn local(&self, host: usize) -> LocalTime {
        local(self.now - self.hosts[host].missed, self.hosts[host].skew)
    }

    /// What a host's clock reads now.
    pub fn time(&self, host: usize) -> NetworkTime {
        self.hosts[host].node.clock().read(self.local(host))
    }

    /// The largest difference between two clocks.
    pub fn spread(&self) -> Span {
        let times = || (0..self.hosts.len()).map(|host| self.time(host));
        times().max().unwrap() - times().min().unwrap()
    }

    /// Runs on, and gives the spread that 95% of the time was not exceeded.
    pub fn usual_spread(&mut self, duration: Span) -> Span {
        let sample = |_| {
            self.run(duration / 100);
            self.spread()
        };
        let mut spreads: Vec<Span> = (0..100).map(sample).collect();
        spreads.sort();
        spreads[94]
    }

    /// Hands a payload to one host, now.
    pub fn deliver(&mut self, host: usize, payload: &[u8]) {
        let latency = us(self.rng.random_range(self.receive_delay.clone()));
        let stamp = self.local(host) + latency;
        self.tell(host, |node, now| node.receive(now, LINK, payload, Arrival::at(stamp)));
    }

    /// Gives one host an event, with its local time.
    pub fn tell(&mut self, host: usize, event: impl FnOnce(&mut Node, LocalTime)) {
        let now = self.local(host);
        event(&mut self.hosts[host].node, now);
        self.serve(host);
    }

    pub fn run(&mut self, duration: Span) {
        let end = self.now + duration;
        (0..self.hosts.len()).for_each(|host| self.serve(host));
        let mut wakes_at_once = 0;
        loop {
            let before = self.now;
            let wakes = self.hosts.iter().enumerate().map(|(index, host)| (host.wake_at, index));
            let (wake_at, sleeper) = wakes.min().unwrap_or((Span::MAX, 0));
            let air_at = self.in_flight.first_key_value().map_or(Span::MAX, |(key, _)| key.0);
            self.now = self.now.max(wake_at.min(air_at).min(end));
            if air_at <= self.now {
                self.broadcast();
            } else if wake_at <= self.now {
                wakes_at_once = if self.now - before < us(1) { wakes_at_once + 1 } else { 0 };
                assert!(wakes_at_once < 100, "node {sleeper} never goes to sleep");
                self.tell(sleeper, Node::wake);
            } else {
                return;
            }
        }
    }

    fn broadcast(&mut self) {
        let ((at, from), payload) = self.in_flight.pop_first().unwrap();
        for to in 0..self.hosts.len() {
            if to != from
                && !self.is_paused(to)
                && (self.hears)(from, to)
                && !self.rng.random_bool(self.loss)
            {
                self.deliver(to, &payload);
            }
        }
        self.log.push(Aired { at, from, payload });
    }

    fn serve(&mut self, index: usize) {
        let now = self.local(index);
        let host = &mut self.hosts[index];
        if host.node.owes_card() {
            host.node.describe_host(now, host.facts.clone());
        }
        while let Some(action) = host.node.poll() {
            match action {
                Action::WakeAt(at) => {
                    let at = at.since_origin();
                    host.wake_at =
                        host.missed + at + at * host.skew.inverse() + Span::from_nanos(3);
                }
                Action::Send(link) => {
                    let Some(frame) = host.node.transmit(now, link) else { continue };
                    // A link keeps the order of one sender's frames.
                    let queued = self.in_flight.keys().filter(|key| key.1 == index);
                    let free = queued.map(|key| key.0 + us(1)).max().unwrap_or(Span::ZERO);
                    let at = self.now + us(self.rng.random_range(self.send_delay.clone()));
                    self.in_flight.insert((at.max(free), index), frame.payload);
                    if self.send_stamps {
                        let stamp = SendStamp::After(local(at.max(free) - host.missed, host.skew));
                        host.node.sent(now, frame.token, stamp);
                    }
                }
                _ => {}
            }
        }
        let (old, new) = (host.served, *host.node.clock());
        assert!(new.read(now) >= old.read(now), "the clock went back: {old:?}, then {new:?}");
        for ahead in [ms(1), secs(1), secs(86_400)] {
            let gained = new.read(now + ahead) - new.read(now);
            assert!(gained > ahead.mul_f64(0.97), "the clock has all but stopped: {new:?}");
        }
        host.served = new;
    }
}

fn local(now: Span, skew: Skew) -> LocalTime {
    LocalTime::ZERO + now + now * skew
}
