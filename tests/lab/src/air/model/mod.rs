//! What becomes of each frame. It does no I/O, and takes the time as an argument.
//!
//! A frame waits in its sender's host, crosses the air, and waits again in each receiver's host. No
//! host lets one frame overtake another. An access point is the simulator's own [`Cell`].

use std::collections::BTreeMap;

use meshtime_air::{
    AirTime, BEACON_INTERVAL, Cell, Delay, Effect, Habits, Leg, Packet, Priority, TrueTime, happens,
};
use meshtime_protocol::random::Generator;
use meshtime_rig::Span;
use rand::SeedableRng;

use super::channel::{Channel, Rate};
use super::trouble::Trouble;

/// A station that saves power stays awake this long after it has sent, as under mac80211.
const AWAKE: Span = Span::from_millis(100);

/// The time that a frame spends in the access point, or on a cable to it.
const BRIDGING: Span = Span::from_micros(50);

/// The air time of a unicast frame of ours at 24 Mbit/s.
const UNICAST: Span = Span::from_micros(100);

const BROADCAST_AIR: AirTime = AirTime::AtMbps(6.0);

/// The share of receptions that fail. Nothing repeats a broadcast.
const LOSS: f64 = 0.02;

/// Who passes frames on, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// Nobody: all hear each other, as in an IBSS.
    Direct,
    /// An access point at which some station dozes, so every broadcast waits for a DTIM beacon.
    HoldingAccessPoint,
    /// An access point that turns each broadcast into a copy for each station.
    CopyingAccessPoint,
    /// A mesh in which each hears only the one before it and the one after it.
    Line,
}

/// How a host is attached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Awake,
    /// What an access point has for it waits until it sends, or until a DTIM beacon.
    SavesPower,
    /// By cable to the access point, so neither of its delays applies.
    Wired,
}

/// One host on the air.
#[derive(Clone, Debug)]
pub struct Station {
    pub role: Role,
    /// From its driver to its adapter.
    pub send: Delay,
    /// From a frame's end to its kernel's stamp.
    pub receive: Delay,
}

/// All about an air that stays the same.
#[derive(Debug)]
pub struct Plan {
    layout: Layout,
    stations: Vec<Station>,
    habits: Habits,
    trouble: Trouble,
}

impl Plan {
    pub fn new(layout: Layout, stations: Vec<Station>, trouble: Trouble) -> Self {
        let habits = Habits {
            dtim_period: 2,
            unicast_copies: layout == Layout::CopyingAccessPoint,
            dozing_bystander: layout == Layout::HoldingAccessPoint,
            uplink: Delay::constant(UNICAST + BRIDGING),
            downlink: Delay::constant(UNICAST),
        };
        Self { layout, stations, habits, trouble }
    }
}

#[derive(Clone, Debug)]
enum Step {
    /// That station's adapter has it.
    Transmit(usize, Packet),
    /// The access point has it.
    Bridge(Packet),
    InCell(meshtime_air::Step),
    /// It has ended at that station's adapter.
    Arrive(usize, Packet),
    /// That station's kernel has it.
    Receive(usize, Packet),
}

/// One direction between a host's kernel and its adapter.
#[derive(Clone, Copy, Debug)]
struct Passage {
    leg: Leg,
    /// When the last frame left it.
    last: TrueTime,
}

/// A model's time begins when its air does.
#[derive(Clone, Debug)]
pub struct Model<'a> {
    plan: &'a Plan,
    /// Each station's way down to its adapter, and up from it.
    passages: Vec<[Passage; 2]>,
    /// The access point, in the layouts that have one; and otherwise the bare channel.
    cell: Cell<'a>,
    channel: Channel,
    /// By time, and then in the order of their making.
    steps: BTreeMap<(TrueTime, u64), Step>,
    steps_made: u64,
    /// The time of the last step that was taken.
    now: TrueTime,
    rng: Generator,
}

