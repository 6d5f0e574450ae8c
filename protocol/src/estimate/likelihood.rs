//! A line fitted by maximum likelihood, under a density of delays that is learned with it.
//!
//! Real delays have sharp modes, long tails, and a few flukes that are faster than all the rest.
//! A mean drowns in the tail and a floor hangs on the flukes. Here every sharp feature counts.

use std::collections::VecDeque;

use super::density::{Density, Grid};
use super::line::UNKNOWN_SKEW;
use super::normal::Normal;
use super::shift::{Deviation, ShiftWatch};
use super::{Fit, Path, Point, RAMP, WANDER, bend, likeness};

/// Fewer samples show no density.
const FEWEST_SAMPLES: usize = 40;
const MOST_SAMPLES: usize = 3072;
const LONGEST_WINDOW: f64 = 256.0;

/// The fit is made anew when the samples have grown by this share; in between it is updated.
const REFIT_SHARE: usize = 5;

/// One refit in this many searches all bandwidths again.
const SEARCH_EVERY: u32 = 4;
const BANDWIDTHS: usize = 8;
const NARROWEST_BANDWIDTH: f64 = 20e-9;

/// A kernel must be at least this wide, in the line's own errors, or it learns that error.
const KERNEL_OVER_ERROR: f64 = 1.0;

/// Once the line's error is this many bandwidths, the fit starts again from a rough one.
const LOST: f64 = 1.5;

/// A density that is learned from the same samples flatters them, by up to this in variance.
const FLATTERY: f64 = 1.3;

/// Samples are summed in this many stretches of time, to see whether they are independent.
const STRETCHES: usize = 16;

/// The quantile at which the bulk of a distribution begins, above any flukes.
const START_OF_BULK: f64 = 0.1;

/// A step in rate can hide for as long as it moves this many seconds' samples by little.
const GRACE: f64 = 5.0;

/// How delays enter the samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delays {
    /// Each is late. The fit gives the slope, and only some line parallel to the true one.
    OneSided,
    /// Forward samples are late and reverse ones early, by delays of one distribution.
    TwoWay,
    /// Each is the difference of two like delays, so either sign is as likely.
    Mirrored,
}

/// What a [`LikelihoodFit`] makes of its samples.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Likeliest {
    pub fit: Fit,
    /// The slope's sigma over the window, without the wander since.
    pub mean_slope_sigma: f64,
    /// What one sample is worth, as a sigma.
    pub sample_sigma: f64,
    pub samples: usize,
    /// The usual delay of a two-way sample.
    pub delay: f64,
    /// How far a step in rate can take the true line before it is noticed, as one sigma.
    pub lag: f64,
    /// The two sides' delays differ, so `fit.y` is biased. For [`Delays::TwoWay`], adding this
    /// lines up the starts of their bulks. For [`Delays::Mirrored`], the bias can be this large.
    pub unlike: Option<f64>,
}

#[derive(Clone, Debug)]
pub(crate) struct LikelihoodFit {
    delays: Delays,
    samples: VecDeque<Sample>,
    count: u32,
    added: usize,
    refits: u32,
    solved: Option<Solution>,
    unlike: Option<f64>,
    watch: ShiftWatch,
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    point: Point,
    path: Path,
    /// Each half of the samples is scored by the other half's density, never by its own.
    half: bool,
}

/// Offset at `x`, slope, and the delay between the two nodes.
#[derive(Clone, Copy, Debug)]
struct Guess {
    x: f64,
    state: [f64; 3],
}

#[derive(Clone, Debug)]
struct Solution {
    /// What the residuals are taken from. `normal` holds the way from there to the fit.
    base: Guess,
    normal: Normal,
    /// The same with fading weights, the time in which they fade, and the instant of the last.
    recent: (Normal, f64, f64),
    halves: [Density; 2],
    density: Option<Density>,
    bandwidth: f64,
    centre: f64,
    usual: (f64, f64),
    /// The mean slope of the scores.
    stiffness: f64,
    /// What one sample is worth, as a variance.
    variance: f64,
    /// How much less the samples are worth for coming in runs.
    clumping: f64,
}

impl LikelihoodFit {
    pub fn new(delays: Delays) -> Self {
        let (samples, watch) = (VecDeque::new(), ShiftWatch::default());
        Self { delays, samples, count: 0, added: 0, refits: 0, solved: None, unlike: None, watch }
    }

