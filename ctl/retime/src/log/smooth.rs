//! Taking the noise out of a visit, with what came later as well as with what came before.
//!
//! Each knot is the middle of a local quadratic fit, as in LOESS. Its window is the widest that
//! still fits the samples about as well as short ones do elsewhere, so it narrows while a crystal
//! warms. The live bound cannot serve as that measure: on most paths it is far above the noise.

use meshtime_protocol::{Skew, Span};

use super::median;
use crate::curve::{Curve, Knot};

/// The time between knots.
const STRIDE: Span = Span::from_secs(4);

/// How far the windows reach either way, in seconds. The second measures the noise.
const WINDOWS_S: [f64; 5] = [16.0, 32.0, 64.0, 128.0, 256.0];

/// A window is too wide once its residuals are this many times the noise.
const MISFIT: f64 = 3.0;

/// A fit takes at least and about at most this many samples.
const FEWEST: usize = 8;
const MOST: usize = 64;

/// What a crystal may do between samples, where those are further apart than usual.
const UNSEEN: Skew = Skew::from_ppm(2.5);

/// The bound of the result covers each sample's own, and the way from there.
pub fn smoothed(samples: &[Knot]) -> Option<Curve> {
    let (first, last) = (*samples.first()?, *samples.last()?);
    let trend = |x| first.carried_to(x, first.skew_to(last), Skew::ZERO).y;
    let points = Vec::from_iter(samples.iter().map(|it| Point {
        seconds: (it.x - first.x).as_secs_f64(),
        nanos: (it.y - trend(it.x)).as_nanos() as f64,
        weight: (it.bound.as_micros_f64() + 1.0).powi(-2),
    }));
    let mut centres = vec![0];
    for (index, sample) in samples.iter().enumerate().skip(1) {
        let since = sample.x - samples[centres[centres.len() - 1]].x;
        if since > STRIDE.mul_f64(0.9) || index + 1 == samples.len() {
            centres.push(index);
        }
    }
    let usual = centres.iter().step_by(4).filter_map(|&it| fit(&points, it, WINDOWS_S[1]));
    let noise = median(usual.map(|fit| fit.residual)).unwrap_or(0.0);
    let knot = |&centre: &usize| {
        let fits = WINDOWS_S.iter().filter_map(|&window| fit(&points, centre, window));
        let widest = fits.take_while(|fit| fit.residual <= MISFIT * noise).last();
        let sample = samples[centre];
        let y = widest.map_or(sample.y, |it| trend(sample.x) + Span::from_nanos(it.nanos as i64));
        Knot { y, ..sample }
    };
    let mut knots = Vec::from_iter(centres.iter().map(knot));
    for (index, ends) in centres.windows(2).enumerate() {
        let (from, to, between) = (knots[index], knots[index + 1], &samples[ends[0]..=ends[1]]);
        let line = |x| from.carried_to(x, from.skew_to(to), Skew::ZERO).y;
        let covers = between.iter().map(|it| it.bound + (it.y - line(it.x)).abs()).max()?;
        let bound = covers + (to.x - from.x - STRIDE).max(Span::ZERO) * UNSEEN;
        knots[index..=index + 1].iter_mut().for_each(|knot| knot.bound = knot.bound.max(bound));
    }
    // Knots that add less than a fraction of the noise are not worth their memory.
    Some(Curve::through(knots)?.simplified(Span::from_nanos((noise / 4.0) as i64)))
}

/// A sample, less the straight line through the whole visit.
struct Point {
    seconds: f64,
    nanos: f64,
    weight: f64,
}

struct Fit {
    /// The value at the centre, and the root mean square of the residuals.
    nanos: f64,
    residual: f64,
}

/// The weighted least-squares parabola through the points within `window` seconds of `centre`.
fn fit(points: &[Point], centre: usize, window: f64) -> Option<Fit> {
    let Point { seconds: now, nanos: base, .. } = points[centre];
    let from = points.partition_point(|it| it.seconds <= now - window);
    let until = points.partition_point(|it| it.seconds < now + window);
    let near = points.get(from..until).filter(|near| near.len() >= FEWEST)?;
    // Sums of the weight times each power of the time, of that times the value, and of its square.
    let (mut s, mut t, mut squares) = ([0.0; 5], [0.0; 3], 0.0);
    for point in near.iter().step_by(near.len().div_ceil(MOST)) {
        let (u, value) = ((point.seconds - now) / window, point.nanos - base);
        let w = point.weight * (1.0 - u * u);
        let powers = [w, w * u, w * u * u, w * u * u * u, w * u * u * u * u];
        s = [0, 1, 2, 3, 4].map(|n| s[n] + powers[n]);
        t = [0, 1, 2].map(|n| t[n] + powers[n] * value);
        squares += w * value * value;
    }
    // The normal equations, by Cramer's rule.
    let columns = [0, 1, 2].map(|n| [s[n], s[n + 1], s[n + 2]]);
    let coefficients = [0, 1, 2].map(|n| {
        let mut replaced = columns;
        replaced[n] = t;
        determinant(replaced) / determinant(columns)
    });
    let explained: f64 = coefficients.iter().zip(t).map(|(c, t)| c * t).sum();
    let residual = ((squares - explained).max(0.0) / s[0]).sqrt();
    explained.is_finite().then_some(Fit { nanos: base + coefficients[0], residual })
}

fn determinant([a, b, c]: [[f64; 3]; 3]) -> f64 {
    a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
}
