//! The host's clocks and timers.

use std::mem::MaybeUninit;
use std::ptr;

use meshtime_core::page::Host;
use meshtime_core::{LocalTime, Span};

/// `CLOCK_MONOTONIC_RAW`, as it reads in some time namespace.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RawClock {
    /// How far this process's is ahead of it.
    pub behind: Span,
}

impl RawClock {
    /// This process's own.
    pub const OWN: Self = Self { behind: Span::ZERO };
}

impl Host for RawClock {
    #[inline(always)]
    fn now(&self) -> LocalTime {
        LocalTime::from_nanos(
            read(libc::CLOCK_MONOTONIC_RAW).as_nanos().wrapping_sub(self.behind.as_nanos()),
        )
    }

    fn pause(&self, span: Span) {
        if span > Span::from_micros(100) {
            sleep(span);
        }
    }
}

/// The raw clock and another at one instant, by the least interrupted of a few tries.
pub(crate) fn raw_and(clock: libc::clockid_t) -> (LocalTime, Span) {
    let tries = [(); 3].map(|()| (RawClock::OWN.now(), read(clock), RawClock::OWN.now()));
    let best = tries.into_iter().min_by_key(|&(before, _, after)| after - before);
    let (before, other, after) = best.unwrap_or(tries[0]);
    (before + (after - before) / 2, other)
}

/// How long the host has been suspended in this boot. An interruption only makes it too small.
pub(crate) fn asleep() -> Span {
    read(libc::CLOCK_BOOTTIME) - read(libc::CLOCK_MONOTONIC)
}

/// The whole seconds of the system clock, as of the kernel's last tick.
#[inline(always)]
pub(crate) fn system_seconds() -> i64 {
    // SAFETY: given a null pointer, `time` only returns a value.
    widen(unsafe { libc::time(ptr::null_mut()) })
}

/// Sleeps for `span`, but under a second. Returns false if a signal handler cut that short.
pub(crate) fn sleep(span: Span) -> bool {
    // SAFETY: a `timespec` is integers, of which some may be padding.
    let mut time: libc::timespec = unsafe { std::mem::zeroed() };
    time.tv_nsec = span.as_nanos().clamp(0, 999_999_999) as _;
    // SAFETY: `time` is valid, and the remainder may be left out.
    unsafe { libc::nanosleep(&time, ptr::null_mut()) == 0 }
}

/// While it lives, the kernel does not delay this thread's timers to save wake-ups, which it
/// otherwise does by 50 µs.
pub(crate) struct SharpTimers {
    usual_slack: libc::c_int,
}

impl SharpTimers {
    pub fn begin() -> Self {
        let usual_slack = timer_slack(libc::PR_GET_TIMERSLACK, 0);
        timer_slack(libc::PR_SET_TIMERSLACK, 1);
        Self { usual_slack }
    }
}

impl Drop for SharpTimers {
    fn drop(&mut self) {
        // Zero stands for the thread's default.
        timer_slack(libc::PR_SET_TIMERSLACK, self.usual_slack.try_into().unwrap_or(0));
    }
}

fn timer_slack(request: libc::c_int, nanos: libc::c_ulong) -> libc::c_int {
    // SAFETY: both requests take one integer and touch no memory.
    unsafe { libc::prctl(request, nanos) }
}

#[inline(always)]
fn read(clock: libc::clockid_t) -> Span {
    let mut time = MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: the pointer is valid for writes, and a `timespec` of zeros is valid as it is.
    let time = unsafe {
        libc::clock_gettime(clock, time.as_mut_ptr());
        time.assume_init()
    };
    Span::from_nanos(widen(time.tv_sec) * 1_000_000_000 + widen(time.tv_nsec))
}

/// `time_t` and `long` have 32 bits on some targets.
#[inline(always)]
fn widen(value: impl Into<i64>) -> i64 {
    value.into()
}
