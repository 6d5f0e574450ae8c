//! The clock's model in integers, so that it is quick to read and the same in every language.

use crate::clock::ClockModel;
use crate::line::Line;
use crate::time::scale::Local;
use crate::time::{LocalTime, NetworkTime, Skew, Span};

/// A [`Skew`] in units of 2^-64.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rate(pub i64);

impl Rate {
    const ONE: f64 = (1u128 << 64) as f64;

    /// What a clock at this rate gains in `span`, rounded down.
    #[inline]
    pub fn gain(self, span: Span) -> Span {
        Span::from_nanos((self.times(span.as_nanos()) >> 64) as i64)
    }

    #[inline]
    fn times(self, nanos: i64) -> i128 {
        i128::from(self.0) * i128::from(nanos)
    }
}

impl From<Skew> for Rate {
    fn from(skew: Skew) -> Self {
        Self((skew.as_fraction() * Self::ONE) as i64)
    }
}

impl From<Rate> for Skew {
    fn from(rate: Rate) -> Self {
        Self::from_fraction(rate.0 as f64 / Rate::ONE)
    }
}

/// A [`ClockModel`] over the host's real `CLOCK_MONOTONIC_RAW`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ramp {
    /// The instant from which it counts.
    pub raw: LocalTime,
    /// Network time at that instant.
    pub network: NetworkTime,
    /// How much faster network time runs.
    pub slope: Rate,
    /// Added to the slope while a gap is being closed.
    pub slew: Rate,
    /// How long after `raw` the slew lasts.
    pub slew_for: Span,
}

impl Ramp {
    /// The `model` of a node whose local time follows the host's raw clock by `oscillator`.
    pub fn of(model: &ClockModel, oscillator: &Line<Local, Local>) -> Self {
        let (skew, to_raw) = (oscillator.skew, oscillator.inverse());
        Self {
            raw: to_raw.at(model.local),
            network: model.network,
            slope: skew.then(model.slope).into(),
            slew: (skew.then(model.slew) - skew).into(),
            slew_for: model.slew_for + model.slew_for * to_raw.skew,
        }
    }

    /// Network time at `raw`. Instants before the ramp's start are extrapolated.
    #[inline]
    pub fn read(&self, raw: LocalTime) -> NetworkTime {
        // This is most of the cost of reading the time, and saturating would double it. Only a
        // damaged page or an absurd instant wraps.
        let elapsed = raw.as_nanos().wrapping_sub(self.raw.as_nanos());
        let slewed = elapsed.min(self.slew_for.as_nanos()).max(0);
        let gain = (self.slope.times(elapsed).wrapping_add(self.slew.times(slewed)) >> 64) as i64;
        NetworkTime::from_nanos(self.network.as_nanos().wrapping_add(elapsed).wrapping_add(gain))
    }

    /// The instant at which the ramp reaches `network`, to within 3 ns.
    pub fn raw_at(&self, network: NetworkTime) -> LocalTime {
        let model = ClockModel {
            local: self.raw,
            network: self.network,
            slope: self.slope.into(),
            slew: self.slew.into(),
            slew_for: self.slew_for,
        };
        model.local_at(network)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::clock::Clock;

    proptest! {
        #[test]
        fn a_ramp_rises_and_follows_the_node_through_an_emulated_oscillator(
            emulated in -500.0..500.0f64, slope in -2e4..2e4f64, gap in -10_000_000..10_000_000i64,
            nanos in -1_000..100_000_000_000i64,
        ) {
            let start = LocalTime::ZERO + Span::from_secs(86_400);
            let oscillator =
                Line { from: LocalTime::ZERO, to: start, skew: Skew::from_ppm(emulated) };
            let local = oscillator.at(start);
            let mut clock = Clock::new(local, NetworkTime::from_nanos(1 << 50), Skew::ZERO);
            clock.steer(local, Skew::from_ppm(slope), Span::from_nanos(gap), Span::from_secs(1));

            let ramp = Ramp::of(clock.model(), &oscillator);
            let raw = start + Span::from_nanos(nanos);
            let time = ramp.read(raw);
            prop_assert!((time - clock.read(oscillator.at(raw))).abs() <= Span::from_nanos(3));
            prop_assert!(ramp.read(raw + Span::from_nanos(1)) >= time);
            prop_assert!((ramp.raw_at(time) - raw).abs() <= Span::from_nanos(3));
        }
    }
}
