//! How late edges have been, in a memory that does not grow with their number.

use std::collections::BTreeMap;

use meshtime_protocol::Span;

#[derive(Clone, Debug, Default)]
pub struct Lateness {
    /// How many edges had each lateness, rounded up to two digits.
    counts: BTreeMap<Span, u64>,
    most: Span,
}

impl Lateness {
    pub fn add(&mut self, late: Span) {
        let nanos = late.as_nanos().max(1).unsigned_abs();
        let unit = 10u64.pow(nanos.ilog10().saturating_sub(1));
        let rounded = Span::from_nanos(nanos.next_multiple_of(unit) as i64);
        *self.counts.entry(rounded).or_default() += 1;
        self.most = self.most.max(late);
    }

    pub fn count(&self) -> u64 {
        self.counts.values().sum()
    }

    /// A lateness that this many percent of the edges did not exceed; `None` if there were none.
    pub fn percentile(&self, percent: u64) -> Option<Span> {
        let (wanted, mut seen) = ((self.count() * percent).div_ceil(100), 0);
        let reached = self.counts.iter().find(|(_, count)| {
            seen += **count;
            seen >= wanted
        });
        reached.map(|(&late, _)| late.min(self.most))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_never_understated_and_the_largest_is_exact() {
        let mut lateness = Lateness::default();
        assert_eq!(lateness.percentile(50), None);
        (1..=1000).for_each(|number| lateness.add(Span::from_nanos(number * 101)));
        let found = [50, 99, 100].map(|it| lateness.percentile(it).unwrap().as_nanos());
        assert_eq!(found, [51_000, 100_000, 101_000]);
    }
}
