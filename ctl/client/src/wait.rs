//! Waiting until the node is synchronized.

use std::time::Instant;

use meshtime_core::Span;

use crate::{Clock, Error, Reading, State, sys};

/// A waiter looks at the page this often.
const NAP: Span = Span::from_millis(20);

/// What a waiter waits for, and for how long.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    within: Option<Span>,
    until: Option<Instant>,
}

/// How one look at the page, and the nap after it, have ended.
#[derive(Clone, Copy, Debug)]
pub enum Polled {
    /// The node is synchronized, and this reading shows it.
    Ready(Reading),
    /// It is not, and the time is up.
    TimedOut,
    /// It is not yet.
    Pending,
    /// It is not yet, and a signal handler has cut the nap short.
    Interrupted,
}

impl Wait {
    /// For an error bound of at most `within`, and for `timeout` from now. `None` is no limit.
    pub fn new(within: Option<Span>, timeout: Option<Span>) -> Self {
        let end = |timeout: Span| Instant::now().checked_add(timeout.max(Span::ZERO).to_duration());
        Self { within, until: timeout.and_then(end) }
    }

    /// Looks at the page, and naps if there is more to wait for.
    pub fn poll(&self, clock: &Clock) -> Result<Polled, Error> {
        match clock.now() {
            Ok(now) if self.is_met_by(&now) => return Ok(Polled::Ready(now)),
            Ok(_) | Err(Error::NoTime) => {}
            Err(error) => return Err(error),
        }
        if self.until.is_some_and(|until| Instant::now() >= until) {
            return Ok(Polled::TimedOut);
        }
        Ok(if sys::sleep(NAP) { Polled::Pending } else { Polled::Interrupted })
    }

    fn is_met_by(&self, now: &Reading) -> bool {
        let is_within = |most| now.error_bound.is_some_and(|bound| bound <= most);
        now.state == State::Synchronized && self.within.is_none_or(is_within)
    }
}
