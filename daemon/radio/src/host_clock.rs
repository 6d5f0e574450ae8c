//! Turns the kernel's stamps, which are on `CLOCK_REALTIME`, into local time.
//!
//! The system clock steps and slews. `CLOCK_MONOTONIC` slews with it and never steps, so the
//! difference of those two reveals a step, and the drift of `CLOCK_MONOTONIC` from the raw clock
//! gives the slew.

use meshtime_protocol::{LocalTime, Skew, Span, UtcTime};
use nix::sys::time::TimeSpec;
use nix::time::ClockId;

/// A frame that has waited longer than this, as for a stopped process, is no longer news.
pub const LONGEST_WAIT: Span = Span::from_secs(1);

/// The shortest span over which the slew is measured.
const BASELINE: Span = Span::from_millis(100);

/// A stamp is given up if a change of slew leaves it in doubt by more than this.
const TOLERANCE: Span = Span::from_micros(2);

/// Readings of two clocks that lie this close together were not interrupted.
const UNINTERRUPTED: Span = Span::from_nanos(500);

/// The host's clocks at one instant.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub local: LocalTime,
    monotonic: Span,
    /// `CLOCK_REALTIME` less `CLOCK_MONOTONIC`. Only a step or a suspend changes it.
    epoch: Span,
}

impl Reading {
    pub fn now() -> Self {
        let bracket = || {
            let before = read(ClockId::CLOCK_MONOTONIC_RAW);
            let monotonic = read(ClockId::CLOCK_MONOTONIC);
            let width = read(ClockId::CLOCK_MONOTONIC_RAW) - before;
            (width, LocalTime::ZERO + before + width / 2, monotonic)
        };
        let mut best = bracket();
        for _ in 0..2 {
            if best.0 > UNINTERRUPTED {
                best = best.min(bracket());
            }
        }
        Self { local: best.1, monotonic: best.2, epoch: epoch() }
    }

    /// How much faster local time has run than the system clock since `earlier`.
    fn slew_since(self, earlier: Self) -> Skew {
        let elapsed = self.monotonic - earlier.monotonic;
        if elapsed <= Span::ZERO {
            return Skew::ZERO;
        }
        Skew::gaining(self.local - earlier.local - elapsed, elapsed)
    }
}

/// Converts the stamps of one set of sockets.
#[derive(Debug)]
pub struct HostClock {
    /// Two past readings, at least [`BASELINE`] apart once there are two.
    older: Reading,
    newer: Reading,
    slew_before_older: Skew,
    epoch: Span,
    step_unsettled: bool,
}

impl HostClock {
    pub fn new(now: Reading) -> Self {
        Self {
            older: now,
            newer: now,
            slew_before_older: Skew::ZERO,
            epoch: now.epoch,
            step_unsettled: false,
        }
    }

    /// Keeps track of steps and of the slew. Call it every second or so.
    pub fn observe(&mut self, now: Reading) {
        self.step_unsettled |= std::mem::replace(&mut self.epoch, now.epoch) != now.epoch;
        if now.local - self.newer.local >= BASELINE {
            self.slew_before_older = self.newer.slew_since(self.older);
            self.older = std::mem::replace(&mut self.newer, now);
        }
    }

    /// The local time of a stamp that was just read; `None` if it is too old or in doubt.
    pub fn convert(&mut self, stamp: UtcTime, now: Reading) -> Option<LocalTime> {
        self.observe(now);
        let age = now.monotonic + now.epoch - stamp.since_origin();
        let slew = now.slew_since(self.older).as_fraction();
        let doubt = age.mul_f64(slew - self.slew_before_older.as_fraction()).abs();
        let sound = !self.step_unsettled
            && (Span::ZERO..=LONGEST_WAIT).contains(&age)
            && doubt <= TOLERANCE;
        sound.then(|| now.local - age - age.mul_f64(slew))
    }

    /// The system clock was stepped, so stamps that wait in a socket may be from before or after.
    /// None is converted until [`settle_step`](Self::settle_step).
    pub fn has_unsettled_step(&self) -> bool {
        self.step_unsettled
    }

    /// Takes note that every socket has been emptied since the step.
    pub fn settle_step(&mut self) {
        self.step_unsettled = false;
    }
}

/// Local time, now.
pub fn raw_now() -> LocalTime {
    LocalTime::ZERO + read(ClockId::CLOCK_MONOTONIC_RAW)
}

/// The span that a kernel's `timespec` stands for.
pub fn span_of(time: TimeSpec) -> Span {
    use nix::sys::time::TimeValLike;
    Span::from_secs(time.num_seconds()) + Span::from_nanos(time.tv_nsec() as _)
}

/// The coarse clocks stand still between ticks, so their difference is exact.
fn epoch() -> Span {
    let difference = || {
        let before = read(ClockId::CLOCK_MONOTONIC_COARSE);
        let system = read(ClockId::CLOCK_REALTIME_COARSE);
        (read(ClockId::CLOCK_MONOTONIC_COARSE) == before).then(|| system - before)
    };
    loop {
        if let Some(epoch) = difference() {
            return epoch;
        }
    }
}

fn read(clock: ClockId) -> Span {
    span_of(clock.now().expect("every supported kernel has this clock"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const EPOCH: Span = Span::from_secs(1_800_000_000);

    /// A host whose system clock runs a tenth fast from local second `slewed_from` on.
    fn reading(micros: i64, slewed_from: i64) -> Reading {
        let local = Span::from_micros(micros);
        let gain = (local - Span::from_secs(slewed_from)).max(Span::ZERO) / 10;
        Reading { local: LocalTime::ZERO + local, monotonic: local + gain, epoch: EPOCH }
    }

    fn stamp(at: Reading) -> UtcTime {
        UtcTime::ZERO + at.monotonic + at.epoch
    }

    #[test]
    fn a_hard_slew_does_not_move_a_stamp() {
        let mut clock = HostClock::new(reading(0, 0));
        clock.observe(reading(1_000_000, 0));
        let arrival = reading(1_500_000, 0);
        let local = clock.convert(stamp(arrival), reading(1_520_000, 0)).unwrap();
        assert!((local - arrival.local).abs() < Span::from_nanos(5));
    }

    #[test]
    fn a_stamp_that_waited_while_the_slew_changed_is_given_up() {
        let mut clock = HostClock::new(reading(0, 1));
        clock.observe(reading(800_000, 1));
        assert_eq!(clock.convert(stamp(reading(1_500_000, 1)), reading(1_520_000, 1)), None);
    }

    #[test]
    fn after_a_step_of_any_size_stamps_are_given_up_until_the_sockets_are_empty() {
        for step in [-86_400_000_000, -30, 30, 86_400_000_000].map(Span::from_micros) {
            let stepped = |micros| Reading { epoch: EPOCH + step, ..reading(micros, 9) };
            let mut clock = HostClock::new(reading(0, 9));
            assert_eq!(clock.convert(stamp(reading(1_000, 9)), stepped(2_000)), None);
            assert_eq!(clock.convert(stamp(reading(1_100, 9)), stepped(2_100)), None);
            clock.settle_step();
            let arrival = stepped(3_000);
            assert_eq!(clock.convert(stamp(arrival), stepped(3_100)), Some(arrival.local));
        }
    }

    #[test]
    fn a_stamp_from_before_a_long_stop_is_given_up() {
        let mut clock = HostClock::new(reading(0, 99));
        assert_eq!(clock.convert(stamp(reading(1_000, 99)), reading(60_000_000, 99)), None);
    }
}
