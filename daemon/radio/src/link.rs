//! A link: one descriptor that outlives its interface.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::time::{Duration, Instant};

use meshtime_protocol::LocalTime;
use meshtime_protocol::frame::MAGIC;
use meshtime_protocol::link::{LinkOptions, Transmission};
use meshtime_protocol::path::Address;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use crate::connection::Connection;
use crate::error::LinkError;
use crate::event::{Backlog, Event};
use crate::health::{FailedSend, LinkHealth, LinkStatus, Sending};
use crate::keeper::Keeper;
use crate::medium::Outgoing;
use crate::resolver::Resolver;
use crate::settings::{LinkConfig, LinkKind, LinkSettings};
use crate::setup::Setup;
use crate::socket::Queue;

/// A silent link is polled this often, to follow the system clock's slew.
const TICK: Duration = Duration::from_secs(1);

/// What happened longer ago than this says nothing of the link now. Members speak every few seconds.
const LATELY: Duration = Duration::from_secs(20);

/// Marks the timer among the descriptors; a socket is marked by its position.
const TIMER: u64 = u64::MAX;

/// A link with kernel stamps. Dropping it undoes what it set up.
///
/// Call [`poll`](Self::poll) whenever its descriptor is readable. Opening and dropping it may wait
/// for a radio's driver. Nothing else waits, but to read a wired adapter's clock: a thread looks
/// after the interface.
pub struct Link {
    config: LinkConfig,
    keeper: Keeper,
    timer: TimerFd,
    peers: Resolver,
    send_failures: u64,
    stale: u64,
    withheld: u64,
    last_sent: Option<Instant>,
    /// When the last frame came that may be a member's.
    last_heard: Option<Instant>,
    /// The node's latest echo, and when the link learned of it.
    last_echo: Option<(LocalTime, Instant)>,
}

impl Link {
    /// As [`open_with`](Self::open_with), for a link that needs no more than [`LinkSettings`].
    pub fn open(settings: LinkSettings, follow_ibss: bool) -> Result<Self, LinkError> {
        Self::open_with(settings.into(), follow_ibss)
    }

    /// Opens a link. With `follow_ibss`, no beacon of any IBSS is thinned out.
    ///
    /// Only a fault that waiting cannot cure is an error. With its interface missing or down, the
    /// link starts out down.
    pub fn open_with(config: LinkConfig, follow_ibss: bool) -> Result<Self, LinkError> {
        config.validate().map_err(|error| LinkError::lasting(error.cause, error.hint))?;
        let (poller, timer) = poller_with_timer()
            .map_err(|error| LinkError::system("watch a link's sockets", &error.into()))?;
        let keeper = Keeper::start(Setup::new(config.clone(), follow_ibss)?, poller)?;
        let peers = Resolver::start(&config.peers, config.udp_port())
            .map_err(|error| LinkError::system("start to look up `peers`", &error))?;
        Ok(Self {
            config,
            keeper,
            timer,
            peers,
            send_failures: 0,
            stale: 0,
            withheld: 0,
            last_sent: None,
            last_heard: None,
            last_echo: None,
        })
    }

    /// What it was opened with.
    pub fn config(&self) -> &LinkConfig {
        &self.config
    }

    /// Its kind, and where it is.
    pub fn settings(&self) -> &LinkSettings {
        &self.config
    }

    /// For [`Node::set_link_options`](meshtime_protocol::Node::set_link_options). They change when
    /// a peer's name resolves to another address, and when the interface joins a network.
    pub fn options(&self) -> LinkOptions {
        let mut options = LinkOptions::default();
        options.unicast = matches!(self.config.kind, LinkKind::Udp | LinkKind::Ether);
        options.peers = self.peers.addresses().into_iter().map(Address::Udp).collect();
        options.expected = self.keeper.state().survey.expected;
        options.witness = self.config.witness;
        options
    }

    /// How it is doing.
    pub fn status(&self) -> LinkStatus {
        let connection = &self.keeper.state().connection;
        LinkStatus {
            up: connection.is_ok(),
            problem: connection.as_ref().err().cloned(),
            send_stamps: connection.as_ref().ok().and_then(Connection::send_stage),
            send_failures: self.send_failures,
            stale: self.stale,
        }
    }

    /// Where it is, and what may keep it from reaching anyone although it is up.
    pub fn health(&self) -> LinkHealth {
        let state = self.keeper.state();
        let survey = state.survey.clone();
        let failed = state.failed_send.as_ref().filter(|failed| is_recent(Some(failed.at)));
        let moved = survey.moved.filter(|(at, _)| self.last_heard < Some(*at));
        let seen = state.connection.as_ref().ok().and_then(Connection::warning);
        LinkHealth {
            sending: state.connection.as_ref().map_or(Sending::Untried, |it| self.sending(it)),
            send_error: failed.map(FailedSend::explain),
            moved: moved.map(|(_, moved)| moved),
            warnings: survey
                .warnings
                .into_iter()
                .chain(seen)
                .chain(self.peers.troubles())
                .collect(),
            withheld: self.withheld,
            has_heard: self.last_heard.is_some(),
            address: survey.address,
            driver: survey.driver,
            cell: survey.cell,
            other_cells: survey.other_cells,
            hardware_clock: state.connection.as_ref().ok().and_then(Connection::hardware_clock),
        }
    }

