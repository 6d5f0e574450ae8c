//! Receive stamps that were recorded on a real host.

use std::path::Path;

use meshtime_air::file;
use meshtime_air::sheet::{Row, Sheet};
use meshtime_text::{TextError, decode};

/// The longest trace: some hours on a busy channel.
const MAX_FILE: usize = 256 << 20;

/// Fewer frames say too little about the latency's floor.
const FEWEST_FRAMES: usize = 100;

const WRAP_US: f64 = (1u64 << 32) as f64;

/// Between two frames, a sound counter and its host's clock part by less than this.
const LARGEST_JUMP_US: f64 = 1e6;

/// No crystal is off by this share, and no host is usually this late.
const MOST_SKEW: f64 = 0.005;
const MOST_LATENCY_US: f64 = 20_000.0;

const COLUMNS: [&str; 4] = ["host_ns", "tsft_us", "frame_bytes", "rate_mbps"];

/// The frames of one trace, in the order of the adapter's counter.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    frames: Vec<Frame>,
    /// The lines of rows that have an empty cell.
    left_out: Vec<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Frame {
    /// The unwrapped counter, from the first frame.
    radio_us: f64,
    /// The host's stamp less the air time and less the counter, from the first frame.
    lag_us: f64,
}

impl Trace {
    /// Reads a CSV file with the columns `host_ns`, `tsft_us`, `frame_bytes` and `rate_mbps`.
    pub fn load(path: &Path) -> Result<Self, TextError> {
        Self::parse(&file::read(path, MAX_FILE)?).map_err(|error| error.in_file(path))
    }

    /// Whether a table is meant as a trace: it names the adapter's stamp.
    pub(crate) fn is_meant(path: &Path) -> Result<bool, TextError> {
        let text = decode(&file::read(path, MAX_FILE)?, MAX_FILE).map_err(|it| it.in_file(path))?;
        Ok(Sheet::new(&text, &["tsft_us"]).is_ok())
    }

    /// Reads the bytes of such a file.
    pub fn parse(bytes: &[u8]) -> Result<Self, TextError> {
        let (mut rows, mut left_out) = (Vec::new(), Vec::new());
        for Row { line, cells } in Sheet::new(&decode(bytes, MAX_FILE)?, &COLUMNS)?.rows(COLUMNS)? {
            match cells {
                [Some(a), Some(b), Some(c), Some(d)] => rows.push((line, [a, b, c, d])),
                _ => left_out.push(line),
            }
        }
        check_units(&rows)?;
        let (mut frames, mut first) = (Vec::<Frame>::new(), None);
        for (line, [host_ns, tsft_us, bytes, rate_mbps]) in rows {
            let start_us = host_ns / 1e3 - bytes * 8.0 / rate_mbps;
            if !start_us.is_finite() {
                let cure = "give every frame its rate, or remove the row";
                return Err(TextError::new("`rate_mbps` is zero", cure).on_line(line));
            }
            let (first_start_us, first_tsft_us) = *first.get_or_insert((start_us, tsft_us));
            let (host_us, counted_us) = (start_us - first_start_us, tsft_us - first_tsft_us);
            let radio_us = counted_us + ((host_us - counted_us) / WRAP_US).round() * WRAP_US;
            let frame = Frame { radio_us, lag_us: host_us - radio_us };
            if frames
                .last()
                .is_some_and(|last| (frame.lag_us - last.lag_us).abs() > LARGEST_JUMP_US)
            {
                let cause = "`host_ns` and `tsft_us` jump apart by more than a second";
                return Err(TextError::new(cause, "cut the trace before this row").on_line(line));
            }
            frames.push(frame);
        }
        frames.sort_by(|a, b| a.radio_us.total_cmp(&b.radio_us));
        frames.dedup_by_key(|frame| frame.radio_us);
        if frames.len() < FEWEST_FRAMES {
            let (kept, empty) = (frames.len(), left_out.len());
            let mut cause = format!("only {kept} frames have a `tsft_us` of their own");
            if empty > 0 {
                cause += &format!(", after {empty} rows with an empty cell were left out");
            }
            return Err(TextError::new(cause, format!("record at least {FEWEST_FRAMES}")));
        }
        Ok(Self { frames, left_out })
    }

    /// What was left out, if anything.
    pub fn warning(&self) -> Option<String> {
        let (first, count) = (self.left_out.first()?, self.left_out.len());
        Some(match count {
            1 => format!("1 row with an empty cell was left out, on line {first}"),
            _ => {
                format!("{count} rows with an empty cell were left out, the first on line {first}")
            }
        })
    }

    /// Each frame's latency above the floor, which is the lower convex hull of all lags.
    pub fn latencies_us(&self) -> Vec<f64> {
        let mut floor: Vec<Frame> = Vec::new();
        for &frame in &self.frames {
            while let [.., before, last] = floor[..]
                && last.above(before, frame) >= 0.0
            {
                floor.pop();
            }
            floor.push(frame);
        }
        let above_floor = |frame: &Frame| {
            let next = floor.partition_point(|corner| corner.radio_us < frame.radio_us).max(1);
            frame.above(floor[next - 1], floor[next]).max(0.0)
        };
        self.frames.iter().map(above_floor).collect()
    }
}

impl Frame {
    /// How far its lag lies above the line through two others.
    fn above(&self, from: Self, to: Self) -> f64 {
        let slope = (to.lag_us - from.lag_us) / (to.radio_us - from.radio_us);
        self.lag_us - from.lag_us - slope * (self.radio_us - from.radio_us)
    }
}

