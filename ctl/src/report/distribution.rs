//! The quantiles of any number of values, in bounded memory.

use std::collections::HashMap;

use serde::Serialize;

/// The classes that one distribution keeps, and that all which are in use at one time share.
const CLASSES: usize = 1 << 13;
const SHARED_CLASSES: usize = 1 << 20;

/// Each power of two keeps a class of its own.
const FEWEST_CLASSES: usize = 256;

/// Values, counted in classes. While few differ, each is its own class. Then all lose their lowest
/// digits, which leaves about three, and never changes the largest.
#[derive(Clone, Debug)]
pub(super) struct Distribution {
    counts: HashMap<i64, u64>,
    most_classes: usize,
    /// The binary digits that a value keeps.
    digits: u32,
    largest: Option<i64>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Spread {
    pub median_ns: i64,
    pub p95_ns: i64,
    pub max_ns: i64,
}

impl Distribution {
    /// One of so many that are in use at one time.
    pub fn one_of(many: usize) -> Self {
        let most_classes = (SHARED_CLASSES / many.max(1)).clamp(FEWEST_CLASSES, CLASSES);
        Self { counts: HashMap::new(), most_classes, digits: i64::BITS, largest: None }
    }

    pub fn many(count: usize) -> Vec<Self> {
        vec![Self::one_of(count); count]
    }

    pub fn add(&mut self, value: i64) {
        self.largest = self.largest.max(Some(value));
        *self.counts.entry(class(value, self.digits)).or_default() += 1;
        while self.counts.len() > self.most_classes {
            let longest = self.counts.keys().map(|&value| digits_of(value)).max().unwrap_or(1);
            self.digits = self.digits.min(longest) - 1;
            for (value, count) in std::mem::take(&mut self.counts) {
                *self.counts.entry(class(value, self.digits)).or_default() += count;
            }
        }
    }

    /// The value that this share of the values does not exceed.
    pub fn quantile(&self, share: f64) -> Option<i64> {
        let mut classes = Vec::from_iter(&self.counts);
        classes.sort();
        let rank =
            (self.counts.values().sum::<u64>().checked_sub(1)? as f64 * share).round() as u64;
        let mut below = 0;
        let (&value, _) = classes.into_iter().find(|&(_, count)| {
            below += count;
            below > rank
        })?;
        self.largest.min(Some(value))
    }

    /// Of values that are nanoseconds.
    pub fn spread(&self) -> Option<Spread> {
        Some(Spread {
            median_ns: self.quantile(0.5)?,
            p95_ns: self.quantile(0.95)?,
            max_ns: self.largest?,
        })
    }
}

fn digits_of(value: i64) -> u32 {
    u64::BITS - value.unsigned_abs().leading_zeros()
}

/// The middle of all values that have the same first `digits`.
fn class(value: i64, digits: u32) -> i64 {
    match digits_of(value).saturating_sub(digits) {
        0 => value,
        dropped => value >> dropped << dropped | 1 << (dropped - 1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_values_give_exact_quantiles_and_many_give_three_digits() {
        for (count, tolerance) in [(1_001, 0), (200_001, 1)] {
            let mut values = Distribution::one_of(1);
            (0..count).for_each(|n| values.add(n * 7_919 % count * 1_000));
            let spread = values.spread().unwrap();
            assert_eq!(spread.max_ns, (count - 1) * 1_000);
            for (got, expected) in [(spread.median_ns, 500), (spread.p95_ns, 950)] {
                assert!(
                    (got - (count - 1) * expected).abs() <= tolerance * got / 1_000,
                    "{spread:?}"
                );
            }
            assert!(values.counts.len() <= CLASSES);
        }
    }

    #[test]
    fn values_of_every_size_and_sign_fit_the_fewest_classes() {
        let mut values = Distribution::one_of(usize::MAX);
        (0..6_400_i64).for_each(|n| values.add(n.wrapping_mul(0x5851_f42d_4c95_7f2d) >> (n % 64)));
        values.add(i64::MIN);
        assert!(values.counts.len() <= FEWEST_CLASSES);
    }
}
