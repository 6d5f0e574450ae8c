//! How long a frame takes over one leg of its path.

mod leg;
mod measured;

use std::path::Path;

use meshtime_protocol::Span;
use meshtime_text::{TextError, decode};
use rand::Rng;

pub use self::leg::Leg;
use self::leg::Order;
pub use self::measured::LAPTOP_LATENCY_US;
use self::measured::{HOSTS, LEGS};
use crate::file;
use crate::sheet::{Row, Sheet};

const MAX_FILE: usize = 16 << 20;

/// No leg takes less, or more.
const SHORTEST_US: f64 = 1.0;
const LONGEST_US: f64 = 60e6;

const LAPTOP: &str = "laptop";

/// A share of all frames, and the microseconds that they stay under.
type Knot = (f64, f64);

/// A distribution of delays, straight between its quantiles.
#[derive(Clone, Debug, PartialEq)]
pub struct Delay {
    knots: Vec<Knot>,
    order: Order,
}

impl Delay {
    /// The names of those that are built in.
    pub fn names() -> impl Iterator<Item = &'static str> {
        LEGS.iter().chain(&HOSTS).map(|&(name, _)| name).chain([LAPTOP])
    }

    /// The built-in one of that name.
    pub fn built_in(name: &str) -> Option<Self> {
        if name.eq_ignore_ascii_case(LAPTOP) {
            return Some(Self::of_sorted(&LAPTOP_LATENCY_US));
        }
        let found = LEGS.iter().chain(&HOSTS).find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(_, knots)| Self::of_knots(knots.to_vec()))
    }

    /// Even from `least` to `most`, if a leg can take that long.
    pub fn between(least: Span, most: Span) -> Option<Self> {
        let [least, most] = [least, most].map(Span::as_micros_f64);
        (SHORTEST_US <= least && least <= most && most <= LONGEST_US)
            .then(|| Self::of_knots(vec![(0.0, least), (1.0, most)]))
    }

    /// The same for every frame.
    pub fn constant(delay: Span) -> Self {
        Self::of_sorted(&[delay.as_micros_f64(); 2])
    }

    /// The same distribution, in slow and fast stretches. Two frames that are sent close together
    /// have that `correlation`, from 0 to 1, which fades `over` about that time.
    pub fn correlated(self, correlation: f64, over: Span) -> Option<Self> {
        ((0.0..=1.0).contains(&correlation) && over > Span::ZERO)
            .then_some(Self { order: Order::Correlated { correlation, over }, ..self })
    }

    /// Reads a CSV file of quantiles: `share`, and a `column` of microseconds. One with
    /// `round_trip` in its name is halved.
    pub fn load(path: &Path, column: &str) -> Result<Self, TextError> {
        Self::parse(&file::read(path, MAX_FILE)?, column).map_err(|error| error.in_file(path))
    }

    /// Reads the bytes of such a file.
    pub fn parse(bytes: &[u8], column: &str) -> Result<Self, TextError> {
        let (text, column) = (decode(bytes, MAX_FILE)?, column.to_lowercase());
        let legs = legs_in(&column)?;
        let (columns, mut knots) = (["share", column.as_str()], Vec::new());
        for Row { line, cells } in Sheet::new(&text, &columns)?.rows(columns)? {
            let [Some(share), Some(micros)] = cells else { continue };
            if share > 1.0 || micros > LONGEST_US {
                let cure = "give shares from 0 to 1, and delays of up to a minute";
                return Err(TextError::new("the row is out of range", cure).on_line(line));
            }
            knots.push((share, (micros / legs).max(SHORTEST_US), line));
        }
        knots.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        if let Some(falls) = knots.windows(2).find(|two| two[1].1 < two[0].1) {
            let cure = "give quantiles: for each share of frames, the delay that they stay under";
            let cause = format!("`{column}` falls as `share` rises");
            return Err(TextError::new(cause, cure).on_line(falls[1].2));
        }
        if !matches!(knots[..], [(0.0, ..), .., (1.0, ..)]) {
            let cause = format!("`{column}` has no value for the share 0, or none for 1");
            return Err(TextError::new(cause, "add the shortest and the longest delay"));
        }
        Ok(Self::of_knots(knots.into_iter().map(|(share, micros, _)| (share, micros)).collect()))
    }

    /// Reads a CSV file with a row for each frame, in their order and `interval` apart.
    pub fn load_recording(path: &Path, column: &str, interval: Span) -> Result<Self, TextError> {
        Self::parse_recording(&file::read(path, MAX_FILE)?, column, interval)
            .map_err(|error| error.in_file(path))
    }

    /// Reads the bytes of such a file.
    pub fn parse_recording(bytes: &[u8], column: &str, interval: Span) -> Result<Self, TextError> {
        let (text, column) = (decode(bytes, MAX_FILE)?, column.to_lowercase());
        let (legs, mut micros) = (legs_in(&column)?, Vec::new());
        for Row { line, cells: [cell] } in Sheet::new(&text, &[&column])?.rows([&column])? {
            if cell > Some(LONGEST_US) {
                let cure = "give delays of up to a minute";
                return Err(TextError::new("the row is out of range", cure).on_line(line));
            }
            micros.extend(cell.map(|it| (it / legs).max(SHORTEST_US)));
        }
        if micros.len() < 2 {
            let cause = format!("`{column}` has fewer than two delays");
            return Err(TextError::new(cause, "give one row for each frame"));
        }
        let delays = micros.iter().map(|micros| Span::from_secs_f64(micros / 1e6)).collect();
        let order = Order::Recorded { delays, interval: interval.max(Span::from_nanos(1)) };
        micros.sort_by(f64::total_cmp);
        Ok(Self { order, ..Self::of_sorted(&micros) })
    }

    /// The delay that this share of frames stays under.
    pub fn quantile(&self, share: f64) -> Span {
        let next = self.knots.partition_point(|knot| knot.0 < share).clamp(1, self.knots.len() - 1);
        let [(from, low), (to, high)] = [self.knots[next - 1], self.knots[next]];
        let part = if to > from { ((share - from) / (to - from)).clamp(0.0, 1.0) } else { 0.0 };
        Span::from_secs_f64((low + (high - low) * part) / 1e6)
    }

    /// One delay, whatever those before it were. A [`Leg`] keeps their order.
    pub fn draw(&self, rng: &mut impl Rng) -> Span {
        self.quantile(rng.random())
    }

    fn of_knots(knots: Vec<Knot>) -> Self {
        Self { knots, order: Order::Independent }
    }

    /// From two or more quantiles at even steps.
    fn of_sorted(micros: &[f64]) -> Self {
        let share = |index| index as f64 / (micros.len() - 1) as f64;
        Self::of_knots(micros.iter().enumerate().map(|(index, &it)| (share(index), it)).collect())
    }
}

