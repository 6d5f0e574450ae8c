//! Figures over a run of samples.

use meshtime_protocol::Span;

use super::Sample;
use crate::TrueTime;

/// A network has settled when its largest error stays under this limit for this long.
const SETTLED_UNDER: Span = Span::from_micros(10);
const SETTLED_FOR: Span = Span::from_secs(10);

/// The samples after `from`, up to and including `to`.
pub fn between(series: &[Sample], from: TrueTime, to: TrueTime) -> &[Sample] {
    let upto = |limit| series.partition_point(|sample| sample.at <= limit);
    &series[upto(from)..upto(to.max(from))]
}

/// The mean of some numbers, if there are any.
pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, n), value| (sum + value, n + 1.0));
    (count > 0.0).then(|| sum / count)
}

/// The median of some numbers, if there are any.
pub fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    let middle = [values.len().checked_sub(1)? / 2, values.len() / 2];
    mean(middle.map(|place| values[place]))
}

/// The mean of the largest error, in microseconds.
pub fn mean_error_us(series: &[Sample]) -> Option<f64> {
    mean(series.iter().filter_map(|sample| sample.max_error).map(Span::as_micros_f64))
}

/// The peak of the largest error, in microseconds.
pub fn peak_error_us(series: &[Sample]) -> Option<f64> {
    series.iter().filter_map(|sample| sample.max_error).max().map(Span::as_micros_f64)
}

/// The share of samples in which something holds.
pub fn share(series: &[Sample], holds: impl Fn(&Sample) -> bool) -> f64 {
    mean(series.iter().map(|sample| f64::from(holds(sample)))).unwrap_or(0.0)
}

/// How often something comes to hold.
pub fn incidents(series: &[Sample], holds: impl Fn(&Sample) -> bool) -> usize {
    series.chunk_by(|a, b| holds(a) == holds(b)).filter(|run| holds(&run[0])).count()
}

/// The first instant from which the largest error stays under 10 µs for 10 s.
pub fn settled_at(series: &[Sample]) -> Option<TrueTime> {
    let close = |sample: &Sample| sample.max_error.is_some_and(|error| error < SETTLED_UNDER);
    series
        .chunk_by(|a, b| close(a) == close(b))
        .find(|run| close(&run[0]) && run[run.len() - 1].at - run[0].at >= SETTLED_FOR)
        .map(|run| run[0].at)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn series(error_us: impl Fn(i64) -> i64) -> Vec<Sample> {
        let sample = |second| Sample {
            at: TrueTime::ZERO + Span::from_secs(second),
            max_error: Some(Span::from_micros(error_us(second))),
            neighbor_error: None,
            serving: 2,
            one_timeline: true,
            fastest_adrift: false,
            quarter_adrift: false,
        };
        (1..=30).map(sample).collect()
    }

    #[test]
    fn a_short_calm_is_not_settled() {
        let twice = series(|second| if second == 2 || second == 12 { 10 } else { 9 });
        assert_eq!(settled_at(&twice), Some(twice[12].at));
        assert_eq!(incidents(&twice, |sample| sample.max_error >= Some(SETTLED_UNDER)), 2);
        assert_eq!(settled_at(&series(|second| second % 11)), None);
    }
}
