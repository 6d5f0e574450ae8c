//! An access point and its stations.
//!
//! A frame waits for its leg's delay, and then for the air, which carries one frame at a time.

use std::collections::{BTreeSet, VecDeque};

use meshtime_air::Leg;
use meshtime_protocol::random::Generator;
use meshtime_protocol::time::scale;
use meshtime_protocol::{NetworkTime, Skew, Span};
use rand::Rng;

use super::{Landing, Member, Network, Packet, Port, Step, Surroundings, in_turn};
use crate::TrueTime;
use crate::model::{Oscillator, either_way, happens, span_up_to};
use crate::scenario::{AccessPoint, Attachment};
use crate::world::BEACON_INTERVAL;

/// What mac80211 holds for all stations, and for one that dozes. It drops the oldest.
const HELD_BROADCASTS: usize = 128;
const HELD_UNICASTS: usize = 64;

/// The air that a short unicast frame takes at a high rate, with its back-off and its answer.
pub(super) const UNICAST_AIR: Span = Span::from_micros(180);

/// A frame that would wait longer for the air is dropped.
const LONGEST_BACKLOG: Span = Span::from_secs(1);

/// A station that roams hears nothing and sends nothing for this long.
const ROAMING: Span = Span::from_millis(100);

const TIMER_SKEW_PPM: f64 = 20.0;

pub(super) struct Cell<'a> {
    pub settings: &'a AccessPoint,
    stations: BTreeSet<usize>,
    /// The member that is the access point.
    host: Option<usize>,
    timer: Oscillator<scale::Network>,
    /// The timer's reading at the next beacon.
    beacon_due: NetworkTime,
    busy_until: TrueTime,
    /// How long the members' frames have taken the air.
    pub air_time: Span,
    broadcasts: Leg,
    /// When the last broadcast was ready for the air.
    broadcast_at: TrueTime,
    held: VecDeque<Packet>,
}

/// What an access point keeps for one station.
#[derive(Default)]
pub(super) struct Station {
    awake_until: Option<TrueTime>,
    roaming_until: Option<TrueTime>,
    held: VecDeque<Packet>,
}

impl<'a> Cell<'a> {
    pub fn new(
        number: usize,
        settings: &'a AccessPoint,
        members: &[Member<'_>],
        rng: &mut Generator,
    ) -> Self {
        let own = (0..members.len()).filter(|&node| members[node].cell == Some(number));
        let (stations, hosts): (BTreeSet<_>, _) = own.partition(|&node| members[node].is_station());
        let uptime = NetworkTime::ZERO + span_up_to(Span::from_secs(86_400), rng);
        Self {
            settings,
            stations,
            host: hosts.first().copied(),
            timer: Oscillator::new(uptime, Skew::from_ppm(either_way(TIMER_SKEW_PPM, rng))),
            beacon_due: uptime.next_multiple(BEACON_INTERVAL),
            busy_until: TrueTime::ZERO,
            air_time: Span::ZERO,
            broadcasts: Leg::default(),
            broadcast_at: TrueTime::ZERO,
            held: VecDeque::new(),
        }
    }

    pub fn next_beacon(&self) -> TrueTime {
        self.timer.when(self.beacon_due)
    }

    /// When a frame that needs the air for that long gets it.
    fn take_air(&mut self, now: TrueTime, air_time: Span) -> Option<TrueTime> {
        let start = Some(now.max(self.busy_until)).filter(|&at| at - now <= LONGEST_BACKLOG)?;
        self.busy_until = start + air_time;
        self.air_time += air_time;
        Some(start)
    }
}

impl Member<'_> {
    pub(super) fn is_station(&self) -> bool {
        matches!(self.kind.attach, Attachment::Station(_))
    }

    fn is_in(&self, cell: usize, now: TrueTime) -> bool {
        self.powered && self.cell == Some(cell) && self.station.roaming_until <= Some(now)
    }

    /// The first instant, from `at` on, at which no scan keeps it from its channel.
    pub(super) fn next_presence(&self, at: TrueTime) -> TrueTime {
        self.scan.map_or(at, |scan| scan.next_presence(at))
    }