/// The hardware address of the `index`th station.
pub fn address(index: usize) -> [u8; 6] {
    [2, 0, 0, 0xa1, 0, index as u8]
}

impl<'a> Model<'a> {
    pub fn new(plan: &'a Plan, seed: u64) -> Self {
        let mut cell = Cell::new(&plan.habits, LOSS, BROADCAST_AIR);
        let on_air = plan.stations.iter().enumerate().filter(|(_, it)| it.role != Role::Wired);
        cell.stations.extend(on_air.map(|(index, station)| {
            (index, meshtime_air::Station::new((station.role == Role::SavesPower).then_some(AWAKE)))
        }));
        let passage = Passage { leg: Leg::default(), last: TrueTime::ZERO };
        Self {
            plan,
            passages: vec![[passage; 2]; plan.stations.len()],
            cell,
            channel: Channel::IDLE,
            steps: BTreeMap::new(),
            steps_made: 0,
            now: TrueTime::ZERO,
            rng: Generator::seed_from_u64(seed),
        }
    }

    /// A station's driver is handed an Ethernet frame.
    pub fn send(&mut self, at: TrueTime, from: usize, frame: &[u8]) {
        let to = (0..self.plan.stations.len()).find(|&it| frame.starts_with(&address(it)));
        if to.is_none() && frame.first().is_none_or(|byte| byte & 1 == 0) {
            return;
        }
        let packet = Packet { payload: frame.into(), from, to, priority: priority(frame) };
        match self.plan.stations[from].role {
            Role::Wired => self.plan(at + BRIDGING, Step::Bridge(packet)),
            _ => self.hand_down(at, from, packet),
        }
    }

    /// When [`Model::poll`] next gives a frame, unless another is sent before that. Each wake-up
    /// costs an emulated machine much, and the steps until then need none.
    pub fn next_delivery(&self) -> Option<TrueTime> {
        let mut future = self.clone();
        loop {
            let at = future.next_step()?;
            if future.poll(at).is_some() {
                return Some(at);
            }
        }
    }

    /// The next frame that is due at a station's kernel.
    pub fn poll(&mut self, now: TrueTime) -> Option<(usize, Packet)> {
        while let Some(at) = self.next_step().filter(|at| *at <= now) {
            let is_beacon = self.next_beacon() == Some(at);
            self.now = self.now.max(at);
            let load = self.plan.trouble.load_at(at.since_origin());
            self.cell.loads =
                load.map(|it| (self.plan.stations.len() - 1, it)).into_iter().collect();
            if is_beacon {
                self.cell.beacon(at, at.as_nanos() / BEACON_INTERVAL.as_nanos(), &mut self.rng);
            } else if let Some(delivery) = self.steps.pop_first().and_then(|it| self.take(at, it.1))
            {
                return Some(delivery);
            }
            for effect in self.cell.take_effects() {
                match effect {
                    Effect::Later(at, step) => self.plan(at, Step::InCell(step)),
                    Effect::Bridged(at, packet) => self.plan(at, Step::Bridge(packet)),
                    Effect::Arrival(at, to, packet) => self.plan(at, Step::Arrive(to, packet)),
                }
            }
        }
        None
    }

    fn next_step(&self) -> Option<TrueTime> {
        let step = self.steps.first_key_value().map(|((at, _), _)| *at);
        step.into_iter().chain(self.next_beacon()).min()
    }

    /// Beacons matter only while frames wait for one.
    fn next_beacon(&self) -> Option<TrueTime> {
        self.cell
            .holds_packets()
            .then(|| self.now - self.now.phase(BEACON_INTERVAL) + BEACON_INTERVAL)
    }

