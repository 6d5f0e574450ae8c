//! The difference in rate between two clocks.

use std::fmt;
use std::ops::{Add, Mul, Neg, Sub};

use super::Span;

/// How much faster one clock runs than another. Zero is the same rate. Always finite.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Skew(f64);

impl Skew {
    /// The same rate.
    pub const ZERO: Self = Self(0.0);

    /// That many seconds gained per second. What is not a finite number gives zero.
    pub const fn from_fraction(fraction: f64) -> Self {
        Self(if fraction.is_finite() { fraction } else { 0.0 })
    }

    /// That many microseconds gained per second.
    pub const fn from_ppm(ppm: f64) -> Self {
        Self::from_fraction(ppm / 1e6)
    }

    /// The skew of a clock that gains `gain` in `elapsed`.
    pub fn gaining(gain: Span, elapsed: Span) -> Self {
        Self::from_fraction(gain.as_nanos() as f64 / elapsed.as_nanos() as f64)
    }

    /// Seconds gained per second.
    pub const fn as_fraction(self) -> f64 {
        self.0
    }

    /// Microseconds gained per second.
    pub const fn as_ppm(self) -> f64 {
        self.0 * 1e6
    }

    /// The size without its sign.
    pub const fn abs(self) -> Self {
        Self(self.0.abs())
    }

    /// No further from zero than `limit`.
    pub fn limited_to(self, limit: Self) -> Self {
        Self(self.0.clamp(-limit.0.abs(), limit.0.abs()))
    }

    /// The skew of C against A, if `self` is B's against A and `next` is C's against B.
    pub fn then(self, next: Self) -> Self {
        Self::from_fraction(self.0 + next.0 + self.0 * next.0)
    }

    /// The skew of A against B, if `self` is B's against A.
    pub fn inverse(self) -> Self {
        Self::from_fraction(-self.0 / (1.0 + self.0))
    }
}

/// What the faster clock gains in that span.
impl Mul<Skew> for Span {
    type Output = Span;
    fn mul(self, skew: Skew) -> Span {
        self.mul_f64(skew.0)
    }
}

impl Add for Skew {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self::from_fraction(self.0 + other.0)
    }
}

impl Sub for Skew {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self::from_fraction(self.0 - other.0)
    }
}

impl Neg for Skew {
    type Output = Self;
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl fmt::Display for Skew {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{:+.3} ppm", self.as_ppm()))
    }
}