    fn is_away(&self, now: TrueTime) -> bool {
        self.next_presence(now) > now
    }

    fn dozes(&self, now: TrueTime) -> bool {
        self.powered && self.kind.doze_after.is_some() && self.station.awake_until <= Some(now)
    }

    fn stay_awake(&mut self, now: TrueTime) {
        self.station.awake_until = self.kind.doze_after.map(|idle| now + idle);
    }
}

impl Network<'_> {
    /// Moves a station to the access point with that name, or else back to its own.
    pub fn roam(&mut self, now: TrueTime, node: usize, name: Option<&str>) {
        let member = &mut self.members[node];
        let to = name.or(member.kind.attach.access_point()).and_then(|it| self.equipment.find(it));
        let (Some(from), Some(to)) = (member.cell, to) else { return };
        if member.is_station() && from != to && self.cells[to].settings.subnet == member.subnet {
            self.cells[from].stations.remove(&node);
            self.cells[to].stations.insert(node);
            member.cell = Some(to);
            member.station = Station { roaming_until: Some(now + ROAMING), ..Station::default() };
        }
    }

    /// A station's frame is a unicast to its access point, whomever it is for.
    pub(super) fn uplink(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        cell: usize,
        packet: Packet,
    ) {
        if self.members[packet.from].is_in(cell, around.now)
            && let Some(at) = self.air_unicast(around.now, cell)
        {
            self.plan(around.queue, at, Step::Awake { station: packet.from });
            self.plan(around.queue, at, Step::AtAccessPoint { cell, packet, from_switch: false });
        }
    }

    pub(super) fn at_access_point(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        cell: usize,
        packet: Packet,
        from_switch: bool,
    ) {
        let Cell { settings, host, .. } = self.cells[cell];
        if host.is_some_and(|host| !self.members[host].powered) {
            return;
        }
        if let Some(host) = host {
            self.offer(around.queue, around.now, host, &packet);
        }
        let is_ours = |to: usize| self.members[to].cell == Some(cell);
        if !from_switch && !packet.to.is_some_and(is_ours) {
            let (subnet, from) = (settings.subnet, Some(Port::Cell(cell)));
            self.plan(
                around.queue,
                around.now,
                Step::AtSwitch { subnet, packet: packet.clone(), from },
            );
        }
        let stations = &self.cells[cell].stations;
        match packet.to {
            Some(to) if stations.contains(&to) => self.queue_unicast(around, cell, to, packet),
            Some(_) => {}
            None if settings.unicast_copies => {
                for station in
                    Vec::from_iter(stations.iter().copied().filter(|&it| it != packet.from))
                {
                    self.queue_unicast(around, cell, station, packet.clone());
                }
            }
            None if settings.dozing_bystander
                || stations
                    .iter()
                    .map(|&it| &self.members[it])
                    .any(|station| station.dozes(around.now) || station.is_away(around.now)) =>
            {
                hold(&mut self.cells[cell].held, packet, HELD_BROADCASTS);
            }
            None => self.queue_broadcast(around, cell, packet),
        }
    }

    /// A broadcast goes once, at the basic rate, so all stations hear one transmission.
    pub(super) fn downlink(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        cell: usize,
        packet: Packet,
        station: Option<usize>,
    ) {
        let now = around.now;
        if let Some(station) = station {
            if self.members[station].is_in(cell, now)
                && let Some(at) = self.air_unicast(now, cell)
            {
                self.members[station].stay_awake(at);
                self.offer(around.queue, at, station, &packet);
            }
            return;
        }
        let air_time = self.radio.air_time(packet.payload.len());
        if let Some(start) = self.cells[cell].take_air(now, air_time) {
            for station in self.hearers(now, cell) {
                self.offer(around.queue, start + air_time, station, &packet);
            }
        }
    }

    /// Stations that doze wake for each DTIM beacon. It releases the broadcasts, and tells them
    /// to ask for their own frames.
    pub(super) fn beacon(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        number: usize,
    ) -> Vec<(usize, Landing)> {
        let (now, cell) = (around.now, &mut self.cells[number]);
        let (settings, timer) = (cell.settings, cell.timer.read(now));
        let count = cell.beacon_due.as_nanos() / BEACON_INTERVAL.as_nanos();
        let is_dtim = count % i64::from(settings.dtim_period) == 0;
        cell.beacon_due += BEACON_INTERVAL;
        // A beacon contends for the air too, and its timer is written as it goes.
        let next = cell.next_beacon() + Span::from_micros(self.rng.random_range(0..150));
        let off = cell.host.is_some_and(|host| !self.members[host].powered);
        self.plan(around.queue, next, Step::Beacon { cell: number });
        if off {
            return Vec::new();
        }
        let mut hearers = self.hearers(now, number);
        hearers.retain(|&station| is_dtim || !self.members[station].dozes(now));
        if is_dtim {
            for packet in std::mem::take(&mut self.cells[number].held) {
                self.queue_broadcast(around, number, packet);
            }
        }
        for &station in &hearers {
            if !self.members[station].station.held.is_empty() {
                let asks = now + settings.uplink.draw(&mut self.rng);
                self.plan(around.queue, asks, Step::Awake { station });
            }
        }
        let timer = timer - timer.phase(Span::from_micros(1));
        hearers
            .into_iter()
            .map(|station| (station, Landing::Beacon { cell: number, timer }))
            .collect()
    }

    pub(super) fn awake(&mut self, around: &mut Surroundings<'_, '_>, station: usize) {
        let member = &mut self.members[station];
        let Some(cell) = member.cell else { return };
        member.stay_awake(around.now);
        for packet in std::mem::take(&mut member.station.held) {
            self.queue_unicast(around, cell, station, packet);
        }
    }

    fn queue_unicast(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        cell: usize,
        station: usize,
        packet: Packet,
    ) {
        let member = &mut self.members[station];
        if member.dozes(around.now) {
            return hold(&mut member.station.held, packet, HELD_UNICASTS);
        }
        let usual =
            member.downlink.draw(&self.cells[cell].settings.downlink, around.now, &mut self.rng);
        let queued = self.downlink_wait(station, packet.priority)
            + self.air_wait(|it| it.cell == Some(cell));
        let ready = self.members[station].next_presence(around.now + usual + queued);
        let at = in_turn(&mut self.members[station].served_at, ready);
        self.plan(around.queue, at, Step::Downlink { cell, packet, station: Some(station) });
    }

    fn queue_broadcast(&mut self, around: &mut Surroundings<'_, '_>, cell: usize, packet: Packet) {
        let Cell { settings, broadcasts, .. } = &mut self.cells[cell];
        let usual = broadcasts.draw(&settings.downlink, around.now, &mut self.rng);
        let ready = around.now + usual + self.air_wait(|it| it.cell == Some(cell));
        let at = in_turn(&mut self.cells[cell].broadcast_at, ready);
        self.plan(around.queue, at, Step::Downlink { cell, packet, station: None });
    }

    /// When a unicast frame arrives. Its leg's delay has counted the air time of one try.
    fn air_unicast(&mut self, now: TrueTime, cell: usize) -> Option<TrueTime> {
        let retries = self.retries(self.radio.loss)?;
        Some(self.cells[cell].take_air(now, UNICAST_AIR + retries)? + retries)
    }

    /// The stations that get a frame that is sent once.
    fn hearers(&mut self, now: TrueTime, cell: usize) -> Vec<usize> {
        let present = self.cells[cell]
            .stations
            .iter()
            .filter(|&&it| self.members[it].is_in(cell, now) && !self.members[it].is_away(now));
        present.copied().filter(|_| !happens(self.radio.loss, &mut self.rng)).collect()
    }
}

fn hold(queue: &mut VecDeque<Packet>, packet: Packet, most: usize) {
    if queue.len() == most {
        queue.pop_front();
    }
    queue.push_back(packet);
}
