//! The event loop, which plays the daemon's part for every node.

mod air;
mod dates;
mod faults;
mod fleet;
mod heat;
mod host;
mod islands;
mod network;
mod queue;
mod slots;
mod sockets;

use std::collections::BTreeSet;

use meshtime_air::BEACON_INTERVAL;
use meshtime_protocol::key::{Key, Keyring};
use meshtime_protocol::link::LinkProfile;
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::random::Generator;
use meshtime_protocol::slots::Tdma;
use meshtime_protocol::{Action, NetworkTime, Node, NodeId, Skew, Span};
use rand::{Rng, SeedableRng};

use self::dates::Dates;
use self::faults::Episode;
use self::host::{Activity, Health, Host, LINK};
use self::network::Network;
use self::queue::{Due, Queue};
use crate::measure::{Meter, SiteOutcome, Snapshot};
use crate::model::{Stamps, span_up_to};
use crate::radio::{Channel, Space};
use crate::{Run, Site, SiteRun, TrueTime};

const NETWORK: &str = "simulation";

/// Nodes move in steps this far apart: a metre at 10 m/s, or 3 ns of flight.
const MOVE_INTERVAL: Span = Span::from_millis(100);
const WANDER_INTERVAL: Span = Span::from_secs(1);

pub(crate) struct World<'a> {
    site: &'a Site,
    run: Run<'a>,
    now: TrueTime,
    queue: Queue,
    hosts: Vec<Host<'a>>,
    /// Each host's network time when it is first switched on.
    first_times: Vec<NetworkTime>,
    /// Each host's `[tdma]` settings.
    tdma: Vec<Option<Tdma>>,
    keyring: Keyring,
    /// The nodes keep rosters, and answer censuses.
    has_fleet: bool,
    channel: Channel<'a>,
    /// If there is one, it carries all frames, and the channel only says who is in range.
    network: Option<Network<'a>>,
    /// The beacon interval that was last contended for, and when its common window opened.
    window: Option<(NetworkTime, TrueTime)>,
    /// Room for the receivers of one frame.
    heard: Vec<(usize, Span)>,
    episodes: Vec<Episode>,
    /// The episodes that are recording frames.
    recorders: Vec<usize>,
    meter: Meter<'a>,
    dates: Option<Dates>,
    /// For oscillators, which must not depend on what the algorithm does.
    clock_rng: Generator,
    rng: Generator,
}

impl<'a> World<'a> {
    pub fn new(SiteRun { site, run, censuses }: SiteRun<'a>) -> Self {
        let scenario = run.scenario;
        let mut rng = Generator::seed_from_u64(run.seed);
        let space = Space::new(site, Generator::from_rng(&mut rng));
        let mut clock_rng = Generator::from_rng(&mut rng);
        let mut queue = Queue::default();
        let (mut hosts, mut first_times, mut ids) = (Vec::new(), Vec::new(), BTreeSet::new());
        // A stream of its own, so that giving hosts a latency changes nothing else about a seed.
        let mut latency_rng = clock_rng.clone();
        latency_rng.long_jump();
        let members = scenario.group_of_each_node().zip(site.hosts_of_each_node());
        for (number, (group, kind)) in members.enumerate() {
            let mut id = NodeId(rng.random());
            while !ids.insert(id) {
                id = NodeId(rng.random());
            }
            let floor = kind.latency + span_up_to(kind.latency_spread, &mut latency_rng);
            hosts.push(Host::new(number, id, &run, kind, floor, &mut clock_rng));
            let start_at = group.start_at + span_up_to(group.start_spread, &mut rng);
            first_times.push(NetworkTime::ZERO + start_at);
            let boot = group.boot + span_up_to(group.boot_spread, &mut rng);
            queue.push(TrueTime::ZERO + boot, Due::Boot(number as u32));
        }
        for (number, event) in site.incidents.iter().enumerate() {
            queue.push(TrueTime::ZERO + event.at, Due::Strike(number as u32));
        }
        for &at in censuses.unwrap_or_default() {
            queue.push(TrueTime::ZERO + at, Due::Census);
        }
        queue.push(TrueTime::ZERO + scenario.sample_interval, Due::Sample);
        queue.push(TrueTime::ZERO, Due::Wander);
        if !space.is_still() {
            queue.push(TrueTime::ZERO, Due::Move);
        }
        for (number, event) in site.dates.iter().enumerate() {
            queue.push(TrueTime::ZERO + event.at, Due::Date(number as u32));
        }
        let dates = (!site.dates.is_empty()).then(|| {
            queue.push(TrueTime::ZERO, Due::ReadSystemClocks);
            Dates::new(hosts.len())
        });
        let keyed = Keyring::keyed(NETWORK, &Key::new(rng.random()), &[]);
        let channel = Channel::new(&scenario.radio, space, hosts.len(), rng.random());
        let network = Network::new(site, &mut queue, Generator::from_rng(&mut latency_rng));
        Self {
            site,
            network,
            run,
            now: TrueTime::ZERO,
            queue,
            first_times,
            keyring: if scenario.daemon.open { Keyring::open(NETWORK) } else { keyed },
            has_fleet: censuses.is_some(),
            tdma: slots::settings(&run, &channel),
            channel,
            window: None,
            heard: Vec::new(),
            episodes: Vec::new(),
            recorders: Vec::new(),
            meter: Meter::new(run, hosts.iter().map(|host| host.id)),
            dates,
            hosts,
            clock_rng,
            rng,
        }
    }

