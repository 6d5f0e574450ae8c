//! Closing a gap smoothly enough for chrony to follow.
//!
//! A [`Slew`] is a gap and its rate at one instant. From there it takes the quickest way to zero
//! that keeps within a top rate and a top change of rate. That way depends on nothing else, so a
//! member that is told another's state at any instant moves exactly with it from then on.

use crate::time::{NetworkTime, Skew, Span};

/// The top rate: the most that NTP's clients are built to follow.
const FASTEST: Skew = Skew::from_ppm(500.0);

/// The top change of rate, in each second. chrony fits a line to its latest samples, and so lags
/// behind a bend.
const SHARPEST_TURN: Skew = Skew::from_ppm(4.0);

/// A gap that is being closed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slew {
    /// The instant that the rest is true of.
    pub from: NetworkTime,
    /// How far the date is ahead of where it is heading.
    pub lead: Span,
    /// How fast that grows.
    pub rate: Skew,
}

/// A stretch with a constant change of rate, in seconds and parts of one.
struct Leg {
    duration: f64,
    turn: f64,
}

impl Slew {
    pub(super) const NONE: Self =
        Self { from: NetworkTime::ZERO, lead: Span::ZERO, rate: Skew::ZERO };

    pub(super) fn new(from: NetworkTime, lead: Span, rate: Skew) -> Self {
        Self { from, lead, rate: rate.limited_to(FASTEST) }
    }

    /// The same slew, given at `now`.
    pub(super) fn at(&self, now: NetworkTime) -> Self {
        let mut left = (now - self.from).as_secs_f64();
        let (mut gained, mut rate) = (0.0, self.rate.as_fraction());
        for Leg { duration, turn } in self.legs() {
            let spent = left.min(duration);
            gained += (rate + turn * spent / 2.0) * spent;
            rate += turn * spent;
            if left < duration {
                let lead = self.lead + Span::from_secs_f64(gained);
                return Self::new(now, lead, Skew::from_fraction(rate));
            }
            left -= duration;
        }
        Self { from: now, ..Self::NONE }
    }

    /// How long it takes from its own instant.
    pub(super) fn duration(&self) -> Span {
        Span::from_secs_f64(self.legs().map(|leg| leg.duration).sum())
    }

    /// The same for a network time that reads `by` more.
    pub(super) fn shifted(&self, by: Span) -> Self {
        Self { from: self.from + by, ..*self }
    }

    /// Speeding up toward zero, going at the top rate, and slowing down.
    fn legs(&self) -> impl Iterator<Item = Leg> + use<> {
        let (turn, lead, rate) =
            (SHARPEST_TURN.as_fraction(), self.lead.as_secs_f64(), self.rate.as_fraction());
        // Where it would come to rest if it slowed down now decides which way it must go.
        let side = (lead + rate * rate.abs() / (2.0 * turn)).signum();
        let (lead, rate) = (lead * side, rate * side);
        let top = (turn * lead + rate * rate / 2.0).max(0.0).sqrt().min(FASTEST.as_fraction());
        let at_top = (lead + (rate * rate / 2.0 - top * top) / turn) / top;
        let legs = [
            Leg { duration: (rate + top) / turn, turn: -turn * side },
            Leg { duration: at_top, turn: 0.0 },
            Leg { duration: top / turn, turn: turn * side },
        ];
        legs.into_iter().filter(|leg| leg.duration > 0.0 && leg.duration.is_finite())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn second(count: i64) -> NetworkTime {
        NetworkTime::ZERO + Span::from_secs(count)
    }

    #[test]
    fn a_second_and_a_half_takes_under_an_hour_either_way() {
        for millis in [1500, -1500] {
            let slew = Slew::new(second(0), Span::from_millis(millis), Skew::ZERO);
            assert_eq!(slew.duration().as_secs_f64().round(), 3125.0);
            assert_eq!(slew.at(second(3126)).lead, Span::ZERO);
        }
    }

    proptest! {
        #[test]
        fn from_any_state_it_is_smooth_and_ends_and_is_the_same_for_one_who_joins_later(
            size in 0.0..9.3f64, back: bool, ppm in -500.0..500.0f64, joined in 0..300i64,
        ) {
            let lead = Span::from_nanos(10f64.powf(size) as i64 * if back { 1 } else { -1 });
            let slew = Slew::new(second(0), lead, Skew::from_ppm(ppm));
            let (joiner, mut before) = (slew.at(second(joined)), slew);
            for count in 1..4500 {
                let now = slew.at(second(count));
                let mean = Span::from_millis(500) * (now.rate + before.rate);
                prop_assert!((now.lead - before.lead - mean).abs() <= Span::from_micros(2));
                prop_assert!((now.rate - before.rate).abs().as_ppm() < 4.001);
                let apart = (joiner.at(second(count)).lead - now.lead).abs();
                prop_assert!(count < joined || apart <= Span::from_micros(1), "{apart}");
                before = now;
            }
            prop_assert_eq!((before.lead, before.rate), (Span::ZERO, Skew::ZERO));
        }
    }
}
