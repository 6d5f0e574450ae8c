//! One node, and its host.

use std::hint::black_box;
use std::net::SocketAddr;
use std::sync::LazyLock;

use meshtime_protocol::control::{NeighborStatus, SlotStatus, WitnessStatus};
use meshtime_protocol::internal::cue::Cue;
use meshtime_protocol::internal::fleet::{FleetMember, HostFacts, MAX_MEMBERS, Roster};
use meshtime_protocol::key::{Key, Keyring};
use meshtime_protocol::link::{Arrival, LinkOptions, LinkProfile};
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::path::Address;
use meshtime_protocol::slots::Tdma;
use meshtime_protocol::*;

pub const RADIO: LinkId = LinkId(0);
const WITNESS: LinkId = LinkId(1);

/// Network time saturates after 292 years. Only there may it stand still.
const END_OF_TIME: NetworkTime = NetworkTime::from_nanos(i64::MAX - 1_000_000_000_000_000);

static KEYED: LazyLock<Keyring> = LazyLock::new(|| Keyring::keyed("fuzz", &Key::new([7; 32]), &[]));
static OPEN: LazyLock<Keyring> = LazyLock::new(|| Keyring::open("fuzz"));

/// What all members have in common.
#[derive(Clone, Copy)]
pub struct Options {
    algorithm: AlgorithmKind,
    pub keyring: &'static Keyring,
    has_counters: bool,
    roomy: bool,
    exact_send: bool,
    limits_steps: bool,
    keeps_slots: bool,
    follows_ibss: bool,
    in_fleet: bool,
    pub unicast: bool,
    /// No broadcast passes to or from the first member, whom the last has among its peers.
    pub routed: bool,
    has_witness: bool,
}

pub struct Member {
    pub node: Node,
    pub wake_at: LocalTime,
    /// It has had an event since it last had nothing to do.
    pub is_stirred: bool,
    served: Option<(LocalTime, NetworkTime)>,
    /// The cues that it has taken.
    cues: Vec<Cue>,
    has_counter: bool,
    /// Bytes to flip in each of its frames, from an offset on.
    bend: (usize, Vec<u8>),
    /// How many more of them are bent in a way that is news to the fuzzer.
    pub fresh_bends: u8,
    pub counter_shift: Span,
    pub latency: Span,
    /// How long its broadcasts wait on their way.
    pub hold: Span,
    pub silent: bool,
}

/// Where the `index`th member's frames come from.
pub fn address(index: usize) -> Address {
    Address::Udp(SocketAddr::from(([192, 0, 2, index as u8], 4790)))
}

impl Options {
    pub fn new(algorithm: AlgorithmKind, bits: u16) -> Self {
        let bit = |place: u8| bits >> place & 1 == 1;
        Self {
            algorithm,
            keyring: if bit(0) { &KEYED } else { &OPEN },
            has_counters: bit(1),
            roomy: bit(2),
            exact_send: bit(3),
            limits_steps: bit(4),
            keeps_slots: bit(5)
                && [AlgorithmKind::Chorus, AlgorithmKind::Cricket].contains(&algorithm),
            follows_ibss: bit(6) && !bit(0),
            in_fleet: bit(7),
            unicast: bit(8),
            routed: bit(8) && bit(9),
            has_witness: bit(10),
        }
    }
}

impl Member {
    pub fn new(now: LocalTime, id: NodeId, options: &Options, peers: Vec<Address>) -> Self {
        let max_payload = if options.roomy { 251 } else { LinkProfile::default().max_payload };
        let link =
            LinkProfile { max_payload, exact_send: options.exact_send, ..LinkProfile::default() };
        let links = vec![link; 1 + usize::from(options.has_witness)];
        let config = Config {
            listen: Span::from_millis(200),
            tdma: options.keeps_slots.then(|| Tdma::new(Span::from_millis(20), 8)),
            max_step: options.limits_steps.then_some(Span::from_secs(60)),
            follow_ibss: options.follows_ibss.then(|| b"ibss".to_vec()),
            ..Config::new(id, options.keyring.clone(), options.algorithm, links)
        };
        let mut node = Node::new(now, config, Start::cold(u64::from(id.0) ^ now.as_nanos() as u64));
        let (mut radio, mut witness) = (LinkOptions::default(), LinkOptions::default());
        (radio.unicast, radio.peers) = (options.unicast, peers);
        (witness.unicast, witness.witness) = (options.unicast, true);
        node.set_link_options(RADIO, radio);
        if options.has_witness {
            node.set_link_options(WITNESS, witness);
        }
        if options.in_fleet {
            node.enrol(Roster::new(now, Vec::new()), id.0.into());
        }
        Self {
            node,
            wake_at: now,
            is_stirred: true,
            served: None,
            cues: Vec::new(),
            has_counter: options.has_counters,
            bend: (0, Vec::new()),
            fresh_bends: 0,
            counter_shift: Span::from_secs(id.0.into()),
            latency: Span::ZERO,
            hold: Span::ZERO,
            silent: false,
        }
    }

