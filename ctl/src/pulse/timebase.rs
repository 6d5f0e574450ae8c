//! UTC from the clock page, for a command that outlasts the daemon's restarts.

use std::path::{Path, PathBuf};
use std::thread;

use anyhow::{Result, bail};
use meshtime_client::{Clock, Error, Reading, Stamp, State, Utc};
use meshtime_protocol::{LocalTime, Span, UtcTime};
use nix::time::ClockId;

use crate::{Exit, output};

/// A sleeper looks up this often, so that it notices a step or the order to stop.
pub const LONGEST_NAP: Span = Span::from_millis(50);

/// A nap that is no longer than this is taken whole.
const LAST_NAP: Span = Span::from_millis(1);

/// The daemon is not running, although its page is there.
#[derive(Debug, thiserror::Error)]
#[error("the daemon is dead or stopped\nhint: start meshtimed")]
struct Stale;

#[derive(Debug)]
pub struct Timebase {
    runtime_dir: PathBuf,
    clock: Clock,
}

/// One instant, on a node that has a time and a date.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub reading: Reading,
    pub utc: Utc,
}

impl Timebase {
    /// The daemon must run, but need not serve a time yet.
    pub fn open(runtime_dir: &Path) -> Result<Self> {
        let clock = Clock::open_in(runtime_dir)?;
        match clock.now() {
            Ok(now) if now.state == State::Stale => bail!(Stale),
            Ok(_) => {}
            Err(Error::NoTime) => output::note("waiting for the daemon to serve a time"),
            Err(error) => bail!(error),
        }
        Ok(Self { runtime_dir: runtime_dir.to_owned(), clock })
    }

    /// The clock, opened anew if the daemon has begun a new time.
    pub fn clock(&mut self) -> &Clock {
        if matches!(self.clock.now(), Err(Error::Restarted))
            && let Ok(clock) = Clock::open_in(&self.runtime_dir)
        {
            self.clock = clock;
        }
        &self.clock
    }

    /// `None` while the node has no time or no date.
    pub fn now(&mut self) -> Option<Now> {
        let clock = self.clock();
        let reading = clock.now().ok()?;
        Some(Now { reading, utc: clock.to_utc(reading.time).ok()?? })
    }

    /// What the host's raw clock will read at `utc`, as things stand.
    pub fn raw_at(&self, utc: UtcTime) -> Option<LocalTime> {
        let time = self.clock.time_at_utc(utc).ok()??;
        Some(LocalTime::ZERO + self.clock.stamp_of(Stamp::Raw, time).ok()?)
    }
}

/// Gives a failure of [`Timebase::open`] the exit code for a missing daemon, if that is its cause.
pub fn without_daemon(error: anyhow::Error) -> Result<Exit> {
    let absent = matches!(
        error.downcast_ref(),
        Some(Error::Missing(_) | Error::EarlierBoot(_) | Error::Unreadable(..))
    );
    if !absent && !error.is::<Stale>() {
        return Err(error);
    }
    output::note(&format!("meshtimectl: {error}"));
    Ok(Exit::NoDaemon)
}

pub fn raw_now() -> LocalTime {
    let now = ClockId::CLOCK_MONOTONIC_RAW.now().expect("every supported kernel has this clock");
    LocalTime::ZERO + Span::from(std::time::Duration::from(now))
}

/// Sleeps for part of the time that is `left`, since the kernel's timers run on a clock that NTP
/// may be slewing by a tenth.
pub fn nap(left: Span) {
    let nap = if left > LAST_NAP { (left / 2).min(LONGEST_NAP) } else { left };
    thread::sleep(nap.max(Span::ZERO).to_duration());
}