    pub fn run(mut self, observer: &mut dyn FnMut(&Snapshot<'_>)) -> SiteOutcome {
        while self.advance(observer) {}
        let air_time = self.busiest_air_time();
        self.meter.finish(self.episodes.iter().map(Episode::outline), air_time)
    }

    /// Does the next thing that is due, and says whether there was one before the run's end.
    fn advance(&mut self, observer: &mut dyn FnMut(&Snapshot<'_>)) -> bool {
        let end = TrueTime::ZERO + self.run.scenario.duration;
        let Some((at, due)) = self.queue.pop().filter(|&(at, _)| at <= end) else { return false };
        self.now = self.now.max(at);
        match due {
            Due::FrameEnd(host) => self.end_frame(host as usize),
            Due::Recovery(episode) => self.recover(episode as usize),
            Due::Strike(event) => self.strike(event as usize),
            Due::Boot(host) => self.boot(host as usize),
            Due::Delivery(host) => self.deliver(host as usize),
            Due::Network(step) => self.advance_network(step),
            Due::Wake(host) => self.wake(host as usize, at),
            Due::Access(host) => self.access(host as usize),
            Due::GiveUp(host) => self.give_up(host as usize),
            Due::Foreigner(episode) => self.foreigner_sends(episode as usize),
            Due::Warmth(episode) => self.warm(episode as usize),
            Due::Date(event) => self.change_date(event as usize),
            Due::Thaw(host) => self.thaw(host as usize),
            Due::ReadSystemClocks => self.read_system_clocks(),
            Due::Census => {
                fleet::begin_census(&mut self.hosts[0], self.now);
                self.act(0);
            }
            Due::Move => self.move_nodes(),
            Due::Wander => self.wander(),
            Due::Sample => self.sample(observer),
        }
        true
    }

    /// How long the members' frames have filled the air, where they have filled it longest. Nodes
    /// that move count where they are now.
    fn busiest_air_time(&self) -> Span {
        let sent = |node: usize| {
            self.network.as_ref().map_or(self.hosts[node].air_time, |it| it.air_time_of(node))
        };
        let mut filled = Vec::from_iter((0..self.hosts.len()).map(sent));
        for sender in (0..self.hosts.len()).filter(|&node| sent(node) > Span::ZERO) {
            self.channel.each_hearer(sender, |hearer, _| filled[hearer] += sent(sender));
        }
        let of_cells = self.network.as_ref().map(Network::air_time_of_cells);
        filled.into_iter().chain(of_cells).max().unwrap_or(Span::ZERO)
    }

    fn boot(&mut self, number: usize) {
        let start = Start { time: self.first_times[number], ..Start::cold(self.rng.random()) };
        self.start(number, start);
    }

    /// Starts a daemon on a host.
    fn start(&mut self, number: usize, start: Start) {
        self.set_powered(number, true);
        self.meter.parted(self.now);
        let (scenario, host) = (self.run.scenario, &mut self.hosts[number]);
        let ideal = self.run.stamps == Stamps::Ideal;
        let link = LinkProfile {
            max_payload: scenario.radio.max_payload,
            exact_send: ideal && self.network.is_none(),
            latency: if ideal { Span::ZERO } else { host.kind.latency_setting },
            ..LinkProfile::default()
        };
        let monitor = host.has_monitor().then_some(LinkProfile { listen_only: true, ..link });
        let links = [link].into_iter().chain(monitor).collect();
        let defaults = Config::new(host.id, self.keyring.clone(), self.run.algorithm, links);
        let config = Config {
            timing: scenario.timing,
            tdma: self.tdma[number],
            listen: scenario.daemon.listen.unwrap_or(defaults.listen),
            keepalive: scenario.daemon.keepalive.unwrap_or(defaults.keepalive),
            max_step: scenario.daemon.max_step,
            ..defaults
        };
        host.restarted = host.node.is_some();
        if start.resumed.is_none() {
            host.served = None;
        }
        let node = host.node.insert(Box::new(Node::new(host.local(self.now), config, start)));
        node.set_variants(self.site.variants);
        node.set_link_options(LINK, sockets::link_options(host.kind));
        if self.has_fleet {
            fleet::enrol(host, self.now);
        }
        host.activity = Activity::Running;
        host.inbox.clear();
        self.start_date(number, &start);
        self.act(number);
    }

    /// Does what a host's node asks for. Every event that reaches a node is followed by this.
    fn act(&mut self, number: usize) {
        fleet::answer(&mut self.hosts[number], self.now);
        while let Some(action) = self.hosts[number].running().and_then(Node::poll) {
            match action {
                Action::Send(_) => self.request(number),
                Action::WakeAt(at) => {
                    self.hosts[number].wake_at = at;
                    self.set_timer(number);
                }
                Action::ClockChanged => self.publish(number),
                Action::Stepped { by, .. } => self.meter.stepped(self.now, number, by),
                Action::StateChanged(_) => {}
            }
        }
        self.publish_date(number);
    }

    /// A timer that is put off keeps its place in the queue, and is put back when that comes up.
    fn set_timer(&mut self, number: usize) {
        let host = &mut self.hosts[number];
        let at = host.wake_time().max(self.now);
        if at < host.queued_wake {
            host.queued_wake = at;
            self.queue.push(at, Due::Wake(number as u32));
        }
    }

    fn wake(&mut self, number: usize, queued_for: TrueTime) {
        let host = &mut self.hosts[number];
        if host.queued_wake != queued_for {
            return;
        }
        host.queued_wake = TrueTime::MAX;
        let local = host.local(self.now);
        if local < host.wake_at {
            self.set_timer(number);
        } else if let Some(node) = host.running() {
            node.wake(local);
            self.act(number);
        }
    }

    /// Lets applications see a changed clock, and checks that it has not gone back.
    fn publish(&mut self, number: usize) {
        let host = &mut self.hosts[number];
        let Some(&model) = host.node.as_deref().map(Node::clock) else { return };
        let local = host.local(self.now).max(model.local);
        if host.served.replace(model).is_some_and(|old| old.read(local) > model.read(local)) {
            self.meter.went_back();
        }
    }

    fn move_nodes(&mut self) {
        self.channel.space.advance(self.now);
        self.queue.push(self.now + MOVE_INTERVAL, Due::Move);
    }

    fn wander(&mut self) {
        let ppb = self.run.scenario.clocks.wander_ppb.unwrap_or(self.run.stamps.wander_ppb());
        if ppb == 0.0 {
            return;
        }
        let sigma = Skew::from_ppm(ppb / 1e3);
        for host in &mut self.hosts {
            host.clock.wander(self.now, sigma, &mut self.clock_rng);
            if let Some(counter) = &mut host.counter {
                counter.oscillator.wander(self.now, sigma, &mut self.clock_rng);
            }
        }
        self.queue.push(self.now + WANDER_INTERVAL, Due::Wander);
    }

    fn sample(&mut self, observer: &mut dyn FnMut(&Snapshot<'_>)) {
        let [mut readings, ahead] = [Health::Sound, Health::Ahead].map(|health| {
            let hosts = self.hosts.iter().enumerate();
            Vec::from_iter(hosts.filter_map(|(n, host)| host.reading(n, self.now, health)))
        });
        let (network, radio) = (self.network.as_ref(), &self.run.scenario.radio);
        let islands = || islands::find(&self.hosts, &self.channel, network, radio);
        let sample = self.meter.sample(self.now, &mut readings, &ahead, &self.channel, islands);
        observer(&Snapshot { sample, readings: &readings });
        self.queue.push(self.now + self.run.scenario.sample_interval, Due::Sample);
    }
}
