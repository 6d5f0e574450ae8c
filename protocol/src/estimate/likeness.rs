//! Whether two hosts, or the two directions of a path, delay frames alike.
//!
//! If they do, their delays cancel whatever their distribution. If not, no average is safe.

/// A surplus on one side counts from this many standard deviations, and this share of the samples.
const SIGNIFICANT: f64 = 4.0;
const MATERIAL: f64 = 0.06;

/// Whether the differences between two hosts' stamps, in rising order, lie unevenly around zero.
pub(super) fn is_lopsided(sorted: &[f64]) -> bool {
    let (mut low, mut high, mut surplus) = (0, sorted.len(), 0.0f64);
    for count in 1..=sorted.len() {
        if -sorted[low] > sorted[high - 1] {
            (low, surplus) = (low + 1, surplus - 1.0);
        } else {
            (high, surplus) = (high - 1, surplus + 1.0);
        }
        if surplus.abs() > (SIGNIFICANT * (count as f64).sqrt()).max(MATERIAL * sorted.len() as f64)
        {
            return true;
        }
    }
    false
}

/// Whether the delays of two directions, each in rising order, have different distributions:
/// the test of Kolmogorov and Smirnov, at about the same level.
pub(super) fn differ(first: &[f64], second: &[f64]) -> bool {
    let (ones, twos) = (first.len() as f64, second.len() as f64);
    let limit = SIGNIFICANT / 2.0 * (1.0 / ones + 1.0 / twos).sqrt() + MATERIAL;
    first.iter().enumerate().any(|(rank, delay)| {
        let others = second.partition_point(|other| other < delay);
        (rank as f64 / ones - others as f64 / twos).abs() > limit
    })
}
