//! Noticing that samples have left their line: Page's cumulative sums of evidence.

use super::density::Density;

/// The shifts that are looked for, either way, in effective standard deviations of one sample.
const SHIFTS: [f64; 4] = [0.3, 0.9, 2.7, 8.0];

/// A sum of this many nats is no accident: samples that fit reach it once in some millions.
const CERTAIN: f32 = 14.0;

/// No one sample counts for more, since a learned density is least sure of its tails.
const MOST_EVIDENCE: f32 = 2.5;

/// For each shift, and for one beyond the whole density, the evidence so far and where it began.
#[derive(Clone, Debug, Default)]
pub(super) struct ShiftWatch([[(f32, f64); SHIFTS.len() + 1]; 2]);

/// One sample, as the watch sees it.
pub(super) struct Deviation {
    pub x: f64,
    pub residual: f64,
    /// How far the residual moves when the line's true place moves by one: 1 or -1.
    pub orientation: f64,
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
        let &Deviation { x, residual, orientation, usual: (low, high) } = sample;
        let as_it_is = density.likelihood(residual);
        let mut since = None;
        for (sums, way) in self.0.iter_mut().zip([orientation, -orientation]) {
            let shifted = |shift| density.likelihood(residual - way * shift * sigma) - as_it_is;
            let edge = if way > 0.0 { high } else { low };
            let beyond = match edge.is_finite() {
                true => MOST_EVIDENCE * ((residual - edge) * way).signum() as f32,
                false => 0.0,
            };
            let evidence = SHIFTS.map(shifted).into_iter().chain([beyond]);
            for ((sum, began), evidence) in sums.iter_mut().zip(evidence) {
                if *sum <= 0.0 {
                    (*sum, *began) = (0.0, x);
                }
                *sum += weight * evidence.clamp(-MOST_EVIDENCE, MOST_EVIDENCE);
                since = since.or((*sum >= CERTAIN).then_some(*began));
            }
        }
        since
    }
}