    /// Takes [`Node::last_echo`](meshtime_protocol::Node::last_echo). Call it every second or so.
    pub fn note_echo(&mut self, echo: Option<LocalTime>) {
        if let Some(echo) = echo.filter(|&echo| self.last_echo.is_none_or(|last| last.0 != echo)) {
            self.last_echo = Some((echo, Instant::now()));
        }
    }

    /// Takes whether the node has a neighbor on any link. A standby monitor closes without one.
    #[doc(hidden)]
    pub fn note_neighbor(&mut self, has_one: bool) {
        self.keeper.state().heard.neighbor = has_one;
    }

    /// Sends a frame to its destination or to all, or counts it as failed or withheld. Its stamp
    /// comes later, as [`Event::Sent`].
    pub fn send(&mut self, transmission: Transmission) {
        let to = transmission.destination();
        self.send_to(transmission, to);
    }

    /// As [`send`](Self::send), to one member or to all, whatever the frame's own destination.
    pub fn send_to(&mut self, transmission: Transmission, to: Option<Address>) {
        let mut state = self.keeper.state();
        let resting =
            self.config.standby && state.survey.cell.is_some() && !is_recent(self.last_heard);
        match &mut state.connection {
            Ok(it) if resting || (to.is_none() && !it.can_broadcast()) => self.withheld += 1,
            Ok(connection) => {
                let confirmed =
                    matches!(self.sending(connection), Sending::Reported | Sending::Echoed);
                self.last_sent = Some(Instant::now());
                let frame = Outgoing { payload: &transmission.payload, to, confirmed };
                if let Err(error) = connection.send(frame, transmission.token) {
                    self.send_failures += 1;
                    let to_peer =
                        self.peers.addresses().into_iter().any(|it| to == Some(Address::Udp(it)));
                    state.failed_send = Some(FailedSend { at: Instant::now(), to, to_peer, error });
                }
            }
            Err(_) if self.config.standby => self.withheld += 1,
            Err(_) => self.send_failures += 1,
        }
    }

    /// Hands over what has come in, up to a few dozen frames.
    pub fn poll(&mut self, mut handle: impl FnMut(Event<'_>)) -> Backlog {
        self.poll_from(|event, _| handle(event))
    }

    /// As [`poll`](Self::poll). On `udp` and `ether`, an [`Event::Frame`] comes with its source.
    pub fn poll_from(&mut self, mut handle: impl FnMut(Event<'_>, Option<Address>)) -> Backlog {
        // The sockets cannot change while this is held, so their positions stay true.
        let mut state = self.keeper.state();
        let mut ready = [EpollEvent::empty(); 4];
        let Ok(count) = self.keeper.poller().wait(&mut ready, EpollTimeout::ZERO) else {
            return Backlog::More;
        };
        let ready = &ready[..count];
        if ready.iter().any(|event| event.data() == TIMER) {
            // It has rung, so this only clears it.
            let _ = self.timer.wait();
        }
        let own = state.survey.address;
        let Ok(connection) = &mut state.connection else { return Backlog::Drained };
        let queues = ready.iter().filter(|event| event.data() != TIMER).flat_map(|event| {
            let stamps = event.events().contains(EpollFlags::EPOLLERR);
            let queues = stamps.then_some(Queue::SendStamps).into_iter().chain([Queue::Frames]);
            queues.map(|queue| (event.data() as usize, queue))
        });
        let (mut heard, mut beacons) = (false, 0);
        let outcome = connection.read(queues, &mut |event, source| {
            let ours = matches!(event, Event::Frame { payload, .. } if payload.starts_with(&MAGIC));
            heard |= ours && (source.is_none() || source != own);
            beacons += u32::from(matches!(event, Event::Overheard { .. }));
            handle(event, source);
        });
        state.heard.member |= heard;
        state.heard.beacons = state.heard.beacons.saturating_add(beacons);
        if heard {
            self.last_heard = Some(Instant::now());
        }
        self.stale += outcome.stale;
        // A socket reports once that its interface went away; reading clears that.
        if outcome.failed {
            self.keeper.alert();
        }
        outcome.backlog
    }

    fn sending(&self, connection: &Connection) -> Sending {
        if !is_recent(self.last_sent) {
            Sending::Untried
        } else if is_recent(self.last_echo.map(|(_, at)| at)) {
            Sending::Echoed
        } else {
            Sending::shown_by(connection.send_stage())
        }
    }
}

impl AsFd for Link {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.keeper.poller().0.as_fd()
    }
}

impl AsRawFd for Link {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

fn is_recent(at: Option<Instant>) -> bool {
    at.is_some_and(|at| at.elapsed() < LATELY)
}

fn poller_with_timer() -> nix::Result<(Epoll, TimerFd)> {
    let poller = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
    let flags = TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK;
    let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
    timer.set(Expiration::Interval(TICK.into()), TimerSetTimeFlags::empty())?;
    poller.add(&timer, EpollEvent::new(EpollFlags::EPOLLIN, TIMER))?;
    Ok((poller, timer))
}
