//! CSV: each row gains two cells, and all its other bytes stay as they are.

mod date;
mod layout;
mod rows;
mod spelling;

use std::fs::File;
use std::io::{BufRead, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use meshtime_protocol::Span;
use meshtime_record::internal::as_utf8;
use meshtime_retime::{Alignment, Clock, Survey};

pub use date::offset;
pub use layout::Layout;
pub use spelling::{Spelling, Unit};

use super::source::Reading;
use super::{Source, Tally, Wish};
use crate::analysis::thinned::Thinned;
use crate::{input, output};
use rows::{Row, Rows};

/// The names of the new columns.
const ADDED: [&str; 2] = ["aligned_utc_ns", "aligned_bound_ns"];

/// The layout is found in this many bytes at the start.
const HEAD: u64 = 256 << 10;

/// At most this many cells, from all over the file, show how the stamps are written.
const SAMPLED_CELLS: usize = 512;

/// No stamp is written with more bytes.
const LONGEST_STAMP: usize = 80;

/// A CSV file whose layout is known.
#[derive(Debug)]
pub struct Table {
    path: PathBuf,
    pub layout: Layout,
}

impl Table {
    pub fn open(path: &Path, column: Option<&str>, clock: Option<Clock>) -> Result<Self> {
        let head = head(path)?;
        ensure!(!head.is_empty(), "it is empty");
        ensure!(
            !head[..head.len().min(64)].contains(&0),
            "it is neither text nor MCAP\nhint: save it as CSV; `ros2 bag convert` makes MCAP of other bags"
        );
        Ok(Self { path: path.to_owned(), layout: Layout::find(&head, column, clock)? })
    }

    /// Whether `retime` wrote the file, as far as its header tells.
    pub fn is_retimed(path: &Path) -> bool {
        head(path).is_ok_and(|head| memchr::memmem::find(&head, ADDED[1].as_bytes()).is_some())
    }

    /// Finds whose stamps it has, and how they are written. `zone` is for dates that name none.
    pub fn settle<'a>(
        &self,
        wish: &Wish<'_>,
        alignment: &'a Alignment,
        (unit, zone): (Option<Unit>, Option<Span>),
    ) -> Result<(Source<'a>, Spelling)> {
        let mut sample = Thinned::default();
        self.each_cell(|cell| {
            sample.push(cell[..cell.len().min(LONGEST_STAMP)].to_vec(), SAMPLED_CELLS)
        })?;
        let (cells, name) = (sample.items(), self.layout.name());
        let readings = readings(cells, unit.or(self.layout.unit()), zone, self.layout.delimiter);
        ensure!(
            !readings.is_empty(),
            "the column {name:?} has no stamps, but {:?}\n\
             hint: give --column with one that has numbers, or dates such as 2031-05-17T09:30:00.25Z",
            String::from_utf8_lossy(cells.first().map_or(&[], Vec::as_slice))
        );
        let is_rounded = |it: &Reading<Spelling>| cells.iter().all(|cell| it.how.is_rounded(cell));
        let in_nanos = readings.iter().find(|it| it.is_allowed);
        ensure!(
            !in_nanos.is_some_and(is_rounded),
            "its stamps have lost their last digits, as in {:?}\n\
             hint: a spreadsheet does that; give the file as it was recorded",
            String::from_utf8_lossy(&cells[0])
        );
        let (source, spelling) = wish.settle(alignment, &readings)?;
        if let (Spelling::Date { order, .. }, None) = (spelling, zone)
            && cells.iter().filter_map(|cell| date::read(cell, order)).any(|it| it.zone.is_none())
        {
            output::warn(
                "the dates name no zone, so they are taken for UTC\nhint: give --utc-offset",
            );
        }
        Ok((source, spelling))
    }

    pub fn rewrite(&self, source: &Source<'_>, spelling: Spelling, out: File) -> Result<Tally> {
        let mut survey = Survey::new(&source.map);
        if source.map.repeats() {
            self.each_cell(|cell| spelling.read(cell).into_iter().for_each(|it| survey.push(it)))?;
        }
        let (mut sequence, mut tally) = (survey.finish(), Tally::default());
        let mut out = BufWriter::with_capacity(1 << 18, out);
        let (mut rows, mut digits) = (self.rows()?, [itoa::Buffer::new(), itoa::Buffer::new()]);
        while let Some(row) = rows.next()? {
            let added = match self.kind_of(row) {
                Kind::Other => {
                    out.write_all(&row.bytes)?;
                    continue;
                }
                Kind::Header => ADDED,
                Kind::Data(cell) => {
                    let outcome = spelling.read(cell).map(|stamp| sequence.place(stamp));
                    match outcome {
                        Some(outcome) => tally.note(row.line, outcome),
                        // A row of units may come before the first stamp.
                        None if is_missing(cell) || self.is_units(row, cell) => {}
                        None => tally.unreadable.note(row.line),
                    }
                    let [utc, bound] = &mut digits;
                    outcome.and_then(Result::ok).map_or([""; 2], |it| {
                        [
                            utc.format(it.utc.as_nanos()),
                            it.bound.map_or("", |it| bound.format(it.as_nanos())),
                        ]
                    })
                }
            };
            self.write(row, added, &mut out)?;
        }
        out.flush()?;
        Ok(tally)
    }

    /// Writes a row with the `added` cells under their names, however many cells it has.
    fn write(&self, row: &Row, added: [&str; 2], out: &mut impl Write) -> Result<()> {
        let Layout { delimiter, width, .. } = self.layout;
        ensure!(
            (width..row.ends.len()).all(|extra| row.cell(extra).is_empty()),
            "line {} has {} cells, but the table has {width} columns\n\
             hint: put quotes around cells that hold a {:?}",
            row.line,
            row.ends.len(),
            char::from(delimiter)
        );
        let (kept, rest) = row.bytes.split_at(row.ends[width.min(row.ends.len()) - 1]);
        out.write_all(kept)?;
        for cell in (row.ends.len()..width).map(|_| "").chain(added) {
            out.write_all(&[delimiter])?;
            out.write_all(cell.as_bytes())?;
        }
        Ok(out.write_all(rest)?)
    }

    fn rows(&self) -> Result<Rows<Box<dyn BufRead>>> {
        Ok(Rows::new(text(&self.path, true)?, self.layout.delimiter))
    }

    /// Calls `each` with every cell of the stamps' column that has a value.
    fn each_cell(&self, mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut rows = self.rows()?;
        while let Some(row) = rows.next()? {
            match self.kind_of(row) {
                Kind::Data(cell) if !is_missing(cell) => each(cell),
                _ => {}
            }
        }
        Ok(())
    }

    fn kind_of<'a>(&self, row: &'a Row) -> Kind<'a> {
        let cell = row.cell(self.layout.column);
        match &self.layout.header {
            Some(header) if row.line < header.line => Kind::Other,
            // Files that were joined have their headers in the middle.
            Some(header)
                if cell == header.cell(self.layout.column) && row.cells().eq(header.cells()) =>
            {
                Kind::Header
            }
            // A column of names may begin with a #, but a comment has no stamp in its place.
            _ if row.is_comment() && Spelling::all().all(|it| it.read(cell).is_none()) => {
                Kind::Other
            }
            _ if row.ends.len() == 1 && matches!(row.cell(0), [] | [0x1a] | [0, ..]) => Kind::Other,
            _ => Kind::Data(cell),
        }
    }

    fn is_units(&self, row: &Row, cell: &[u8]) -> bool {
        self.layout.header.as_ref().is_some_and(|header| row.line == header.line + 1)
            && !String::from_utf8_lossy(cell).contains(char::is_numeric)
    }
}

