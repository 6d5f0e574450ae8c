//! What becomes of each frame. It does no I/O, and takes the time as an argument.
//!
//! A frame waits in its sender's host, contends for the one channel, takes its air time, and waits
//! again in each receiver's host. No host lets one frame overtake another.

use std::collections::BTreeMap;
use std::sync::Arc;

use meshtime_protocol::LocalTime;
use meshtime_protocol::random::Generator;
use meshtime_rig::Span;
use rand::{Rng, SeedableRng};

use super::channel::{Channel, Rate};
use super::delay::Delay;

const BEACON_INTERVAL: Span = Span::from_micros(102_400);
const DTIM_PERIOD: i64 = 2;
const BEACON_BYTES: usize = 200;

/// A station that saves power stays awake this long after it has sent, as under mac80211.
const AWAKE: Span = Span::from_millis(100);

/// The time that a frame spends in the access point, or on a cable to it.
const BRIDGING: Span = Span::from_micros(50);

/// The share of broadcasts that a receiver misses. Nothing repeats those.
const BROADCAST_LOSS: f64 = 0.02;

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
    /// What an access point has for it waits until it sends, or until the next beacon.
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

/// An Ethernet frame, and the station that it began at.
#[derive(Clone, Debug)]
pub struct Frame {
    pub bytes: Arc<[u8]>,
    origin: usize,
}

#[derive(Clone, Debug)]
enum Step {
    /// That station's adapter has it.
    Transmit(usize),
    /// The access point has it.
    Bridge,
    /// The access point's adapter has it, for that station.
    Downlink(usize),
    /// A DTIM beacon has released it.
    Repeat,
    /// That station's kernel has it.
    Receive(usize),
}

/// A station's state, as the latest instant of each kind.
#[derive(Clone, Copy, Debug)]
struct Latest {
    sent: LocalTime,
    received: LocalTime,
    awake: LocalTime,
}

#[derive(Clone, Debug)]
pub struct Model {
    layout: Layout,
    stations: Arc<[Station]>,
    latest: Vec<Latest>,
    channel: Channel,
    /// By time, and then in the order of their making.
    steps: BTreeMap<(LocalTime, u64), (Step, Frame)>,
    steps_made: u64,
    /// The frames that wait at the access point for a station to wake.
    buffered: Vec<(usize, Frame)>,
    last_beacon: LocalTime,
    rng: Generator,
}

/// The hardware address of the `index`th station.
pub fn address(index: usize) -> [u8; 6] {
    [2, 0, 0, 0xa1, 0, index as u8]
}

impl Model {
    pub fn new(layout: Layout, stations: Vec<Station>, seed: u64) -> Self {
        let never = LocalTime::ZERO;
        Self {
            layout,
            latest: vec![Latest { sent: never, received: never, awake: never }; stations.len()],
            stations: stations.into(),
            channel: Channel::IDLE,
            steps: BTreeMap::new(),
            steps_made: 0,
            buffered: Vec::new(),
            last_beacon: never,
            rng: Generator::seed_from_u64(seed),
        }
    }

    /// A station's driver is handed a frame.
    pub fn send(&mut self, at: LocalTime, origin: usize, bytes: &[u8]) {
        let frame = Frame { bytes: bytes.into(), origin };
        match self.stations[origin].role {
            Role::Wired => self.plan(at + BRIDGING, Step::Bridge, frame),
            _ => self.hand_down(at, origin, frame),
        }
    }

    /// When [`Model::poll`] next gives a frame, unless another is sent before that. Each wake-up
    /// costs an emulated machine much, and the steps until then need none.
    pub fn next_delivery(&self) -> Option<LocalTime> {
        let mut future = self.clone();
        loop {
            let at = future.next_step()?;
            if future.poll(at).is_some() {
                return Some(at);
            }
        }
    }

    fn next_step(&self) -> Option<LocalTime> {
        let step = self.steps.first_key_value().map(|((at, _), _)| *at);
        step.into_iter().chain(self.wake_up()).min()
    }

    /// The next frame that is due at a station's kernel.
    pub fn poll(&mut self, now: LocalTime) -> Option<(usize, Frame)> {
        while let Some(at) = self.next_step().filter(|at| *at <= now) {
            if self.wake_up() == Some(at) {
                self.beacon(at);
                while let Some(&(station, _)) = self.buffered.first() {
                    self.wake(at, station);
                }
                continue;
            }
            let (_, (step, frame)) = self.steps.pop_first()?;
            if self.layout != Layout::Line {
                self.beacon(last_multiple(at, BEACON_INTERVAL));
            }
            match step {
                Step::Transmit(station) if self.layout == Layout::Line => {
                    self.hop(at, station, frame)
                }
                Step::Transmit(_) if self.layout == Layout::Direct => self.spread(at, &frame),
                Step::Transmit(station) => {
                    let end = self.occupy(at, &frame, Rate::Unicast);
                    self.plan(end + BRIDGING, Step::Bridge, frame);
                    self.wake(end, station);
                }
                Step::Bridge => self.bridge(at, &frame),
                Step::Downlink(station) => self.downlink(at, station, frame),
                Step::Repeat => self.spread(at, &frame),
                Step::Receive(station) => {
                    if self.layout == Layout::Line && !frame.is_only_for(station) {
                        self.hand_down(at, station, frame.clone());
                    }
                    if frame.is_for(station) {
                        return Some((station, frame));
                    }
                }
            }
        }
        None
    }

