//! When a host's system clock is put forward as the network's date, and on what evidence.

use super::{Evidence, SystemReading};
use crate::time::{LocalTime, Span, UtcTime};

/// Differences in an unverified date below this are not worth a change.
pub(super) const SAME_DATE: Span = Span::from_secs(2);

/// Clocks that are within this of each other tell the same time, as a person reads it.
pub(super) const IN_STEP: Span = Span::from_secs(60);

/// A clock that is further than this behind has not been running.
const STALE: Span = Span::from_secs(86_400);

/// What a reading has to say against the network's date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Offer {
    pub evidence: Evidence,
    /// The clock was set, but as a saved date is restored.
    pub restored: bool,
}

/// Offers a system clock at the start, when it becomes synchronized, and when it is set. It is
/// never renewed, so a clock that follows the network's date feeds nothing back.
#[derive(Debug, Default)]
pub(super) struct Offers {
    /// A time daemon keeps the clock from a source other than this network.
    pub synchronized: bool,
    /// The last reading, and what the clock was worth then.
    last: Option<(LocalTime, UtcTime, Evidence)>,
}

impl Offers {
    /// Takes a reading, with the network's date at that instant and its evidence.
    pub fn take(
        &mut self,
        reading: &SystemReading,
        network: Option<(UtcTime, Evidence)>,
    ) -> Option<Offer> {
        let worth = if self.synchronized { Evidence::Synchronized } else { Evidence::Found };
        let as_it_is = Offer { evidence: worth, restored: false };
        let last = self.last.replace((reading.local, reading.utc, worth));
        let Some((date, held)) = network else { return Some(as_it_is) };
        if (reading.utc - date).abs() <= SAME_DATE {
            return (worth > held).then_some(as_it_is);
        }
        let Some((then, read, was_worth)) = last else { return Some(as_it_is) };
        if !reading.was_set {
            return (worth > was_worth).then_some(as_it_is);
        }
        // The kernel does not tell who set a clock. A host that restores a saved date moves its
        // clock forward, and learns only that the true date is no earlier.
        let before = read + (reading.local - then);
        let restored = match reading.utc - before {
            jump if jump > IN_STEP && reading.utc < date => date - before > STALE,
            jump if jump > IN_STEP => held == Evidence::Found || (before - date).abs() > IN_STEP,
            // It may have restored the same date again, which must not count against NTP.
            jump => jump >= -IN_STEP && held == Evidence::Synchronized,
        };
        Some(Offer { evidence: if restored { worth } else { Evidence::Set }, restored })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Evidence::{Found, Set, Synchronized};

    #[test]
    fn a_setting_counts_as_one_unless_the_clock_only_caught_up() {
        const HOUR: i64 = 3600;
        let at = |secs| UtcTime::ZERO + Span::from_secs(1_800_000_000 + secs);
        let reading = |secs, was_set| SystemReading {
            local: LocalTime::ZERO,
            utc: at(secs),
            was_set,
            anchor_tolerance: None,
        };
        // The clock's lead on the network before and after, the network's evidence, the outcome.
        for (before, after, held, expected) in [
            (-1_800_000_000, -HOUR, Found, Some(Found)),
            (-73 * HOUR, -72 * HOUR, Found, Some(Found)),
            (-5 * HOUR, -3 * HOUR, Found, Some(Set)),
            (-72 * HOUR, -72 * HOUR, Synchronized, Some(Found)),
            (0, HOUR, Found, Some(Found)),
            (-HOUR, HOUR, Set, Some(Found)),
            (0, HOUR, Set, Some(Set)),
            (-72 * HOUR, -72 * HOUR, Found, Some(Set)),
            (0, -72 * HOUR, Found, Some(Set)),
            (-HOUR, 1, Found, None),
        ] {
            let (mut offers, network) = (Offers::default(), Some((at(0), held)));
            offers.take(&reading(before, false), network);
            let offer = offers.take(&reading(after, true), network);
            assert_eq!(offer.map(|it| it.evidence), expected, "{before} to {after}");
            assert_eq!(offers.take(&reading(after, false), network), None);
        }
    }
}
