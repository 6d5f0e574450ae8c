//! Noticing that samples have left their line: Page's cumulative sums of evidence.

use super::density::Density;

/// The shifts that are looked for, either way, in effective standard deviations of one sample.
const SHIFTS: [f64; 4] = [0.3, 0.9, 2.7, 8.0];

/// A sum of this many nats is no accident: samples that fit reach it once in some millions.
const CERTAIN: f32 = 14.0;

/// A shift can be told from the line's own error if it is this many times larger.
const RESOLVED: f64 = 6.0;

/// From this many, a shift is suspected.
const SUSPECT: f32 = 4.0;

/// What a sample within the usual range counts against a shift that takes a third beyond it.
const WITHIN: f32 = 0.4;

/// No one sample counts for more, since a learned density is least sure of its tails.
const MOST_EVIDENCE: f32 = 2.5;

/// The evidence for each shift, and for one beyond the whole density.
#[derive(Clone, Debug, Default)]
pub(super) struct ShiftWatch([[Sum; SHIFTS.len() + 1]; 2]);

/// The evidence for one shift, in nats.
#[derive(Clone, Copy, Debug, Default)]
struct Sum {
    all: f32,
    /// That of the samples which no queue can explain.
    firm: f32,
    began: f64,
}

impl Sum {
    fn add(&mut self, x: f64, evidence: f32, may_be_queued: bool) {
        if self.all <= 0.0 && self.firm <= 0.0 {
            self.began = x;
        }
        self.all = self.all.max(0.0) + evidence;
        if !may_be_queued {
            self.firm = self.firm.max(0.0) + evidence;
        }
    }

    /// Late samples can bear early ones out, and prove nothing alone.
    fn is_certain(&self) -> bool {
        self.all.max(self.firm) >= CERTAIN && self.firm >= CERTAIN / 2.0
    }
}

/// One sample, as the watch sees it.
pub(super) struct Deviation {
    pub x: f64,
    pub residual: f64,
    /// How far the residual moves when the line's true place moves by one: 1 or -1.
    pub orientation: f64,
    /// The line's own error, in effective standard deviations of one sample.
    pub error: f64,
    /// The usual residuals lie between these. Beyond one that is infinite, any can be usual.
    pub usual: (f64, f64),
}

impl ShiftWatch {
    /// Takes a sample whose evidence is worth `weight`, at most one. Returns since when the
    /// samples have been shifted, once that is certain.
    pub fn add(
        &mut self,
        sample: &Deviation,
        density: &Density,
        sigma: f64,
        weight: f32,
    ) -> Option<f64> {
        let &Deviation { x, residual, orientation, error, usual: (low, high) } = sample;
        let as_it_is = density.likelihood(residual);
        let mut since = None;
        for (sums, way) in self.0.iter_mut().zip([orientation, -orientation]) {
            let may_be_queued = way > 0.0 && high.is_infinite();
            let shifted = |shift: f64| match shift > RESOLVED * error {
                true => density.likelihood(residual - way * shift * sigma) - as_it_is,
                false => -MOST_EVIDENCE,
            };
            let edge = if way > 0.0 { high } else { low };
            let beyond = if (residual - edge) * way > 0.0 { MOST_EVIDENCE } else { -WITHIN };
            let evidence = SHIFTS.map(shifted).into_iter().chain([beyond]);
            for (sum, evidence) in sums.iter_mut().zip(evidence) {
                sum.add(x, weight * evidence.clamp(-MOST_EVIDENCE, MOST_EVIDENCE), may_be_queued);
                since = since.or(sum.is_certain().then_some(sum.began));
            }
        }
        since
    }

    /// The largest shift that is suspected, in effective standard deviations; zero for none.
    pub fn suspected(&self) -> f64 {
        let shifts = SHIFTS.into_iter().chain([3.0 * SHIFTS[SHIFTS.len() - 1]]);
        let each = self.0.iter().flat_map(|sums| sums.iter().zip(shifts.clone()));
        let suspected = each.filter(|(sum, _)| sum.firm > 0.0 && sum.all.max(sum.firm) >= SUSPECT);
        suspected.map(|(_, shift)| shift).fold(0.0, f64::max)
    }
}
