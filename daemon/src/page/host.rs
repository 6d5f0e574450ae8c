//! The host's clocks, as far as the clock page speaks of them.

use std::time::Duration;

use meshtime_protocol::page::{Host, Offsets, Rate};
use meshtime_protocol::{LocalTime, Skew, Span};
use nix::time::ClockId;

/// The shortest span over which the rate of `CLOCK_MONOTONIC` is measured.
const RATE_BASELINE: Span = Span::from_secs(2);

/// The real `CLOCK_MONOTONIC_RAW`, as this process reads it.
pub struct RawClock;

impl Host for RawClock {
    fn now(&self) -> LocalTime {
        LocalTime::ZERO + read(ClockId::CLOCK_MONOTONIC_RAW)
    }

    fn pause(&self, span: Span) {
        if span > Span::from_micros(100) {
            std::thread::sleep(span.to_duration());
        }
    }
}

/// The clocks that a page counts in: those of the time namespace in which it was made. This
/// process's read so much more.
#[derive(Clone, Copy, Debug)]
pub struct PageClocks(pub Offsets);

impl Host for PageClocks {
    fn now(&self) -> LocalTime {
        RawClock.now() - self.0.monotonic
    }

    fn pause(&self, span: Span) {
        RawClock.pause(span);
    }
}

/// How a page's other clocks stood to its raw clock at one instant.
#[derive(Clone, Copy, Debug)]
pub struct Survey {
    pub at: LocalTime,
    /// `CLOCK_REALTIME` less the raw clock.
    pub system_lead: Span,
    /// `CLOCK_BOOTTIME` less `CLOCK_MONOTONIC`.
    pub asleep: Span,
    /// How much faster `CLOCK_MONOTONIC` has lately run than the raw clock.
    pub monotonic_rate: Rate,
    /// Where the next measurement of that rate starts, and the lead of `CLOCK_MONOTONIC` there.
    mark: (LocalTime, Span),
}

impl Survey {
    pub fn take(clocks: PageClocks, previous: Option<&Self>) -> Self {
        let at = clocks.now();
        let monotonic_lead = lead(ClockId::CLOCK_MONOTONIC, ClockId::CLOCK_MONOTONIC_RAW);
        let (monotonic_rate, mark) = match previous {
            Some(&Self { mark: (since, lead), .. }) if at - since >= RATE_BASELINE => {
                (Skew::gaining(monotonic_lead - lead, at - since).into(), (at, monotonic_lead))
            }
            Some(previous) => (previous.monotonic_rate, previous.mark),
            None => (Rate::default(), (at, monotonic_lead)),
        };
        Self {
            at,
            system_lead: lead(ClockId::CLOCK_REALTIME, ClockId::CLOCK_MONOTONIC_RAW)
                + clocks.0.monotonic,
            asleep: lead(ClockId::CLOCK_BOOTTIME, ClockId::CLOCK_MONOTONIC) - clocks.0.asleep(),
            monotonic_rate,
            mark,
        }
    }
}

/// How far `clock` is ahead of `other`, by the least interrupted of a few tries.
pub fn lead(clock: ClockId, other: ClockId) -> Span {
    let tries = [(); 3].map(|()| {
        let (before, reading, after) = (read(other), read(clock), read(other));
        (after - before, reading - before - (after - before) / 2)
    });
    tries.into_iter().min().unwrap_or_default().1
}

fn read(clock: ClockId) -> Span {
    Duration::from(clock.now().expect("every supported kernel has this clock")).into()
}
