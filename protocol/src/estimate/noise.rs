//! The learned distribution of a filter's measurement errors.

/// The most rungs that a ladder has.
const RUNGS: usize = 12;

/// Standard deviations, in seconds, for stamps that the hardware takes.
const HARDWARE: [f64; 5] = [0.35e-6, 1e-6, 3e-6, 10e-6, 3e-3];

/// Standard deviations, in seconds, for stamps that the kernel takes: from two sockets of one
/// host to adapters that deliver in batches.
const SOFTWARE: [f64; RUNGS] =
    [0.1e-6, 0.3e-6, 1e-6, 3e-6, 9e-6, 25e-6, 60e-6, 160e-6, 450e-6, 1.2e-3, 3.5e-3, 0.1];

/// No rung's share falls under this, or under its width in seconds, so that any can come back.
const SMALLEST_SHARE: f64 = 1e-4;

/// The shares follow about this many samples.
const MEMORY: f64 = 300.0;

/// A mixture of centered normal distributions. Their widths are a fixed ladder, whose last rung
/// stands for samples that are simply wrong; their shares are learned.
///
/// Two hosts' latencies differ by little when both were fast, and by much otherwise. A mixture
/// lets the good samples count for what they are worth, where a mean would drown them.
#[derive(Clone, Debug)]
pub(crate) struct Noise {
    ladder: &'static [f64],
    shares: [f64; RUNGS],
    samples: f64,
}

/// What one residual says, under a [`Noise`].
pub(super) struct Evidence {
    /// Minus the first derivative of its log-likelihood.
    pub score: f64,
    /// Minus the second. Negative where the residual raises doubt.
    pub information: f64,
    /// It most likely belongs to the last rung.
    pub wrong: bool,
    chances: [f64; RUNGS],
}

impl Noise {
    pub fn hardware() -> Self {
        Self::with(&HARDWARE, &[0.5, 0.35, 0.1, 0.04, 0.01])
    }

    /// A narrow rung with an undeserved share makes a filter trust coincidences. So these start
    /// with shares in proportion to their widths, and must earn more.
    pub fn software() -> Self {
        let mut shares = SOFTWARE.map(|sigma| sigma * 400.0);
        shares[RUNGS - 3..].copy_from_slice(&[0.5, 0.2, 0.01]);
        Self::with(&SOFTWARE, &shares)
    }

    fn with(ladder: &'static [f64], prior: &[f64]) -> Self {
        let shares = std::array::from_fn(|rung| prior.get(rung).copied().unwrap_or(0.0));
        Self { ladder, shares, samples: 10.0 }
    }

    /// The same shares, held loosely: where a new filter starts.
    pub fn as_prior(&self) -> Self {
        Self { samples: self.samples.min(40.0), ..self.clone() }
    }

    /// The geometric mean of the widths.
    pub fn typical(&self) -> f64 {
        self.ladder
            .iter()
            .zip(self.shares)
            .map(|(sigma, share)| share * sigma.ln())
            .sum::<f64>()
            .exp()
    }

    /// The variance of one sample of which nothing else is known, if it is not simply wrong.
    pub(super) fn variance(&self) -> f64 {
        let sound = &self.ladder[..self.ladder.len() - 1];
        sound.iter().zip(self.shares).map(|(sigma, share)| share * sigma * sigma).sum()
    }

    /// Weighs a residual against a prediction whose own variance is `doubt`.
    pub(super) fn weigh(&self, residual: f64, doubt: f64) -> Evidence {
        let mut chances = [0.0; RUNGS];
        let (mut total, mut first, mut second) = (0.0, 0.0, 0.0);
        for ((sigma, share), chance) in self.ladder.iter().zip(self.shares).zip(&mut chances) {
            let precision = 1.0 / (doubt + sigma * sigma);
            let exponent = -0.5 * residual * residual * precision;
            if exponent > -40.0 {
                *chance = share * precision.sqrt() * exponent.exp();
                total += *chance;
                first += *chance * precision;
                second += *chance * precision * precision;
            }
        }
        let last = self.ladder.len() - 1;
        if total == 0.0 {
            chances[last] = 1.0;
            return Evidence { score: 0.0, information: 0.0, wrong: true, chances };
        }
        chances.iter_mut().for_each(|chance| *chance /= total);
        let score = residual * first / total;
        let information = (first - residual * residual * second) / total + score * score;
        Evidence { score, information, wrong: chances[last] > 0.5, chances }
    }

    /// The share of samples that are as far out as the one that gave `evidence`.
    pub(super) fn rarity(&self, evidence: &Evidence) -> f64 {
        let rungs = self.shares.iter().zip(evidence.chances).take(self.ladder.len()).rev();
        let add =
            |(wider, rarity), (share, chance)| (wider + share, rarity + chance * (wider + share));
        rungs.fold((0.0, 0.0), add).1
    }

    /// Moves the shares towards what explained a residual.
    pub(super) fn learn(&mut self, evidence: &Evidence) {
        self.samples = (self.samples + 1.0).min(MEMORY);
        let step = 1.0 / self.samples;
        for ((share, chance), sigma) in
            self.shares.iter_mut().zip(evidence.chances).zip(self.ladder)
        {
            *share = (*share + step * (chance - *share)).max(sigma.min(SMALLEST_SHARE));
        }
    }
}
