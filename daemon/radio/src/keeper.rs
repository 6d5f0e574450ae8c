//! Keeps a link up, from a thread of its own.
//!
//! A request to a radio's driver can take seconds, as can any other while one is under way, and
//! closing a packet socket takes milliseconds. So all such calls are made here, and the lock that
//! the event loop shares is held for none of them.

use std::io;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};

use crate::connection::Connection;
use crate::error::LinkError;
use crate::health::{FailedSend, Survey};
use crate::setup::Setup;
use crate::standby::{Heard, Standby, Verdict};

/// How often a link that is up looks at its interface.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// How often a link that is down tries to open.
const RETRY_INTERVAL: Duration = Duration::from_millis(400);

/// However many errors call for a look, there is this long between two.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

/// The log hears of one kind of trouble at most this often.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(300);

/// What the event loop and the thread both use.
pub struct State {
    pub connection: Result<Connection, LinkError>,
    pub survey: Survey,
    /// The latest on this connection.
    pub failed_send: Option<FailedSend>,
    /// The event loop adds to this, and the thread takes it.
    pub heard: Heard,
}

struct Shared {
    /// It has the connection's sockets, each marked by its position.
    poller: Epoll,
    state: Mutex<State>,
}

/// The event loop's end. Dropping it closes the link, and waits until its set-up is undone.
pub struct Keeper {
    shared: Arc<Shared>,
    thread: Option<(SyncSender<()>, JoinHandle<()>)>,
}

impl Keeper {
    /// Makes the first attempt on the caller's thread, and fails if waiting cannot help.
    pub fn start(setup: Setup, poller: Epoll) -> Result<Self, LinkError> {
        let closed = Err(LinkError::passing("it is not open yet", "wait"));
        let (survey, heard) = Default::default();
        let state = State { connection: closed, survey, failed_send: None, heard };
        let shared = Arc::new(Shared { poller, state: Mutex::new(state) });
        let may_rest = setup.config().standby && !setup.config().force_monitor;
        let standby = may_rest.then(|| Standby::new(Instant::now()));
        let mut worker =
            Worker { shared: Arc::clone(&shared), setup, standby, complaints: Vec::new() };
        match worker.open() {
            Err(error) if error.lasting && !worker.setup.config().standby => return Err(error),
            outcome => worker.announce(outcome),
        }
        let (alarm, calls) = mpsc::sync_channel(1);
        let thread = thread::Builder::new().name("link".into()).spawn(move || worker.run(&calls));
        let thread = thread.map_err(|error| LinkError::system("start a link's thread", &error))?;
        Ok(Self { shared, thread: Some((alarm, thread)) })
    }

    pub fn poller(&self) -> &Epoll {
        &self.shared.poller
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.shared.state()
    }

