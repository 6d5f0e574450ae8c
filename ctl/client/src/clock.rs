//! What applications call.

use std::path::Path;

use meshtime_core::page::{self, DEFAULT_RUNTIME_DIR, Rate};
use meshtime_core::{LocalTime, NetworkTime, Skew, Span, UtcTime};

use crate::cue::{self, Cue, Waited};
use crate::deadline::Deadline;
use crate::page::View;
use crate::source::Source;
use crate::sys;
use crate::wait::{Polled, Wait};
use crate::{Error, Reading, Slot, Utc};

/// Network time on this host. Open one, and share it between threads.
#[derive(Debug)]
pub struct Clock {
    source: Source,
}

/// One of the host's clocks, in which drivers stamp their data. In a time namespace, it is that
/// clock as this process reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stamp {
    /// `CLOCK_MONOTONIC_RAW`. Conversions are exact.
    Raw,
    /// `CLOCK_MONOTONIC`, which NTP steers. Conversions assume that it kept its recent rate.
    Monotonic,
    /// The system clock, `CLOCK_REALTIME`, taken to have run as `CLOCK_MONOTONIC` does. If it has
    /// stepped since a stamp, the answer is wrong by that step, and the bound does not show it.
    Realtime,
    /// `CLOCK_BOOTTIME`, which is `CLOCK_MONOTONIC` with the time of suspensions added.
    Boottime,
}

impl Clock {
    /// Opens the clock of the daemon with the default runtime folder, `/run/meshtime`.
    pub fn open() -> Result<Self, Error> {
        Self::open_in(DEFAULT_RUNTIME_DIR)
    }

    /// Opens the clock of the daemon with that runtime folder. The daemon need not serve a time
    /// yet, and may restart while the clock is open.
    pub fn open_in(runtime_dir: impl AsRef<Path>) -> Result<Self, Error> {
        Source::open(&runtime_dir.as_ref().join(page::FILE_NAME)).map(|source| Self { source })
    }

    /// The time now.
    #[inline(always)]
    pub fn now(&self) -> Result<Reading, Error> {
        if let Some(reading) = self.source.page().try_now() {
            return Ok(reading);
        }
        // Field by field. Were it passed on whole, both ways would meet in memory, and the usual
        // one would stall on loading its small fields as one word.
        let Reading { time, raw, error_bound, state, timeline, epoch, steps } =
            self.now_with_care()?;
        Ok(Reading { time, raw, error_bound, state, timeline, epoch, steps })
    }

    /// Waits until the node is synchronized, with an error bound of at most `within` if that is
    /// given. Returns `None` if `timeout` runs out first.
    pub fn wait(
        &self,
        within: Option<Span>,
        timeout: Option<Span>,
    ) -> Result<Option<Reading>, Error> {
        let wait = Wait::new(within, timeout);
        loop {
            match wait.poll(self)? {
                Polled::Ready(reading) => return Ok(Some(reading)),
                Polled::TimedOut => return Ok(None),
                Polled::Pending | Polled::Interrupted => {}
            }
        }
    }

    /// The time at which the host's clock `kind` read `stamp`, counted from that clock's origin.
    ///
    /// The answer is on the present timeline, worked back from now. So it includes any step or
    /// correction made since, and its bound grows with the stamp's age.
    pub fn time_of(&self, kind: Stamp, stamp: Span) -> Result<Reading, Error> {
        Ok(kind.reading(&self.source.view()?, stamp))
    }

    /// As [`Clock::time_of`], but in UTC; `None` until the node has learned a date. No step of
    /// network time can come between the two conversions. The UTC of a reading is that of its `raw`.
    pub fn utc_of(&self, kind: Stamp, stamp: Span) -> Result<Option<Utc>, Error> {
        let view = self.source.view()?;
        Ok(view.utc(kind.reading(&view, stamp).time))
    }

    /// What the host's clock `kind` reads at `time`: the reverse of [`Clock::time_of`].
    pub fn stamp_of(&self, kind: Stamp, time: NetworkTime) -> Result<Span, Error> {
        let view = self.source.view()?;
        let (raw, theirs, skew) = kind.against_raw(view.record.monotonic_rate);
        let ahead = view.record.served.ramp.raw_at(time) + view.ahead - raw;
        Ok(theirs + ahead + ahead * skew)
    }

    /// `time` in UTC; `None` until the node has learned a date.
    pub fn to_utc(&self, time: NetworkTime) -> Result<Option<Utc>, Error> {
        Ok(self.source.view()?.utc(time))
    }

    /// The network instant that is `utc`; `None` until the node has learned a date.
    pub fn time_at_utc(&self, utc: UtcTime) -> Result<Option<NetworkTime>, Error> {
        Ok(self.source.view()?.record.date.map(|date| date.line.inverse().at(utc)))
    }

    /// The next turn of this node's slot; `None` if it holds no slot.
    pub fn next_slot(&self) -> Result<Option<Slot>, Error> {
        let view = self.source.view()?;
        Ok(view.record.slot.map(|slot| Slot {
            start: slot.next_start(view.reading(view.now).time),
            length: slot.length,
            index: slot.index,
            count: slot.count,
        }))
    }

