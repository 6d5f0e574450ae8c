//! Finding a table's delimiter, its header and the column with the stamps.

use anyhow::{Result, anyhow, bail, ensure};
use meshtime_retime::Clock;

use super::rows::{Row, Rows};
use super::spelling::{Spelling, Unit};
use super::{ADDED, is_missing};

/// In the order of preference.
const DELIMITERS: [u8; 4] = *b",;\t|";

/// The header is among this many rows, and half as many again show what lies below it.
const MOST_TITLE_ROWS: usize = 200;

const TIME_WORDS: [&str; 10] =
    ["time", "timestamp", "stamp", "t", "ts", "date", "datetime", "epoch", "unix", "unixtime"];

#[derive(Clone, Debug)]
pub struct Layout {
    pub delimiter: u8,
    /// None if the table has no header.
    pub header: Option<Row>,
    /// The position of the stamps' column, and the number of columns.
    pub column: usize,
    pub width: usize,
}

impl Layout {
    /// `head` is the start of the file. `wanted` is a column's name, or its number from 1.
    pub fn find(head: &[u8], wanted: Option<&str>, clock: Option<Clock>) -> Result<Self> {
        let tables = DELIMITERS.map(|delimiter| (delimiter, first_rows(head, delimiter)));
        let mut best: Option<(_, Self)> = None;
        for (delimiter, rows) in &tables {
            for (index, row) in rows.iter().enumerate().take(MOST_TITLE_ROWS) {
                let Some(score) = header_score(row, &rows[index + 1..]) else { continue };
                if best.as_ref().is_none_or(|best| score > best.0) {
                    let (header, width) = (Some(row.clone()), row.ends.len());
                    best = Some((score, Self { delimiter: *delimiter, header, column: 0, width }));
                }
            }
        }
        let number = wanted.and_then(|word| word.parse::<usize>().ok()?.checked_sub(1));
        let Some((_, layout)) = best else {
            return Self::without_header(&tables, number);
        };
        let names = layout.names();
        ensure!(
            !names.iter().any(|name| name == ADDED[0]),
            "it has a column {} already\nhint: give the file as it was recorded",
            ADDED[0]
        );
        let column = match wanted {
            Some(word) => by_name(&names, word, number)?,
            None => by_meaning(&names, clock)?,
        };
        Ok(Self { column, ..layout })
    }

    fn without_header(tables: &[(u8, Vec<Row>)], number: Option<usize>) -> Result<Self> {
        let widths = tables.iter().rev().filter_map(|(delimiter, rows)| {
            let row = rows.iter().find(|row| !row.is_comment() && row.cells().any(is_stamp))?;
            Some((*delimiter, row.ends.len()))
        });
        let Some((delimiter, width)) = widths.max_by_key(|it| it.1) else {
            bail!(
                "no column has stamps\nhint: give CSV with numbers or dates such as \
                 2031-05-17T09:30:00.25Z, or an MCAP bag"
            );
        };
        let column = number.or((width == 1).then_some(0)).filter(|column| *column < width);
        let cure = format!("give --column with a number from 1 to {width}");
        let column = column.ok_or_else(|| anyhow!("it has no header\nhint: {cure}"))?;
        Ok(Self { delimiter, header: None, column, width })
    }

    fn names(&self) -> Vec<String> {
        let name =
            |cell| String::from_utf8_lossy(cell).trim_start_matches(['#', ' ']).trim().to_owned();
        self.header.iter().flat_map(Row::cells).map(name).collect()
    }

    /// The name of the stamps' column, or its number.
    pub fn name(&self) -> String {
        self.names().into_iter().nth(self.column).unwrap_or_else(|| (self.column + 1).to_string())
    }

    /// The clock that the column's name tells of.
    pub fn clock(&self) -> Option<Clock> {
        clock_in(&words(&self.name()))
    }

    /// The unit that the column's name tells of.
    pub fn unit(&self) -> Option<Unit> {
        unit_in(&words(&self.name()))
    }
}

fn first_rows(head: &[u8], delimiter: u8) -> Vec<Row> {
    let mut rows = Rows::new(head, delimiter);
    let all = std::iter::from_fn(|| rows.next().ok()?.cloned());
    all.filter(|row| row.cells().any(|cell| !cell.is_empty()))
        .take(MOST_TITLE_ROWS * 3 / 2)
        .collect()
}

fn is_stamp(cell: &[u8]) -> bool {
    Spelling::all().any(|spelling| spelling.read(cell).is_some())
}

