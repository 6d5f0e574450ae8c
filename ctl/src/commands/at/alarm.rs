//! Sleeping until an instant, while the clock may step and the date may be corrected.

use std::path::Path;
use std::{fmt, thread, time};

use meshtime_client::internal::Deadline;
use meshtime_client::{Clock, Error, Reading, State};
use meshtime_protocol::internal::cue::CueName;
use meshtime_protocol::{EpochId, NetworkTime, Span, TimelineId};
use serde::Serialize;

use super::instant::Instant;
use crate::{Exit, output};

/// The clock may step onto another timeline, so a sleeper looks this often.
const REVIEW: Span = Span::from_millis(200);

/// How often the list of cues is read. A daemon takes no cue with under 50 ms to go.
const CUE_REVIEW: Span = Span::from_millis(20);

/// What names the first instant.
#[derive(Debug)]
pub enum Start {
    At(Instant),
    /// The next multiple of this period.
    Next(Span),
    Cue {
        name: CueName,
        timeout: Option<Span>,
    },
}

#[derive(Debug)]
pub struct Alarm {
    clock: Clock,
    start: Start,
    /// When the wait began, which may be before the node had a time.
    opened: time::Instant,
    /// A cue counts only if its instant is after this.
    began: NetworkTime,
    /// The latest reading.
    seen: Reading,
    /// When it rings next; none while the cue has yet to come.
    deadline: Option<Deadline>,
    /// It has rung before.
    in_series: bool,
}

/// What is printed when there is no command.
#[derive(Debug, Serialize)]
pub struct Wakeup {
    pub instant_ns: NetworkTime,
    late_ns: i64,
    timeline: TimelineId,
    epoch: Option<EpochId>,
    #[serde(skip)]
    pub woke: Reading,
}

/// Why the instant cannot be kept.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Missed {
    pub exit: Exit,
    pub message: String,
}

impl Alarm {
    pub fn set(runtime_dir: &Path, start: Start) -> Result<Self, Missed> {
        let (clock, opened) = (Clock::open_in(runtime_dir)?, time::Instant::now());
        let now = loop {
            match (clock.now(), &start) {
                // No cue comes to a node that still listens, so none can be missed yet.
                (Err(Error::NoTime), Start::Cue { timeout, .. })
                    if timeout.is_none_or(|timeout| Span::from(opened.elapsed()) < timeout) =>
                {
                    thread::sleep(CUE_REVIEW.to_duration());
                }
                (reading, _) => break reading?,
            }
        };
        match now.state {
            State::Stale => {
                let message = "the daemon is dead or stopped\nhint: start meshtimed".into();
                return Err(Missed { exit: Exit::NoDaemon, message });
            }
            State::Alone => {
                output::note("meshtimectl: this node is alone; no other shares its time");
            }
            _ => {}
        }
        let deadline = match start {
            Start::At(Instant::Network(time)) => Some(Deadline::at(time)),
            Start::At(Instant::FromNow(span)) => Some(Deadline::after(&now, span)),
            Start::At(Instant::Utc(utc)) => Some(Deadline::at_utc(utc)),
            Start::Next(period) => Some(Deadline::at(now.time.next_multiple(period))),
            Start::Cue { .. } => None,
        };
        Ok(Self { clock, start, opened, began: now.time, seen: now, deadline, in_series: false })
    }

    /// Sleeps until the instant. If that has passed, the answer shows by how much.
    pub fn sleep(&mut self) -> Result<Wakeup, Missed> {
        loop {
            let (now, instant) = self.check()?;
            let before = std::mem::replace(&mut self.seen, now);
            if now.state == State::Stale && before.state != State::Stale {
                output::warn("the daemon is dead or stopped: time runs on, but no cue can come");
            }
            if now.timeline != before.timeline {
                self.change_timeline()?;
                continue;
            }
            if let Some(instant) = instant.filter(|&instant| instant <= now.time) {
                let Reading { timeline, epoch, .. } = now;
                let late_ns = (now.time - instant).as_nanos();
                return Ok(Wakeup { instant_ns: instant, late_ns, timeline, epoch, woke: now });
            }
            let review = if self.look_for_cue(instant)? { CUE_REVIEW } else { REVIEW };
            match &mut self.deadline {
                Some(deadline) => _ = deadline.sleep(&self.clock, review)?,
                None => thread::sleep(review.to_duration()),
            }
        }
    }