    /// Sleeps until `time`, and returns the time on waking, which is never earlier. If `time`
    /// has passed, or a step passes over it, the answer shows by how much.
    pub fn sleep_until(&self, time: NetworkTime) -> Result<Reading, Error> {
        Deadline::at(time).wait(self)
    }

    /// As [`Clock::sleep_until`], but returns `None` once a signal handler has interrupted it.
    pub fn sleep_until_or_signal(&self, time: NetworkTime) -> Result<Option<Reading>, Error> {
        Deadline::at(time).sleep(self, Span::MAX)
    }

    /// Sleeps for `span` at the network's rate, and returns the time on waking. The step of a merge
    /// does not shorten it.
    pub fn sleep_for(&self, span: Span) -> Result<Reading, Error> {
        Deadline::after(&self.now()?, span).wait(self)
    }

    /// Sleeps until the network's date is `utc`, and returns the time on waking. The step of a
    /// merge does not move that instant.
    pub fn sleep_until_utc(&self, utc: UtcTime) -> Result<Reading, Error> {
        Deadline::at_utc(utc).wait(self)
    }

    /// The time now and the network instant that is `utc`, with no step between the two.
    pub(crate) fn now_and_time_at(&self, utc: UtcTime) -> Result<(Reading, NetworkTime), Error> {
        let view = self.source.view()?;
        let date = view.record.date.ok_or(Error::NoTime)?;
        Ok((view.reading(view.now), date.line.inverse().at(utc)))
    }

    /// The instant of the earliest cue called `name` that lies after `after`; `None` if this node
    /// has been given none. It does not wait, so a program can get ready before the instant.
    pub fn next_cue(&self, name: &str, after: NetworkTime) -> Result<Option<NetworkTime>, Error> {
        cue::earliest(self.page_path(), name, self.now()?.timeline, after)
    }

    /// Sleeps until a cue called `name` fires whose instant lies after `after`. Returns `None` if
    /// `timeout` runs out first.
    ///
    /// Give the present time as `after`. To wait for the next cue of a series, give the instant of
    /// the last: then none fires twice. A cue does not fire once the node has left its timeline.
    ///
    /// ```no_run
    /// let clock = meshtime_client::Clock::open()?;
    /// if let Some(cue) = clock.wait_for_cue("take-1", clock.now()?.time, None)? {
    ///     println!("started {} after {}", cue.woke.time - cue.instant, cue.instant);
    /// }
    /// # Ok::<(), meshtime_client::Error>(())
    /// ```
    pub fn wait_for_cue(
        &self,
        name: &str,
        after: NetworkTime,
        timeout: Option<Span>,
    ) -> Result<Option<Cue>, Error> {
        let (began, mut left) = (self.now()?.raw, timeout);
        loop {
            match cue::wait_for_cue_or_signal(self, name, after, left)? {
                Waited::Fired(cue) => return Ok(Some(cue)),
                Waited::TimedOut => return Ok(None),
                Waited::Interrupted => {
                    let waited = self.now()?.raw - began;
                    left = timeout.map(|timeout| timeout - waited);
                }
            }
        }
    }

    pub(crate) fn page_path(&self) -> &Path {
        &self.source.page().path
    }

    #[cold]
    fn now_with_care(&self) -> Result<Reading, Error> {
        self.source.view().map(|view| view.reading(view.now))
    }
}

impl Stamp {
    /// The clock that the kernel knows by that id, such as `libc::CLOCK_REALTIME`.
    pub fn from_clock_id(id: libc::clockid_t) -> Option<Self> {
        match id {
            libc::CLOCK_MONOTONIC_RAW => Some(Self::Raw),
            libc::CLOCK_MONOTONIC => Some(Self::Monotonic),
            libc::CLOCK_REALTIME => Some(Self::Realtime),
            libc::CLOCK_BOOTTIME => Some(Self::Boottime),
            _ => None,
        }
    }

    /// What the page of `view` says of the instant at which this clock read `stamp`.
    fn reading(self, view: &View, stamp: Span) -> Reading {
        let (raw, theirs, skew) = self.against_raw(view.record.monotonic_rate);
        let ahead = stamp - theirs;
        view.reading(raw - view.ahead + (ahead + ahead * skew.inverse()))
    }

    /// An instant on the raw clock, the same on this clock, and how much faster this one runs.
    fn against_raw(self, monotonic_rate: Rate) -> (LocalTime, Span, Skew) {
        let clock = match self {
            Self::Raw => return (LocalTime::ZERO, Span::ZERO, Skew::ZERO),
            Self::Monotonic => libc::CLOCK_MONOTONIC,
            Self::Realtime => libc::CLOCK_REALTIME,
            Self::Boottime => libc::CLOCK_BOOTTIME,
        };
        let (raw, theirs) = sys::raw_and(clock);
        (raw, theirs, monotonic_rate.into())
    }
}
