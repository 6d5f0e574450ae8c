//! How long a frame takes over one leg of its path.

use std::path::Path;

use meshtime_protocol::Span;
use meshtime_text::{TextError, decode};
use rand::Rng;

use crate::file;
use crate::sheet::{Row, Sheet};

const MAX_FILE: usize = 16 << 20;

/// No leg takes less, or more.
const SHORTEST_US: f64 = 1.0;
const LONGEST_US: f64 = 60e6;

/// A share of all frames, and the microseconds that they stay under.
type Knot = (f64, f64);

/// Fitted to public measurements between applications, which include the hosts' own stacks.
///
/// `pi-a` and `pi-b` are the two directions between a Raspberry Pi on Wi-Fi and a wired one, from
/// the repository bjerrep/twitse. The others are half the round trip between a Pi 4 and a PC, from
/// roc-streaming/qa.
#[rustfmt::skip]
const BUILT_IN: [(&str, &[Knot]); 4] = [
    ("pi-a", &[
        (0.0, 380.0), (0.02, 620.0), (0.1, 630.0), (0.8, 658.0), (0.85, 715.0), (0.9, 1e3),
        (0.95, 1200.0), (0.99, 2500.0), (0.995, 3800.0), (0.999, 15e3), (1.0, 150e3),
    ]),
    ("pi-b", &[
        (0.0, 30.0), (0.02, 150.0), (0.05, 550.0), (0.2, 570.0), (0.5, 660.0), (0.8, 700.0),
        (0.85, 735.0), (0.9, 1100.0), (0.98, 3100.0), (0.99, 5300.0), (0.995, 9500.0),
        (0.999, 25e3), (1.0, 110e3),
    ]),
    ("pi4-good", &[
        (0.0, 980.0), (0.02, 1140.0), (0.5, 1220.0), (0.8, 1300.0), (0.95, 1500.0),
        (0.995, 1740.0), (1.0, 2200.0),
    ]),
    ("pi4-bad", &[
        (0.0, 1200.0), (0.1, 1550.0), (0.6, 2300.0), (0.7, 2700.0), (0.85, 3800.0), (0.9, 5100.0),
        (0.95, 7e3), (0.99, 12.5e3), (1.0, 21e3),
    ]),
];

/// A distribution of delays, straight between its quantiles.
#[derive(Clone, Debug, PartialEq)]
pub struct Delay(Vec<Knot>);

impl Delay {
    /// The names of those that are built in.
    pub fn names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|&(name, _)| name)
    }

    /// The built-in one of that name.
    pub fn built_in(name: &str) -> Option<Self> {
        let found = BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(_, knots)| Self(knots.to_vec()))
    }

    /// Even from `least` to `most`, if a leg can take that long.
    pub fn between(least: Span, most: Span) -> Option<Self> {
        let [least, most] = [least, most].map(Span::as_micros_f64);
        (SHORTEST_US <= least && least <= most && most <= LONGEST_US)
            .then(|| Self(vec![(0.0, least), (1.0, most)]))
    }

    /// Reads a CSV file of quantiles: `share`, and a `column` of microseconds. One with
    /// `round_trip` in its name is halved.
    pub fn load(path: &Path, column: &str) -> Result<Self, TextError> {
        Self::parse(&file::read(path, MAX_FILE)?, column).map_err(|error| error.in_file(path))
    }

    /// Reads the bytes of such a file.
    pub fn parse(bytes: &[u8], column: &str) -> Result<Self, TextError> {
        let (text, column) = (decode(bytes, MAX_FILE)?, column.to_lowercase());
        if !column.ends_with("_us") {
            let cause = format!("the column `{column}` does not say that it is in microseconds");
            return Err(TextError::new(cause, "use one whose name ends in `_us`"));
        }
        let legs = if column.contains("round_trip") { 2.0 } else { 1.0 };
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
        Ok(Self(knots.into_iter().map(|(share, micros, _)| (share, micros)).collect()))
    }

    /// The delay that this share of frames stays under.
    pub fn quantile(&self, share: f64) -> Span {
        let next = self.0.partition_point(|knot| knot.0 < share).clamp(1, self.0.len() - 1);
        let [(from, low), (to, high)] = [self.0[next - 1], self.0[next]];
        let part = if to > from { ((share - from) / (to - from)).clamp(0.0, 1.0) } else { 0.0 };
        Span::from_secs_f64((low + (high - low) * part) / 1e6)
    }

    pub(crate) fn draw(&self, rng: &mut impl Rng) -> Span {
        self.quantile(rng.random())
    }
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
