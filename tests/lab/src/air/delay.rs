//! Distributions of delay.

use std::fs;

use anyhow::{Context, Result, bail, ensure};
use meshtime_rig::Span;
use rand::Rng;

use crate::extra::Extra;

/// A share of all frames, and the delay in microseconds that they stay under.
type Knot = (f64, f64);

/// All but the first are fitted to public measurements, whose source is named.
#[rustfmt::skip]
const BUILT_IN: &[(&str, &[Knot])] = &[
    // What the simulator assumes between a send call and the air.
    ("even", &[(0.0, 100.0), (1.0, 2000.0)]),
    // The two directions between a Raspberry Pi on Wi-Fi and a wired one (bjerrep/twitse).
    ("pi-a", &[
        (0.0, 370.0), (0.01, 550.0), (0.02, 620.0), (0.8, 660.0), (0.85, 715.0), (0.9, 1e3),
        (0.95, 1.2e3), (0.98, 2e3), (0.995, 3.8e3), (0.999, 15e3), (1.0, 150e3),
    ]),
    ("pi-b", &[
        (0.0, 25.0), (0.02, 150.0), (0.05, 550.0), (0.2, 570.0), (0.5, 660.0), (0.8, 700.0),
        (0.85, 735.0), (0.9, 1.1e3), (0.98, 3.1e3), (0.995, 9.5e3), (0.999, 25e3), (1.0, 110e3),
    ]),
    // From the air to the kernel's stamp: a Linux laptop, with two modes (Asterinos1/WiFi-Doctor),
    ("laptop", &[
        (0.0, 0.0), (0.035, 15.0), (0.363, 92.0), (0.432, 137.0), (0.449, 174.0), (0.48, 293.0),
        (0.646, 611.0), (0.734, 677.0), (0.982, 763.0), (1.0, 819.0),
    ]),
    // an adapter that delivers in batches (npapoutsakis/wifi-doctor),
    ("broadcom", &[
        (0.0, 0.0), (0.016, 6.0), (0.029, 56.0), (0.224, 193.0), (0.276, 369.0), (0.966, 1097.0),
        (0.997, 1379.0), (1.0, 2268.0),
    ]),
    // and two hosts with one model of adapter (Harvard-REACT/WSR-Toolbox-Dataset).
    ("intel-a", &[
        (0.0, 0.0), (0.038, 24.0), (0.734, 102.0), (0.912, 172.0), (0.943, 289.0), (0.991, 382.0),
        (1.0, 496.0),
    ]),
    ("intel-b", &[
        (0.0, 0.0), (0.045, 62.0), (0.204, 113.0), (0.239, 190.0), (0.937, 231.0), (0.99, 244.0),
        (1.0, 291.0),
    ]),
];

/// A distribution, with straight lines between its quantiles.
#[derive(Clone, Debug, PartialEq)]
pub struct Delay(Vec<Knot>);

impl Delay {
    /// A built-in one, a constant, or `FILE:COLUMN` of a table among the [traces](Extra::Traces).
    pub fn named(name: &str) -> Result<Self> {
        if let Some((file, column)) = name.split_once(':') {
            let folder = Extra::Traces.variable();
            let table =
                fs::read_to_string(Extra::Traces.folder().join(file)).with_context(|| {
                    format!("cannot read {file:?}\nhint: put it in ${folder}/traces")
                })?;
            return Self::from_table(&table, column)
                .with_context(|| format!("cannot use {file:?}"));
        }
        if let Ok(constant) = name.parse().map(Span::as_micros_f64) {
            return Ok(Self(vec![(0.0, constant), (1.0, constant)]));
        }
        let Some((_, knots)) = BUILT_IN.iter().find(|(known, _)| *known == name) else {
            let known: Vec<_> = BUILT_IN.iter().map(|(name, _)| *name).collect();
            bail!(
                "there is no delay {name:?}\nhint: use {}, 150us or FILE:COLUMN",
                known.join(", ")
            );
        };
        Ok(Self(knots.to_vec()))
    }

    pub fn draw(&self, rng: &mut impl Rng) -> Span {
        self.quantile(rng.random())
    }

    fn quantile(&self, share: f64) -> Span {
        let next = self.0.partition_point(|(at, _)| *at <= share).min(self.0.len() - 1);
        let ((from, low), (to, high)) = (self.0[next - 1], self.0[next]);
        Span::from_secs_f64((low + (high - low) * (share - from) / (to - from)) / 1e6)
    }

    /// Reads CSV with a column `share`, and delays in microseconds under `column`.
    fn from_table(table: &str, column: &str) -> Result<Self> {
        let mut reader =
            csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(table.as_bytes());
        let names = reader.headers()?.clone();
        let place = |wanted| {
            let place = names.iter().position(|name| name == wanted);
            place.with_context(|| format!("its first row has no {wanted:?} between commas"))
        };
        let (share, delay) = (place("share")?, place(column)?);
        let knot = |row: csv::Result<csv::StringRecord>| {
            let row = row?;
            let number = |at: usize| {
                let number = row[at].parse().ok().filter(|it| (0.0..1e9).contains(it));
                number.with_context(|| format!("{:?} is no plain number", &row[at]))
            };
            Ok((number(share)?, number(delay)?))
        };
        let knots = reader.records().map(knot).collect::<Result<Vec<Knot>>>()?;
        let rises = knots.is_sorted_by(|a, b| a.0 < b.0 && a.1 <= b.1);
        let is_whole = matches!(knots[..], [(0.0, _), .., (1.0, _)]);
        ensure!(rises && is_whole, "the shares must rise from 0 to 1, and the delays never fall");
        Ok(Self(knots))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TABLE: &str = "\u{feff}share, other, slow_us\r\n0,1,100\r\n0.5,1,200\r\n1,1,1200\r\n";

    #[test]
    fn a_table_gives_straight_lines_between_its_quantiles() {
        let delay = Delay::from_table(TABLE, "slow_us").unwrap();
        let quantiles = [0.0, 0.25, 0.75, 1.0].map(|share| delay.quantile(share));
        assert_eq!(quantiles, [100, 150, 700, 1200].map(Span::from_micros));
    }

    #[test]
    fn a_table_that_is_no_distribution_is_refused() {
        for (from, to) in
            [("slow_us", "fast_us"), ("1200", "150"), ("200", "NaN"), ("\n1,", "\n0.9,")]
        {
            assert!(Delay::from_table(&TABLE.replace(from, to), "slow_us").is_err(), "{to}");
        }
    }
}
