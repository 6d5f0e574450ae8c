//! UTC: anchors, the unverified date, and corrections.

mod dates;
mod promise;

use meshtime_protocol::frame::{FieldKind, Frame};
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::utc::{Label, SystemReading, Trust};
use meshtime_protocol::{AlgorithmKind, NetworkTime, NodeId, Skew, Span, UtcTime};
use rand::Rng;

use crate::harness::{Network, config, ms, secs, us};

const CHORUS: AlgorithmKind = AlgorithmKind::Chorus;
const HOUR: Span = secs(3600);

/// UTC when true time is zero, but for the fraction of a second.
const EPOCH: Span = secs(1_800_000_000);

#[derive(Clone, Copy, Default)]
struct SystemClock {
    /// How far it is ahead of UTC.
    error: Span,
    anchor: bool,
    was_set: bool,
}

/// Four nodes in a line, each with a system clock that is read once a second.
struct World {
    network: Network,
    clocks: [SystemClock; 4],
    epoch: UtcTime,
    latest: [NetworkTime; 4],
}

impl World {
    fn new(algorithm: AlgorithmKind, seed: u64) -> Self {
        let mut network = Network::of(4, seed, |id| config(id, algorithm));
        network.hears = Box::new(|from, to| from.abs_diff(to) == 1);
        Self::on(network)
    }

    fn on(mut network: Network) -> Self {
        let epoch = UtcTime::ZERO + EPOCH + us(network.rng.random_range(0..1_000_000));
        // Hosts without a battery wake up in the past.
        let clocks = [-HOUR, -EPOCH, -secs(5), -HOUR * 24]
            .map(|error| SystemClock { error, ..SystemClock::default() });
        Self { network, clocks, epoch, latest: [NetworkTime::from_nanos(-1); 4] }
    }

    /// A network that has had the first node for its anchor for a while.
    fn anchored(algorithm: AlgorithmKind, seed: u64) -> Self {
        let mut world = Self::new(algorithm, seed);
        world.run(10);
        world.make_anchor(0, Span::ZERO);
        world.run(40);
        world
    }

    fn make_anchor(&mut self, host: usize, error: Span) {
        self.clocks[host] = SystemClock { error, anchor: true, was_set: false };
    }

    fn set(&mut self, host: usize, error: Span) {
        self.clocks[host] = SystemClock { error, was_set: true, ..self.clocks[host] };
    }

    /// Replaces a node with one that carries its timeline on, but has missed some time.
    fn restart(&mut self, host: usize, missed: Span) {
        let (now, time) = (self.network.local(host), self.network.time(host) - missed);
        let node = &self.network.hosts[host].node;
        let start =
            Start { seed: 99, time, slope: node.clock().slope, resumed: node.to_resume(now) };
        self.network.replace(host, config(node.id().0, node.algorithm()), start);
        self.latest[host] = NetworkTime::ZERO;
    }

    fn run(&mut self, seconds: usize) {
        for _ in 0..seconds {
            for (host, clock) in self.clocks.iter_mut().enumerate() {
                if self.network.is_paused(host) {
                    continue;
                }
                let noise = Span::from_nanos(self.network.rng.random_range(-100..100));
                let reading = SystemReading {
                    local: self.network.local(host),
                    utc: self.epoch + self.network.now + clock.error + noise,
                    was_set: std::mem::take(&mut clock.was_set),
                    anchor_tolerance: clock.anchor.then_some(ms(5)),
                };
                self.network.hosts[host].node.observe_system_clock(&reading);
                let time = self.network.time(host);
                assert!(time > std::mem::replace(&mut self.latest[host], time));
            }
            self.network.run(secs(1));
        }
    }

    /// Checks that every node's UTC is ahead of the truth by `error`, give or take `within`.
    #[track_caller]
    fn expect(&self, source: u32, trust: Trust, error: Span, within: Span) {
        for host in 0..4 {
            self.expect_of(host, source, trust, error, within);
        }
    }

    #[track_caller]
    fn expect_of(&self, host: usize, source: u32, trust: Trust, error: Span, within: Span) {
        let node = &self.network.hosts[host].node;
        let (date, name) = (node.date().unwrap(), node.algorithm());
        assert_eq!((date.source, date.trust), (NodeId(source), trust), "{name} {host}");
        let off = date.line.at(self.network.time(host)) - (self.epoch + self.network.now);
        assert!((off - error).abs() <= within, "{name} {host} is off by {}", off - error);
    }

