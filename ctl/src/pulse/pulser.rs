//! The thread that gives the pulses: it sleeps until just before an edge, and spins from there.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use gpiocdev::line::Value;
use gpiocdev::request::Request;
use meshtime_protocol::{LocalTime, Span, UtcTime};
use nix::libc;

use super::Lateness;
use super::schedule::{Grid, Schedule};
use super::timebase::{LONGEST_NAP, Timebase, nap, raw_now};
use crate::output;

/// How long before an edge the thread wants to be awake. Waking takes tens of microseconds as a
/// rule, and hundreds from a processor's deep sleep.
const SPIN: Span = Span::from_micros(500);

/// Below the kernel's interrupt threads, which have 50, since it spins.
const PRIORITY: libc::c_int = 40;

pub struct Pulser {
    pub line: Request,
    pub timebase: Timebase,
    pub grid: Grid,
    pub width: Span,
    /// An edge that would be later than this is left out.
    pub max_late: Span,
}

/// What has become of the edges so far.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    /// From each edge's instant until the kernel had set the line.
    pub lateness: Lateness,
    pub skipped: u64,
    /// The instant of the last edge that was given.
    pub last: Option<UtcTime>,
}

impl Pulser {
    /// Runs until `stop` is set, and leaves the line inactive.
    pub fn run(mut self, tally: &Mutex<Tally>, stop: &AtomicBool) -> Result<()> {
        if !become_real_time() {
            output::warn(
                "without real-time priority, a busy host makes pulses late or skips them\n\
                 hint: run it as root, or through meshtime-pulse.service",
            );
        }
        let (mut schedule, spin) = (Schedule::new(self.grid), SPIN.min(self.grid.period() / 4));
        let tally = || tally.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        while !stop.load(Ordering::Relaxed) {
            let next = self.timebase.now().map(|it| schedule.next(it.utc.time, it.reading.raw));
            let Some((edge, due)) = next.and_then(|it| Some((it, self.timebase.raw_at(it.at)?)))
            else {
                nap(LONGEST_NAP);
                continue;
            };
            let asleep = due - spin - raw_now();
            if asleep > Span::ZERO {
                nap(asleep);
            } else if spin_until(due) - due <= self.max_late {
                self.set(Value::Active)?;
                let late = raw_now() - due;
                schedule.give(edge, due);
                let mut tally = tally();
                tally.lateness.add(late);
                (tally.skipped, tally.last) = (schedule.skipped(), Some(edge.at));
                drop(tally);
                while !stop.load(Ordering::Relaxed) && raw_now() < due + self.width {
                    nap(due + self.width - raw_now());
                }
                self.set(Value::Inactive)?;
            }
        }
        tally().skipped = schedule.skipped();
        Ok(())
    }

    fn set(&self, value: Value) -> Result<()> {
        self.line.set_lone_value(value).context("cannot set the GPIO line; is its chip gone?")
    }
}

/// Returns the first reading of the clock that is not before `due`.
fn spin_until(due: LocalTime) -> LocalTime {
    loop {
        let now = raw_now();
        if now >= due {
            return now;
        }
    }
}

/// Puts this thread ahead of all ordinary ones, and says whether it was allowed to.
#[allow(unsafe_code)]
fn become_real_time() -> bool {
    // SAFETY: a `sched_param` holds only integers, and the call only reads it.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = PRIORITY;
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameters) == 0
    }
}
