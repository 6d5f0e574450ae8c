//! When a host's system clock is put forward as the network's date, and on what evidence.

use super::rule::SMALL;
use super::{Evidence, Label, SystemReading};
use crate::id::NodeId;
use crate::time::{LocalTime, NetworkTime, Span, UtcTime};

/// Clocks that are within this of each other tell the same time, as a person reads it.
pub(super) const IN_STEP: Span = Span::from_secs(60);

/// A clock that is further than this behind has not been running.
const STALE: Span = Span::from_secs(86_400);

/// A clock that is set again within this long is being set by a program, not by a person.
const REPEATED: Span = Span::from_secs(600);

/// What a host knows of the date, apart from what its system clock reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sources {
    /// The system clock is kept on the network's date, so it tells nothing new.
    pub fed: bool,
    /// How far NTP servers, which do not steer the system clock, are ahead of it.
    pub ntp_ahead: Option<Span>,
    /// The date that the host saved before this boot. The true one is no earlier.
    pub saved: Option<UtcTime>,
}

/// What a host has to say against the network's date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Offer {
    pub date: UtcTime,
    pub evidence: Evidence,
    /// The clock was set, but as a saved date is restored.
    pub restored: bool,
}

impl Offer {
    pub fn label(&self, source: NodeId, now: NetworkTime) -> Label {
        Label::unverified(source, self.evidence, now, self.date)
    }
}

/// Offers a system clock at the start, when it becomes synchronized, and when it is set. It is
/// never renewed, so a clock that follows the network's date feeds nothing back.
#[derive(Debug, Default)]
pub(crate) struct Offers {
    /// A time daemon keeps the clock from a source other than this network.
    pub synchronized: bool,
    pub sources: Sources,
    /// An earlier run in this boot has made the offers of a cold start.
    pub resumed: bool,
    /// The last reading, and what the clock was worth then.
    last: Option<(LocalTime, UtcTime, Evidence)>,
    /// When the clock was last set, other than to a saved date.
    last_setting: Option<LocalTime>,
}

impl Offers {
    /// Takes a reading, with the network's date at that instant and its evidence.
    pub(super) fn take(
        &mut self,
        reading: &SystemReading,
        network: Option<(UtcTime, Evidence)>,
    ) -> Option<Offer> {
        let worth = if self.synchronized { Evidence::Synchronized } else { Evidence::Found };
        let as_it_is = Offer { date: reading.utc, evidence: worth, restored: false };
        let last = self.last.replace((reading.local, reading.utc, worth));
        if let Some(ahead) = self.sources.ntp_ahead {
            let ntp =
                Offer { date: reading.utc + ahead, evidence: Evidence::Synchronized, ..as_it_is };
            // A date that drifts behind is put right while a slew can still do that.
            let is_news = |(date, held): (UtcTime, _)| {
                (ntp.date - date).abs() > SMALL / 2 || ntp.evidence > held
            };
            return network.is_none_or(is_news).then_some(ntp);
        }
        let Some((date, held)) = network else { return Some(self.or_saved(as_it_is)) };
        if (reading.utc - date).abs() <= SMALL {
            return (worth > held).then_some(as_it_is);
        }
        let Some((then, read, was_worth)) = last else {
            return match self.resumed {
                true => (!self.sources.fed).then_some(as_it_is),
                false => Some(self.or_saved(as_it_is)),
            };
        };
        if !reading.was_set || self.sources.fed {
            return (worth > was_worth).then_some(as_it_is);
        }
        let restored = was_restored((read + (reading.local - then), reading.utc), (date, held));
        let evidence = if restored { worth } else { Evidence::Set };
        let earlier = if restored { None } else { self.last_setting.replace(reading.local) };
        match earlier {
            Some(earlier) if reading.local - earlier < REPEATED => {
                (worth > was_worth).then_some(as_it_is)
            }
            _ => Some(Offer { evidence, restored, ..as_it_is }),
        }
    }

    /// The saved date in place of a clock's, if it would win against that as another member's.
    fn or_saved(&self, clock: Offer) -> Offer {
        let label = |offer: &Offer| offer.label(NodeId(0), NetworkTime::ZERO);
        let saved =
            self.sources.saved.map(|date| Offer { date, evidence: Evidence::Found, ..clock });
        saved
            .filter(|it| label(it).rank(&label(&clock), NetworkTime::ZERO).is_gt())
            .unwrap_or(clock)
    }
}

/// Whether a clock that went from `before` to `after` has restored a saved date. The kernel does not
/// tell who set it. A host that restores moves its clock forward, and learns only that the true
/// date is no earlier.
fn was_restored((before, after): (UtcTime, UtcTime), (date, held): (UtcTime, Evidence)) -> bool {
    match after - before {
        jump if jump > IN_STEP && after < date => date - before > STALE,
        jump if jump > IN_STEP => held == Evidence::Found || (before - date).abs() > IN_STEP,
        // It may have restored the same date again, which must not count against NTP.
        jump => jump >= -IN_STEP && held == Evidence::Synchronized,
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
