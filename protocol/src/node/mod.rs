//! One member of a network, as a state machine with no I/O.
//!
//! A driver feeds a [`Node`] events, each with the local time, and after every event takes
//! [`Action`]s from [`Node::poll`] until there are none.

mod date;
pub(crate) mod fleet;
mod links;
mod names;
mod receive;
mod report;
mod send;
mod turns;
mod unicast;

use std::collections::VecDeque;

use rand::{Rng, SeedableRng};

use crate::random::Generator;

pub use crate::config::{Config, Resumed, Start};
pub use crate::context::{Action, ErrorBound, Port, RefusedStep, STEP_THRESHOLD};
pub use crate::decision::Decision;
pub use crate::neighbor::NeighborReport;
pub use crate::state::State;
pub use names::MAX_NAME;

use crate::algorithm::chorus::Witness;
use crate::algorithm::{self, Algorithm, AlgorithmKind};
use crate::clock::Clock;
use crate::context::{Context, Gate, PATIENCE};
use crate::fleet::Fleet;
use crate::id::TimelineId;
use crate::key::Keyring;
use crate::neighbor::{LATEST_DELIVERY, Neighbors};
use crate::slots::{Schedule, Tdma};
use crate::time::{LocalTime, NetworkTime, Span};
use crate::utc::UtcState;

/// How often silent neighbors are looked for.
const SWEEP_INTERVAL: Span = Span::from_secs(1);

/// One member of a network.
pub struct Node {
    cx: Context,
    kind: AlgorithmKind,
    algorithm: Box<dyn Algorithm>,
    schedule: Option<Schedule>,
    keyring: Keyring,
    witness: Witness,
    names: names::Names,
    /// None until the driver enrols the node.
    fleet: Option<Box<Fleet>>,
    /// Another live node has its id.
    twin: bool,
    keepalive: bool,
    state: State,
    listen_until: LocalTime,
    next_sweep: LocalTime,
    /// The instant of the last [`Action::WakeAt`], until it has come.
    wake_at: Option<LocalTime>,
}

impl Node {
    /// Starts a node. Its first actions are ready at once.
    pub fn new(now: LocalTime, config: Config, start: Start) -> Self {
        let mut rng = Generator::seed_from_u64(start.seed);
        let resumed = start.resumed;
        let mut cx = Context {
            id: config.id,
            now,
            ports: config.links.iter().map(|&link| Port::new(now, link, &mut rng)).collect(),
            neighbors: Neighbors::default(),
            listening: resumed.is_none() && config.listen > Span::ZERO,
            open: config.keyring.is_open(),
            keyring: config.keyring.clone(),
            may_be_behind: resumed
                .is_some_and(|it| it.error_bound.is_none_or(|bound| bound > LATEST_DELIVERY)),
            clock: Clock::new(now, start.time.max(NetworkTime::ZERO), start.slope),
            timeline: resumed.map_or_else(|| TimelineId(rng.random()), |resumed| resumed.timeline),
            steps: resumed.map_or(0, |resumed| resumed.steps),
            last_agreement: resumed.filter(|resumed| resumed.shared).map(|_| now - PATIENCE),
            utc: UtcState::new(config.id, config.links.len()),
            max_step: config.max_step,
            refused_step: None,
            clock_changed: true,
            actions: VecDeque::new(),
            rng,
        };
        let algorithm = algorithm::start(&config, &start, &mut cx);
        let keepalive = config.keepalive || algorithm.fills_every_frame();
        if keepalive {
            for link in cx.links() {
                cx.ports[link.0].keepalive_due = now + cx.random_span(Span::from_secs(1));
            }
        }
        let schedule = Tdma::in_effect(config.tdma, config.algorithm).map(|tdma| {
            cx.ports.iter_mut().for_each(|port| port.gate = Gate::Closed);
            Schedule::new(&tdma, &mut cx)
        });
        let mut node = Self {
            algorithm,
            schedule,
            kind: config.algorithm,
            keyring: config.keyring,
            witness: Witness::new(config.links.len()),
            names: names::Names::default(),
            fleet: None,
            twin: false,
            keepalive,
            state: State::Listening,
            listen_until: now + config.listen,
            next_sweep: now + SWEEP_INTERVAL,
            wake_at: None,
            cx,
        };
        node.conclude();
        node
    }

    /// The next thing for the driver to do.
    pub fn poll(&mut self) -> Option<Action> {
        self.cx.actions.pop_front()
    }

