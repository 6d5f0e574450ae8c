//! Sleeping until an instant, whatever the clock does meanwhile.

use meshtime_core::{NetworkTime, Span, UtcTime};

use crate::sys::{self, SharpTimers};
use crate::{Clock, Error, Reading};

/// A sleeper looks at the page this often, so that it notices a step.
const LONGEST_NAP: Span = Span::from_millis(50);

/// A sleeper's last nap is no longer than this, so that a change of rate hardly matters.
const LAST_NAP: Span = Span::from_millis(1);

/// An instant that a sleeper waits for.
#[derive(Clone, Copy, Debug)]
pub struct Deadline(Kind);

#[derive(Clone, Copy, Debug)]
enum Kind {
    Network(NetworkTime),
    /// The instant on the timeline of the last reading, and that reading.
    Elapsed(NetworkTime, Reading),
    Utc(UtcTime),
}

impl Deadline {
    /// When network time reaches `time`, which a step brings closer.
    pub fn at(time: NetworkTime) -> Self {
        Self(Kind::Network(time))
    }

    /// When `span` has truly passed since `reading`.
    pub fn after(reading: &Reading, span: Span) -> Self {
        Self(Kind::Elapsed(reading.time + span, *reading))
    }

    /// When the date reaches `utc`.
    pub fn at_utc(utc: UtcTime) -> Self {
        Self(Kind::Utc(utc))
    }

    /// The same kind of instant, `span` later.
    pub fn later_by(self, span: Span) -> Self {
        Self(match self.0 {
            Kind::Network(time) => Kind::Network(time + span),
            Kind::Elapsed(time, last) => Kind::Elapsed(time + span, last),
            Kind::Utc(utc) => Kind::Utc(utc + span),
        })
    }

    /// The time now, and the instant as it stands on that timeline.
    pub fn check(&mut self, clock: &Clock) -> Result<(Reading, NetworkTime), Error> {
        match &mut self.0 {
            Kind::Network(time) => Ok((clock.now()?, *time)),
            Kind::Elapsed(time, last) => {
                let now = clock.now()?;
                // A step onto another timeline is no time that has passed. One within a timeline
                // makes up time that the host has missed.
                if now.steps != last.steps && now.timeline != last.timeline {
                    *time += (now.time - last.time) - (now.raw - last.raw);
                }
                *last = now;
                Ok((now, *time))
            }
            Kind::Utc(utc) => clock.now_and_time_at(*utc),
        }
    }

    /// Sleeps until the instant, but for no longer than about `limit`. Returns the time on waking,
    /// or `None` if the limit or a signal came first.
    pub fn sleep(&mut self, clock: &Clock, mut limit: Span) -> Result<Option<Reading>, Error> {
        let _sharp = SharpTimers::begin();
        loop {
            let (now, instant) = self.check(clock)?;
            let left = instant - now.time;
            if left <= Span::ZERO {
                return Ok(Some(now));
            }
            // Half the way at a time: the kernel's timers run on a clock that NTP may be
            // slewing by a tenth.
            let nap = if left > LAST_NAP { (left / 2).min(LONGEST_NAP) } else { left };
            if limit <= Span::ZERO || !sys::sleep(nap) {
                return Ok(None);
            }
            limit = limit - nap;
        }
    }

    /// Sleeps until the instant, through any signals.
    pub(crate) fn wait(mut self, clock: &Clock) -> Result<Reading, Error> {
        loop {
            if let Some(reading) = self.sleep(clock, Span::MAX)? {
                return Ok(reading);
            }
        }
    }
}
