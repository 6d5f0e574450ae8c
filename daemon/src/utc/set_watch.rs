//! Noticing that someone has set the system clock.

use std::collections::VecDeque;

use meshtime_protocol::Span;
use meshtime_protocol::node::STEP_THRESHOLD;
use meshtime_protocol::utc::StepCause;
use nix::errno::Errno;
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{self, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use nix::time::ClockId;

use crate::page::lead;

/// A clock that moves this far against the time since boot has jumped.
const SMALLEST_JUMP: Span = Span::from_millis(500);

/// Less time asleep than this is noise in reading the clocks.
const SHORTEST_SUSPENSION: Span = Span::from_millis(10);

/// chronyd may act on a sample this many looks later.
const CHRONY_MEMORY: usize = 16;

#[derive(Debug, Default)]
pub struct SetWatch {
    /// Never rings. The kernel cancels it at any setting, even to the time that the clock had.
    timer: Option<TimerFd>,
    /// At the last look: the date of the boot, and how long the host had slept.
    last: Option<(Span, Span)>,
    /// The dates of the boot that the latest samples would have chronyd step to.
    expected: VecDeque<Option<Span>>,
}

/// What has happened to the system clock between two looks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Look {
    /// It was set, other than by chronyd on our word; perhaps to the time that it had.
    pub was_set: bool,
    /// How far it stepped forward, and why.
    pub step: Option<(Span, StepCause)>,
}

impl SetWatch {
    /// What has happened since the last call.
    pub fn look(&mut self) -> Look {
        let cancelled = self
            .timer
            .as_ref()
            .is_some_and(|timer| nix::unistd::read(timer, &mut [0; 8]) == Err(Errno::ECANCELED));
        if cancelled || self.last.is_none() || self.has_jumped() {
            // Without a timer, only jumps are seen.
            self.timer = armed().ok();
        }
        let (booted, asleep) =
            (boot_date(), lead(ClockId::CLOCK_BOOTTIME, ClockId::CLOCK_MONOTONIC));
        let Some((was_booted, was_asleep)) = self.last.replace((booted, asleep)) else {
            return Look::default();
        };
        let by = booted - was_booted;
        if by.abs() <= if cancelled { STEP_THRESHOLD } else { SMALLEST_JUMP } {
            // Waking from suspension cancels the timer too.
            return Look {
                was_set: cancelled && asleep - was_asleep < SHORTEST_SUSPENSION,
                step: None,
            };
        }
        // The network may have left that date by now, and must not be taken back to it.
        let is_at = |&date: &Span| (booted - date).abs() <= SMALLEST_JUMP.min(by.abs() / 2);
        let followed = self.expected.iter().flatten().any(is_at);
        let cause = if followed { StepCause::Followed } else { StepCause::Outside };
        Look { was_set: !followed, step: Some((by, cause)) }
    }

    /// Whether the clock has jumped since the last look.
    pub fn has_jumped(&self) -> bool {
        self.last.is_some_and(|(booted, _)| (boot_date() - booted).abs() > SMALLEST_JUMP)
    }

    /// Notes how far ahead chronyd was just told that UTC is, if it was. Call it once a look.
    pub fn expect_step(&mut self, ahead: Option<Span>) {
        self.expected.truncate(CHRONY_MEMORY - 1);
        self.expected.push_front(ahead.map(|ahead| boot_date() + ahead));
    }
}

/// Both clocks are slewed alike, so only a setting changes this.
fn boot_date() -> Span {
    lead(ClockId::CLOCK_REALTIME, ClockId::CLOCK_BOOTTIME)
}

fn armed() -> nix::Result<TimerFd> {
    let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
    let timer = TimerFd::new(timerfd::ClockId::CLOCK_REALTIME, flags)?;
    // It is cancelled all the same once that time has passed, as on a 32-bit host after 2038.
    let never = Expiration::OneShot(TimeSpec::new(i32::MAX.into(), 0));
    timer.set(
        never,
        TimerSetTimeFlags::TFD_TIMER_ABSTIME | TimerSetTimeFlags::TFD_TIMER_CANCEL_ON_SET,
    )?;
    Ok(timer)
}
