//! The forward-only software clock.

use crate::time::{LocalTime, NetworkTime, Skew, Span};

/// The largest lasting difference in rate between network time and the host's oscillator.
///
/// It is far beyond any sound crystal, so that a host with a broken one can still follow.
pub const MAX_SLOPE: Skew = Skew::from_ppm(20_000.0);

/// The fastest that a gap is slewed away, on top of the slope.
pub const MAX_SLEW: Skew = Skew::from_ppm(5_000.0);

/// No step leads past this instant, 146 years in, which leaves as long again before overflow.
pub const LATEST_STEP: NetworkTime = NetworkTime::from_nanos(1 << 62);

/// Network time as a function of local time: an offset, a slope, and a slew that ends by itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClockModel {
    /// The instant from which the model counts.
    pub local: LocalTime,
    /// Network time at that instant.
    pub network: NetworkTime,
    /// How much faster network time runs than local time.
    pub slope: Skew,
    /// Added to the slope while a gap is being closed.
    pub slew: Skew,
    /// How long after `local` the slew lasts.
    pub slew_for: Span,
}

impl ClockModel {
    /// A clock that reads `network` at `local`, and runs at `slope`.
    pub fn new(local: LocalTime, network: NetworkTime, slope: Skew) -> Self {
        let slope = slope.limited_to(MAX_SLOPE);
        Self { local, network, slope, slew: Skew::ZERO, slew_for: Span::ZERO }
    }

    /// Network time at `local`. Instants before the model's start are extrapolated.
    #[inline]
    pub fn read(&self, local: LocalTime) -> NetworkTime {
        let elapsed = local - self.local;
        let slewed = elapsed.min(self.slew_for).max(Span::ZERO);
        // One rounding for both terms: two could each lose a nanosecond in the same tick.
        let gain = elapsed.as_nanos() as f64 * self.slope.as_fraction()
            + slewed.as_nanos() as f64 * self.slew.as_fraction();
        self.network + (elapsed + Span::from_nanos(gain as i64))
    }

    /// A local instant at which the clock has reached `network`, at most 3 ns after the first.
    pub fn local_at(&self, network: NetworkTime) -> LocalTime {
        let slew_end = self.local + self.slew_for;
        let (from, rate) = if network < self.network {
            (self.local, self.slope)
        } else if network < self.read(slew_end) {
            (self.local, self.slope + self.slew)
        } else {
            (slew_end, self.slope)
        };
        let ahead = network - self.read(from);
        let guess = from + (ahead + ahead * rate.inverse());
        (0..4)
            .map(|nanos| guess + Span::from_nanos(nanos))
            .find(|&local| self.read(local) >= network)
            .unwrap_or(guess + Span::from_nanos(4))
    }

    /// The part of the gap that the slew has yet to close at `local`.
    pub fn unslewed(&self, local: LocalTime) -> Span {
        (self.slew_for - (local - self.local).max(Span::ZERO)).max(Span::ZERO) * self.slew
    }
}

/// A [`ClockModel`] that can be changed only in ways that keep time moving forward.
///
/// Every change starts from the reading at `now`, and the rate stays within [`MAX_SLOPE`] plus
/// [`MAX_SLEW`] of the oscillator's. So readings never decrease and never stand still, as long
/// as `now` does not go back.
#[derive(Clone, Debug)]
pub struct Clock {
    model: ClockModel,
}

impl Clock {
    /// A clock that reads `network` at `now`.
    pub fn new(now: LocalTime, network: NetworkTime, slope: Skew) -> Self {
        Self { model: ClockModel::new(now, network, slope) }
    }

    /// The present model.
    pub fn model(&self) -> &ClockModel {
        &self.model
    }

    /// Network time at `local`, by the present model.
    pub fn read(&self, local: LocalTime) -> NetworkTime {
        self.model.read(local)
    }

    /// Moves the clock forward and ends any slew. Returns how far it moved: nothing for a
    /// negative span, or one that leads past [`LATEST_STEP`].
    pub fn advance(&mut self, now: LocalTime, by: Span) -> Span {
        let now = now.max(self.model.local);
        let target = self.read(now) + by;
        if by <= Span::ZERO || target > LATEST_STEP {
            return Span::ZERO;
        }
        self.model = ClockModel::new(now, target, self.model.slope);
        by
    }

    /// Runs at `slope` from now on, and ends any slew.
    pub fn set_slope(&mut self, now: LocalTime, slope: Skew) {
        self.steer(now, slope, Span::ZERO, Span::ZERO);
    }

    /// Runs at `slope` from now on, and gains `gap` on top (loses it, if negative): in `within`,
    /// or as soon after as [`MAX_SLEW`] allows.
    pub fn steer(&mut self, now: LocalTime, slope: Skew, gap: Span, within: Span) {
        let now = now.max(self.model.local);
        self.model = ClockModel::new(now, self.read(now), slope);
        if gap != Span::ZERO {
            let slew_for = within.max(gap.abs().mul_f64(1.0 / MAX_SLEW.as_fraction()));
            self.model.slew = Skew::gaining(gap, slew_for).limited_to(MAX_SLEW);
            self.model.slew_for = slew_for;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn at(millis: i64) -> LocalTime {
        LocalTime::ZERO + Span::from_millis(millis)
    }

    #[test]
    fn a_slew_closes_its_gap_and_then_ends() {
        let mut clock = Clock::new(at(0), NetworkTime::ZERO, Skew::ZERO);
        clock.steer(at(0), Skew::ZERO, Span::from_millis(-10), Span::from_millis(100));
        assert_eq!(clock.model().unslewed(at(1000)), Span::from_millis(-5));
        assert_eq!(clock.read(at(2000)).since_origin(), Span::from_millis(1990));
        assert_eq!(clock.read(at(9000)).since_origin(), Span::from_millis(8990));
    }

    #[test]
    fn steps_back_and_past_the_end_are_refused() {
        let mut clock = Clock::new(at(0), NetworkTime::ZERO, Skew::ZERO);
        assert_eq!(clock.advance(at(5), Span::from_nanos(-1)), Span::ZERO);
        assert_eq!(clock.advance(at(5), Span::MAX), Span::ZERO);
        assert_eq!(clock.read(at(5)).since_origin(), Span::from_millis(5));
    }

    proptest! {
        #[test]
        fn readings_rise_and_convert_back(
            ppm in -1e5..1e5f64, gap in -10_000_000..10_000_000i64, nanos in -1_000..5_000_000_000i64,
        ) {
            let mut clock = Clock::new(at(0), NetworkTime::ZERO, Skew::ZERO);
            clock.steer(at(0), Skew::from_ppm(ppm), Span::from_nanos(gap), Span::from_millis(100));
            let local = LocalTime::from_nanos(nanos);
            let time = clock.read(local);
            prop_assert!(clock.read(local + Span::from_nanos(1)) >= time);
            prop_assert!(clock.read(local + Span::from_nanos(3)) > time);
            let back = clock.model().local_at(time);
            prop_assert!(clock.read(back) >= time);
            prop_assert!((back - local).abs() <= Span::from_nanos(3));
        }
    }
}