/// How well a row serves as the header of those `below`. A title has fewer names than the header,
/// and a row of units has none that tells of time. None if it names no column of stamps.
fn header_score(row: &Row, below: &[Row]) -> Option<(bool, usize, bool, bool)> {
    let below =
        Vec::from_iter(below.iter().filter(|it| !it.is_comment()).take(MOST_TITLE_ROWS / 2));
    let has_stamps = |column: usize| {
        let cells = || below.iter().map(|row| row.cell(column)).filter(|cell| !is_missing(cell));
        let stamps = cells().filter(|cell| is_stamp(cell)).count();
        stamps > 0 && 2 * stamps >= cells().count()
    };
    let is_name = |cell: &[u8]| !is_missing(cell) && !is_stamp(cell);
    let (names, stamps) = (
        row.cells().filter(|it| is_name(it)).count(),
        row.cells().filter(|it| is_stamp(it)).count(),
    );
    let mut named = row.cells().enumerate().filter(|it| is_name(it.1));
    let tells_of_time = named.clone().any(|it| rank(&String::from_utf8_lossy(it.1), None) > 0);
    // Channels may be named by numbers, but a row of data has no name of a time.
    let is_header = (stamps == 0 || tells_of_time) && named.any(|(column, _)| has_stamps(column));
    let is_as_wide = |other: &&&Row| other.ends.len() == row.ends.len();
    let fits = 2 * below.iter().filter(is_as_wide).count() > below.len();
    let is_last = below.first().is_some_and(|next| next.cells().any(is_stamp));
    is_header.then_some((tells_of_time, names + stamps, fits, is_last))
}

fn by_name(names: &[String], word: &str, number: Option<usize>) -> Result<usize> {
    let matching = |is_same: &dyn Fn(&str) -> bool| {
        Vec::from_iter((0..names.len()).filter(|&column| is_same(&names[column])))
    };
    let mut found = matching(&|name| name == word);
    if found.is_empty() {
        found = matching(&|name| !name.is_empty() && words(name) == words(word));
    }
    match (&found[..], number.filter(|number| *number < names.len())) {
        (&[column], _) | (&[], Some(column)) => Ok(column),
        ([], None) => bail!("it has no column {word:?}\nhint: its columns are {}", listed(names)),
        _ => bail!("several columns are called {word:?}\nhint: give --column with a number from 1"),
    }
}

fn by_meaning(names: &[String], clock: Option<Clock>) -> Result<usize> {
    let top = names.iter().map(|name| rank(name, clock)).max().unwrap_or(0);
    let best = Vec::from_iter((0..names.len()).filter(|&it| rank(&names[it], clock) == top));
    match best[..] {
        [column] => Ok(column),
        _ => bail!(
            "nothing says which column has the stamps\nhint: give --column with one of {}",
            listed(&Vec::from_iter(best.iter().map(|&column| names[column].clone())))
        ),
    }
}

/// How surely a column of that name has the stamps of `clock`.
fn rank(name: &str, clock: Option<Clock>) -> u8 {
    let words = words(name);
    let (named, has_unit) = (clock_in(&words), unit_in(&words).is_some());
    let is_time = words.iter().any(|word| TIME_WORDS.contains(&word.as_str()));
    match named {
        Some(_) if named == clock && (has_unit || is_time) => 4,
        Some(_) if named == clock => 3,
        Some(_) if has_unit => 2,
        _ if is_time => 2,
        Some(_) => 1,
        None => u8::from(words.len() > 1 && unit_in(&words) == Some(Unit::Ns)),
    }
}

/// The words of a name in lower case: `rawTime (ns)` has `raw`, `time` and `ns`.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    for c in name.chars() {
        if c.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(c);
    }
    let words = spaced.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

/// A column that is called `utc` mostly has the system clock, so that name tells nothing.
fn clock_in(words: &[String]) -> Option<Clock> {
    let clocks = words.iter().filter_map(|word| match word.as_str() {
        "mono" => Some(Clock::Monotonic),
        "wall" | "unix" | "epoch" => Some(Clock::Realtime),
        word => word.parse().ok().filter(|clock| *clock != Clock::Utc),
    });
    // The raw clock is the least, and wins in `monotonic_raw`.
    clocks.min()
}

fn unit_in(words: &[String]) -> Option<Unit> {
    words.iter().rev().find_map(|word| word.parse().ok())
}

fn listed(names: &[String]) -> String {
    Vec::from_iter(names.iter().take(30).map(|name| format!("\"{name:.40}\""))).join(", ")
}