/// Both stamps measure the same time, so a wrong unit shows in how fast they advance.
fn check_units(rows: &[(usize, [f64; 4])]) -> Result<(), TextError> {
    if rows.len() < FEWEST_FRAMES {
        return Ok(());
    }
    let in_kbit = |(_, [.., rate]): &(_, [f64; 4])| *rate >= 1000.0 && rate % 50.0 == 0.0;
    if rows.iter().all(in_kbit) {
        let cause = format!("`rate_mbps` is {}, which looks like kbit/s or bit/s", rows[0].1[3]);
        return Err(TextError::new(cause, "give it in Mbit/s").on_line(rows[0].0));
    }
    // Rows far apart, so that latency hardly counts; and the median, so that no wrap or jump does.
    let later = rows.iter().skip((rows.len() / 4).min(5000));
    let spans = rows.iter().zip(later).map(|((_, a), (_, b))| (b[0] - a[0], b[1] - a[1]));
    let mut spans: Vec<_> = spans.filter(|&(_, counted)| counted != 0.0).collect();
    spans.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    let Some(&(host_ns, counted_us)) = spans.get(spans.len() / 2) else { return Ok(()) };
    let ratio = host_ns / 1e3 / counted_us;
    let allowed = (MOST_SKEW + MOST_LATENCY_US / counted_us.abs()).min(0.9);
    let unit = match ratio.log10().round() as i32 {
        _ if (ratio - 1.0).abs() <= allowed => return Ok(()),
        -9 => "`host_ns` seems to be in seconds",
        -6 => "`host_ns` seems to be in milliseconds",
        -3 => "`host_ns` seems to be in microseconds, or `tsft_us` in nanoseconds",
        3 => "`tsft_us` seems to be in milliseconds",
        6 => "`tsft_us` seems to be in seconds",
        _ => "one of the stamps is in a wrong unit",
    };
    Err(TextError::new(
        format!("{unit}: `host_ns` gains {host_ns:.3} while `tsft_us` gains {counted_us:.3}"),
        "give `host_ns` in nanoseconds and `tsft_us` in microseconds",
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A counter that wraps and runs 20 ppm slow, and latencies of 0, 100 and 200 µs in turn.
    fn recording() -> String {
        let row = |frame: i64| {
            let (host_us, counter_us) = (frame * 100_000 + frame % 3 * 100, frame * 99_998);
            let tsft_us = (counter_us - 5_000_000).rem_euclid(1 << 32);
            format!("{},{tsft_us},1,300,6\n", (host_us + 400) * 1000)
        };
        format!(
            "host_ns,tsft_us,sender,frame_bytes,rate_mbps\n{}",
            String::from_iter((0..121).map(row))
        )
    }

    #[test]
    fn latency_is_found_through_skew_and_a_wrap() {
        let latencies = Trace::parse(recording().as_bytes()).unwrap().latencies_us();
        assert_eq!(latencies.len(), 121);
        for (frame, latency) in latencies.into_iter().enumerate() {
            assert!((latency - (frame % 3 * 100) as f64).abs() < 0.01, "{frame}: {latency}");
        }
    }

    #[test]
    fn a_spreadsheets_export_reads_the_same() {
        let saved = recording().to_uppercase().replace(',', "; ").replace('\n', "\r\n");
        let saved = format!("\u{feff}{saved};;;;\r\n");
        assert_eq!(Trace::parse(saved.as_bytes()), Trace::parse(recording().as_bytes()));
    }

    #[test]
    fn a_column_in_another_unit_is_refused() {
        for (column, factor, cause) in [
            (0, 1e-9, "`host_ns` seems to be in seconds"),
            (0, 1e-3, "in microseconds"),
            (1, 1e-3, "`tsft_us` seems to be in milliseconds"),
            (1, 1.0 / 1.024, "wrong unit"),
            (4, 1e3, "kbit/s"),
        ] {
            let scale = |(index, cell): (usize, &str)| match cell.parse::<f64>() {
                Ok(number) if index == column => (number * factor).to_string(),
                _ => cell.to_owned(),
            };
            let row = |row: &str| Vec::from_iter(row.split(',').enumerate().map(scale)).join(",");
            let text = Vec::from_iter(recording().lines().map(row)).join("\n");
            let error = Trace::parse(text.as_bytes()).unwrap_err();
            assert!(error.cause.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_row_with_an_empty_cell_is_left_out_and_counted() {
        let text = format!("sep=,\n{}", recording().replacen("300,6", ",6", 2));
        let trace = Trace::parse(text.as_bytes()).unwrap();
        assert_eq!(trace.latencies_us().len(), 119);
        let warning = "2 rows with an empty cell were left out, the first on line 3";
        assert_eq!(trace.warning().as_deref(), Some(warning));
    }

    #[test]
    fn a_wrong_trace_is_refused_with_line_and_cause() {
        for (from, to, line, cause) in [
            ("tsft_us", "tsf", Some(1), "no column `tsft_us`"),
            ("300,6", "300,fast", Some(2), "`rate_mbps` cannot be \"fast\""),
            ("300,6", "300,0", Some(2), "zero"),
            ("\n100500000", "\n9100500000", Some(3), "jump apart"),
        ] {
            let error = Trace::parse(recording().replacen(from, to, 1).as_bytes()).unwrap_err();
            assert!(error.line == line && error.cause.contains(cause), "{error}");
        }
    }
}
