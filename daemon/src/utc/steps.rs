//! Announcing and counting the steps of one clock.

use meshtime_protocol::control::{LastStep, Steps};
use meshtime_protocol::utc::StepCause;
use meshtime_protocol::{LocalTime, Span};
use tracing::warn;

/// Steps from outside belong together if each comes within this long of the last.
const SERIES: Span = Span::from_secs(600);

#[derive(Debug, Default)]
pub struct StepLog {
    count: u64,
    last: Option<(LocalTime, Span, StepCause)>,
    /// The latest series of steps from outside: when it last grew, by what step, and its length.
    outside: Option<(LocalTime, Span, u32)>,
}

impl StepLog {
    /// Notes that `what` stepped at `now`. The log gets `more` after the cause.
    pub fn note(&mut self, what: &str, (now, by): (LocalTime, Span), cause: StepCause, more: &str) {
        let way = if by > Span::ZERO { "forward" } else { "back" };
        warn!("{what} stepped {way} by {}: {cause}{more}", by.abs());
        self.count += 1;
        self.last = Some((now, by, cause));
        if cause == StepCause::Outside {
            self.outside = Some((now, by, self.outside_lately(now).map_or(1, |(_, n)| n + 1)));
        }
    }

    /// The last step from outside, if it is recent, and how many there have been in a row.
    pub fn outside_lately(&self, now: LocalTime) -> Option<(Span, u32)> {
        self.outside.filter(|&(at, ..)| now - at < SERIES).map(|(_, by, count)| (by, count))
    }

    pub fn status(&self, now: LocalTime) -> Steps {
        let last = self.last.map(|(at, by, cause)| LastStep::new(by, cause, now - at));
        Steps::new(self.count, last)
    }
}
