//! A signed length of time.

use std::fmt;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

/// A signed length of time, in nanoseconds.
///
/// It parses and deserializes from text with a unit, such as `20ms`, `1.5 s` or `50µs`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(i64);

impl Span {
    /// No time.
    pub const ZERO: Self = Self(0);
    /// The longest span, about 292 years.
    pub const MAX: Self = Self(i64::MAX);

    /// That many nanoseconds.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// That many microseconds.
    pub const fn from_micros(micros: i64) -> Self {
        Self(micros.saturating_mul(1_000))
    }

    /// That many milliseconds.
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// That many seconds.
    pub const fn from_secs(secs: i64) -> Self {
        Self(secs.saturating_mul(1_000_000_000))
    }

    /// The nearest span to that many seconds. NaN gives zero.
    pub fn from_secs_f64(secs: f64) -> Self {
        Self((secs * 1e9 + 0.5f64.copysign(secs)) as i64)
    }

    /// In nanoseconds.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    /// In microseconds.
    pub fn as_micros_f64(self) -> f64 {
        self.0 as f64 / 1e3
    }

    /// In seconds.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// As a [`Duration`]; a negative span gives zero.
    pub fn to_duration(self) -> Duration {
        Duration::from_nanos(self.0.max(0).unsigned_abs())
    }

    /// The length without its sign.
    pub const fn abs(self) -> Self {
        Self(self.0.saturating_abs())
    }

    /// Scaled by `factor`.
    pub fn mul_f64(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as i64)
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        Self(duration.as_nanos().try_into().unwrap_or(i64::MAX))
    }
}

impl Add for Span {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Span {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Span {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Neg for Span {
    type Output = Self;
    fn neg(self) -> Self {
        Self(self.0.saturating_neg())
    }
}

impl Mul<i64> for Span {
    type Output = Self;
    fn mul(self, factor: i64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<i64> for Span {
    type Output = Self;
    fn div(self, divisor: i64) -> Self {
        Self(self.0.saturating_div(divisor))
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ns", self.0)
    }
}

/// Under a minute, three significant digits in the largest unit that fits: `12.5 µs`. From there
/// on, the two largest units: `1 min 8 s`.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, nanos) = (if self.0 < 0 { "-" } else { "" }, self.0.unsigned_abs());
        let text = in_two_units(nanos).unwrap_or_else(|| in_one_unit(nanos));
        f.pad(&format!("{sign}{text}"))
    }
}

fn in_two_units(nanos: u64) -> Option<String> {
    const UNITS: [(u64, &str); 4] = [(86_400, "d"), (3_600, "h"), (60, "min"), (1, "s")];
    let rounded_to = |secs: u64| (nanos + secs * 500_000_000) / (secs * 1_000_000_000) * secs;
    // The smaller units decide whether a larger one is reached: 59 min 59.6 s is an hour.
    let largest = (0..3).find(|&n| rounded_to(UNITS[(n + 2).min(3)].0) >= UNITS[n].0)?;
    let ((large, large_name), (small, small_name)) = (UNITS[largest], UNITS[largest + 1]);
    let secs = rounded_to(small);
    Some(match secs % large / small {
        0 => format!("{} {large_name}", secs / large),
        rest => format!("{} {large_name} {rest} {small_name}", secs / large),
    })
}

fn in_one_unit(nanos: u64) -> String {
    const UNITS: [(u64, &str); 3] = [(1_000_000_000, "s"), (1_000_000, "ms"), (1_000, "µs")];
    let Some((size, unit)) = UNITS.into_iter().find(|&(size, _)| nanos >= size) else {
        return format!("{nanos} ns");
    };
    let value = nanos as f64 / size as f64;
    let decimals = [100.0, 10.0].iter().filter(|&&limit| value < limit).count();
    format!("{value:.decimals$} {unit}")
}

/// Text that is not a length of time.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{text:?} is not a length of time; write a number and a unit (ns, us, ms, s, min, h, d), such as \"20ms\""
)]
pub struct ParseSpanError {
    text: String,
}

impl FromStr for Span {
    type Err = ParseSpanError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // To humantime a bare `M` is a month; in lower case it would silently become a minute.
        let ambiguous = text.trim_end().ends_with('M');
        // Keyboards give either the micro sign or the Greek letter.
        let plain = text.trim().to_lowercase().replace(['\u{b5}', '\u{3bc}'], "u");
        humantime::parse_duration(&plain)
            .ok()
            .filter(|_| !ambiguous)
            .and_then(|duration| duration.as_nanos().try_into().ok())
            .map(Self)
            .ok_or_else(|| ParseSpanError { text: text.to_owned() })
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;
        impl de::Visitor<'_> for Text {
            type Value = Span;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number and a unit in quotes, such as \"20ms\"")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Span, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_str(Text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_parse_as_people_write_them() {
        for text in ["1500us", "1500 µs", "1500μs", "1.5ms", " 1.5 MS "] {
            assert_eq!(text.parse(), Ok(Span::from_micros(1500)), "{text}");
        }
    }

    #[test]
    fn a_span_needs_a_clear_unit_and_must_fit() {
        for text in ["100", "", "-1s", "1,5s", "400years", "5M"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }

    #[test]
    fn spans_print_in_a_unit_that_fits() {
        let shown = [950, -12_500, 250_000_000, 90_000_000_000].map(|n| Span(n).to_string());
        assert_eq!(shown, ["950 ns", "-12.5 µs", "250 ms", "1 min 30 s"]);
    }

    #[test]
    fn long_spans_print_in_two_units_and_parse_back() {
        let millis = [59_400, 68_000, 3_599_600, 7_500_000, 86_390_000, 273_600_000];
        let texts = ["59.4 s", "1 min 8 s", "1 h", "2 h 5 min", "1 d", "3 d 4 h"];
        for (span, text) in millis.map(Span::from_millis).into_iter().zip(texts) {
            assert_eq!(span.to_string(), text);
            assert_eq!(text.parse::<Span>().unwrap().to_string(), text);
        }
        assert_eq!(Span(i64::MIN).to_string(), "-106752 d");
    }
}
