//! Which of two labels wins. All members judge alike, so they end with the same one.

use std::cmp::Ordering;

use super::label::TICK;
use super::rule::SMALL;
use super::{Basis, Evidence, Label, Trust};
use crate::time::{NetworkTime, Span, UtcTime};

const SECONDS_A_YEAR: i64 = 31_556_952;

/// 2020-01-01. A clock that reads less has never been set, or has lost its battery.
const EARLIEST_DATE: UtcTime = UtcTime::from_nanos(1_577_836_800_000_000_000);

/// 2026-12-01, when this release was made. However stale a date is, the truth is no earlier.
const RELEASE_DATE: UtcTime = UtcTime::from_nanos(1_796_083_200_000_000_000);

/// A date further than this beyond both another and the release is more likely a fault than the
/// other is stale. The usual faults land in 2036 (NTP), 2038 (`time_t`) and 19.6 years on (GPS).
pub(super) const LONGEST_LEAP: Span = Span::from_secs(8 * SECONDS_A_YEAR);

/// A date that is further than this before the release is wrong, even if someone typed it.
const LONG_PAST: Span = Span::from_secs(SECONDS_A_YEAR);

/// Whether `date` is so long before this release that it cannot be true.
pub(super) fn is_long_past(date: UtcTime) -> bool {
    date < RELEASE_DATE - LONG_PAST
}

/// Who answers for a date, from the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Authority {
    /// Nobody: it is some member's system clock.
    Clock,
    /// Root, or an anchor that has been lost. The later word holds.
    Word,
    /// An anchor at work.
    Anchor,
}

impl Label {
    /// How this label compares with `other` at `now`. The greater wins.
    pub(super) fn rank(&self, other: &Self, now: NetworkTime) -> Ordering {
        let from_anchors = [self, other]
            .iter()
            .all(|it| it.evidence() == Evidence::Anchor && !it.is_from_a_faulty_anchor());
        let first = match (self.authority(now), other.authority(now)) {
            // An anchor's resignation must displace its own last word.
            _ if from_anchors && self.source == other.source => Ordering::Equal,
            (Authority::Anchor, Authority::Anchor) => other.source.cmp(&self.source),
            (Authority::Clock, Authority::Clock) => self.weigh(other, now),
            (ours, theirs) => ours.cmp(&theirs),
        };
        first.then(self.recency().cmp(&other.recency()))
    }

    /// Whether it is a system clock's word for nearly the date of `other`, on no better evidence.
    pub(super) fn adds_nothing_to(&self, other: &Self, now: NetworkTime) -> bool {
        self.authority(now) == Authority::Clock
            && self.evidence() <= other.evidence()
            && (self.offset_at(now) - other.offset_at(now)).abs() < SMALL
    }

    /// Whether it is so far ahead of `other` that it is not to be believed on a clock's word.
    pub(super) fn leaps_from(&self, other: &Self, now: NetworkTime) -> bool {
        let from = other.line().at(now);
        let vouched = |label: &Self| label.evidence() == Evidence::Synchronized;
        from >= EARLIEST_DATE
            && self.line().at(now) - from.max(RELEASE_DATE) > LONGEST_LEAP
            && (vouched(other) || !vouched(self))
    }

    /// The same date in a form that members of release 0.1 prefer to `loser`, if they would not
    /// as it is. They weigh no evidence: the higher basis wins there, then the later date among
    /// those that were found, and otherwise the later statement.
    pub(super) fn restated_over(&self, loser: &Self) -> Option<Self> {
        let prevails = match (self.basis, loser.basis.min(Basis::Resigned)) {
            (Basis::Found, Basis::Found) => self.offset >= loser.offset,
            (ours, theirs) => (ours, self.issued) >= (theirs, loser.issued),
        };
        // Only an anchor or root displaces an anchor there, however wrong that is.
        let can = match loser.evidence() {
            Evidence::Anchor => self.evidence() == Evidence::Stated,
            _ => self.evidence() != Evidence::Anchor,
        };
        (can && !prevails).then(|| {
            let issued =
                if loser.basis == Basis::Found { self.issued } else { loser.issued + TICK };
            let issued = issued.max(self.issued);
            let mut label =
                Self::unverified(self.source, self.evidence(), issued, self.line().at(issued));
            label.basis = loser.basis.clamp(Basis::Set, Basis::Resigned);
            label
        })
    }

    fn authority(&self, now: NetworkTime) -> Authority {
        match (self.trust(now), self.evidence()) {
            (Trust::Anchored, _) => Authority::Anchor,
            (Trust::Holdover, _) | (_, Evidence::Stated) => Authority::Word,
            (Trust::Unverified, _) => Authority::Clock,
        }
    }

