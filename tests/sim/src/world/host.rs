//! One computer: its oscillators, its queues, and the daemon's node.

use std::collections::VecDeque;
use std::rc::Rc;

use meshtime_protocol::clock::ClockModel;
use meshtime_protocol::link::{Arrival, ForeignBeacon, SendStamp, SendToken};
use meshtime_protocol::path::Address;
use meshtime_protocol::random::Generator;
use meshtime_protocol::time::scale::Local;
use meshtime_protocol::{LinkId, LocalTime, NetworkTime, Node, NodeId, RadioTime, Skew, Span};
use rand::Rng;

use crate::measure::Reading;
use crate::model::{Oscillator, Stamps, either_way, happens, span_up_to};
use crate::radio::Counter;
use crate::scenario::{Attachment, Hosts};
use crate::{Run, TrueTime};

/// Every host sends on one link.
pub(super) const LINK: LinkId = LinkId(0);

/// A station may listen on a second one.
const MONITOR: LinkId = LinkId(1);

const MICROSECOND: Span = Span::from_micros(1);

pub(super) struct Host<'a> {
    pub id: NodeId,
    pub kind: &'a Hosts,
    /// The constant part of its latency.
    pub floor: Span,
    /// The daemon's node, or what the last one left behind.
    pub node: Option<Box<Node>>,
    /// That daemon is not its first.
    pub restarted: bool,
    pub activity: Activity,
    pub clock: Oscillator<Local>,
    /// The daemon sees local time in whole microseconds.
    coarse: bool,
    pub counter: Option<Counter>,
    /// The clock that applications read.
    pub served: Option<ClockModel>,
    /// When the node wants to be woken, and the earliest wake-up that is in the queue.
    pub wake_at: LocalTime,
    pub queued_wake: TrueTime,
    /// The kernel's queue to the daemon, with the instant from which each entry can be read.
    pub inbox: VecDeque<(TrueTime, Delivery)>,
    /// The adapter's queue, with the instant from which each frame can go.
    pub outbox: VecDeque<(TrueTime, Outgoing)>,
    /// The frame that it is sending, and since when.
    pub on_air: Option<(TrueTime, Outgoing)>,
    /// How long it has transmitted on a radio channel.
    pub air_time: Span,
    /// An attempt on the channel is in the queue.
    pub contending: bool,
    pub trouble: Trouble,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Activity {
    Running,
    /// The daemon does nothing, but frames come in and its clock can be read.
    Paused,
    Down,
}

/// The faults that a host has at present.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Trouble {
    pub loss: f64,
    pub late_share: f64,
    pub late_by: Span,
    pub clock: Health,
}

/// What a fault has done to a host's clock. Only sound ones count in the figures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Health {
    #[default]
    Sound,
    /// It has been set ahead, but keeps good time and may lead others.
    Ahead,
    Broken,
}

impl Trouble {
    /// How long the host holds this frame up.
    pub fn hold_up(&self, rng: &mut Generator) -> Span {
        if happens(self.late_share, rng) { self.late_by } else { Span::ZERO }
    }
}

/// A frame on its way out.
pub(super) struct Outgoing {
    pub payload: Vec<u8>,
    /// For the adapter's send report, if one will come.
    pub token: Option<SendToken>,
}

/// What the kernel hands to the daemon.
pub(super) enum Delivery {
    Frame(Rc<[u8]>, Arrival, Address),
    Beacon { transmitter: [u8; 6], timer: NetworkTime, arrival: Arrival },
    SendStamp(SendToken, SendStamp),
}

