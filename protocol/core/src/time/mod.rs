//! Instants on four time scales, the spans between them, and rates.
//!
//! Arithmetic saturates, because many of the values come off the air.
//!
//! Instants on different scales do not mix:
//!
//! ```compile_fail
//! use meshtime_core::{LocalTime, NetworkTime};
//! let _ = NetworkTime::from_nanos(2) - LocalTime::from_nanos(1);
//! ```

mod skew;
mod span;

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Add, AddAssign, Sub};

use serde::{Deserialize, Serialize};

pub use skew::Skew;
pub use span::{ParseSpanError, Span};

/// The host's own oscillator, `CLOCK_MONOTONIC_RAW`. Never adjusted.
pub type LocalTime = Time<scale::Local>;
/// An adapter's counter. It runs on another oscillator, and may wrap, jump or freeze.
pub type RadioTime = Time<scale::Radio>;
/// The time that the network shares. It starts at zero and never decreases.
pub type NetworkTime = Time<scale::Network>;
/// Unix time: a label on network time, which may be corrected either way.
pub type UtcTime = Time<scale::Utc>;

/// Markers that keep the time scales apart.
pub mod scale {
    /// What every marker is, so that [`Time`](super::Time) can derive its traits.
    pub trait Scale: Copy + Ord + std::fmt::Debug {}

    macro_rules! scales {
        ($($(#[$doc:meta])* $name:ident),*) => {$(
            $(#[$doc])*
            #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
            pub enum $name {}
            impl Scale for $name {}
        )*};
    }

    scales! {
        /// See [`LocalTime`](super::LocalTime).
        Local,
        /// See [`RadioTime`](super::RadioTime).
        Radio,
        /// See [`NetworkTime`](super::NetworkTime).
        Network,
        /// See [`UtcTime`](super::UtcTime).
        Utc,
        /// The unadjusted clock in which this node stamps frames on a link: the radio's counter
        /// where that is sound, and otherwise local time.
        Own,
        /// The unadjusted clock in which a neighbor stamps frames.
        Peer
    }
}

/// An instant on the scale `S`, in nanoseconds from that scale's origin.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent, bound = "")]
pub struct Time<S> {
    nanos: i64,
    #[serde(skip)]
    scale: PhantomData<S>,
}

impl<S> Time<S> {
    /// The scale's origin.
    pub const ZERO: Self = Self::from_nanos(0);
    /// Later than any real instant; stands for "never".
    pub const MAX: Self = Self::from_nanos(i64::MAX);

    /// The instant this many nanoseconds after the origin.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self { nanos, scale: PhantomData }
    }

    /// Nanoseconds since the origin.
    pub const fn as_nanos(self) -> i64 {
        self.nanos
    }

    /// The span since the origin.
    pub const fn since_origin(self) -> Span {
        Span::from_nanos(self.nanos)
    }

    /// How far this instant lies into its `period`, counting periods from the origin.
    pub fn phase(self, period: Span) -> Span {
        Span::from_nanos(self.nanos.rem_euclid(period.as_nanos().max(1)))
    }

    /// The first multiple of `period` that is later than this instant.
    pub fn next_multiple(self, period: Span) -> Self {
        let phase = Self::from_nanos(self.nanos).phase(period);
        self - phase + period
    }
}

impl<S> Add<Span> for Time<S> {
    type Output = Self;
    fn add(self, span: Span) -> Self {
        Self::from_nanos(self.nanos.saturating_add(span.as_nanos()))
    }
}

impl<S> AddAssign<Span> for Time<S> {
    fn add_assign(&mut self, span: Span) {
        self.nanos = self.nanos.saturating_add(span.as_nanos());
    }
}

impl<S> Sub<Span> for Time<S> {
    type Output = Self;
    fn sub(self, span: Span) -> Self {
        Self::from_nanos(self.nanos.saturating_sub(span.as_nanos()))
    }
}

impl<S> Sub for Time<S> {
    type Output = Span;
    fn sub(self, earlier: Self) -> Span {
        Span::from_nanos(self.nanos.saturating_sub(earlier.nanos))
    }
}

impl<S> fmt::Debug for Time<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Seconds since the origin, with all nine decimals.
impl<S> fmt::Display for Time<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.nanos < 0 { "-" } else { "" };
        let nanos = self.nanos.unsigned_abs();
        f.pad(&format!("{sign}{}.{:09}", nanos / 1_000_000_000, nanos % 1_000_000_000))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_saturates() {
        assert_eq!(NetworkTime::MAX + Span::from_secs(1), NetworkTime::MAX);
        assert_eq!(NetworkTime::MAX - NetworkTime::from_nanos(-5), Span::MAX);
    }

    #[test]
    fn the_next_multiple_is_strictly_later() {
        let period = Span::from_nanos(10);
        for (from, to) in [(0, 10), (9, 10), (10, 20), (-3, 0)] {
            assert_eq!(LocalTime::from_nanos(from).next_multiple(period).as_nanos(), to);
        }
    }
}