    /// Takes one step, and returns the frame that it delivers, if any.
    fn take(&mut self, at: TrueTime, step: Step) -> Option<(usize, Packet)> {
        let Plan { layout, stations, .. } = self.plan;
        match step {
            Step::Transmit(station, packet) => match layout {
                Layout::Line => self.hop(at, station, &packet),
                Layout::Direct => {
                    self.transmit(at, &packet, (0..stations.len()).filter(|&it| packet.is_for(it)));
                }
                _ => self.cell.send(at, packet, &mut self.rng),
            },
            Step::Bridge(packet) => {
                let is_wired = |host: &usize| stations[*host].role == Role::Wired;
                for host in (0..stations.len()).filter(is_wired).filter(|&it| packet.is_for(it)) {
                    self.plan(at + BRIDGING, Step::Receive(host, packet.clone()));
                }
                self.cell.forward(at, packet, &mut self.rng);
            }
            Step::InCell(step) => self.cell.advance(at, step, &mut self.rng),
            Step::Arrive(station, packet) => {
                let gain = self.gain(at, station);
                let up = &mut self.passages[station][1];
                let at = up.pass(at, &stations[station].receive, gain, &mut self.rng);
                self.plan(at, Step::Receive(station, packet));
            }
            Step::Receive(station, packet) => {
                if *layout == Layout::Line && packet.to != Some(station) {
                    self.hand_down(at, station, packet.clone());
                }
                return packet.is_for(station).then_some((station, packet));
            }
        }
        None
    }

    /// One transmission in the line. Those that have had the frame already ignore it.
    fn hop(&mut self, at: TrueTime, from: usize, packet: &Packet) {
        let count = self.plan.stations.len();
        let before = from.checked_sub(1).filter(|_| from <= packet.from);
        let after = Some(from + 1).filter(|it| from >= packet.from && *it < count);
        let before = before.filter(|_| (0..from).any(|it| packet.is_for(it)));
        let after = after.filter(|next| (*next..count).any(|it| packet.is_for(it)));
        self.transmit(at, packet, before.into_iter().chain(after));
    }

    fn transmit(&mut self, at: TrueTime, packet: &Packet, hearers: impl Iterator<Item = usize>) {
        let (rate, loss) = packet.to.map_or((Rate::Basic, LOSS), |_| (Rate::Unicast, 0.0));
        let end = self.channel.occupy(at, packet.payload.len(), rate, &mut self.rng);
        for station in hearers {
            if !happens(loss, &mut self.rng) {
                self.plan(end, Step::Arrive(station, packet.clone()));
            }
        }
    }

    fn hand_down(&mut self, at: TrueTime, station: usize, packet: Packet) {
        let (gain, down) = (self.gain(at, station), &mut self.passages[station][0]);
        let at = down.pass(at, &self.plan.stations[station].send, -gain, &mut self.rng);
        self.plan(at, Step::Transmit(station, packet));
    }

    /// How far that station's clock is taken to be ahead.
    fn gain(&self, at: TrueTime, station: usize) -> Span {
        match station + 1 == self.plan.stations.len() {
            true => self.plan.trouble.gain_at(at.since_origin()),
            false => Span::ZERO,
        }
    }

    fn plan(&mut self, at: TrueTime, step: Step) {
        self.steps_made += 1;
        self.steps.insert((at, self.steps_made), step);
    }
}

impl Passage {
    /// When a frame that enters `at` leaves, after its `delay` and that much `more`.
    fn pass(&mut self, at: TrueTime, delay: &Delay, more: Span, rng: &mut Generator) -> TrueTime {
        self.last = self.last.max(at + (self.leg.draw(delay, at, rng) + more).max(Span::ZERO));
        self.last
    }
}

/// The queue that an Ethernet frame's DSCP asks for. A socket's own priority does not show on a tap.
fn priority(frame: &[u8]) -> Priority {
    match frame.get(12..16) {
        Some(&[0x08, 0x00, _, tos]) => Priority::of_dscp(tos >> 2),
        Some(&[0x86, 0xdd, high, low]) => Priority::of_dscp((high << 4 | low >> 4) >> 2),
        _ => Priority::BestEffort,
    }
}

#[cfg(test)]
mod tests;