    /// Takes a sample. Returns false if the samples have left the line; those from before are
    /// then forgotten.
    pub fn add(&mut self, point: Point, path: Path) -> bool {
        self.count = self.count.wrapping_add(1);
        let sample = Sample { point, path, half: self.count.wrapping_mul(0x9e37_79b1) >> 31 == 1 };
        if self.samples.len() == MOST_SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(sample);
        self.added += 1;
        let Some(solved) = &mut self.solved else { return true };
        let density =
            solved.density.get_or_insert_with(|| solved.halves[0].merged(&solved.halves[1]));
        let (residual, row) = solved.base.residual(&sample, self.delays);
        // The watch goes by the fit so far, and passes over shifts that are within its error.
        let moved: f64 =
            solved.normal.solve().iter().zip(row).map(|(change, part)| change * part).sum();
        let error = solved.normal.leverage(row).sqrt();
        if error * solved.variance.sqrt() > LOST * solved.bandwidth {
            // After a long silence the line may miss the density altogether, which would pass for a fit.
            (self.solved, self.added, self.watch) = (None, MOST_SAMPLES, ShiftWatch::default());
            return true;
        }
        let score = density.score(residual).0 / solved.stiffness;
        solved.normal.add(row, score);
        add_fading(&mut solved.recent, point.x, row, score);

        let margin = 2.0 * solved.bandwidth + 4.0 * error * solved.variance.sqrt();
        let usual = (solved.usual.0 - margin, solved.usual.1 + margin);
        let deviation =
            Deviation { x: point.x, residual: residual - moved, orientation: row[0], error, usual };
        let weight = 1.0 / solved.clumping as f32;
        let Some(since) = self.watch.add(&deviation, density, solved.variance.sqrt(), weight)
        else {
            return true;
        };
        self.samples.retain(|sample| sample.point.x >= since);
        *self = Self { samples: std::mem::take(&mut self.samples), ..Self::new(self.delays) };
        false
    }

    /// Whether it can do without a rough fit.
    pub fn is_solved(&self) -> bool {
        self.solved.is_some()
    }

    /// The samples in the window.
    pub fn points(&self) -> impl Iterator<Item = Point> {
        self.samples.iter().map(|sample| sample.point)
    }

    /// The fit at `x`, once there are samples enough. The first starts from a `rough` one.
    pub fn fit(&mut self, x: f64, rough: impl FnOnce() -> Option<Fit>) -> Option<Likeliest> {
        // A new fit would swallow a shift before it is certain.
        let suspected = self.watch.suspected();
        let share = if suspected > 0.0 { 2 } else { REFIT_SHARE };
        if self.samples.len() >= FEWEST_SAMPLES && self.added > self.samples.len() / share {
            let guess = match &self.solved {
                Some(solved) => solved.result(),
                None => rough().map(|fit| Guess { x: fit.x, state: [fit.y, fit.slope, 0.0] })?,
            };
            self.refit(&guess);
        }
        let solved = self.solved.as_ref()?;
        let (mut guess, variance) =
            (solved.result().moved_to(x), solved.variance * solved.clumping);
        let (first, last) = (self.samples.front()?.point.x, self.samples.back()?.point.x);
        let (span, beyond) = ((last - first).max(1e-3), (x - last).max(0.0));
        let [sigma, mean_slope_sigma] = [[1.0, x - solved.base.x, 0.0], [0.0, 1.0, 0.0]]
            .map(|row| (variance * solved.normal.leverage(row)).sqrt());
        // Samples that are noisy and close in time say less of the slope than any crystal's data sheet.
        if self.delays == Delays::TwoWay && mean_slope_sigma > UNKNOWN_SKEW / 2.0 {
            return None;
        }
        let (mut sigma, mut slope_sigma) = (sigma, mean_slope_sigma);
        if self.delays != Delays::OneSided {
            // Fading weights leave about half of the variance that their sum suggests.
            let (recent, rows) =
                (&solved.recent.0, [[1.0, x - solved.base.x, 0.0], [0.0, 1.0, 0.0]]);
            let rough = rows.map(|row| (variance * recent.leverage(row) / 2.0).sqrt());
            let other = solved.base.plus(recent.solve()).moved_to(x).state;
            let noise = (rough[0] * rough[0] - sigma * sigma).abs().sqrt();
            let share = bend::share(other[0] - guess.state[0], noise, solved.recent.1);
            let mix = |long: f64, short: f64| long + share * (short - long);
            guess.state = std::array::from_fn(|i| mix(guess.state[i], other[i]));
            (sigma, slope_sigma) = (mix(sigma, rough[0]), mix(slope_sigma, rough[1]));
        }
        let slope_wander = WANDER * (span / 3.0 + beyond).sqrt();
        let fit = Fit {
            x,
            y: guess.state[0],
            slope: guess.state[1],
            sigma: sigma.hypot(slope_wander * (span / 6.0 + beyond)),
            slope_sigma: slope_sigma.hypot(slope_wander),
        };
        let lag = (3.0 * variance * span / (GRACE * self.samples.len() as f64)).sqrt()
            + suspected * variance.sqrt()
            + RAMP * beyond * beyond / 2.0;
        Some(Likeliest {
            fit,
            mean_slope_sigma,
            sample_sigma: variance.sqrt(),
            samples: self.samples.len(),
            delay: guess.state[2] + solved.centre,
            lag,
            unlike: self.unlike,
        })
    }