    /// Runs whatever is due. Calling it early or often does no harm.
    pub fn wake(&mut self, now: LocalTime) {
        self.begin(now);
        self.wake_at = None;
        if self.cx.now >= self.listen_until && !self.algorithm.is_joining(&self.cx) {
            self.cx.listening = false;
        }
        if self.cx.now >= self.next_sweep {
            self.next_sweep = self.cx.now + SWEEP_INTERVAL;
            let limit = self.cx.now - self.neighbor_lifetime();
            let (now, ports) = (self.cx.now, &mut self.cx.ports);
            self.cx.neighbors.expire(limit, |neighbor| {
                let (peer, port) = (neighbor.header.sender, &mut ports[neighbor.link.0]);
                // It may be only its broadcasts that have stopped.
                if let Some(contact) =
                    neighbor.contact(neighbor.link).filter(|_| port.pace.has_room(now))
                {
                    port.directory.learn(now, contact.address);
                }
                self.algorithm.forget(peer);
                self.witness.forget(peer);
            });
            self.names.retain(|node| self.cx.neighbors.has(node));
        }
        if self.cx.now >= self.algorithm.next_wake(&self.cx) {
            self.algorithm.wake(&mut self.cx);
        }
        self.call_routed_members();
        self.wake_fleet();
        self.take_turn();
        self.conclude();
    }

    /// Changes the keys. Neighbors and the clock stay as they are.
    pub fn set_keyring(&mut self, keyring: Keyring) {
        self.cx.open = keyring.is_open();
        self.cx.keyring = keyring.clone();
        self.keyring = keyring;
    }

    /// Chooses among the readings of the papers. Call it before the first event.
    pub fn set_variants(&mut self, variants: algorithm::Variants) {
        self.algorithm.vary(variants);
        self.conclude();
    }

    /// Changes [`Config::max_step`].
    pub fn set_max_step(&mut self, max_step: Option<Span>) {
        self.cx.max_step = max_step;
    }

    /// The longest that a link stays silent. It grows with the crowd, so that all keepalives
    /// together take a fixed share of the air.
    fn keepalive_interval(&self) -> Span {
        (Span::from_millis(500) * self.cx.neighbors.len() as i64).max(Span::from_secs(2))
    }

    fn neighbor_lifetime(&self) -> Span {
        (self.keepalive_interval() * 4).clamp(Span::from_secs(30), Span::from_secs(600))
    }

    fn begin(&mut self, now: LocalTime) {
        self.cx.now = self.cx.now.max(now);
    }

    /// Turns what an event changed into actions.
    fn conclude(&mut self) {
        let cx = &mut self.cx;
        let patience = PATIENCE.max(self.algorithm.longest_silence());
        let state = State::of(cx.listening, cx.last_agreement.map(|at| cx.now - at), patience);
        if std::mem::replace(&mut self.state, state) != state {
            cx.actions.push_back(Action::StateChanged(state));
        }
        if std::mem::take(&mut cx.clock_changed) {
            cx.actions.push_back(Action::ClockChanged);
        }

        let mut wake_at = self.next_sweep.min(self.algorithm.next_wake(cx));
        if let Some(schedule) = &self.schedule {
            wake_at = wake_at.min(schedule.next_wake(cx));
        }
        if cx.listening && cx.now < self.listen_until {
            wake_at = wake_at.min(self.listen_until);
        }
        if let Some(fleet) = &self.fleet {
            wake_at = wake_at.min(fleet.next_wake());
        }
        for link in cx.links() {
            let for_fleet = self.fleet.as_ref().map_or(LocalTime::MAX, |it| it.due(cx, link));
            let port = &mut cx.ports[link.0];
            if port.announced {
                continue;
            }
            if port.wants_to_send(cx.now) || for_fleet <= cx.now {
                port.announced = true;
                cx.actions.push_back(Action::Send(link));
            } else {
                wake_at = wake_at.min(port.broadcast_due(cx.now)).min(for_fleet);
            }
        }
        let calling = self.cx.links().filter(|&link| self.takes_unicast(link));
        let calls = calling.map(|link| self.cx.ports[link.0].directory.next_call());
        let wake_at = calls.fold(wake_at, LocalTime::min);
        if self.wake_at.replace(wake_at) != Some(wake_at) {
            self.cx.actions.push_back(Action::WakeAt(wake_at));
        }
    }
}
