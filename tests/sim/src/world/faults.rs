//! Carrying out a scenario's events.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use meshtime_protocol::node::{Resumed, Start};
use meshtime_protocol::page::most_missed;
use meshtime_protocol::{NetworkTime, Skew, Span, TimelineId};
use rand::Rng;
use rand::seq::IndexedRandom;

use super::host::{Activity, Delivery, Health};
use super::queue::Due;
use super::sockets::FOREIGN;
use super::{BEACON_INTERVAL, World};
use crate::TrueTime;
use crate::measure::Outline;
use crate::model::{Stamps, span_up_to};
use crate::scenario::{Change, CounterFault, Fault, Target};

/// One strike of an event.
pub(super) struct Episode {
    /// The number of its incident.
    incident: usize,
    pub change: Change,
    pub begins: TrueTime,
    pub ends: TrueTime,
    pub hosts: Vec<usize>,
    /// What its foreign transmitter has yet to send, in order of time.
    script: VecDeque<(TrueTime, Line)>,
}

enum Line {
    /// A recorded frame, for all of the episode's hosts.
    Recording(Rc<[u8]>),
    /// An access point's beacon, for one host.
    Beacon { host: usize, timer: NetworkTime },
}

impl Episode {
    pub fn outline(&self) -> Outline<'_> {
        Outline {
            name: self.change.name(),
            begins: self.begins,
            ends: self.ends,
            nodes: &self.hosts,
        }
    }

    fn schedule(&mut self, at: TrueTime, line: Line) {
        let place = self.script.partition_point(|&(other, _)| other <= at);
        self.script.insert(place, (at, line));
    }
}

