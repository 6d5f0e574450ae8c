//! An access point and its stations.
//!
//! A frame waits for its leg's delay and for the queues that other traffic fills, and then for the
//! air, which carries one frame at a time. The cell keeps no calendar: its owner takes each
//! [`Effect`], and brings each [`Step`] back when it is due.

mod station;

use std::collections::{BTreeMap, VecDeque};
use std::mem::take;

use meshtime_protocol::Span;
use rand::Rng;

pub use self::station::Station;
use self::station::Way;
use crate::{AirTime, Delay, Load, Packet, TrueTime, UNICAST_AIR, happens, retries};

/// The usual time between an access point's beacons: 100 time units.
pub const BEACON_INTERVAL: Span = Span::from_micros(102_400);

/// What mac80211 holds for all stations, and for one that dozes. It drops the oldest.
const HELD_BROADCASTS: usize = 128;
const HELD_UNICASTS: usize = 64;

/// A frame that would wait longer for the air is dropped.
const LONGEST_BACKLOG: Span = Span::from_secs(1);

/// How an access point behaves.
#[derive(Clone, Debug)]
pub struct Habits {
    /// Held frames are released at every so many beacons.
    pub dtim_period: u8,
    /// It sends each station a unicast copy of a broadcast.
    pub unicast_copies: bool,
    /// A station that is no member dozes all the time, so every broadcast is held.
    pub dozing_bystander: bool,
    /// The delay from a station to it, with the air time of one try.
    pub uplink: Delay,
    /// The delay from it to a station.
    pub downlink: Delay,
}

/// What a cell asks of its owner.
#[derive(Clone, Debug)]
pub enum Effect {
    /// Give this to [`Cell::advance`] then.
    Later(TrueTime, Step),
    /// The access point has a station's packet then. Pass it on, and to [`Cell::forward`].
    Bridged(TrueTime, Packet),
    /// The station with that number has the packet then.
    Arrival(TrueTime, usize, Packet),
}

/// Something that a cell has yet to do.
#[derive(Clone, Debug)]
pub enum Step {
    /// A station is ready to send the packet.
    Uplink(Packet),
    /// The access point is ready to send the packet, to that station or to all.
    Downlink(Packet, Option<usize>),
    /// That station tells the access point that it is awake.
    Awake(usize),
}

/// One radio of an access point, and all that is on its channel.
#[derive(Clone, Debug)]
pub struct Cell<'a> {
    /// Its stations, by their hosts' numbers.
    pub stations: BTreeMap<usize, Station>,
    /// The other traffic of stations and of the access point's own host, by the same numbers.
    pub loads: BTreeMap<usize, &'a Load>,
    habits: &'a Habits,
    /// The share of receptions that fail.
    loss: f64,
    broadcast_air: AirTime,
    busy_until: TrueTime,
    air_time: Span,
    broadcasts: Way,
    held: VecDeque<Packet>,
    effects: Vec<Effect>,
}

impl<'a> Cell<'a> {
    /// A cell with no station, in which that share of receptions fails.
    pub fn new(habits: &'a Habits, loss: f64, broadcast_air: AirTime) -> Self {
        Self {
            stations: BTreeMap::new(),
            loads: BTreeMap::new(),
            habits,
            loss,
            broadcast_air,
            busy_until: TrueTime::ZERO,
            air_time: Span::ZERO,
            broadcasts: Way::default(),
            held: VecDeque::new(),
            effects: Vec::new(),
        }
    }

    /// What the calls since the last one have set off, in order.
    pub fn take_effects(&mut self) -> Vec<Effect> {
        take(&mut self.effects)
    }

    /// How long the packets have taken the air.
    pub fn air_time(&self) -> Span {
        self.air_time
    }

    /// Takes a packet that leaves a station's kernel `at`. It goes to the access point by unicast,
    /// whomever it is for.
    pub fn send(&mut self, at: TrueTime, packet: Packet, rng: &mut impl Rng) {
        let Some(station) = self.stations.get_mut(&packet.from) else { return };
        let usual = station.uplink.leg.draw(&self.habits.uplink, at, rng);
        let load = self.loads.get(&packet.from);
        let queued = load.map_or(Span::ZERO, |load| load.uplink_wait(packet.priority, rng));
        let ready = at + usual + queued + self.air_wait(rng);
        let Some(station) = self.stations.get_mut(&packet.from) else { return };
        let ready = station.next_presence(ready);
        let at = station.uplink.in_turn(&packet, ready);
        self.effects.push(Effect::Later(at, Step::Uplink(packet)));
    }

    /// Passes a packet that the access point has on to the stations that it is for.
    pub fn forward(&mut self, now: TrueTime, packet: Packet, rng: &mut impl Rng) {
        match packet.to {
            Some(to) => self.queue_unicast(now, to, packet, rng),
            None if self.habits.unicast_copies => {
                let others = self.stations.keys().copied().filter(|&it| it != packet.from);
                for station in Vec::from_iter(others) {
                    self.queue_unicast(now, station, packet.clone(), rng);
                }
            }
            None if self.holds_broadcasts(now) => hold(&mut self.held, packet, HELD_BROADCASTS),
            None => self.queue_broadcast(now, packet, rng),
        }
    }