    fn refit(&mut self, guess: &Guess) {
        self.added = 0;
        self.trim();
        let Some(last) = self.samples.back() else { return };
        let guess = guess.moved_to(last.point.x);
        let old = self.solved.take();
        self.refits += 1;
        let young = self.samples.len() < 4 * FEWEST_SAMPLES;
        self.solved = match old.filter(|_| !young && !self.refits.is_multiple_of(SEARCH_EVERY)) {
            Some(old) => self.step(&guess, old.bandwidth),
            None => None,
        }
        .or_else(|| self.search(guess));
    }

    /// A longer window holds more samples, but more wander. This keeps the best length.
    fn trim(&mut self) {
        let (Some(solved), Some(first), Some(last)) =
            (&self.solved, self.samples.front(), self.samples.back())
        else {
            return;
        };
        let (now, spacing) =
            (last.point.x, (last.point.x - first.point.x) / self.samples.len() as f64);
        let window = (140.0 * solved.variance * spacing / (WANDER * WANDER)).powf(0.25);
        while self.samples.len() > 2 * FEWEST_SAMPLES
            && self
                .samples
                .front()
                .is_some_and(|first| now - first.point.x > window.min(LONGEST_WINDOW))
        {
            self.samples.pop_front();
        }
    }

    /// Goes from a kernel that is too wide to be caught on a side mode down to the best one.
    fn search(&mut self, mut guess: Guess) -> Option<Solution> {
        let sorted = self.sorted_residuals(&guess, |_| true);
        let bulk = sorted.len() * 3 / 5;
        let widths = sorted.iter().zip(&sorted[bulk..]).map(|(low, high)| high - low);
        let mut bandwidth = (widths.fold(f64::INFINITY, f64::min) / 1.5).max(NARROWEST_BANDWIDTH);
        for _ in 0..2 {
            guess = self.step(&guess, bandwidth).map_or(guess, |it| it.result());
        }
        let mut best: Option<Solution> = None;
        for _ in 0..BANDWIDTHS {
            let better = |new: &Solution| {
                best.as_ref().is_none_or(|best| new.variance < 0.9 * best.variance)
            };
            if let Some(solution) = self.step(&guess, bandwidth).filter(better) {
                guess = solution.result();
                best = Some(solution);
            }
            bandwidth /= 2.0;
            let error = best
                .as_ref()
                .map_or(0.0, |it| (it.variance * it.normal.leverage([1.0, 0.0, 0.0])).sqrt());
            if bandwidth < (KERNEL_OVER_ERROR * error).max(NARROWEST_BANDWIDTH) {
                break;
            }
        }
        self.unlike = self.unlikeness(&guess, best.as_ref()?);
        best
    }