    pub fn bend(&mut self, offset: usize, flips: Vec<u8>) {
        (self.bend, self.fresh_bends) = ((offset, flips), 2);
    }

    /// The payload as it is bent, if it is.
    pub fn bent(&self, payload: &[u8]) -> Option<Vec<u8>> {
        let (offset, flips) = &self.bend;
        (*offset < payload.len() && !flips.is_empty()).then(|| {
            let mut payload = payload.to_vec();
            payload[*offset..].iter_mut().zip(flips).for_each(|(byte, flip)| *byte ^= flip);
            payload
        })
    }

    pub fn arrival(&self, now: LocalTime, link: LinkId) -> Arrival {
        let counter = RadioTime::ZERO + now.since_origin() + self.counter_shift;
        let radio = (self.has_counter && link == RADIO).then_some(counter);
        Arrival { radio, ..Arrival::at(now - self.latency) }
    }

    /// Asks the node all that `status`, the log and the clock page do.
    pub fn check(&mut self, now: LocalTime) {
        self.check_clock(now);
        self.check_fleet(now);
        while black_box(self.node.take_decision()).is_some() {}
        let node = &self.node;
        assert!(node.error_bound().is_none_or(|bound| bound.at(now) >= Span::ZERO));
        for neighbor in node.neighbors() {
            let status = NeighborStatus::of(&neighbor, now);
            assert!(status.loss <= 1.0);
            black_box((node.path_to(neighbor.neighbor.header.sender), node.name_of(status.node)));
        }
        for seen in node.witnessed() {
            assert!(seen.uncertainty >= Span::ZERO);
            black_box(WitnessStatus::of(&seen, node.name_of(seen.node), now).verdict());
        }
        black_box((SlotStatus::of(node, now), node.to_resume(now), node.epoch(), node.has_twin()));
        black_box((node.date(), node.date_evidence(), node.refused_date(), node.anchor_conflict()));
        black_box((node.date_correction(), node.date_memo(), node.neighbor_with_another_date()));
    }

    /// Does what a daemon does for the fleet after each event. No cue may come late.
    pub fn serve_fleet(&mut self, now: LocalTime) {
        if self.node.owes_card() {
            let warnings = vec!["a warning that is too long for one piece of a reply".into()];
            self.node.describe_host(now, HostFacts { warnings, ..HostFacts::default() });
        }
        while let Some((cue, _)) = self.node.take_cue() {
            let is_ahead =
                self.node.time(now).is_some_and(|it| it < cue.instant || it > END_OF_TIME);
            assert!(is_ahead && cue.timeline == self.node.timeline(), "{cue:?} came late");
            self.cues.push(cue);
        }
    }

    fn check_fleet(&mut self, now: LocalTime) {
        self.serve_fleet(now);
        let Some(fleet) = self.node.fleet(now, UtcTime::ZERO, &[]) else { return };
        assert!(fleet.status().members.len() <= MAX_MEMBERS + 1);
        fleet.overdue().iter().for_each(crate::assert_plain);
        self.cues.iter().for_each(|cue| drop(black_box(fleet.cue(cue.instant))));
    }

    pub fn check_clock(&mut self, now: LocalTime) {
        let Some(time) = self.node.time(now) else { return };
        if let Some((then, before)) = self.served.replace((now, time)) {
            assert!(time >= before, "the clock went back from {before} to {time}");
            let may_stand = now - then < Span::from_micros(1) || time > END_OF_TIME;
            assert!(time > before || may_stand, "the clock stands at {time}");
        }
    }
}