    /// Takes a step that is due.
    pub fn advance(&mut self, now: TrueTime, step: Step, rng: &mut impl Rng) {
        match step {
            Step::Uplink(packet) => {
                if let Some(at) = self.air_unicast(now, packet.from, rng) {
                    self.effects.push(Effect::Later(at, Step::Awake(packet.from)));
                    self.effects.push(Effect::Bridged(at, packet));
                }
            }
            Step::Downlink(packet, Some(number)) => {
                if let Some(at) = self.air_unicast(now, number, rng) {
                    self.stations.entry(number).and_modify(|station| station.stay_awake(at));
                    self.offer(at, number, &packet);
                }
            }
            // A broadcast goes once, at the basic rate, so all stations hear one transmission.
            Step::Downlink(packet, None) => {
                let air_time = self.broadcast_air.of(packet.payload.len());
                if let Some(start) = self.take_air(now, air_time) {
                    for station in self.hearers(now, rng) {
                        self.offer(start + air_time, station, &packet);
                    }
                }
            }
            Step::Awake(number) => {
                let Some(station) = self.stations.get_mut(&number) else { return };
                station.stay_awake(now);
                for packet in take(&mut station.held) {
                    self.queue_unicast(now, number, packet, rng);
                }
            }
        }
    }

    /// Sends the beacon with that `count`, and returns the stations that hear it. Those that doze
    /// wake for each DTIM beacon, which releases the broadcasts and tells them of their own frames.
    pub fn beacon(&mut self, now: TrueTime, count: i64, rng: &mut impl Rng) -> Vec<usize> {
        let is_dtim = count % i64::from(self.habits.dtim_period) == 0;
        let mut hearers = self.hearers(now, rng);
        hearers.retain(|station| is_dtim || !self.stations[station].dozes(now));
        if is_dtim {
            take(&mut self.held).into_iter().for_each(|it| self.queue_broadcast(now, it, rng));
        }
        for &station in hearers.iter().filter(|it| !self.stations[it].held.is_empty()) {
            let asks = now + self.habits.uplink.draw(rng);
            self.effects.push(Effect::Later(asks, Step::Awake(station)));
        }
        hearers
    }

    /// Whether any packet waits for a beacon.
    pub fn holds_packets(&self) -> bool {
        !self.held.is_empty() || self.stations.values().any(|station| !station.held.is_empty())
    }

    fn holds_broadcasts(&self, now: TrueTime) -> bool {
        self.habits.dozing_bystander
            || self.stations.values().any(|station| station.dozes(now) || station.is_away(now))
    }

    fn queue_unicast(&mut self, now: TrueTime, number: usize, packet: Packet, rng: &mut impl Rng) {
        let Some(station) = self.stations.get_mut(&number) else { return };
        if station.dozes(now) {
            return hold(&mut station.held, packet, HELD_UNICASTS);
        }
        let usual = station.downlink.leg.draw(&self.habits.downlink, now, rng);
        let load = self.loads.get(&number);
        let queued = load.map_or(Span::ZERO, |load| load.downlink_wait(packet.priority, rng));
        let ready = now + usual + queued + self.air_wait(rng);
        let Some(station) = self.stations.get_mut(&number) else { return };
        let ready = station.next_presence(ready);
        let at = station.downlink.in_turn(&packet, ready);
        self.effects.push(Effect::Later(at, Step::Downlink(packet, Some(number))));
    }

    fn queue_broadcast(&mut self, now: TrueTime, packet: Packet, rng: &mut impl Rng) {
        let usual = self.broadcasts.leg.draw(&self.habits.downlink, now, rng);
        let ready = now + usual + self.air_wait(rng);
        let at = self.broadcasts.in_turn(&packet, ready);
        self.effects.push(Effect::Later(at, Step::Downlink(packet, None)));
    }

    /// The wait for the channel, which the heaviest load on it decides.
    fn air_wait(&self, rng: &mut impl Rng) -> Span {
        let is_on = |host| !self.stations.get(host).is_some_and(|station: &Station| station.is_off);
        let loads = self.loads.iter().filter(|(host, _)| is_on(*host)).map(|(_, load)| load);
        loads.max_by_key(|load| load.air).map_or(Span::ZERO, |load| load.air_wait(rng))
    }

    /// When a unicast frame to or from that station arrives, if it does.
    fn air_unicast(
        &mut self,
        now: TrueTime,
        station: usize,
        rng: &mut impl Rng,
    ) -> Option<TrueTime> {
        self.stations.get(&station).filter(|station| station.is_associated(now))?;
        let retries = retries(self.loss, rng)?;
        Some(self.take_air(now, UNICAST_AIR + retries)? + retries)
    }

    /// When a frame that needs the air for that long gets it.
    fn take_air(&mut self, now: TrueTime, air_time: Span) -> Option<TrueTime> {
        let start = Some(now.max(self.busy_until)).filter(|&at| at - now <= LONGEST_BACKLOG)?;
        self.busy_until = start + air_time;
        self.air_time += air_time;
        Some(start)
    }

    /// The stations that get a frame that is sent once.
    fn hearers(&self, now: TrueTime, rng: &mut impl Rng) -> Vec<usize> {
        let present =
            self.stations.iter().filter(|(_, it)| it.is_associated(now) && !it.is_away(now));
        present.map(|(&number, _)| number).filter(|_| !happens(self.loss, rng)).collect()
    }

    fn offer(&mut self, at: TrueTime, station: usize, packet: &Packet) {
        if packet.is_for(station) {
            self.effects.push(Effect::Arrival(at, station, packet.clone()));
        }
    }
}

fn hold(queue: &mut VecDeque<Packet>, packet: Packet, most: usize) {
    if queue.len() == most {
        queue.pop_front();
    }
    queue.push_back(packet);
}
