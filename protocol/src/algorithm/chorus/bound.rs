//! The last stage: how far the served clock can be from the reference's.

use super::state::Reading;
use super::tuning::{HOLDOVER_DRIFT, LARGEST_RATE_STEP, SIGMAS};
use crate::context::ErrorBound;
use crate::estimate::Times;
use crate::time::{NetworkTime, Skew, Span};

/// A margin for rounding.
const RESOLUTION: Span = Span::from_nanos(20);

/// All that a bound is made of, given at one instant.
#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    /// The parent's offer. Survivors and the state may be better, but nothing proves that.
    pub parent: Reading,
    pub reference_sigma: Span,
    /// What the parent's error may be beyond its sigmas.
    pub margin: Span,
    pub margin_growth: Skew,
    /// What the clock is steered to, and what it reads.
    pub target: Reading,
    pub clock: NetworkTime,
    /// How long a sign of life is overdue; `None` if the node has never had one.
    pub overdue: Option<Span>,
    /// Two clocks were seen this far apart, this long ago. One of them may be ours.
    pub alarm: Option<(Span, Span)>,
}

impl Terms {
    pub fn bound(&self) -> ErrorBound {
        let (parent, target) = (&self.parent, &self.target.line);
        let sigma = parent.sigma.as_secs_f64().hypot(self.reference_sigma.as_secs_f64());
        let mut bound = Span::from_secs_f64(sigma) * SIGMAS
            + RESOLUTION
            + self.margin
            + (target.to - parent.line.to).abs()
            + (target.to - self.clock).abs();
        let mut growth = parent.skew_sigma.times(SIGMAS as f64)
            + self.margin_growth
            + (target.skew - parent.line.skew).abs();
        let mut drift = |start: Span, since: Span, rate: Skew| {
            bound += start + since * rate;
            growth = growth + rate;
        };
        self.overdue.inspect(|&since| drift(Span::ZERO, since, HOLDOVER_DRIFT));
        self.alarm.inspect(|&(apart, since)| drift(apart, since, LARGEST_RATE_STEP));
        ErrorBound { since: parent.line.from, bound, growth }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::{Estimate, Line};
    use crate::time::LocalTime;

    #[test]
    fn the_bound_covers_the_parents_doubt_and_the_way_from_it_to_the_clock() {
        let (us, secs) = (Span::from_micros, Span::from_secs);
        let parent = Estimate { sigma: us(3), ..Estimate::exact(Line::IDENTITY) };
        let quiet = Terms {
            parent,
            reference_sigma: us(4),
            margin: us(100),
            margin_growth: Skew::ZERO,
            target: parent,
            clock: NetworkTime::ZERO,
            overdue: None,
            alarm: None,
        };
        let now_and_later = |terms: Terms| {
            [0, 10].map(|it| terms.bound().at(LocalTime::ZERO + secs(it)).as_nanos() / 1000)
        };
        let aside =
            Line { to: NetworkTime::ZERO + us(7), skew: Skew::from_ppm(2.0), ..parent.line };
        assert_eq!(now_and_later(quiet), [120, 120]);
        assert_eq!(now_and_later(Terms { target: Estimate::exact(aside), ..quiet }), [134, 154]);
        assert_eq!(now_and_later(Terms { overdue: Some(secs(30)), ..quiet }), [150, 160]);
        assert_eq!(now_and_later(Terms { alarm: Some((us(50), secs(1))), ..quiet }), [410, 2810]);
    }
}