    /// Compares two system clocks. Hosts are not counted: stale ones that were switched off
    /// together agree with each other, and one that knows the date must outweigh them all.
    fn weigh(&self, other: &Self, now: NetworkTime) -> Ordering {
        let weight = |label: &Self, rival: &Self| {
            let (date, evidence) = (label.line().at(now), label.evidence());
            let (is_set, is_recent) = (date >= EARLIEST_DATE, !is_long_past(date));
            // A host that does not know the date is behind, so the latest is the best guess.
            let guess = (evidence != Evidence::Set).then_some(label.offset);
            (is_set, !label.leaps_from(rival, now), is_recent, evidence, guess)
        };
        weight(self, other).cmp(&weight(other, self))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::Line;
    use crate::id::NodeId;
    use crate::time::Skew;

    const NOW: NetworkTime = NetworkTime::from_nanos(100_000_000_000);
    const YEAR: Span = Span::from_secs(SECONDS_A_YEAR);
    const DAY: Span = Span::from_secs(86_400);

    /// A label from that many seconds into the timeline, whose date is `lead` past the release.
    fn label(source: u32, evidence: Evidence, issued: i64, lead: Span) -> Label {
        let from = NetworkTime::ZERO + Span::from_secs(issued);
        let to = RELEASE_DATE + lead + from.since_origin();
        match evidence {
            Evidence::Anchor => {
                Label::new(NodeId(source), Basis::Anchor, &Line { from, to, skew: Skew::ZERO })
            }
            _ => Label::unverified(NodeId(source), evidence, from, to),
        }
    }

    fn rising() -> [Label; 16] {
        let resigned = |label: Label| Label::resigned(label.source, &label.line());
        [
            label(1, Evidence::Found, 99, -YEAR * 56),
            label(1, Evidence::Set, 99, -YEAR * 26),
            label(1, Evidence::Found, 99, YEAR * 35),
            label(1, Evidence::Found, 99, -YEAR * 6),
            label(1, Evidence::Set, 99, -YEAR * 5),
            label(2, Evidence::Found, 10, YEAR * 3),
            label(3, Evidence::Synchronized, 20, DAY),
            label(3, Evidence::Synchronized, 10, DAY * 2),
            label(3, Evidence::Set, 10, DAY),
            label(4, Evidence::Set, 11, -DAY),
            label(5, Evidence::Anchor, 20, DAY),
            label(5, Evidence::Stated, 30, YEAR * 35),
            resigned(label(6, Evidence::Anchor, 99, DAY)),
            label(8, Evidence::Anchor, 99, DAY),
            label(7, Evidence::Anchor, 80, DAY),
            label(7, Evidence::Anchor, 81, -DAY),
        ]
    }

    #[test]
    fn labels_rank_by_authority_plausibility_and_evidence() {
        for (i, a) in rising().iter().enumerate() {
            for (j, b) in rising().iter().enumerate() {
                assert_eq!(a.rank(b, NOW), i.cmp(&j), "{a:?} {b:?}");
            }
        }
    }

    #[test]
    fn a_resignation_displaces_the_anchors_last_word() {
        let last = label(1, Evidence::Anchor, 90, DAY);
        let resigned = Label::resigned(last.source, &label(1, Evidence::Anchor, 91, DAY).line());
        assert!(resigned.rank(&last, NOW).is_gt());
    }

    #[test]
    fn decades_after_the_release_the_rules_are_the_same() {
        let at = |evidence, years| label(1, evidence, 10, YEAR * years);
        let today = at(Evidence::Found, 20);
        for years in [-56, 17, 55] {
            assert!(today.rank(&at(Evidence::Found, years), NOW).is_gt(), "{years}");
        }
        assert!(at(Evidence::Synchronized, 20).rank(&at(Evidence::Found, 0), NOW).is_gt());
    }

    #[test]
    fn a_restated_label_keeps_its_date_and_evidence_and_displaces_its_first_form() {
        let mut restated = 0;
        for (i, winner) in rising().iter().enumerate() {
            for loser in &rising()[..i] {
                let Some(again) = winner.restated_over(loser) else { continue };
                assert!((again.line().at(NOW) - winner.line().at(NOW)).as_nanos().abs() <= 1);
                assert_eq!(
                    (again.evidence(), again.trust(NOW)),
                    (winner.evidence(), Trust::Unverified)
                );
                assert!(again.rank(winner, NOW).is_gt() && again.rank(loser, NOW).is_gt());
                assert_eq!((again.restated_over(loser), again.restated_over(winner)), (None, None));
                restated += 1;
            }
        }
        assert!(restated > 10);
    }
}
