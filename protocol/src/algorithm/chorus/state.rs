//! The third stage: the one estimate that the clock is steered to.
//!
//! It is kept on the host's clock, and so outlasts takeovers and any radio's counter. Each blend
//! holds all that the ones before it did, so the two cannot be averaged. Reading and rate each
//! come from the blend, unless what the node had is far surer and agrees with it. That happens
//! when estimates begin again, and their first rates are hundreds of ppm off.

use super::stamp::aged;
use super::tuning::{
    ALARM_LASTS, HOLDOVER_DRIFT, KNOWN_RATE, LARGEST_RATE_STEP, PROMPT, RATE_STEP, SIGMAS,
};
use crate::estimate::{Estimate, Line, TOLERANCE, Times};
use crate::time::scale::{Local, Network};
use crate::time::{LocalTime, Skew, Span};

pub(super) type Reading = Estimate<Local, Network>;

#[derive(Clone, Copy, Debug)]
pub(super) struct State {
    pub estimate: Reading,
    /// Since when it has followed the blends of the present epoch with no leap, and when it last did.
    confirmed: Option<(LocalTime, LocalTime)>,
    /// The margin of the blend that it last followed, or less where an earlier one has shown that.
    margin: Span,
}

impl State {
    pub fn new(estimate: Reading) -> Self {
        Self { estimate, confirmed: None, margin: Span::ZERO }
    }

    /// The state after a blend, whose error may be larger than its sigma says by up to `margin`.
    pub fn updated(&self, new: &Reading, margin: Span) -> Self {
        let now = new.line.from;
        let mut old = aged(&self.estimate, now);
        old.sigma += (now - self.estimate.line.from) * HOLDOVER_DRIFT / SIGMAS;
        let (gap, turn) =
            ((old.line.to - new.line.to).abs(), (old.line.skew - new.line.skew).abs());
        let rate_doubt = (old.skew_sigma + new.skew_sigma).times(SIGMAS as f64);

        // No crystal leaps. Frames that come late or by a detour do, and seldom for long. A step in
        // rate, which may have begun some time before it showed, explains a gap and is followed at once.
        let unwatched = self.confirmed.map_or(ALARM_LASTS, |(_, at)| now - at + ALARM_LASTS / 2);
        let explained = (old.sigma + new.sigma) * SIGMAS
            + margin
            + unwatched * (turn + rate_doubt).limited_to(LARGEST_RATE_STEP);
        if (explained..PROMPT).contains(&gap)
            && old.skew_sigma < RATE_STEP
            && self.confirmed.is_some_and(|(since, at)| now - at < ALARM_LASTS.min(at - since))
        {
            return Self { estimate: old, ..*self };
        }

        // A standing queue moves a blend with little noise, but widens its margin by as much.
        let reach =
            self.confirmed.map(|(_, at)| self.margin + (now - at) * Skew::from_fraction(TOLERANCE));
        let is_ruled_out =
            reach.is_some_and(|reach| gap > old.sigma * SIGMAS + reach) && margin > self.margin * 2;
        let keeps_reading =
            (old.sigma * 2 < new.sigma || is_ruled_out) && gap <= new.sigma * SIGMAS + margin;
        // The first rates of an estimate are often more sigmas off than later ones.
        let keeps_rate = old.skew_sigma.times(2.0) < new.skew_sigma
            && (turn <= rate_doubt || new.skew_sigma > KNOWN_RATE);
        let [reading, rate] =
            [keeps_reading, keeps_rate].map(|keeps| if keeps { &old } else { new });
        let line = Line { skew: rate.line.skew, ..reading.line };
        let has_leapt = gap > (old.sigma + new.sigma) * SIGMAS + margin;
        let since = self.confirmed.filter(|_| !has_leapt).map_or(now, |(since, _)| since);
        let narrowest = reach.map_or(margin, |reach| margin.min(reach + gap));
        Self {
            estimate: Estimate { line, sigma: reading.sigma, skew_sigma: rate.skew_sigma },
            confirmed: if keeps_reading { self.confirmed } else { Some((since, now)) },
            margin: if keeps_reading { self.margin } else { narrowest },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::NetworkTime;

    /// A blend that is `lead_us` ahead of a clock that has run evenly.
    fn blend(second: i64, (lead_us, sigma_us): (i64, i64), (ppm, sigma): (f64, f64)) -> Reading {
        let since = Span::from_secs(second);
        let (from, to) = (LocalTime::ZERO + since, NetworkTime::ZERO + since);
        let line = Line { from, to: to + Span::from_micros(lead_us), skew: Skew::from_ppm(ppm) };
        Estimate { line, sigma: Span::from_micros(sigma_us), skew_sigma: Skew::from_ppm(sigma) }
    }

    const STEADY: (f64, f64) = (0.0, 0.1);

    /// Whether a settled state takes the reading, and the rate, of each blend in turn.
    fn taken<const N: usize>(margin_us: i64, blends: [Reading; N]) -> [(bool, bool); N] {
        let [first, settled] = [-9, 0].map(|second| blend(second, (0, 2), STEADY));
        let mut state = State::new(first).updated(&first, Span::ZERO).updated(&settled, Span::ZERO);
        blends.map(|new| {
            state = state.updated(&new, Span::from_micros(margin_us));
            (state.estimate.line.to == new.line.to, state.estimate.skew_sigma == new.skew_sigma)
        })
    }

    #[test]
    fn a_rough_blend_moves_no_clock_that_lies_within_its_round_trip() {
        let queued = [blend(9, (-15_000, 2), STEADY)];
        assert_eq!(taken(16_000, queued), [(false, true)]);
        let rough = [blend(9, (1300, 100), STEADY)];
        assert_eq!([taken(2000, rough), taken(0, rough)], [[(false, true)], [(true, true)]]);
    }

    #[test]
    fn a_known_rate_stands_in_for_a_rough_one_until_it_is_old_or_contradicted() {
        let rate_taken = |second, rate| taken(0, [blend(second, (1, 2), rate)])[0].1;
        assert!(!rate_taken(1, (300.0, 100.0)) && !rate_taken(1, (1.0, 1.0)));
        assert!(rate_taken(1, (200.0, 10.0)) && rate_taken(200, (1.0, 1.0)));
    }

    #[test]
    fn a_leap_is_followed_once_it_has_lasted() {
        let leapt = [1, 4, 5].map(|second| blend(second, (700, 2), STEADY));
        assert_eq!(taken(0, leapt).map(|it| it.0), [false, false, true]);
    }

    #[test]
    fn the_way_back_from_a_leap_is_followed_at_once() {
        let there_and_back = [blend(5, (700, 2), STEADY), blend(6, (0, 2), STEADY)];
        assert_eq!(taken(0, there_and_back).map(|it| it.0), [true, true]);
    }

    #[test]
    fn a_gap_that_a_step_in_rate_explains_is_followed_at_once() {
        assert_eq!(taken(0, [blend(1, (400, 2), (200.0, 0.1))]), [(true, true)]);
    }
}
