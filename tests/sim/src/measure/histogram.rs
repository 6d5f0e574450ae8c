//! Quantiles of more spans than are worth keeping.

use meshtime_protocol::Span;

/// The low bits of an `f32` that a bucket ignores. Seven are left of the fraction, so a bucket is
/// under 1% wide.
const IGNORED_BITS: u32 = 16;

#[derive(Debug)]
pub(super) struct Histogram(Vec<u64>);

impl Default for Histogram {
    fn default() -> Self {
        Self(vec![0; bucket(Span::MAX) + 1])
    }
}

impl Histogram {
    /// Counts the size of `span`.
    pub fn add(&mut self, span: Span) {
        self.0[bucket(span)] += 1;
    }

    fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The size that this share of the spans stays under, if there are any.
    pub fn quantile(&self, share: f64) -> Option<Span> {
        let rank = ((self.count() as f64 * share).ceil() as u64).max(1);
        let mut seen = 0;
        let bucket = self.0.iter().position(|count| {
            seen += count;
            seen >= rank
        })?;
        let middle = (bucket as u32) << IGNORED_BITS | 1 << (IGNORED_BITS - 1);
        Some(Span::from_nanos(f32::from_bits(middle) as i64))
    }
}

fn bucket(span: Span) -> usize {
    ((span.abs().as_nanos() as f32).to_bits() >> IGNORED_BITS) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_good_to_half_a_percent() {
        let mut histogram = Histogram::default();
        assert_eq!(histogram.quantile(0.5), None);
        (1..=1000).for_each(|micros| histogram.add(Span::from_micros(-micros)));
        for (share, micros) in [(0.0, 1.0), (0.5, 500.0), (0.99, 990.0)] {
            let found = histogram.quantile(share).unwrap().as_micros_f64();
            assert!((found / micros - 1.0).abs() < 0.005, "{share}: {found}");
        }
    }
}
