//! The guest's system clock, which all its daemons share.

#![allow(unsafe_code, reason = "nix does not wrap adjtimex")]

use std::fs;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use meshtime_protocol::{LocalTime, UtcTime};
use meshtime_rig::{Span, raw_now};
use nix::errno::Errno;
use nix::libc;

/// The right to change the system clock. It is to be had only in a guest.
#[derive(Debug)]
pub struct SystemClock(());

impl SystemClock {
    pub fn of_guest() -> Result<Self> {
        super::ensure_guest().map(Self)
    }

    /// Steps it by exactly that much. The kernel then holds it to be unsynchronized.
    pub fn step(&self, seconds: i64) -> Result<()> {
        self.step_by(Span::from_secs(seconds))
    }

    /// Likewise, to the microsecond.
    pub fn step_by(&self, span: Span) -> Result<()> {
        let micros = span.as_nanos() / 1000;
        let (tv_sec, tv_usec) = (micros.div_euclid(1_000_000), micros.rem_euclid(1_000_000));
        self.adjust(libc::ADJ_SETOFFSET, |request| request.time = libc::timeval { tv_sec, tv_usec })
    }

    /// Makes it run fast by that much, which is at most ±10%.
    pub fn slew(&self, percent: i64) -> Result<()> {
        self.adjust(libc::ADJ_TICK, |request| request.tick = 10_000 + 100 * percent)
    }

    /// Tells the kernel that it is right, as an NTP daemon does.
    pub fn vouch(&self) -> Result<()> {
        self.adjust(libc::ADJ_STATUS | libc::ADJ_MAXERROR, |_| {})
    }

    /// Suspends the guest to memory. The host wakes it at once, with its real-time clock that many
    /// hours on.
    pub fn suspend(&self, hours: u8) -> Result<()> {
        let now: u8 = fs::read_to_string("/sys/class/rtc/rtc0/time")?[..2].parse()?;
        ensure!(now + hours < 24, "the host cannot change the day");
        fs::write("/dev/console", format!("@wake-at {}\n", now + hours))?;
        // The line must be out before the serial port goes to sleep.
        meshtime_rig::sleep(Span::from_millis(100));
        Ok(fs::write("/sys/power/state", "mem")?)
    }

    fn adjust(&self, modes: libc::c_uint, fill: impl FnOnce(&mut libc::timex)) -> Result<()> {
        // SAFETY: `timex` holds only integers, so all zeros is one of its values.
        let mut request = libc::timex { modes, ..unsafe { std::mem::zeroed() } };
        fill(&mut request);
        // SAFETY: the pointer is to a `timex` that outlives the call.
        Errno::result(unsafe { libc::adjtimex(&mut request) })?;
        Ok(())
    }
}

/// What the system clock read at the instant `raw`, if nothing has steered it since.
pub fn at(raw: LocalTime) -> UtcTime {
    let pair = |_| {
        let (before, system, after) = (raw_now(), SystemTime::now(), raw_now());
        let system =
            UtcTime::ZERO + Span::from(system.duration_since(UNIX_EPOCH).unwrap_or_default());
        (after - before, system + (raw - before) - (after - before) / 2)
    };
    // An interrupt may fall between the readings of one try.
    (0..3).map(pair).min().map_or(UtcTime::ZERO, |(_, system)| system)
}