    /// Sets it to the first instant of the series that still lies ahead, and gives how many periods
    /// later that is than the one at which it last rang.
    pub fn put_off(&mut self, period: Span) -> Result<u64, Missed> {
        let (now, rang) = self.check()?;
        // A step onto another timeline passes no instant of the series.
        let rang = rang.filter(|_| now.timeline == self.seen.timeline);
        let elapsed = rang.map_or(Span::ZERO, |rang| (now.time - rang).max(Span::ZERO));
        let periods = elapsed.as_nanos() / period.as_nanos() + 1;
        self.deadline = self.deadline.map(|deadline| deadline.later_by(period * periods));
        self.in_series = true;
        Ok(periods.unsigned_abs())
    }

    /// The time now, and the instant as it stands then.
    fn check(&mut self) -> Result<(Reading, Option<NetworkTime>), Error> {
        match &mut self.deadline {
            Some(deadline) => deadline.check(&self.clock).map(|(now, at)| (now, Some(at))),
            None => Ok((self.clock.now()?, None)),
        }
    }

    /// The multiples and cues of the old timeline mean nothing to the nodes on the new one.
    fn change_timeline(&mut self) -> Result<(), Missed> {
        match &self.start {
            Start::At(_) => {}
            Start::Next(period) => {
                if self.in_series {
                    output::warn("this node is on another timeline, where the series goes on");
                }
                self.deadline = Some(Deadline::at(self.seen.time.next_multiple(*period)));
            }
            Start::Cue { .. } if self.in_series => {
                let cause = "this node has left the timeline on which the series began";
                return Err(Missed::unmet(cause, "give a new cue"));
            }
            Start::Cue { name, .. } => {
                if self.deadline.take().is_some() {
                    output::warn(format!(
                        "this node has left the timeline of cue {name}, and waits for another"
                    ));
                }
            }
        }
        Ok(())
    }

    /// Takes up the cue, or one that is earlier than the `known` one. Says whether it waits for any.
    fn look_for_cue(&mut self, known: Option<NetworkTime>) -> Result<bool, Missed> {
        let (Start::Cue { name, timeout }, false) = (&self.start, self.in_series) else {
            return Ok(false);
        };
        let listed = self.clock.next_cue(name.as_str(), self.began)?;
        self.deadline = listed.into_iter().chain(known).min().map(Deadline::at);
        match timeout.filter(|&timeout| Span::from(self.opened.elapsed()) >= timeout) {
            Some(timeout) if self.deadline.is_none() => Err(Missed::unmet(
                format!("no cue called {name} has come within {timeout}"),
                "`meshtimectl fleet` shows whether the node that gives it is in reach",
            )),
            _ => Ok(true),
        }
    }
}

impl Wakeup {
    pub fn late(&self) -> Span {
        Span::from_nanos(self.late_ns)
    }
}

impl fmt::Display for Wakeup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "woke {} after {} s", self.late(), self.instant_ns)
    }
}

impl Missed {
    pub fn unmet(cause: impl fmt::Display, cure: &str) -> Self {
        Self { exit: Exit::Unmet, message: format!("{cause}\nhint: {cure}") }
    }
}

impl From<Error> for Missed {
    fn from(error: Error) -> Self {
        let exit = match error {
            Error::Missing(_) | Error::EarlierBoot(_) | Error::Unreadable(..) => Exit::NoDaemon,
            Error::NoTime | Error::Restarted => Exit::Unmet,
            _ => Exit::BadInput,
        };
        Self { exit, message: error.to_string() }
    }
}