enum Kind<'a> {
    Header,
    /// With the cell in the stamps' column.
    Data(&'a [u8]),
    /// A title, a comment or an empty line.
    Other,
}

/// The spellings that most `cells` have. Those with another `unit` or `zone` serve only for hints.
fn readings(
    cells: &[Vec<u8>],
    unit: Option<Unit>,
    zone: Option<Span>,
    delimiter: u8,
) -> Vec<Reading<Spelling>> {
    // 1.234 is a thousand only where the comma is the decimal mark.
    let has_commas = delimiter == b';'
        || cells
            .iter()
            .any(|it| it.contains(&b',') || it.iter().filter(|&&it| it == b'.').count() > 1);
    let zone = zone.unwrap_or(Span::ZERO);
    let mut spellings = Vec::new();
    for spelling in Spelling::all() {
        match spelling {
            Spelling::Number { mark: b',', .. } if !has_commas => {}
            Spelling::Number { unit: own, .. } => {
                spellings.push((spelling, unit.is_none_or(|it| it == own)))
            }
            Spelling::Date { order, .. } => {
                // Whole hours come first, since a recording may fit several zones that are close.
                let hours = (-12..=14).map(|hour| hour * 60);
                let minutes = hours.chain([-210, 210, 270, 330, 345, 390, 570, 630]);
                let others = minutes.map(|it| (Span::from_secs(it * 60), false));
                let zones = [(zone, true)].into_iter().chain(others);
                spellings.extend(
                    zones.map(|(zone, is_allowed)| (Spelling::Date { order, zone }, is_allowed)),
                );
            }
        }
    }
    let read = |(how, is_allowed): (Spelling, bool)| {
        let stamps = cells.iter().filter_map(|cell| how.read(cell)).collect();
        Reading { how, words: how.words(), is_allowed, stamps }
    };
    let readings = spellings.into_iter().map(read);
    readings.filter(|it| !it.stamps.is_empty() && 2 * it.stamps.len() >= cells.len()).collect()
}

/// Whether a cell says that it has no value.
fn is_missing(cell: &[u8]) -> bool {
    const WORDS: [&str; 8] = ["", "-", "na", "n/a", "#n/a", "nan", "null", "none"];
    cell.len() <= 4 && WORDS.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(cell))
}

fn text(path: &Path, show_progress: bool) -> Result<Box<dyn BufRead>> {
    Ok(as_utf8(input::unpack(input::open(path, show_progress)?)?))
}

/// The first whole lines.
fn head(path: &Path) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    if text(path, false)?.take(HEAD).read_to_end(&mut head)? as u64 == HEAD {
        head.truncate(memchr::memrchr2(b'\n', b'\r', &head).unwrap_or(head.len()));
    }
    Ok(head)
}
