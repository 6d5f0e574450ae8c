//! The ways in which a cell may hold a stamp. No digit is lost to floating point.

use std::str::FromStr;

use meshtime_protocol::Span;

use super::date::{self, Order};

/// What a number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    S = 9,
    Ms = 6,
    Us = 3,
    Ns = 0,
}

impl Unit {
    const ALL: [Self; 4] = [Self::Ns, Self::Us, Self::Ms, Self::S];

    pub const fn name(self) -> &'static str {
        match self {
            Self::S => "s",
            Self::Ms => "ms",
            Self::Us => "us",
            Self::Ns => "ns",
        }
    }
}

impl FromStr for Unit {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        match word {
            "s" | "sec" | "secs" | "seconds" => Ok(Self::S),
            "ms" | "msec" | "millis" | "milliseconds" => Ok(Self::Ms),
            "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => Ok(Self::Us),
            "ns" | "nsec" | "nanos" | "nanoseconds" => Ok(Self::Ns),
            _ => Err("the units are s, ms, us and ns"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    /// `mark` is the decimal mark. The other of point and comma may stand between thousands.
    Number { unit: Unit, mark: u8 },
    /// `zone` is how far a date that names no zone is ahead of UTC.
    Date { order: Order, zone: Span },
}

impl Spelling {
    /// With dates in UTC.
    pub fn all() -> impl Iterator<Item = Self> {
        let numbers =
            b".,".iter().flat_map(|&mark| Unit::ALL.map(|unit| Self::Number { unit, mark }));
        numbers.chain(
            [Order::DayFirst, Order::MonthFirst]
                .map(|order| Self::Date { order, zone: Span::ZERO }),
        )
    }

    pub fn read(self, cell: &[u8]) -> Option<Span> {
        match self {
            Self::Number { unit, mark } => Decimal::read(cell, mark)?.in_unit(unit),
            Self::Date { order, zone } => date::read(cell, order).map(|it| it.at(zone)),
        }
    }

    /// Whether the cell has an exponent and lacks even whole seconds, as a spreadsheet leaves it.
    pub fn is_rounded(self, cell: &[u8]) -> bool {
        let Self::Number { unit, mark } = self else { return false };
        Decimal::read(cell, mark).is_some_and(|it| it.exponent + unit as i32 > Unit::S as i32)
    }

    /// It completes "read as".
    pub fn words(self) -> String {
        match self {
            Self::Number { unit, mark: b'.' } => format!("numbers (--unit {})", unit.name()),
            Self::Number { unit, .. } => {
                format!("numbers with a decimal comma (--unit {})", unit.name())
            }
            Self::Date { order, zone } => {
                let minutes = zone.as_nanos().abs() / 60_000_000_000;
                let sign = if zone < Span::ZERO { '-' } else { '+' };
                let order = if order == Order::MonthFirst { " with the month first" } else { "" };
                format!("dates{order} (--utc-offset {sign}{:02}:{:02})", minutes / 60, minutes % 60)
            }
        }
    }
}

/// `digits` times ten to the `exponent`.
struct Decimal {
    digits: i128,
    exponent: i32,
}

impl Decimal {
    /// More significant digits than this are below a nanosecond, or overflow anyway.
    const MOST: i128 = 10_i128.pow(30);

    fn read(cell: &[u8], mark: u8) -> Option<Self> {
        // Nearly every cell is a plain whole number.
        if (1..=19).contains(&cell.len()) && cell.iter().all(u8::is_ascii_digit) {
            let digits = cell.iter().fold(0, |sum: u64, digit| sum * 10 + u64::from(digit - b'0'));
            return Some(Self { digits: digits.into(), exponent: 0 });
        }
        let (sign, cell) = match cell {
            [b'-', rest @ ..] => (-1, rest),
            [b'+', rest @ ..] | rest => (1, rest),
        };
        let (cell, mut exponent) = match cell.iter().position(|byte| matches!(byte, b'e' | b'E')) {
            Some(at) => {
                (&cell[..at], str::from_utf8(&cell[at + 1..]).ok()?.parse::<i8>().ok()?.into())
            }
            None => (cell, 0),
        };
        let mut parts = cell.splitn(2, |&byte| byte == mark);
        let (whole, fraction) = (parts.next()?, parts.next().unwrap_or_default());
        let is_plain = |part: &[u8]| part.iter().all(u8::is_ascii_digit);
        let has_digits = !(whole.is_empty() && fraction.is_empty());
        if !(has_digits && is_plain(fraction) && (is_plain(whole) || is_grouped(whole))) {
            return None;
        }
        let mut digits = 0;
        for digit in whole.iter().filter(|byte| byte.is_ascii_digit()) {
            digits = Some(digits * 10 + i128::from(digit - b'0')).filter(|it| *it < Self::MOST)?;
        }
        for digit in fraction {
            if digits < Self::MOST && exponent > -200 {
                (digits, exponent) = (digits * 10 + i128::from(digit - b'0'), exponent - 1);
            }
        }
        Some(Self { digits: sign * digits, exponent })
    }

    /// Rounded to the nearest nanosecond.
    fn in_unit(&self, unit: Unit) -> Option<Span> {
        let power = self.exponent + unit as i32;
        let factor = 10_i128.checked_pow(power.unsigned_abs())?;
        let nanos = match power {
            0.. => self.digits.checked_mul(factor)?,
            _ => (self.digits + factor / 2).div_euclid(factor),
        };
        nanos.try_into().ok().map(Span::from_nanos)
    }
}

/// Whether these are digits in groups of three, as in `1,234` or `1 234 567`.
fn is_grouped(whole: &[u8]) -> bool {
    let text = String::from_utf8_lossy(whole);
    let mut groups = text.split([',', '.', ' ', '\'', '_', '’', '\u{a0}', '\u{202f}']);
    let has = |group: &str, least| {
        (least..=3).contains(&group.len()) && group.bytes().all(|it| it.is_ascii_digit())
    };
    groups.next().is_some_and(|first| has(first, 1)) && groups.all(|group| has(group, 3))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_keeps_its_last_nanosecond_in_any_spelling() {
        let read = |cell: &str, unit, mark| Spelling::Number { unit, mark }.read(cell.as_bytes());
        for (cell, unit, mark) in [
            ("1800000000123456789", Unit::Ns, b'.'),
            ("+1,800,000,000,123,456.789", Unit::Us, b'.'),
            ("1.800.000.000.123,456789", Unit::Ms, b','),
            ("1\u{202f}800\u{202f}000\u{202f}000,123456789", Unit::S, b','),
            ("1.800000000123456789e+09", Unit::S, b'.'),
            ("1800000000.12345678851", Unit::S, b'.'),
        ] {
            assert_eq!(read(cell, unit, mark), Some(Span::from_nanos(1_800_000_000_123_456_789)));
        }
        for cell in ["", ".", "-", "1,5", "1.2.3", "12e", "1e99", "0x10", "99999999999999999999"] {
            assert_eq!(read(cell, Unit::Ns, b'.'), None, "{cell}");
        }
    }
}