/// How many legs each delay in that column covers.
fn legs_in(column: &str) -> Result<f64, TextError> {
    if !column.ends_with("_us") {
        let cause = format!("the column `{column}` does not say that it is in microseconds");
        return Err(TextError::new(cause, "use one whose name ends in `_us`"));
    }
    Ok(if column.contains("round_trip") { 2.0 } else { 1.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_trip_is_halved_and_quantiles_are_joined_by_lines() {
        let file = b"share,a_us,a_round_trip_us\n1,900,1800\n0,100,200\n0.5,300,600\n0.7,,\n";
        let delay = Delay::parse(file, "a_us").unwrap();
        assert_eq!(Delay::parse(file, "A_round_trip_us").as_ref(), Ok(&delay));
        let micros = |share| delay.quantile(share).as_micros_f64().round();
        assert_eq!([0.0, 0.25, 0.75, 1.0].map(micros), [100.0, 200.0, 600.0, 900.0]);
    }

    #[test]
    fn what_is_no_list_of_quantiles_is_refused() {
        for (rows, column, cause) in [
            ("0,5,1\n1,4,2", "a_us", "falls"),
            ("0,5,1\n0.9,6,2", "a_us", "none for 1"),
            ("0,5,1\n100,6,2", "a_us", "out of range"),
            ("0,5,1\n1,6,2", "b_ms", "microseconds"),
        ] {
            let error = Delay::parse(format!("share,a_us,b_ms\n{rows}").as_bytes(), column);
            assert!(error.unwrap_err().cause.contains(cause), "{rows}");
        }
    }
}