    /// How far the furthest network second lies from the second of a clock with that `error`.
    fn phase_error(&self, error: Span) -> Span {
        let utc = (self.epoch + self.network.now + error).since_origin();
        let off = |host| (self.network.time(host) - utc + ms(500)).phase(secs(1)) - ms(500);
        (0..4).map(|host| off(host).abs()).max().unwrap()
    }

    fn steps(&self) -> Vec<u64> {
        self.network.hosts.iter().map(|host| host.node.steps()).collect()
    }

    fn conflicts(&self) -> Vec<Option<(NodeId, f64)>> {
        let conflicts = self.network.hosts.iter().map(|host| host.node.anchor_conflict());
        conflicts.map(|d| d.map(|d| (d.anchor, d.difference.as_secs_f64().round()))).collect()
    }
}

#[test]
fn an_anchors_utc_travels_three_hops_and_is_corrected_under_every_algorithm() {
    for &algorithm in AlgorithmKind::ALL {
        // UTC can be no better than the network's own time.
        let within = if algorithm == CHORUS { us(50) } else { ms(5) };
        let mut world = World::anchored(algorithm, 1);
        world.expect(0, Trust::Anchored, Span::ZERO, within);
        for error in [-HOUR, HOUR] {
            world.set(0, error);
            world.run(15);
            world.expect(0, Trust::Anchored, error, within);
        }
    }
}

#[test]
fn without_an_anchor_all_share_the_latest_date_until_a_member_is_set() {
    for &algorithm in AlgorithmKind::ALL {
        let mut world = World::new(algorithm, 2);
        world.run(20);
        world.expect(2, Trust::Unverified, -secs(5), ms(20));
        world.set(3, -HOUR * 2);
        world.run(20);
        world.expect(3, Trust::Unverified, -HOUR * 2, ms(20));
    }
}

#[test]
fn nodes_that_start_together_share_a_date_within_seconds() {
    for seed in 0..8 {
        let mut network = Network::new(seed);
        for id in 0..4 {
            network.add(Config { listen: Span::ZERO, ..config(id, CHORUS) }, 10.0 * f64::from(id));
        }
        let mut world = World::on(network);
        world.run(7);
        world.expect(2, Trust::Unverified, -secs(5), ms(20));
    }
}

#[test]
fn a_system_clock_that_is_set_to_the_networks_date_changes_nothing() {
    let mut world = World::new(CHORUS, 3);
    world.run(20);
    let before = world.network.hosts[1].node.date();
    world.set(1, -secs(5) + ms(30));
    world.run(20);
    assert_eq!(world.network.hosts[1].node.date(), before);
}

#[test]
fn no_member_can_overrule_an_anchor_or_its_legacy() {
    let mut world = World::anchored(CHORUS, 4);
    world.clocks[0].anchor = false;
    world.set(3, HOUR);
    world.run(10);
    world.expect(0, Trust::Holdover, Span::ZERO, us(50));
}

#[test]
fn an_anchor_brings_network_seconds_and_rate_onto_utc_with_at_most_one_step() {
    for seed in 0..8 {
        let mut world = World::new(CHORUS, seed);
        world.run(10);
        let before = world.steps();
        world.make_anchor(3, Span::ZERO);
        world.run(60);
        assert!(world.phase_error(Span::ZERO) < us(50), "{seed}");
        assert!(world.steps().iter().zip(before).all(|(now, before)| *now <= before + 1), "{seed}");
        let rate = world.network.hosts[0].node.date().unwrap().line.skew;
        assert!(rate.abs() < Skew::from_ppm(0.1), "{seed}: {rate}");
    }
}

#[test]
fn corrections_by_whole_seconds_or_a_few_milliseconds_step_nothing() {
    let mut world = World::anchored(CHORUS, 5);
    let before = world.steps();
    for error in [-HOUR, -HOUR + ms(8), -HOUR - ms(7), us(-700), secs(3)] {
        world.set(0, error);
        world.run(120);
        world.expect(0, Trust::Anchored, error, us(50));
        assert!(world.phase_error(error) < us(50), "{error}");
        assert_eq!(world.steps(), before, "{error}");
    }
}

#[test]
fn nodes_stay_within_their_bounds_while_the_network_slews_onto_utc() {
    let mut world = World::anchored(CHORUS, 11);
    world.set(0, ms(-12));
    for second in 0..100 {
        world.run(1);
        let network = &world.network;
        for host in 1..4 {
            let bound = network.hosts[host].node.error_bound().unwrap().at(network.local(host));
            let error = (network.time(host) - network.time(0)).abs();
            assert!(error <= bound.min(us(200)), "{error} > {bound} on {host} at {second} s");
        }
    }
}

