//! Letting the evidence choose the length of a fit's window.
//!
//! A line through a long window is the best estimate while a crystal's rate is steady, and lags
//! while it warms. So a second line is fitted with fading weights, and counts as far as the two
//! differ by more than noise, and by no more than heat can explain.

/// The second fit forgets its samples in this share of the window.
pub(super) const MEMORY: f64 = 0.2;

/// A difference of this many sigmas is as likely to be a bend as to be noise.
const TELLING: f64 = 2.3;

/// How fast the rate of a warming crystal usually changes, in a second.
const WARMING: f64 = 0.012e-6;

/// The second fit lags too, so the truth lies this many times as far from the first.
const OVERSHOOT: f64 = 1.6;

/// How far to go from the long fit toward the short one, which is `difference` away with that
/// `noise` and has that `memory`, all in seconds.
pub(super) fn share(difference: f64, noise: f64, memory: f64) -> f64 {
    if difference == 0.0 {
        return 0.0;
    }
    let bent = 1.0 / (1.0 + (TELLING * noise / difference).powi(8));
    let plausible = 1.0 / (1.0 + (noise / (WARMING * memory * memory)).powi(2));
    OVERSHOOT * bent * plausible
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_fit_counts_only_where_heat_explains_more_than_noise_does() {
        assert!(share(5e-6, 5e-6, 50.0) < 0.01, "within the noise");
        assert!(share(-30e-6, 5e-6, 50.0) > 1.5, "a bend");
        assert!(share(30e-6, 5e-6, 5.0) < 0.01, "too soon for any heat");
    }
}
