//! How fast a transmitter's timer runs against a receiver's clock.
//!
//! Either clock may restart or step, and any reading may be garbage. So the readings are first
//! sorted into runs over which both clocks keep pace. All runs then share one slope: a Theil-Sen
//! estimate, refined by least squares on the inliers.

use meshtime_protocol::{Skew, Span};

use super::no_fit::NoFit;

/// Many adapters count microseconds in 32 bits, and some wider counters slip by that much.
const WRAP_NS: i64 = 1_000 << 32;

/// Clocks that drift apart faster are not keeping pace. The standard allows 100 ppm each.
const WIDEST_SKEW: f64 = 1e-3;

/// The most, in seconds, that clocks are taken to drift over one silence. Without a limit, a
/// garbled timer that claims a silence of years would fit any run.
const WIDEST_DRIFT: f64 = 1.0;

/// How far the rate is taken to wander once it is roughly known.
const WANDER: f64 = 2e-6;

/// The standard deviation, in seconds, of the difference of two counts of whole microseconds.
const ROUNDING: f64 = 0.41e-6;

/// Fewer readings say too little about their own noise.
const MIN_READINGS: usize = 5;

/// A skew with a larger standard error is reported as unknown.
const WORST_ERROR: Skew = Skew::from_ppm(25.0);

/// Runs that a reading may still join. Each stray reading opens one.
const OPEN_RUNS: usize = 16;

/// One frame on two clocks, in nanoseconds from any origins. Differences wrap around.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// The time that the frame states.
    pub sender_ns: i64,
    /// The receiver's stamp.
    pub receiver_ns: i64,
}

/// The skew of one timer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fit {
    /// How much faster it runs than the receiver's clock.
    pub skew: Skew,
    /// The standard error of that.
    pub skew_error: Skew,
    /// The standard deviation of one reading, without slow wander and without outliers. It is
    /// never less than the rounding of the two clocks.
    pub jitter: Span,
    /// How often one of the two clocks restarted or stepped.
    pub jumps: usize,
}

/// Fits readings, given in the order of their arrival, whose noise stays below `noise`.
pub fn fit(readings: &[Reading], noise: Span) -> Result<Fit, NoFit> {
    let is_frozen =
        |clock: fn(&Reading) -> i64| readings.iter().all(|it| clock(it) == clock(&readings[0]));
    match readings.len() {
        0 => return Err(NoFit::NoStamps),
        1..MIN_READINGS => return Err(NoFit::TooFew),
        _ if is_frozen(|reading| reading.sender_ns) => return Err(NoFit::TimerFrozen),
        _ if is_frozen(|reading| reading.receiver_ns) => return Err(NoFit::StampsFrozen),
        _ => {}
    }
    let rough = runs(readings, 0.0, WIDEST_SKEW, noise.as_secs_f64());
    if rough.iter().map(|run| run.points.len()).sum::<usize>() * 2 < readings.len() {
        return Err(NoFit::Erratic);
    }
    fit_runs(readings, &rough).ok_or(NoFit::TooNoisy)
}

fn fit_runs(readings: &[Reading], rough: &[Run]) -> Option<Fit> {
    // Pairs a tenth of a run apart: few of them straddle a step too small to have split the run.
    let mut slope = median(rough.iter().flat_map(|run| run.slopes(run.points.len() / 10 + 1)))?;
    let jitter = jitter(rough, slope)?;

    let fine = runs(readings, slope, WANDER, 12.0 * jitter.max(ROUNDING));
    let mut error = 0.0;
    for _ in 0..3 {
        (slope, error) = refine(&fine, slope)?;
    }
    let skew_error = Skew::from_fraction(error);
    (skew_error <= WORST_ERROR).then(|| Fit {
        skew: Skew::from_fraction(-slope).inverse(),
        skew_error,
        jitter: Span::from_secs_f64(jitter.max(ROUNDING)),
        jumps: count_jumps(rough),
    })
}

impl Reading {
    /// How far the sender's timer is ahead of the receiver's clock, less whole wraps.
    pub fn lead(self) -> Span {
        let lead = self.sender_ns.wrapping_sub(self.receiver_ns).rem_euclid(WRAP_NS);
        Span::from_nanos(if lead > WRAP_NS / 2 { lead - WRAP_NS } else { lead })
    }

