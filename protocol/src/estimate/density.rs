//! The learned density of a set of residuals.

/// The most bins on either side of the centre. What lies beyond is a stray.
const REACH: usize = 128;

/// The kernel reaches this many bins to either side.
const KERNEL_REACH: usize = 4;
const KERNEL: [f32; 2 * KERNEL_REACH + 1] = [1.0, 8.0, 28.0, 56.0, 70.0, 56.0, 28.0, 8.0, 1.0];

/// The kernel's standard deviation in bins, with what the binning adds.
const BINS_PER_BANDWIDTH: f64 = 1.5;

/// The height everywhere, in the kernel's units: half of a lone sample's. It keeps a residual in
/// a gap from counting for much.
const BACKGROUND: f32 = 35.0;

/// Evenly spaced bins, in seconds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grid {
    start: f64,
    bin: f64,
    bins: usize,
}

impl Grid {
    /// Bins for a kernel of that `bandwidth`, around `centre` and no wider than `low` to `high` needs.
    pub fn new(bandwidth: f64, centre: f64, (low, high): (f64, f64)) -> Self {
        let bin = bandwidth / BINS_PER_BANDWIDTH;
        let side = |reach: f64| ((reach / bin) as usize).min(REACH) + KERNEL_REACH + 2;
        let (below, above) = (side(centre - low), side(high - centre));
        Self { start: centre - below as f64 * bin, bin, bins: below + above + 1 }
    }

    /// The bin at or below `value`, and how far it lies toward the next, if `margin` bins surround it.
    fn place(&self, value: f64, margin: usize) -> Option<(usize, f32)> {
        let place = (value - self.start) / self.bin;
        let index = place as usize;
        (place >= margin as f64 && index < self.bins - margin - 1)
            .then_some((index, (place - index as f64) as f32))
    }
}

/// A kernel estimate, to scale.
#[derive(Clone, Debug)]
pub(super) struct Density {
    grid: Grid,
    heights: Vec<f32>,
    /// Minus the slope of the logarithm, per bin.
    scores: Vec<f32>,
    /// Empty unless it is [`Density::merged`].
    logarithms: Vec<f32>,
}

impl Density {
    pub fn of(grid: Grid, residuals: impl Iterator<Item = f64>) -> Self {
        let mut counts = vec![0.0; grid.bins];
        for (index, part) in residuals.filter_map(|residual| grid.place(residual, KERNEL_REACH)) {
            counts[index] += 1.0 - part;
            counts[index + 1] += part;
        }
        let mut heights = vec![BACKGROUND; grid.bins];
        for (index, count) in counts.into_iter().enumerate().filter(|&(_, count)| count > 0.0) {
            let reached = heights[index - KERNEL_REACH..].iter_mut();
            reached.zip(KERNEL).for_each(|(height, weight)| *height += count * weight);
        }
        Self::with(grid, heights)
    }

    /// The density of both sets, which share a grid.
    pub fn merged(&self, other: &Self) -> Self {
        let heights: Vec<_> = self.heights.iter().zip(&other.heights).map(|(a, b)| a + b).collect();
        let logarithms = heights.iter().map(|height| height.ln()).collect();
        Self { logarithms, ..Self::with(self.grid, heights) }
    }

    fn with(grid: Grid, heights: Vec<f32>) -> Self {
        let inner = heights.windows(3).map(|three| (three[0] - three[2]) / (2.0 * three[1]));
        let scores = [0.0].into_iter().chain(inner).chain([0.0]).collect();
        Self { grid, heights, scores, logarithms: Vec::new() }
    }

    /// How hard a residual pulls a fit toward itself, and how fast that grows with the residual.
    pub fn score(&self, residual: f64) -> (f64, f64) {
        let Some((index, part)) = self.grid.place(residual, 0) else { return (0.0, 0.0) };
        let (low, rise) = (self.scores[index], self.scores[index + 1] - self.scores[index]);
        let per_bin = 1.0 / self.grid.bin;
        (f64::from(low + part * rise) * per_bin, f64::from(rise) * per_bin * per_bin)
    }

    /// The logarithm of a merged density, above that of its background.
    pub fn likelihood(&self, residual: f64) -> f32 {
        self.grid.place(residual, 0).map_or(0.0, |(index, part)| {
            let (low, high) = (self.logarithms[index], self.logarithms[index + 1]);
            low + part * (high - low) - self.logarithms[0]
        })
    }

    /// The height at `residual` as a share of the greatest.
    pub fn share_of_peak(&self, residual: f64) -> f64 {
        let peak = self.heights.iter().copied().fold(BACKGROUND, f32::max);
        self.grid.place(residual, 0).map_or(0.0, |(index, part)| {
            f64::from(self.heights[index + part.round() as usize] / peak)
        })
    }
}
