//! A link: one descriptor that outlives its interface.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::time::{Duration, Instant};

use meshtime_protocol::link::Transmission;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use crate::connection::Connection;
use crate::departures::SendStage;
use crate::error::LinkError;
use crate::event::{Backlog, Event};
use crate::settings::LinkSettings;
use crate::setup::Setup;
use crate::socket::Queue;

/// How often a link that is up looks at its interface.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// How often a link that is down tries to open.
const RETRY_INTERVAL: Duration = Duration::from_millis(400);

/// The log hears of failed sends at most this often.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(300);

/// Marks the timer among the descriptors; a socket is marked by its position.
const TIMER: u64 = u64::MAX;

/// How a link is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkStatus {
    /// Frames can pass.
    pub up: bool,
    /// Why it is down.
    pub problem: Option<LinkError>,
    /// Where sent frames are stamped; `None` while none has been.
    pub send_stamps: Option<SendStage>,
    /// Frames that were not sent, because the link was down or its queue full.
    pub send_failures: u64,
    /// Frames given up because their stamp was missing, old or spoiled by a change of the
    /// system clock.
    pub stale: u64,
}

/// A broadcast link with kernel stamps. Dropping it undoes what it set up.
///
/// Call [`poll`](Self::poll) whenever its descriptor is readable. No method waits for the network.
pub struct Link {
    follow_ibss: bool,
    poller: Epoll,
    timer: TimerFd,
    /// Declared before `setup`, so that the sockets close before their interface goes.
    connection: Result<Connection, LinkError>,
    setup: Setup,
    send_failures: u64,
    stale: u64,
    last_complaint: Option<Instant>,
}

impl Link {
    /// Opens a link. With `follow_ibss`, no beacon of any IBSS is thinned out.
    ///
    /// Only a fault that waiting cannot cure is an error. With its interface missing or down, the
    /// link starts out down.
    pub fn open(settings: LinkSettings, follow_ibss: bool) -> Result<Self, LinkError> {
        settings.validate().map_err(|error| LinkError::lasting(error.cause, error.hint))?;
        let (poller, timer) = poller_with_timer()
            .map_err(|error| LinkError::system("watch a link's sockets", &error.into()))?;
        let mut setup = Setup::new(settings)?;
        let connection = match connect(&mut setup, follow_ibss, &poller) {
            Err(error) if error.lasting => return Err(error),
            connection => connection,
        };
        let link = Self {
            follow_ibss,
            poller,
            timer,
            connection,
            setup,
            send_failures: 0,
            stale: 0,
            last_complaint: None,
        };
        link.announce();
        Ok(link)
    }

    /// What it was opened with.
    pub fn settings(&self) -> &LinkSettings {
        self.setup.settings()
    }

    /// How it is doing.
    pub fn status(&self) -> LinkStatus {
        LinkStatus {
            up: self.connection.is_ok(),
            problem: self.connection.as_ref().err().cloned(),
            send_stamps: self.connection.as_ref().ok().and_then(Connection::send_stage),
            send_failures: self.send_failures,
            stale: self.stale,
        }
    }

    /// Broadcasts a frame, or counts it as failed. Its stamp comes later, as [`Event::Sent`].
    pub fn send(&mut self, transmission: Transmission) {
        let result = self.connection.as_mut().map(|connection| connection.send(transmission));
        match result {
            Ok(Ok(())) => return,
            Ok(Err(error)) => self.complain(&error),
            Err(_) => {}
        }
        self.send_failures += 1;
    }

    /// Hands over what has come in, up to a few dozen frames, and looks after the interface.
    pub fn poll(&mut self, mut handle: impl FnMut(Event<'_>)) -> Backlog {
        let mut ready = [EpollEvent::empty(); 4];
        let Ok(count) = self.poller.wait(&mut ready, EpollTimeout::ZERO) else {
            return Backlog::More;
        };
        let ready = &ready[..count];
        // A socket reports once that its interface went away; reading clears that.
        let mut check_due = ready.iter().any(|event| event.data() == TIMER);
        let mut backlog = Backlog::Drained;
        if let Ok(connection) = &mut self.connection {
            let queues = ready.iter().filter(|event| event.data() != TIMER).flat_map(|event| {
                let stamps = event.events().contains(EpollFlags::EPOLLERR);
                let queues = stamps.then_some(Queue::SendStamps).into_iter().chain([Queue::Frames]);
                queues.map(|queue| (event.data() as usize, queue))
            });
            let outcome = connection.read(queues, &mut handle);
            self.stale += outcome.stale;
            check_due |= outcome.failed;
            backlog = outcome.backlog;
        }
        if check_due {
            self.look_after();
        }
        backlog
    }

    /// Closes a link whose interface has gone, and opens one whose interface has come.
    fn look_after(&mut self) {
        if let Ok(connection) = &self.connection {
            match connection.check() {
                Ok(()) => return self.wind_timer(),
                Err(problem) => self.change_to(Err(problem)),
            }
        }
        let connection = connect(&mut self.setup, self.follow_ibss, &self.poller);
        self.change_to(connection);
    }

    fn change_to(&mut self, connection: Result<Connection, LinkError>) {
        let news = connection.as_ref().err() != self.connection.as_ref().err();
        self.connection = connection;
        if news { self.announce() } else { self.wind_timer() }
    }

    fn announce(&self) {
        match &self.connection {
            Ok(_) => tracing::info!("link {} is up", self.settings()),
            Err(LinkError { cause, hint, .. }) => {
                tracing::warn!("link {} is down: {cause} (hint: {hint})", self.settings());
            }
        }
        self.wind_timer();
    }

    /// Setting the timer also clears its readiness.
    fn wind_timer(&self) {
        let wait = if self.connection.is_ok() { CHECK_INTERVAL } else { RETRY_INTERVAL };
        self.timer
            .set(Expiration::OneShot(wait.into()), TimerSetTimeFlags::empty())
            .expect("an open timer takes any positive time");
    }

    fn complain(&mut self, error: &io::Error) {
        let full = matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::ENOBUFS));
        if !full {
            self.look_after();
        }
        let due = self.last_complaint.is_none_or(|last| last.elapsed() >= COMPLAINT_INTERVAL);
        if due && self.connection.is_ok() {
            self.last_complaint = Some(Instant::now());
            let cause = if full { "its send queue is full".into() } else { error.to_string() };
            tracing::warn!("link {} drops frames: {cause}", self.settings());
        }
    }
}

impl AsFd for Link {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.poller.0.as_fd()
    }
}

impl AsRawFd for Link {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

fn poller_with_timer() -> nix::Result<(Epoll, TimerFd)> {
    let poller = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
    let flags = TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK;
    let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
    poller.add(&timer, EpollEvent::new(EpollFlags::EPOLLIN, TIMER))?;
    Ok((poller, timer))
}

/// A socket leaves `poller` by itself when it closes.
fn connect(setup: &mut Setup, follow_ibss: bool, poller: &Epoll) -> Result<Connection, LinkError> {
    let medium = setup.open(follow_ibss)?;
    let watch = || {
        for (socket, position) in medium.sockets().iter().zip(0..) {
            poller.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, position))?;
        }
        Connection::new(medium)
    };
    watch().map_err(|error| LinkError::system("watch a link's sockets", &error))
}
