//! What the daemon tells systemd. Without systemd, all of it goes unsaid.

use std::io;
use std::time::Duration;

use meshtime_protocol::{LocalTime, Span, State};
use sd_notify::NotifyState;
use tracing::debug;

use crate::worker::{Outbox, Recipient};

/// The messages that may wait for a busy systemd. Later ones are dropped.
const BACKLOG: usize = 64;

/// How long the daemon's end waits for them.
const PATIENCE: Duration = Duration::from_millis(500);

type Message = Vec<NotifyState<'static>>;

#[derive(Debug)]
pub struct Supervisor {
    /// None without systemd.
    outbox: Option<Outbox<Message>>,
    /// How often to show a sign of life, if systemd watches for one.
    interval: Option<Span>,
    next_sign: LocalTime,
}

impl Supervisor {
    pub fn new() -> io::Result<Self> {
        let outbox =
            std::env::var_os("NOTIFY_SOCKET").map(|_| Outbox::open("notify", BACKLOG, Systemd));
        let mut micros = 0;
        let watched = sd_notify::watchdog_enabled(false, &mut micros);
        let limit = Span::from_micros(micros.try_into().unwrap_or(i64::MAX));
        Ok(Self {
            outbox: outbox.transpose()?,
            interval: watched.then_some(limit / 4),
            next_sign: LocalTime::ZERO,
        })
    }

    /// The control socket answers. Whether the time is synchronized is another matter.
    pub fn ready(&self) {
        self.notify(vec![NotifyState::Ready]);
    }

    pub fn reloading(&self) {
        if let Ok(now) = NotifyState::monotonic_usec_now() {
            self.notify(vec![NotifyState::Reloading, now]);
        }
    }

    pub fn stopping(&self) {
        self.notify(vec![NotifyState::Stopping]);
    }

    /// Shows the state in `systemctl status`.
    pub fn show(&self, state: State) {
        self.notify(vec![NotifyState::Status(state.name())]);
    }

    /// Call this from the event loop itself, so that a hung loop gets the daemon restarted.
    pub fn alive(&mut self, raw: LocalTime) {
        if let Some(interval) = self.interval.filter(|_| raw >= self.next_sign) {
            self.next_sign = raw + interval;
            self.notify(vec![NotifyState::Watchdog]);
        }
    }

    fn notify(&self, message: Message) {
        if self.outbox.as_ref().is_some_and(|outbox| !outbox.post(message)) {
            debug!("cannot notify systemd: it does not read its socket");
        }
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        self.outbox.iter().for_each(|outbox| outbox.flush(PATIENCE));
    }
}

struct Systemd;

impl Recipient<Message> for Systemd {
    fn deliver(&mut self, message: Message) {
        if let Err(error) = sd_notify::notify(false, &message) {
            debug!("cannot notify systemd: {error}");
        }
    }
}