    fn bridge(&mut self, at: LocalTime, frame: &Frame) {
        for host in self.addressees(frame, |role| role == Role::Wired) {
            self.plan(at + BRIDGING, Step::Receive(host), frame.clone());
        }
        if frame.is_broadcast() && self.layout == Layout::HoldingAccessPoint {
            let period = BEACON_INTERVAL * DTIM_PERIOD;
            return self.plan(last_multiple(at, period) + period, Step::Repeat, frame.clone());
        }
        for station in self.addressees(frame, |role| role != Role::Wired) {
            self.plan(at, Step::Downlink(station), frame.clone());
        }
    }

    fn downlink(&mut self, at: LocalTime, station: usize, frame: Frame) {
        if self.stations[station].role == Role::SavesPower && at > self.latest[station].awake {
            return self.buffered.push((station, frame));
        }
        let end = self.occupy(at, &frame, Rate::Unicast);
        self.hand_up(end, station, frame);
    }

    /// The beacon that tells dozing stations of their frames, if there are any.
    fn wake_up(&self) -> Option<LocalTime> {
        (!self.buffered.is_empty()).then(|| self.last_beacon + BEACON_INTERVAL)
    }

    fn wake(&mut self, at: LocalTime, station: usize) {
        self.latest[station].awake = at + AWAKE;
        let released: Vec<_> = self.buffered.extract_if(.., |(it, _)| *it == station).collect();
        for (_, frame) in released {
            self.plan(at, Step::Downlink(station), frame);
        }
    }

    /// Gives the beacon that was due at `at` its air time, unless it has had it.
    fn beacon(&mut self, at: LocalTime) {
        if self.last_beacon < at {
            self.last_beacon = at;
            self.channel.occupy(at, BEACON_BYTES, Rate::Basic, &mut self.rng);
        }
    }

    /// One transmission in the line. Those that have had the frame already ignore it.
    fn hop(&mut self, at: LocalTime, from: usize, frame: Frame) {
        let before = from.checked_sub(1).filter(|_| from <= frame.origin);
        let after = Some(from + 1).filter(|it| from >= frame.origin && *it < self.stations.len());
        let before = before.filter(|_| (0..from).any(|it| frame.is_for(it)));
        let after = after.filter(|next| (*next..self.stations.len()).any(|it| frame.is_for(it)));
        self.transmit(at, &frame, before.into_iter().chain(after));
    }

    /// One transmission that all stations hear.
    fn spread(&mut self, at: LocalTime, frame: &Frame) {
        self.transmit(at, frame, self.addressees(frame, |role| role != Role::Wired));
    }

    fn transmit(&mut self, at: LocalTime, frame: &Frame, hearers: impl IntoIterator<Item = usize>) {
        let (rate, loss) =
            if frame.is_broadcast() { (Rate::Basic, BROADCAST_LOSS) } else { (Rate::Unicast, 0.0) };
        let end = self.occupy(at, frame, rate);
        for station in hearers {
            if !self.rng.random_bool(loss) {
                self.hand_up(end, station, frame.clone());
            }
        }
    }

    fn addressees(&self, frame: &Frame, wanted: impl Fn(Role) -> bool) -> Vec<usize> {
        let all = 0..self.stations.len();
        all.filter(|it| frame.is_for(*it) && wanted(self.stations[*it].role)).collect()
    }

    fn hand_down(&mut self, at: LocalTime, station: usize, frame: Frame) {
        let delay = self.stations[station].send.draw(&mut self.rng);
        self.latest[station].sent = self.latest[station].sent.max(at + delay);
        self.plan(self.latest[station].sent, Step::Transmit(station), frame);
    }

    fn hand_up(&mut self, at: LocalTime, station: usize, frame: Frame) {
        let delay = self.stations[station].receive.draw(&mut self.rng);
        self.latest[station].received = self.latest[station].received.max(at + delay);
        self.plan(self.latest[station].received, Step::Receive(station), frame);
    }

    fn occupy(&mut self, at: LocalTime, frame: &Frame, rate: Rate) -> LocalTime {
        self.channel.occupy(at, frame.bytes.len(), rate, &mut self.rng)
    }

    fn plan(&mut self, at: LocalTime, step: Step, frame: Frame) {
        self.steps_made += 1;
        self.steps.insert((at, self.steps_made), (step, frame));
    }
}

impl Frame {
    fn is_broadcast(&self) -> bool {
        self.bytes.first().is_some_and(|byte| byte & 1 == 1)
    }

    fn is_only_for(&self, station: usize) -> bool {
        self.bytes.starts_with(&address(station))
    }

    /// A station does not hear its own broadcast come back.
    fn is_for(&self, station: usize) -> bool {
        station != self.origin && (self.is_broadcast() || self.is_only_for(station))
    }
}

fn last_multiple(at: LocalTime, period: Span) -> LocalTime {
    at - Span::from_nanos(at.as_nanos() % period.as_nanos())
}

#[cfg(test)]
mod tests;
