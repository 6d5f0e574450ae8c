//! An access point's place in the network: its timer, its own host, and its cable to the switch.

use meshtime_air::{BEACON_INTERVAL, Cell, Effect, Station};
use meshtime_protocol::random::Generator;
use meshtime_protocol::time::scale;
use meshtime_protocol::{NetworkTime, Skew, Span};
use rand::Rng;

use super::{Landing, Member, Network, Packet, Port, Step, Surroundings};
use crate::TrueTime;
use crate::model::{Oscillator, either_way, span_up_to};
use crate::scenario::{AccessPoint, Attachment, Radio};
use crate::world::queue::Queue;

const TIMER_SKEW_PPM: f64 = 20.0;

/// One radio of an access point.
pub(super) struct Band<'a> {
    pub cell: Cell<'a>,
    subnet: u16,
    /// The member that is the access point.
    host: Option<usize>,
    timer: Oscillator<scale::Network>,
    /// The timer's reading at the next beacon.
    beacon_due: NetworkTime,
}

impl<'a> Band<'a> {
    pub fn new(
        number: usize,
        settings: &'a AccessPoint,
        radio: &Radio,
        members: &[Member<'_>],
        rng: &mut Generator,
    ) -> Self {
        let mut cell = Cell::new(&settings.habits, radio.loss, radio.broadcast_air());
        let mut host = None;
        for (node, member) in members.iter().enumerate().filter(|(_, it)| it.cell == Some(number)) {
            if matches!(member.kind.attach, Attachment::Station(_)) {
                cell.stations.entry(node).or_insert(Station::new(member.kind.doze_after)).is_off =
                    true;
            } else {
                host = Some(node);
            }
        }
        let uptime = NetworkTime::ZERO + span_up_to(Span::from_secs(86_400), rng);
        Self {
            cell,
            subnet: settings.subnet,
            host,
            timer: Oscillator::new(uptime, Skew::from_ppm(either_way(TIMER_SKEW_PPM, rng))),
            beacon_due: uptime.next_multiple(BEACON_INTERVAL),
        }
    }

    pub fn next_beacon(&self) -> TrueTime {
        self.timer.when(self.beacon_due)
    }
}

impl Network<'_> {
    /// Moves a station to the access point with that name, or else back to its own.
    pub fn roam(&mut self, now: TrueTime, node: usize, name: Option<&str>) {
        let member = &mut self.members[node];
        let to = name.or(member.kind.attach.access_point()).and_then(|it| self.equipment.find(it));
        let (Some(from), Some(to)) = (member.cell, to) else { return };
        if from != to
            && self.bands[to].subnet == member.subnet
            && let Some(station) = self.bands[from].cell.stations.remove(&node)
        {
            member.cell = Some(to);
            let load = self.bands[from].cell.loads.remove_entry(&node);
            self.bands[to].cell.stations.insert(node, station.roaming(now));
            self.bands[to].cell.loads.extend(load);
        }
    }

    /// The host with that number, if it is a station.
    pub(super) fn station(&mut self, node: usize) -> Option<&mut Station> {
        self.bands[self.members[node].cell?].cell.stations.get_mut(&node)
    }

    pub(super) fn at_access_point(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        cell: usize,
        packet: Packet,
        from_switch: bool,
    ) {
        let Band { subnet, host, .. } = self.bands[cell];
        if self.is_off(cell) {
            return;
        }
        if let Some(host) = host {
            self.offer(around.queue, around.now, host, &packet);
        }
        if !from_switch && packet.to.is_none_or(|to| self.members[to].cell != Some(cell)) {
            let (packet, from) = (packet.clone(), Some(Port::Cell(cell)));
            self.plan(around.queue, around.now, Step::AtSwitch { subnet, packet, from });
        }
        self.bands[cell].cell.forward(around.now, packet, &mut self.rng);
        self.plan_effects(around.queue, cell);
    }

    pub(super) fn beacon(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        cell: usize,
    ) -> Vec<(usize, Landing)> {
        let (now, band) = (around.now, &mut self.bands[cell]);
        let timer = band.timer.read(now);
        let count = band.beacon_due.as_nanos() / BEACON_INTERVAL.as_nanos();
        band.beacon_due += BEACON_INTERVAL;
        // A beacon contends for the air too, and its timer is written as it goes.
        let next = band.next_beacon() + Span::from_micros(self.rng.random_range(0..150));
        self.plan(around.queue, next, Step::Beacon { cell });
        if self.is_off(cell) {
            return Vec::new();
        }
        let hearers = self.bands[cell].cell.beacon(now, count, &mut self.rng);
        self.plan_effects(around.queue, cell);
        let timer = timer - timer.phase(Span::from_micros(1));
        hearers.into_iter().map(|station| (station, Landing::Beacon { cell, timer })).collect()
    }

    /// Plans all that the last call to a cell has set off.
    pub(super) fn plan_effects(&mut self, queue: &mut Queue, cell: usize) {
        for effect in self.bands[cell].cell.take_effects() {
            let (at, step) = match effect {
                Effect::Later(at, step) => (at, Step::InCell { cell, step }),
                Effect::Bridged(at, packet) => {
                    (at, Step::AtAccessPoint { cell, packet, from_switch: false })
                }
                Effect::Arrival(at, node, packet) => (at, Step::Arrival { node, packet }),
            };
            self.plan(queue, at, step);
        }
    }

    fn is_off(&self, cell: usize) -> bool {
        self.bands[cell].host.is_some_and(|host| !self.members[host].powered)
    }
}