#[test]
fn losing_the_anchor_steps_nothing_and_keeps_its_rate() {
    let mut world = World::anchored(CHORUS, 6);
    let before = world.steps();
    world.network.hears = Box::new(|from, to| from.abs_diff(to) == 1 && from.min(to) > 0);
    world.clocks[0].anchor = false;
    world.run(120);
    world.expect(0, Trust::Holdover, Span::ZERO, us(100));
    assert_eq!(world.steps(), before);
}

#[test]
fn a_second_anchor_stands_by_and_takes_over_without_a_step() {
    let mut world = World::new(CHORUS, 7);
    world.make_anchor(3, Span::ZERO);
    world.run(30);
    let before = world.steps();
    world.make_anchor(0, ms(2));
    world.run(30);
    world.expect(3, Trust::Anchored, Span::ZERO, us(50));
    assert_eq!(world.conflicts(), [None; 4]);
    world.clocks[3].anchor = false;
    world.run(60);
    world.expect(0, Trust::Anchored, ms(2), us(50));
    assert_eq!(world.steps(), before);
}

#[test]
fn every_node_reports_an_anchor_that_disagrees_for_as_long_as_it_does() {
    let mut world = World::anchored(CHORUS, 8);
    world.make_anchor(3, secs(37));
    world.run(100);
    assert_eq!(world.conflicts(), [Some((NodeId(3), 37.0)); 4]);
    world.expect(0, Trust::Anchored, Span::ZERO, us(50));
    world.set(3, Span::ZERO);
    world.run(10);
    assert_eq!(world.conflicts(), [None; 4]);
}

#[test]
fn anchored_groups_have_the_same_seconds_before_they_meet_and_keep_utc_when_they_do() {
    let mut network = Network::new(9);
    network.hears = Box::new(|from, to| from / 2 == to / 2);
    for (id, ppm, start) in [(0, 80.0, 0), (1, -30.0, 0), (2, 10.0, 77_300), (3, -90.0, 77_300)] {
        let start = Start { time: NetworkTime::ZERO + ms(start), ..Start::cold(id.into()) };
        network.add_from(config(id, CHORUS), ppm, start);
    }
    let mut world = World::on(network);
    world.make_anchor(0, Span::ZERO);
    world.make_anchor(3, Span::ZERO);
    world.run(40);
    assert!(world.network.spread() > secs(70) && world.phase_error(Span::ZERO) < us(50));

    let before = world.steps();
    world.network.hears = Box::new(|from, to| from.abs_diff(to) == 1);
    world.run(30);
    world.expect(0, Trust::Anchored, Span::ZERO, us(50));
    assert_eq!(world.steps(), [before[0] + 1, before[1] + 1, before[2], before[3]]);
}

#[test]
fn a_label_takes_room_in_few_frames_and_never_that_of_the_announce() {
    let mut world = World::anchored(CHORUS, 10);
    world.network.log.clear();
    world.run(100);
    let frames = || world.network.log.iter().map(|aired| Frame::parse(&aired.payload).unwrap());
    let labelled = frames().filter(|frame| Label::read(frame).is_some()).count();
    assert!(labelled > 0 && labelled * 10 <= frames().count() * 3, "{labelled}");
    assert!(frames().all(|frame| frame.fields.get(FieldKind::ANNOUNCE).is_some()));
}

#[test]
fn a_restarted_anchor_carries_on_and_the_others_do_not_notice() {
    let mut world = World::anchored(CHORUS, 12);
    let (before, date) = (world.steps(), world.network.hosts[0].node.date().unwrap());
    world.restart(0, Span::ZERO);
    world.network.hosts[0].node.resume_date(&date);
    for _ in 0..30 {
        world.run(1);
        (1..4).for_each(|host| world.expect_of(host, 0, Trust::Anchored, Span::ZERO, us(50)));
    }
    world.expect(0, Trust::Anchored, Span::ZERO, us(50));
    assert_eq!(world.steps(), before);
}

#[test]
fn a_node_that_was_suspended_does_not_add_the_pause_to_everyones_date() {
    let mut world = World::new(CHORUS, 13);
    world.clocks = [SystemClock::default(); 4];
    world.run(40);
    world.restart(3, secs(30));
    world.run(30);
    let source = world.network.hosts[0].node.date().unwrap().source;
    world.expect(source.0, Trust::Unverified, Span::ZERO, ms(20));
}
