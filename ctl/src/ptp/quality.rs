//! What a PTP master says that its time is worth.

use std::time::Duration;

use meshtime_protocol::Span;
use meshtime_protocol::control::DateStatus;
use meshtime_protocol::utc::Trust;

use crate::daemon::Daemon;
use crate::output;

/// A system clock that is further than this from the network's UTC does not share its trust.
const FOLLOWING: Span = Span::from_millis(1);

/// A daemon that is slow to answer must not hold up the next Sync.
const PATIENCE: Duration = Duration::from_millis(100);

/// The trust that the system clock has earned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quality(Trust);

impl Quality {
    /// Nothing vouches for the clock.
    pub const UNVERIFIED: Self = Self(Trust::Unverified);

    fn of(date: &DateStatus) -> Self {
        let follows =
            date.system_offset_ns.is_some_and(|it| Span::from_nanos(it).abs() <= FOLLOWING);
        date.trust.filter(|_| follows).map_or(Self::UNVERIFIED, Self)
    }

    /// IEEE 1588's `clockClass`, which has other numbers for TAI than for any other time scale.
    pub fn clock_class(self, is_tai: bool) -> u8 {
        match (self.0, is_tai) {
            (Trust::Anchored, true) => 6,
            (Trust::Holdover, true) => 7,
            (Trust::Anchored, false) => 13,
            (Trust::Holdover, false) => 14,
            (Trust::Unverified, _) => 248,
        }
    }

    /// IEEE 1588's `timeSource`: "other" for an anchor, and else "internal oscillator".
    pub fn time_source(self) -> u8 {
        if self.is_traceable() { 0x90 } else { 0xa0 }
    }

    /// Whether the time comes from an anchor that is at work.
    pub fn is_traceable(self) -> bool {
        self.0 == Trust::Anchored
    }
}

/// Asks the daemon for the date's trust, and logs each change of class.
pub struct QualityWatch {
    daemon: Daemon,
    is_tai: bool,
    logged: Option<Quality>,
}

impl QualityWatch {
    pub fn new(daemon: &Daemon, is_tai: bool) -> Self {
        Self { daemon: daemon.hurried(PATIENCE), is_tai, logged: None }
    }

    /// Without a daemon, nothing vouches for the clock.
    pub fn look(&mut self) -> Quality {
        let quality = self.daemon.date().map_or(Quality::UNVERIFIED, |date| Quality::of(&date));
        if self.logged.replace(quality) != Some(quality) {
            let class = quality.clock_class(self.is_tai);
            output::note(&format!("the system clock is {}: clock class {class}", quality.0));
        }
        quality
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_class_follows_the_dates_trust_only_while_the_system_clock_follows_the_date() {
        let classes = |trust, offset_ns| {
            let mut date = DateStatus::default();
            (date.trust, date.system_offset_ns) = (trust, Some(offset_ns));
            [true, false].map(|is_tai| Quality::of(&date).clock_class(is_tai))
        };
        assert_eq!(classes(Some(Trust::Anchored), -900), [6, 13]);
        assert_eq!(classes(Some(Trust::Holdover), 900), [7, 14]);
        assert_eq!(classes(Some(Trust::Unverified), 0), [248, 248]);
        assert_eq!(classes(Some(Trust::Anchored), -2_000_000), [248, 248]);
        assert_eq!(classes(None, 0), [248, 248]);
    }
}