    /// Asks for an early look at the interface.
    pub fn alert(&self) {
        if let Some((alarm, _)) = &self.thread {
            // If the channel is full, it has been asked already.
            let _ = alarm.try_send(());
        }
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        if let Some((alarm, thread)) = self.thread.take() {
            drop(alarm);
            // A panic has printed its own message.
            let _ = thread.join();
        }
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Worker {
    shared: Arc<Shared>,
    setup: Setup,
    /// None for a link that stays open.
    standby: Option<Standby>,
    /// What the log has heard of lately, by its hint.
    complaints: Vec<(Instant, String)>,
}

impl Worker {
    fn run(mut self, calls: &Receiver<()>) {
        loop {
            let up = self.shared.state().connection.is_ok();
            let (start, wait) = (Instant::now(), if up { CHECK_INTERVAL } else { RETRY_INTERVAL });
            let mut due = start + wait;
            loop {
                match calls.recv_timeout(due.saturating_duration_since(Instant::now())) {
                    Ok(()) => due = start + SHORTEST_INTERVAL,
                    Err(RecvTimeoutError::Timeout) => break,
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
            if self.rests() {
                continue;
            }
            if up { self.check() } else { self.retry() }
        }
    }

    /// Removes a standby monitor that brings nothing. Returns whether the link is to stay closed.
    fn rests(&mut self) -> bool {
        let Some(standby) = &mut self.standby else { return false };
        let heard = {
            let heard = &mut self.shared.state().heard;
            std::mem::replace(heard, Heard { neighbor: heard.neighbor, ..Heard::default() })
        };
        match standby.review(Instant::now(), heard, || self.setup.burdens_a_connection()) {
            Verdict::Keep => return false,
            Verdict::StayClosed => {}
            Verdict::Close(reason) => {
                tracing::info!("link {}: {}", self.setup.config(), reason.cause);
                self.close(reason);
                self.setup.release();
            }
        }
        true
    }

    fn check(&mut self) {
        let began = Instant::now();
        match self.setup.check() {
            Ok(survey) => {
                let old = std::mem::replace(&mut self.shared.state().survey, survey.clone());
                self.log_news(&old, &survey);
                // A later failure may be the first sign of an interface that has just gone.
                let failure = self.shared.state().failed_send.as_ref().and_then(|failed| {
                    (failed.at < began && began - failed.at < CHECK_INTERVAL * 2)
                        .then(|| failed.explain())
                });
                failure.iter().for_each(|failure| self.complain(" drops frames", failure));
            }
            Err(problem) => {
                self.close(problem.clone());
                match self.open() {
                    Ok(()) => self.complain(" was opened again", &problem),
                    Err(problem) => self.announce(Err(problem)),
                }
            }
        }
    }

    fn retry(&mut self) {
        let before = self.shared.state().connection.as_ref().err().cloned();
        let outcome = self.open();
        if outcome.as_ref().err() != before.as_ref() {
            self.announce(outcome);
        }
    }

    fn open(&mut self) -> Result<(), LinkError> {
        let outcome = self.setup.open().and_then(|(medium, survey)| {
            let watch = || {
                let connection = Connection::new(medium)?;
                let mut state = self.shared.state();
                for (socket, position) in connection.sockets().iter().zip(0..) {
                    self.shared
                        .poller
                        .add(socket, EpollEvent::new(EpollFlags::EPOLLIN, position))?;
                }
                (state.connection, state.failed_send) = (Ok(connection), None);
                state.survey = survey.clone();
                io::Result::Ok(())
            };
            watch().map_err(|error| LinkError::system("watch a link's sockets", &error))?;
            Ok(survey)
        });
        outcome
            .map(|survey| self.log_news(&Survey::default(), &survey))
            .inspect_err(|it| self.close(it.clone()))
    }

    fn close(&self, problem: LinkError) {
        let mut state = self.shared.state();
        let old = std::mem::replace(&mut state.connection, Err(problem));
        (state.survey, state.failed_send) = (Survey::default(), None);
        for socket in old.iter().flat_map(Connection::sockets) {
            // It would leave by itself in a moment, as it closes.
            let _ = self.shared.poller.delete(socket);
        }
        drop(state);
        drop(old);
    }

    fn log_news(&mut self, old: &Survey, survey: &Survey) {
        let news = survey.warnings.iter().filter(|warning| !old.warnings.contains(warning));
        news.for_each(|warning| self.complain("", warning));
        if let Some(cell) = survey.cell.as_ref().filter(|_| survey.cell != old.cell) {
            tracing::info!("link {} is now in the cell of {cell}", self.setup.config());
        }
    }

    fn announce(&self, outcome: Result<(), LinkError>) {
        let link = self.setup.config();
        match outcome {
            Ok(()) => tracing::info!("link {link} is up"),
            Err(LinkError { cause, hint, .. }) => {
                tracing::warn!("link {link} is down: {cause} (hint: {hint})");
            }
        }
    }

    fn complain(&mut self, what: &str, LinkError { cause, hint, .. }: &LinkError) {
        self.complaints.retain(|(at, _)| at.elapsed() < COMPLAINT_INTERVAL);
        if self.complaints.iter().all(|(_, given)| given != hint) {
            self.complaints.push((Instant::now(), hint.clone()));
            tracing::warn!("link {}{what}: {cause} (hint: {hint})", self.setup.config());
        }
    }
}

/// The sockets close before `setup` takes their interface away.
impl Drop for Worker {
    fn drop(&mut self) {
        self.close(LinkError::passing("it has been closed", "restart the daemon"));
    }
}