impl World<'_> {
    pub(super) fn strike(&mut self, event_number: usize) {
        let event = &self.site.incidents[event_number];
        let (Some(change), number) = (event.change(), self.episodes.len()) else { return };
        let ends = event.lasting.map_or(TrueTime::MAX, |lasting| self.now + lasting);
        let mut hosts = self.select(&event.nodes);
        if let Change::Fault(fault) = change {
            hosts.retain(|&host| !fault.needs_a_sound_host() || self.hosts[host].is_sound());
            hosts.iter().for_each(|&host| self.afflict(host, fault, number));
        }
        self.meter.upset(self.now);
        if change.parts_nodes() {
            self.meter.parted(ends);
        }
        let mut episode = Episode {
            incident: event_number,
            change,
            begins: self.now,
            ends,
            hosts,
            script: VecDeque::new(),
        };
        match change {
            Change::Heat(_) => self.queue.push(self.now, Due::Warmth(number as u32)),
            Change::RateStep(by) => {
                episode.hosts.iter().for_each(|&host| self.shift_rates(host, by, 1.0));
            }
            Change::Roam | Change::Load | Change::Scan(_) | Change::BroadcastLimit(_) => {
                episode
                    .hosts
                    .iter()
                    .for_each(|&host| self.change_network(event_number, host, true));
            }
            Change::Fault(Fault::Replay(_)) => self.recorders.push(number),
            Change::Fault(Fault::AccessPoint { forged_delay }) => {
                for host in episode.hosts.clone() {
                    let at = self.now + span_up_to(forged_delay, &mut self.rng);
                    episode.schedule(at, Line::Beacon { host, timer: NetworkTime::ZERO });
                    self.queue.push(at, Due::Foreigner(number as u32));
                }
            }
            Change::Fault(_) => {}
        }
        self.episodes.push(episode);
        self.queue.push(ends, Due::Recovery(number as u32));
        if let Some(every) = event.every {
            self.queue.push(self.now + every, Due::Strike(event_number as u32));
        }
    }

    pub(super) fn recover(&mut self, number: usize) {
        self.recorders.retain(|&recorder| recorder != number);
        self.meter.upset(self.now);
        let Episode { incident, change, begins, ref hosts, .. } = self.episodes[number];
        for host in hosts.clone() {
            match change {
                Change::Fault(fault) => self.heal(host, fault, number, self.now - begins),
                Change::RateStep(by) => self.shift_rates(host, by, -1.0),
                Change::Roam | Change::Load | Change::Scan(_) | Change::BroadcastLimit(_) => {
                    self.change_network(incident, host, false);
                }
                Change::Heat(_) => {}
            }
        }
    }

    /// Lets every recorder have a frame that was on the air.
    pub(super) fn record(&mut self, payload: &Rc<[u8]>) {
        for &number in &self.recorders {
            let episode = &mut self.episodes[number];
            if let Change::Fault(Fault::Replay(delay)) = episode.change {
                episode.schedule(self.now + delay, Line::Recording(Rc::clone(payload)));
                self.queue.push(self.now + delay, Due::Foreigner(number as u32));
            }
        }
    }

    /// Foreign frames take no air time and never collide, which favors an attacker.
    pub(super) fn foreigner_sends(&mut self, number: usize) {
        let episode = &mut self.episodes[number];
        match episode.script.pop_front() {
            Some((_, Line::Recording(payload))) => {
                for host in episode.hosts.clone() {
                    let frame = |arrival| Delivery::Frame(Rc::clone(&payload), arrival, FOREIGN);
                    self.receive(host, self.now, Span::ZERO, frame);
                }
            }
            Some((_, Line::Beacon { host, timer })) if self.now < episode.ends => {
                let next = self.now + BEACON_INTERVAL;
                episode.schedule(next, Line::Beacon { host, timer: timer + BEACON_INTERVAL });
                self.queue.push(next, Due::Foreigner(number as u32));
                let [a, b, c, d] = (number as u32).to_be_bytes();
                let transmitter = [2, 0, a, b, c, d];
                let beacon = |arrival| Delivery::Beacon { transmitter, timer, arrival };
                self.receive(host, self.now, Span::ZERO, beacon);
            }
            _ => {}
        }
    }

    fn afflict(&mut self, number: usize, fault: Fault, episode: usize) {
        if matches!(fault, Fault::PowerOff | Fault::Suspend) {
            self.set_powered(number, false);
        }
        let (now, host) = (self.now, &mut self.hosts[number]);
        match fault {
            Fault::Partition => self.channel.cross(number, episode),
            Fault::PowerOff | Fault::Kill => host.activity = Activity::Down,
            Fault::Pause => host.activity = Activity::Paused,
            Fault::Suspend => {
                host.activity = Activity::Down;
                host.clock.set_running(now, false);
            }
            Fault::Freeze => {
                host.trouble.clock = Health::Broken;
                host.clock.set_running(now, false);
            }
            Fault::SkewPpm(ppm) => {
                host.trouble.clock = Health::Broken;
                host.clock.set_skew(now, host.clock.skew() + Skew::from_ppm(ppm));
            }
            Fault::Ahead(by) => {
                host.trouble.clock = Health::Ahead;
                let mut start = self.carried_on(number);
                start.time += by;
                let timeline = TimelineId(self.rng.random());
                start.resumed = start.resumed.map(|resumed| Resumed { timeline, ..resumed });
                self.start(number, start);
            }
            Fault::Counter(fault) => host.counter.iter_mut().for_each(|c| c.fail(now, fault)),
            Fault::Loss(share) => host.trouble.loss = share,
            Fault::LateFrames { share, by } => {
                (host.trouble.late_share, host.trouble.late_by) = (share, by);
            }
            Fault::Replay(_) | Fault::AccessPoint { .. } => {}
        }
    }

    fn heal(&mut self, number: usize, fault: Fault, episode: usize, lasted: Span) {
        let (now, host) = (self.now, &mut self.hosts[number]);
        match fault {
            Fault::Partition => self.channel.cross(number, episode),
            Fault::PowerOff => {
                let slope = host.served.map_or(Skew::ZERO, |clock| clock.slope);
                let start = Start { slope, ..Start::cold(self.rng.random()) };
                self.start(number, start);
            }
            Fault::Kill => {
                let start = self.carried_on(number);
                self.start(number, start);
            }
            Fault::Pause => {
                host.activity = Activity::Running;
                self.deliver(number);
                self.set_timer(number);
                if self.run.stamps == Stamps::Ideal {
                    // Its turn on the channel may have come while it could not take it.
                    self.request(number);
                }
            }
            Fault::Suspend => {
                host.clock.set_running(now, true);
                self.note_suspension(number, lasted);
                let mut start = self.carried_on(number);
                if let Some(resumed) = &mut start.resumed {
                    resumed.error_bound =
                        resumed.error_bound.map(|bound| bound + most_missed(lasted));
                }
                self.start(number, start);
            }
            Fault::Freeze | Fault::SkewPpm(_) | Fault::Ahead(_) => {
                if let Fault::SkewPpm(ppm) = fault {
                    host.clock.set_skew(now, host.clock.skew() - Skew::from_ppm(ppm));
                }
                host.clock.set_running(now, true);
                host.trouble.clock = Health::Sound;
                let start = Start::cold(self.rng.random());
                self.start(number, start);
            }
            Fault::Counter(CounterFault::Freeze) => {
                host.counter.iter_mut().for_each(|c| c.oscillator.set_running(now, true));
            }
            Fault::Loss(_) => host.trouble.loss = 0.0,
            Fault::LateFrames { .. } => host.trouble.late_share = 0.0,
            Fault::Counter(_) | Fault::Replay(_) | Fault::AccessPoint { .. } => {}
        }
    }

    /// The start of a daemon that finds the clock page of the one before.
    fn carried_on(&mut self, number: usize) -> Start {
        let (cold, host) = (Start::cold(self.rng.random()), &self.hosts[number]);
        let local = host.local(self.now);
        let left =
            host.node.as_deref().and_then(|node| Some((node.clock(), node.to_resume(local)?)));
        left.map_or(cold, |(clock, resumed)| Start {
            time: clock.read(local),
            slope: clock.slope,
            resumed: Some(resumed),
            ..cold
        })
    }

    fn select(&mut self, target: &Target) -> Vec<usize> {
        let all = 0..self.hosts.len();
        let name = match target {
            Target::Numbers(numbers) => return all.filter(|n| numbers.contains(n)).collect(),
            Target::Name(name) => name.as_str(),
        };
        let sound: Vec<usize> =
            all.clone().filter(|&number| self.hosts[number].is_sound()).collect();
        let skew = |number: usize| self.hosts[number].clock.skew().as_ppm();
        let fastest = sound.iter().copied().max_by(|&a, &b| skew(a).total_cmp(&skew(b)));
        match name {
            "all" => all.collect(),
            "reference" => Vec::from_iter(self.most_named_reference(&sound).or(fastest)),
            "fastest" => Vec::from_iter(fastest),
            "random" => Vec::from_iter(sound.choose(&mut self.rng).copied()),
            _ => {
                let members = self.run.scenario.group_of_each_node().zip(all);
                members.filter(|(group, _)| group.name == name).map(|(_, number)| number).collect()
            }
        }
    }

    fn most_named_reference(&self, among: &[usize]) -> Option<usize> {
        let mut votes = BTreeMap::new();
        for node in among.iter().filter_map(|&number| self.hosts[number].node.as_deref()) {
            *votes.entry(node.reference()?.0).or_insert(0) += 1;
        }
        let (id, _) = votes.into_iter().max_by_key(|&(_, count)| count)?;
        among.iter().copied().find(|&number| self.hosts[number].id == id)
    }
}