impl<'a> Host<'a> {
    /// Draws the host with that number. It draws the same whatever the stamps.
    pub fn new(
        number: usize,
        id: NodeId,
        run: &Run<'_>,
        kind: &'a Hosts,
        floor: Span,
        rng: &mut Generator,
    ) -> Self {
        let clocks = &run.scenario.clocks;
        let limit = run.scenario.skew_ppm_under(run.algorithm);
        let skew_ppm = match (clocks.fastest_lead_ppm, number) {
            (None, _) => either_way(limit, rng),
            (Some(_), 0) => limit,
            (Some(lead), 1) => limit - lead,
            (Some(lead), _) => either_way(limit - lead / 2.0, rng) - lead / 2.0,
        };
        let radio_skew = Skew::from_ppm(skew_ppm + either_way(Stamps::RADIO_SKEW_PPM, rng));
        // A whole number of microseconds, so that clocks without skew tick together.
        let uptime = Span::from_micros(rng.random_range(10_000_000..86_400_000_000));
        let radio_uptime = span_up_to(uptime, rng);
        let counter = Counter::new(Oscillator::new(RadioTime::ZERO + radio_uptime, radio_skew));
        Self {
            id,
            kind,
            floor,
            node: None,
            restarted: false,
            activity: Activity::Down,
            clock: Oscillator::new(LocalTime::ZERO + uptime, Skew::from_ppm(skew_ppm)),
            coarse: run.stamps == Stamps::Ideal,
            counter: (run.stamps == Stamps::Hardware).then_some(counter),
            served: None,
            wake_at: LocalTime::MAX,
            queued_wake: TrueTime::MAX,
            inbox: VecDeque::new(),
            outbox: VecDeque::new(),
            on_air: None,
            air_time: Span::ZERO,
            contending: false,
            trouble: Trouble::default(),
        }
    }

    pub fn is_sound(&self) -> bool {
        self.activity == Activity::Running && self.trouble.clock == Health::Sound
    }

    /// Whether a monitor beside its station stamps the access point's beacons.
    pub fn has_monitor(&self) -> bool {
        matches!(self.kind.attach, Attachment::Station(_)) && self.counter.is_some()
    }

    /// The node, if its daemon can act.
    pub fn running(&mut self) -> Option<&mut Node> {
        self.node.as_deref_mut().filter(|_| self.activity == Activity::Running)
    }

    /// Local time as the daemon sees it.
    pub fn local(&self, at: TrueTime) -> LocalTime {
        let local = self.clock.read(at);
        if !self.coarse {
            return local;
        }
        let halfway = local + MICROSECOND / 2;
        halfway - halfway.phase(MICROSECOND)
    }

    /// When the node's timer fires.
    pub fn wake_time(&self) -> TrueTime {
        let tick = (self.wake_at - Span::from_nanos(1)).next_multiple(MICROSECOND);
        self.clock.when(if self.coarse { tick } else { self.wake_at })
    }

    /// The stamps of a frame that starts `at`, and that the kernel notices `latency` late.
    pub fn arrival(&mut self, at: TrueTime, latency: Span) -> Arrival {
        let radio = self.counter.as_mut().map(|counter| counter.stamp(at));
        Arrival { local: self.local(at + latency), radio, signal_dbm: None }
    }

    pub fn hand_over(&mut self, now: TrueTime, delivery: Delivery) {
        let (now, direct) = (self.local(now), self.kind.attach == Attachment::Radio);
        let overhears_on = if direct { Some(LINK) } else { self.has_monitor().then_some(MONITOR) };
        let Some(node) = self.running() else { return };
        match delivery {
            Delivery::Frame(payload, arrival, _) if direct => {
                node.receive(now, LINK, &payload, arrival)
            }
            Delivery::Frame(payload, arrival, from) => {
                node.receive_from(now, LINK, &payload, Arrival::at(arrival.local), from);
            }
            Delivery::Beacon { transmitter, timer, arrival } => {
                let beacon =
                    ForeignBeacon { transmitter, timer, timer_delay: Span::ZERO, ibss: None };
                if let Some(link) = overhears_on {
                    node.overhear(now, link, arrival, Some(beacon));
                }
            }
            Delivery::SendStamp(token, stamp) => node.sent(now, token, stamp),
        }
    }

    /// What an application reads at `now`, if there is a time to serve and the clock has that health.
    pub fn reading(&self, number: usize, now: TrueTime, health: Health) -> Option<Reading<'_>> {
        let counts = self.activity != Activity::Down && self.trouble.clock == health;
        let node = self.node.as_deref().filter(|_| counts)?;
        let local = self.clock.read(now);
        Some(Reading {
            number,
            node,
            time: node.time(local)?,
            bound: node.error_bound().map(|bound| bound.at(local)),
            restarted: self.restarted,
            oscillator: self.clock.skew(),
            error: Span::ZERO,
        })
    }
}
