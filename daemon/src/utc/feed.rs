//! When chrony gets a sample, and whether the system clock follows.

use std::path::Path;

use meshtime_protocol::control::FeedStatus;
use meshtime_protocol::{LocalTime, Span, UtcTime};

use super::chrony;
use super::trouble::{Trouble, side};

/// chrony hears of a date only once it has not stepped for this long. A node that has just joined
/// has only its own, which may be 1970.
const SETTLING: Span = Span::from_secs(5);

/// A system clock that is further than this from the date does not follow it, unless it closes a
/// quarter of the gap in each [`PATIENCE`].
const ASTRAY: Span = Span::from_millis(10);
const PATIENCE: Span = Span::from_secs(20);

#[derive(Debug, Default)]
pub struct Feed {
    pub status: FeedStatus,
    /// Since when the date has been there, and has not stepped.
    steady_since: Option<LocalTime>,
    /// When the system clock last came notably closer while it was astray, and how far off it was.
    astray: Option<(LocalTime, Span)>,
    pub unreachable: Trouble,
    pub ignored: Trouble,
}

impl Feed {
    /// Notes that the date has stepped.
    pub fn unsettle(&mut self) {
        self.steady_since = None;
    }

    /// Tells the chronyd at `socket` that the date is `ahead` of the system clock, if there are
    /// both and the date has settled. Returns whether it did.
    pub fn tick(
        &mut self,
        socket: Option<&Path>,
        (now, system): (LocalTime, UtcTime),
        ahead: Option<Span>,
    ) -> bool {
        self.steady_since = ahead.map(|_| self.steady_since.unwrap_or(now));
        let settled = self.steady_since.is_some_and(|since| now - since >= SETTLING);
        let sample = socket.zip(ahead).filter(|_| settled);
        let outcome = sample.map(|(path, ahead)| chrony::send(path, system, ahead));
        self.status.feeding = outcome == Some(Ok(()));
        self.status.sent += u64::from(self.status.feeding);
        self.unreachable.set(outcome.and_then(Result::err));
        self.watch(now, ahead.filter(|_| self.status.feeding));
        self.status.feeding
    }

    fn watch(&mut self, now: LocalTime, ahead: Option<Span>) {
        let gap = ahead.map(Span::abs).filter(|&gap| gap > ASTRAY);
        self.astray = gap
            .map(|gap| self.astray.filter(|&(_, was)| gap > was - was / 4).unwrap_or((now, gap)));
        let stuck = self.astray.is_some_and(|(since, _)| now - since >= PATIENCE);
        self.ignored.set(ahead.filter(|_| stuck).map(|ahead| {
            format!(
                "the system clock is {} the network's date, and does not follow the feed\n\
                 hint: `chronyc sources` should show `#* MESH`; `sudo meshtimectl setup` sees to that",
                side(-ahead)
            )
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first second at which it warns of a clock that is so many milliseconds behind.
    fn warns_at(behind: impl Fn(i64) -> i64) -> Option<i64> {
        let mut feed = Feed::default();
        (0..100).find(|&second| {
            let now = LocalTime::ZERO + Span::from_secs(second);
            feed.watch(now, Some(Span::from_millis(behind(second))));
            feed.ignored.text().is_some()
        })
    }

    #[test]
    fn a_clock_that_stays_astray_is_warned_of_and_one_that_chrony_slews_is_not() {
        assert_eq!(warns_at(|_| -500), Some(20));
        assert_eq!(warns_at(|second| (1990 - 83 * second).max(0)), None);
    }
}
