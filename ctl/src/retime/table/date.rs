//! A date with a time of day, as programs and spreadsheets write it.

use meshtime_protocol::Span;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// How to take a date such as 01/02/2031, in which nothing shows which number is the month.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug)]
pub struct Date {
    /// Since 1970, on the writer's wall clock.
    local: Span,
    /// How far that is ahead of UTC, if the cell says.
    pub zone: Option<Span>,
}

impl Date {
    /// Since 1970 in UTC. `zone` stands in if the cell names none.
    pub fn at(self, zone: Span) -> Span {
        self.local - self.zone.unwrap_or(zone)
    }
}

pub fn read(cell: &[u8], order: Order) -> Option<Date> {
    let mut text = Text(cell);
    let days = text.day(order)?;
    text.skip(b"Tt_,- ");
    let mut time = text.time_of_day()?;
    text.skip(b" ");
    let (noon, hour) = (Span::from_secs(12 * 3600), Span::from_secs(3600));
    if let Some(half) = text.word_among(&["am", "pm"]) {
        time = Some(time).filter(|it| (hour..noon + hour).contains(it))?;
        time = time - if time >= noon { noon } else { Span::ZERO } + noon * half as i64;
        text.skip(b" ");
    }
    let named = text.word_among(&["z", "utc", "gmt"]).map(|_| Span::ZERO);
    let zone = if text.0.is_empty() { named } else { Some(offset(text.0)?) };
    Some(Date { local: Span::from_secs(days * 86_400) + time, zone })
}

/// An offset from UTC: `+02:00`, `-0530` or `+2`.
pub fn offset(text: &[u8]) -> Option<Span> {
    let (sign, mut text) = match text {
        [b'+', rest @ ..] => (1, Text(rest)),
        [b'-', rest @ ..] => (-1, Text(rest)),
        _ => return None,
    };
    let hours = text.number(2)?;
    text.skip(b":");
    let minutes = if text.0.is_empty() { 0 } else { text.number(2)? };
    let is_sound = text.0.is_empty() && hours <= 14 && minutes < 60;
    is_sound.then(|| Span::from_secs(sign * (hours * 3600 + minutes * 60)))
}

/// What is left to read.
struct Text<'a>(&'a [u8]);

impl Text<'_> {
    /// Days since 1970.
    fn day(&mut self, order: Order) -> Option<i64> {
        if self.word_among(&WEEKDAYS).is_some() {
            self.skip(b", ");
        }
        let (mut numbers, mut named) = ([0; 3], None);
        let is_compact = self.digits() >= 8;
        let is_year_first = self.digits() >= 4;
        for (index, number) in numbers.iter_mut().enumerate() {
            if index > 0 {
                self.skip(b"-/., ");
            }
            *number = match self.word_among(&MONTHS) {
                Some(month) => {
                    named = Some(index);
                    month as i64 + 1
                }
                None => self.number(if is_compact && index > 0 { 2 } else { 4 })?,
            };
        }
        // Digits that run on are a number, and no date.
        let [first, second, third] = Some(numbers).filter(|_| self.digits() == 0)?;
        let year = if third < 100 { (third + 30) % 100 + 1970 } else { third };
        match (named, order) {
            _ if is_year_first => days_since_1970(first, second, third),
            (Some(0), _) | (None, Order::MonthFirst) => days_since_1970(year, first, second),
            _ => days_since_1970(year, second, first),
        }
    }

    fn time_of_day(&mut self) -> Option<Span> {
        let hour = self.number(2)?;
        self.skip(b":");
        let minute = self.number(2)?;
        self.skip(b":");
        let second = self.number(2)?;
        let mut nanos = 0;
        if let [b'.' | b',', rest @ ..] = self.0 {
            self.0 = rest;
            let places = self.digits().min(9) as u32;
            nanos = self.number(9)? * 10_i64.pow(9 - places);
            self.skip(b"0123456789");
        }
        let time = Span::from_secs(hour * 3600 + minute * 60 + second) + Span::from_nanos(nanos);
        (hour < 24 && minute < 60 && second < 60).then_some(time)
    }

    fn digits(&self) -> usize {
        self.0.iter().take_while(|byte| byte.is_ascii_digit()).count()
    }

    /// A number of at least one digit, and at `most` that many.
    fn number(&mut self, most: usize) -> Option<i64> {
        let length = self.0.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
        let digits = self.0.split_off(..length).filter(|it| !it.is_empty())?;
        Some(digits.iter().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0')))
    }

    /// Takes a word that begins as one of `known` does, and gives that one's position.
    fn word_among(&mut self, known: &[&str]) -> Option<usize> {
        let length = self.0.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
        let start = self.0.get(..length.min(3)).filter(|it| !it.is_empty())?;
        let position = known.iter().position(|it| it.as_bytes().eq_ignore_ascii_case(start))?;
        self.0 = &self.0[length..];
        Some(position)
    }

    fn skip(&mut self, any_of: &[u8]) {
        self.0 = &self.0[self.0.iter().take_while(|byte| any_of.contains(byte)).count()..];
    }
}

fn days_since_1970(year: i64, month: i64, day: i64) -> Option<i64> {
    let leap_days_before = |year: i64| (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
    let february = 28 + leap_days_before(year + 1) - leap_days_before(year);
    let lengths = [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let (length, earlier) = lengths.get(..usize::try_from(month).ok()?)?.split_last()?;
    let years = 365 * (year - 1970) + leap_days_before(year) - leap_days_before(1970);
    let is_sound = (1..=*length).contains(&day) && (1969..2262).contains(&year);
    is_sound.then(|| years + earlier.iter().sum::<i64>() + day - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_gives_the_same_instant() {
        let at = |cell: &str, order| read(cell.as_bytes(), order).map(|it| it.at(Span::ZERO));
        let expected = Some(Span::from_millis(1_835_532_245_250));
        for cell in [
            "2028-03-01T14:04:05.25Z",
            "2028-03-01 16:04:05,250+02:00",
            "2028/3/1 8:34:05.2500000001 -0530",
            "20280301T140405.25",
            "01.03.2028 14:04:05,25",
            "1/3/28 2:04:05.25 PM",
            "01-Mar-2028 14:04:05.25 UTC",
            "Wed, 1 March 2028 14:04:05.25 GMT",
            "Mar 2, 2028, 12:04:05.25 am +10",
        ] {
            assert_eq!(at(cell, Order::DayFirst), expected, "{cell}");
        }
        assert_eq!(at("03/01/2028 14:04:05.25", Order::MonthFirst), expected);
        for cell in [
            "2028-03-01",
            "14:04:05",
            "2027-02-29 01:02:03",
            "2028-03-01 14:04:05 CET",
            "20280301140405",
        ] {
            assert_eq!(at(cell, Order::DayFirst), None, "{cell}");
        }
    }
}