    /// One step of Newton's method. There is none if the density at that bandwidth has no shape.
    fn step(&self, guess: &Guess, bandwidth: f64) -> Option<Solution> {
        let rows: Vec<_> =
            self.samples.iter().map(|it| (guess.residual(it, self.delays), it.half)).collect();
        let mut residuals: Vec<_> = rows.iter().map(|&((residual, _), _)| residual).collect();
        let [least, low, median, high, most] = [0.0, 0.01, 0.5, 0.99, 1.0].map(|share| {
            let rank = ((rows.len() - 1) as f64 * share).round() as usize;
            *residuals.select_nth_unstable_by(rank, f64::total_cmp).1
        });
        let both_ways = |low: f64, high: f64| (low.min(-high), high.max(-low));
        let (centre, range, usual) = match self.delays {
            Delays::Mirrored => (0.0, both_ways(least, most), both_ways(low, high)),
            Delays::OneSided => (median, (least, most), (low, high)),
            // A queue can make any frame late, and nothing but a clock makes one early.
            Delays::TwoWay => (median, (least, most), (low, f64::INFINITY)),
        };
        let (grid, mirrored) =
            (Grid::new(bandwidth, centre, range), self.delays == Delays::Mirrored);
        let halves = [false, true].map(|half| {
            let own =
                || rows.iter().filter(|row| row.1 == half).map(|&((residual, _), _)| residual);
            Density::of(
                grid,
                own().chain(own().take(if mirrored { usize::MAX } else { 0 }).map(|it| -it)),
            )
        });

        let (mut normal, mut stretches) = (Normal::new(), [0.0; STRETCHES]);
        let (first, last) = (self.samples.front()?.point.x, self.samples.back()?.point.x);
        let mut recent = (Normal::new(), bend::MEMORY * (last - first).max(1.0), first);
        let (mut squares, mut slopes, mut slope_squares) = (0.0, 0.0, 0.0);
        for (index, &((residual, row), half)) in rows.iter().enumerate() {
            let (score, slope) = halves[usize::from(!half)].score(residual);
            normal.add(row, score);
            add_fading(&mut recent, self.samples[index].point.x, row, score);
            stretches[index * STRETCHES / rows.len()] += score * row[0];
            (squares, slopes, slope_squares) =
                (squares + score * score, slopes + slope, slope_squares + slope * slope);
        }
        let count = rows.len() as f64;
        let stiffness = slopes / count;
        // Of several bandwidths the luckiest would win, so each is taken at a standard error less.
        let assured =
            stiffness - ((slope_squares / count - stiffness * stiffness) / count).max(0.0).sqrt();
        let variance = FLATTERY * squares / count / (assured * assured);
        let mean = stretches.iter().sum::<f64>() / STRETCHES as f64;
        let scatter = stretches.iter().map(|sum| (sum - mean).powi(2)).sum::<f64>() / squares;
        normal.scale(1.0 / stiffness);
        recent.0.scale(1.0 / stiffness);
        (assured > stiffness / 2.0 && stiffness > 0.0 && variance > 0.0).then(|| Solution {
            base: *guess,
            normal,
            recent,
            halves,
            density: None,
            bandwidth,
            centre,
            usual,
            stiffness,
            variance,
            // Independent samples scatter by one, give or take a third.
            clumping: (scatter - 0.7).max(1.0),
        })
    }

    fn unlikeness(&self, guess: &Guess, best: &Solution) -> Option<f64> {
        match self.delays {
            Delays::OneSided => None,
            Delays::Mirrored => {
                // The difference of two like delays is nowhere likelier than at zero.
                let hollow = best.halves.iter().all(|half| half.share_of_peak(0.0) < 0.5);
                (hollow || likeness::is_lopsided(&self.sorted_residuals(guess, |_| true)))
                    .then_some(best.usual.1)
            }
            Delays::TwoWay => {
                let [forward, reverse] = [Path::Forward, Path::Reverse]
                    .map(|path| self.sorted_residuals(guess, |it| it == path));
                let bulk = |sorted: &[f64]| quantile(sorted, START_OF_BULK);
                likeness::differ(&forward, &reverse)
                    .then(|| (bulk(&forward) - bulk(&reverse)) / 2.0)
            }
        }
    }

    fn sorted_residuals(&self, guess: &Guess, wanted: impl Fn(Path) -> bool) -> Vec<f64> {
        let samples = self.samples.iter().filter(|sample| wanted(sample.path));
        let mut residuals: Vec<_> =
            samples.map(|sample| guess.residual(sample, self.delays).0).collect();
        residuals.sort_unstable_by(f64::total_cmp);
        residuals
    }
}

impl Guess {
    /// The sample's delay by this guess, and how much each part of the guess takes from it.
    fn residual(&self, sample: &Sample, delays: Delays) -> (f64, [f64; 3]) {
        let (path, x) = (f64::from(sample.path as i8), sample.point.x - self.x);
        let sign = if delays == Delays::TwoWay { path } else { 1.0 };
        let [offset, slope, delay] = self.state;
        (sign * (sample.point.y - offset - slope * x - delay * path), [sign, sign * x, sign * path])
    }

    fn plus(&self, change: [f64; 3]) -> Self {
        Self { x: self.x, state: std::array::from_fn(|i| self.state[i] + change[i]) }
    }

    fn moved_to(&self, x: f64) -> Self {
        let [offset, slope, delay] = self.state;
        Self { x, state: [offset + slope * (x - self.x), slope, delay] }
    }
}

impl Solution {
    fn result(&self) -> Guess {
        self.base.plus(self.normal.solve())
    }
}

fn add_fading((normal, memory, last): &mut (Normal, f64, f64), x: f64, row: [f64; 3], score: f64) {
    if x > *last {
        normal.fade(1.0 / (1.0 + (x - std::mem::replace(last, x)) / *memory));
    }
    normal.add(row, score);
}

fn quantile(sorted: &[f64], share: f64) -> f64 {
    sorted.get((sorted.len() as f64 * share) as usize).copied().unwrap_or(0.0)
}