    fn since(self, earlier: Self) -> Point {
        let change = Self {
            sender_ns: self.sender_ns.wrapping_sub(earlier.sender_ns),
            receiver_ns: self.receiver_ns.wrapping_sub(earlier.receiver_ns),
        };
        Point { elapsed: change.sender_ns as f64 / 1e9, gain: change.lead().as_secs_f64() }
    }
}

/// In seconds: the sender's timer advanced by `elapsed`, which is `gain` more than the receiver's.
#[derive(Clone, Copy, Debug)]
struct Point {
    elapsed: f64,
    gain: f64,
}

impl Point {
    fn residual(self, slope: f64) -> f64 {
        self.gain - slope * self.elapsed
    }
}

/// Readings between which neither clock jumped.
struct Run {
    /// The positions of its first and last reading.
    first: usize,
    last: usize,
    /// Each of its readings, since the first.
    points: Vec<Point>,
}

impl Run {
    fn slopes(&self, lag: usize) -> impl Iterator<Item = f64> {
        let pairs = self.points.iter().zip(self.points.iter().skip(lag));
        pairs.map(|(a, b)| (b.gain - a.gain) / (b.elapsed - a.elapsed))
    }
}

/// Sorts readings into runs. A reading joins the longest run from whose end it lies at `slope`,
/// give or take `slack`, and give or take `noise` seconds. Stray readings are left out.
fn runs(readings: &[Reading], slope: f64, slack: f64, noise: f64) -> Vec<Run> {
    let (mut open, mut runs) = (Vec::<Run>::new(), Vec::new());
    for (index, reading) in readings.iter().enumerate() {
        let continues = |run: &Run| {
            let step = reading.since(readings[run.last]);
            let drift = (slack * step.elapsed).min(WIDEST_DRIFT);
            step.elapsed > 0.0 && step.residual(slope).abs() <= noise + drift
        };
        let longest =
            (0..open.len()).filter(|&i| continues(&open[i])).max_by_key(|&i| open[i].points.len());
        let mut run = match longest {
            Some(position) => open.remove(position),
            None => Run { first: index, last: index, points: Vec::new() },
        };
        run.last = index;
        run.points.push(reading.since(readings[run.first]));
        open.push(run);
        if open.len() > OPEN_RUNS {
            runs.push(open.remove(0));
        }
    }
    runs.extend(open);
    runs.retain(|run| run.points.len() >= 3);
    runs.sort_by_key(|run| run.first);
    runs
}

/// Runs that overlap are not counted: they come from stamps that are late by turns.
fn count_jumps(runs: &[Run]) -> usize {
    let ends = runs.iter().scan(0, |end, run| {
        *end = run.last.max(*end);
        Some(*end)
    });
    ends.zip(runs.iter().skip(1)).filter(|(end, next)| next.first > *end).count()
}

/// The noise of one reading, from the differences of successive ones.
fn jitter(runs: &[Run], slope: f64) -> Option<f64> {
    let pairs = runs.iter().flat_map(|run| run.points.windows(2));
    let steps: Vec<f64> = pairs.map(|p| p[1].residual(slope) - p[0].residual(slope)).collect();
    let limit = outlier_limit(&steps)?;
    let squares = steps.iter().filter(|step| step.abs() <= limit).map(|step| step * step);
    let (count, sum) = squares.fold((0.0, 0.0), |(count, sum), square| (count + 1.0, sum + square));
    Some((sum / count / 2.0_f64).sqrt())
}

/// Least squares on the points near lines of about that slope, one line to a run. Gives the
/// common slope and its standard error.
fn refine(runs: &[Run], slope: f64) -> Option<(f64, f64)> {
    let centered = |run: &Run| -> Vec<Point> {
        let level = median(run.points.iter().map(|point| point.residual(slope))).unwrap_or(0.0);
        run.points
            .iter()
            .map(|&point| Point { gain: point.residual(slope) - level, ..point })
            .collect()
    };
    let mut runs: Vec<Vec<Point>> = runs.iter().map(centered).collect();
    let limit = outlier_limit(&runs.iter().flatten().map(|point| point.gain).collect::<Vec<_>>())?;

    let (mut xx, mut xy, mut yy, mut freedom) = (0.0, 0.0, 0.0, 0);
    for run in &mut runs {
        run.retain(|point| point.gain.abs() <= limit);
        let mean = |part: fn(&Point) -> f64| run.iter().map(part).sum::<f64>() / run.len() as f64;
        let (mean_x, mean_y) = (mean(|point| point.elapsed), mean(|point| point.gain));
        for (x, y) in run.iter().map(|point| (point.elapsed - mean_x, point.gain - mean_y)) {
            (xx, xy, yy) = (xx + x * x, xy + x * y, yy + y * y);
        }
        freedom += run.len().saturating_sub(1);
    }
    if freedom + 1 < MIN_READINGS {
        return None;
    }
    let variance = ((yy - xy * xy / xx) / (freedom - 1) as f64).max(ROUNDING * ROUNDING);
    Some((slope + xy / xx, (variance / xx).sqrt()))
}

