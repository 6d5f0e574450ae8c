//! Two hosts' software stamps of the same frames.

use super::super::tuning::Tuning;
use crate::estimate::{Delays, Filter, Fit, Fitness, Likeliest, LikelihoodFit, Noise, Path, Point};

/// Stamps that are better than this, in seconds, gain nothing from a learned density.
const QUIET: f64 = 3e-6;

/// A filter from the first sample on, and a likelihood fit in its place once there are enough.
#[derive(Debug)]
pub struct CommonView {
    filter: Option<Filter>,
    likelihood: Option<LikelihoodFit>,
}

/// What a [`CommonView`] makes of its samples.
pub struct View {
    /// Its sigma covers latencies that may yet prove to be unlike, or that have.
    pub fit: Fit,
    pub likeliest: Option<Likeliest>,
}

impl CommonView {
    pub fn new(first: Point, path: Path, pool: &Noise) -> Self {
        let filter = Filter::new(first, path, pool.as_prior(), 0.0, pool.typical());
        Self { filter: Some(filter), likelihood: Some(LikelihoodFit::new(Delays::Mirrored)) }
    }

    pub fn add(&mut self, point: Point, path: Path, pool: &mut Noise) -> Fitness {
        let steady = self.likelihood.as_mut().is_none_or(|fit| fit.add(point, path));
        let fitness = self.filter.as_mut().map_or(Fitness::Fits, |it| it.add(point, path, pool));
        if steady { fitness } else { Fitness::Lurched }
    }

    pub fn fit(&mut self, x: f64, tuning: &Tuning) -> Option<View> {
        let filtered = self.filter.as_mut().map(|filter| filter.fit(x));
        let likeliest = self.likelihood.as_mut().and_then(|fit| fit.fit(x, || filtered));
        match (likeliest, &self.filter) {
            (Some(it), None) => Some(it),
            (Some(it), Some(_)) if it.sample_sigma > QUIET => self.filter.take().and(Some(it)),
            (Some(_), Some(_)) => self.likelihood.take().and(None),
            (None, _) => None,
        }
        .map(|it| {
            let unseen = tuning.unlike_unseen * it.sample_sigma / (it.samples as f64).sqrt();
            let bias = it.unlike.map_or(unseen, |largest| largest / tuning.sigmas as f64);
            View { fit: it.fit.widened(bias), likeliest }
        })
        .or_else(|| {
            let (fit, noise) = (filtered?, self.filter.as_ref()?.noise().typical());
            let unseen = noise * if self.likelihood.is_some() { 0.25 } else { 0.06 };
            Some(View { fit: fit.widened(unseen), likeliest: None })
        })
    }
}
