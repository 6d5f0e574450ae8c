//! Two hosts' software stamps of the same frames.

use crate::estimate::{Delays, Filter, Fit, Fitness, Likeliest, LikelihoodFit, Noise, Path, Point};
use crate::time::Span;

/// Until samples have shown how alike two hosts' latencies are, they may differ by this, as a sigma.
pub const UNLIKE_UNTESTED: Span = Span::from_micros(100);

/// That doubt falls to nothing over this many samples.
const LIKENESS_SAMPLES: usize = 1500;

/// Stamps that are better than this, in seconds, gain nothing from a learned density.
const QUIET: f64 = 3e-6;

/// With this many samples, the likelihood fit needs no filter to fall back on.
const ESTABLISHED: usize = 150;

/// A filter cannot tell unlike hosts, so its sigma allows for this share of the typical noise.
const UNLIKE_SHARE: f64 = 0.1;

/// A filter from the first sample on, and a likelihood fit in its place once there are enough.
#[derive(Debug)]
pub struct CommonView {
    filter: Option<Filter>,
    likelihood: Option<LikelihoodFit>,
    samples: usize,
}

/// What a [`CommonView`] makes of its samples.
pub struct View {
    /// Its sigma covers latencies that may yet prove to be unlike, or that have.
    pub fit: Fit,
    /// See [`Likeliest::lag`].
    pub lag: f64,
    pub likeliest: Option<Likeliest>,
}

impl View {
    /// Sets the view against the `bias` that an earlier one between the same two hosts has shown.
    /// That stands until this one has enough samples to tell, and then puts its own in its place.
    pub fn recall(&mut self, bias: &mut f64) {
        match self.likeliest.filter(|it| it.samples > ESTABLISHED) {
            Some(it) => *bias = shown_bias(&it).unwrap_or(0.0),
            None => self.fit = self.fit.widened(*bias),
        }
    }
}

impl CommonView {
    pub fn new(first: Point, path: Path, pool: &Noise) -> Self {
        let filter = Filter::new(first, path, pool.as_prior(), 0.0, pool.typical());
        Self {
            filter: Some(filter),
            likelihood: Some(LikelihoodFit::new(Delays::Mirrored)),
            samples: 1,
        }
    }

    pub fn add(&mut self, point: Point, path: Path, pool: &mut Noise) -> Fitness {
        self.samples = self.samples.saturating_add(1);
        if !self.likelihood.as_mut().is_none_or(|fit| fit.add(point, path)) {
            return Fitness::Shifted;
        }
        match &mut self.filter {
            Some(filter) => return filter.add(point, path, pool),
            None if self.likelihood.as_ref().is_some_and(LikelihoodFit::is_solved) => {}
            None => *self = Self::new(point, path, pool),
        }
        Fitness::Fits
    }

    pub fn fit(&mut self, x: f64) -> Option<View> {
        // It takes some hundred samples to show that two hosts' latencies differ.
        let untested = |samples: usize| {
            let share = 1.0 - samples as f64 / LIKENESS_SAMPLES as f64;
            UNLIKE_UNTESTED.as_secs_f64() * share.max(0.0)
        };
        let filtered =
            self.filter.as_mut().map(|filter| (filter.fit(x), filter.noise(), filter.lag()));
        let likeliest = self.likelihood.as_mut().and_then(|it| it.fit(x, || Some(filtered?.0)));
        let Some(it) = likeliest.filter(|it| it.sample_sigma > QUIET || filtered.is_none()) else {
            self.likelihood.take_if(|_| likeliest.is_some());
            let (fit, noise, lag) = filtered?;
            let lag = lag + if self.likelihood.is_some() { untested(self.samples) } else { 0.0 };
            return Some(View {
                fit: fit.widened(noise.typical() * UNLIKE_SHARE),
                lag,
                likeliest: None,
            });
        };
        self.filter.take_if(|_| it.samples > ESTABLISHED);
        // Latencies can differ by three sigmas of the samples' mean before that shows.
        let unseen = 3.0 * it.sample_sigma / (it.samples as f64).sqrt();
        // A bias does not average out, so any estimator without one must outweigh this one.
        let bias = shown_bias(&it).unwrap_or(unseen);
        Some(View { fit: it.fit.widened(bias), lag: it.lag + untested(self.samples), likeliest })
    }
}

/// The sigma to allow for two hosts' latencies, if the samples have shown those to differ.
fn shown_bias(it: &Likeliest) -> Option<f64> {
    it.unlike.map(|largest| 2.0 * largest)
}