/// Four standard deviations of values around zero, judged by their median size.
fn outlier_limit(values: &[f64]) -> Option<f64> {
    const SIGMA_PER_MEDIAN: f64 = 1.4826;
    let sigma = SIGMA_PER_MEDIAN * median(values.iter().map(|value| value.abs()))?;
    Some(4.0 * sigma.max(ROUNDING))
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOISE: Span = Span::from_millis(2);

    /// Beacons of a timer that runs `ppm` fast, stamped in whole microseconds.
    fn beacons(count: i64, ppm: f64) -> Vec<Reading> {
        let reading = |sender_ns: i64| Reading {
            sender_ns: sender_ns + 77_000_000_000_000,
            receiver_ns: (sender_ns as f64 / (1.0 + ppm / 1e6) / 1e3) as i64 * 1_000,
        };
        (0..count).map(|i| reading(i * 102_400_000 + i * i % 7 * 31_000)).collect()
    }

    #[track_caller]
    fn assert_fits(readings: &[Reading], ppm: f64, jumps: usize) {
        let fit = fit(readings, NOISE).unwrap();
        assert!((fit.skew.as_ppm() - ppm).abs() < 0.02, "{fit:?}");
        assert!(fit.jitter < Span::from_micros(1), "{fit:?}");
        assert_eq!(fit.jumps, jumps);
    }

    #[test]
    fn a_faster_sender_has_a_positive_skew() {
        assert_fits(&beacons(200, 900.0), 900.0, 0);
        assert_fits(&beacons(200, -12.5), -12.5, 0);
    }

    #[test]
    fn a_counter_that_wraps_or_slips_by_a_wrap_changes_nothing() {
        let mut readings = beacons(200, 40.0);
        for reading in &mut readings {
            reading.receiver_ns = (reading.receiver_ns + WRAP_NS - 9_000_000_000) % WRAP_NS;
        }
        readings[150].receiver_ns += WRAP_NS;
        assert_fits(&readings, 40.0, 0);
    }

    #[test]
    fn restarts_are_counted_and_no_step_bends_the_slope() {
        let mut readings = beacons(600, 40.0);
        readings[100..].iter_mut().for_each(|reading| reading.sender_ns -= 77_000_000_000_000);
        readings[300..].iter_mut().for_each(|reading| reading.receiver_ns += 60_000);
        readings[450..].iter_mut().for_each(|reading| reading.receiver_ns -= 3_000_000_000);
        assert_fits(&readings, 40.0, 2);
    }

    #[test]
    fn garbage_and_late_stamps_are_left_out() {
        let mut readings = beacons(400, -7.0);
        for (i, reading) in readings.iter_mut().enumerate() {
            match i % 20 {
                0 => reading.sender_ns ^= 1 << (63 - i / 20),
                7 | 8 => reading.receiver_ns += 170_000,
                _ => {}
            }
        }
        assert_fits(&readings, -7.0, 0);
    }

    #[test]
    fn a_frozen_clock_or_a_handful_of_readings_gives_no_skew() {
        let readings = beacons(100, 5.0);
        let frozen = |change: fn(Reading) -> Reading| {
            fit(&readings.iter().copied().map(change).collect::<Vec<_>>(), NOISE)
        };
        assert_eq!(
            frozen(|reading| Reading { receiver_ns: 5, ..reading }),
            Err(NoFit::StampsFrozen)
        );
        assert_eq!(frozen(|reading| Reading { sender_ns: 0, ..reading }), Err(NoFit::TimerFrozen));
        assert_eq!(fit(&readings[..4], NOISE), Err(NoFit::TooFew));
        assert_eq!(fit(&beacons(100, 50_000.0), NOISE), Err(NoFit::Erratic));
        assert_eq!(fit(&[], NOISE), Err(NoFit::NoStamps));
    }
}
