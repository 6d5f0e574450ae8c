//! Tables of numbers, as spreadsheets and scripts save them.

mod number;

use std::io::Read;

use meshtime_text::TextError;

use self::number::{Notation, is_rounded};

/// A title or a `sep=` line may stand above the heading, within this many lines of the top.
const MOST_LINES_ABOVE: usize = 30;

/// No row of numbers is longer. The limit keeps a file that is no table from filling the memory.
const LONGEST_ROW: usize = 1 << 20;

const DELIMITERS: [u8; 4] = *b",;\t|";

/// The ways in which programs write that a value is missing.
const MISSING: [&str; 7] = ["", "-", "na", "n/a", "#n/a", "nan", "null"];

/// The chosen columns of one row.
pub struct Row<const N: usize> {
    /// Its line in the file, from 1.
    pub line: usize,
    /// `None` for an empty cell, and for an optional column that the file lacks.
    pub cells: [Option<f64>; N],
}

/// A CSV file whose heading has been found.
pub struct Sheet<'a> {
    /// From the heading on.
    text: &'a str,
    delimiter: u8,
    heading: Vec<String>,
    heading_line: usize,
}

impl<'a> Sheet<'a> {
    /// Finds the line that names all of the `required` columns.
    pub fn new(text: &'a str, required: &[&str]) -> Result<Self, TextError> {
        let mut candidates = Vec::new();
        let mut rest = text;
        for (heading_line, line) in (1..=MOST_LINES_ABOVE).zip(text.split_inclusive('\n')) {
            if line.len() > LONGEST_ROW {
                return Err(too_long().on_line(heading_line));
            }
            candidates.extend(DELIMITERS.map(|delimiter| {
                let names = records(line, delimiter).flatten().next().unwrap_or_default();
                let heading = names.iter().map(plain_name).collect();
                Self { text: rest, delimiter, heading, heading_line }
            }));
            rest = &rest[line.len()..];
        }
        let lacks = |sheet: &Self| {
            Vec::from_iter(required.iter().filter(|name| sheet.place(name).is_none()))
        };
        let cure = format!("begin with a row that names {}", required.join(", "));
        let Some(best) = candidates.into_iter().min_by_key(|sheet| lacks(sheet).len()) else {
            return Err(TextError::new("the file is empty", cure));
        };
        match lacks(&best).first() {
            None => Ok(best),
            Some(column) => Err(best.in_heading(format!("there is no column `{column}`"), cure)),
        }
    }

    /// The names of all columns, in lower case.
    pub fn columns(&self) -> &[String] {
        &self.heading
    }

    /// Every row that is not blank. No number in it is negative.
    pub fn rows<const N: usize>(&self, columns: [&str; N]) -> Result<Vec<Row<N>>, TextError> {
        let count = |name: &str| self.heading.iter().filter(|it| **it == plain_name(name)).count();
        if let Some(column) = columns.iter().find(|column| count(column) > 1) {
            return Err(self.in_heading(format!("two columns are called `{column}`"), "remove one"));
        }
        let places = columns.map(|column| self.place(column));
        let mut notation = Notation::new(self.delimiter);
        for record in self.body() {
            let (_, record) = record?;
            places.iter().filter_map(|&place| record.get(place?)).for_each(|it| notation.learn(it));
        }

        let (mut rows, mut rounded) = (Vec::new(), [0; N]);
        for record in self.body() {
            let (line, record) = record?;
            let mut cells = [None; N];
            for (index, column) in columns.iter().enumerate() {
                let cell = places[index].and_then(|place| record.get(place)).unwrap_or_default();
                if MISSING.iter().any(|missing| cell.eq_ignore_ascii_case(missing)) {
                    continue;
                }
                rounded[index] += usize::from(is_rounded(cell));
                cells[index] = Some(notation.read(cell).ok_or_else(|| {
                    let shown: String = cell.chars().take(40).collect();
                    let cure = "write a number that is not negative, with one kind of decimal mark \
                                throughout the file";
                    TextError::new(format!("`{column}` cannot be {shown:?}"), cure).on_line(line)
                })?);
            }
            rows.push(Row { line, cells });
        }
        match columns.iter().zip(rounded).find(|(_, rounded)| 2 * rounded > rows.len()) {
            None => Ok(rows),
            Some((column, _)) => Err(TextError::new(
                format!(
                    "`{column}` was saved in scientific notation, and has lost its last digits"
                ),
                "use the original file, or format the column as whole numbers before saving",
            )),
        }
    }

    fn place(&self, column: &str) -> Option<usize> {
        let column = plain_name(column);
        self.heading.iter().position(|name| *name == column)
    }

    fn in_heading(&self, cause: String, cure: impl Into<String>) -> TextError {
        TextError::new(cause, cure).on_line(self.heading_line)
    }

    /// The records below the heading, with their lines. Joined files repeat the heading.
    fn body(&self) -> impl Iterator<Item = Result<(usize, csv::StringRecord), TextError>> {
        let is_heading = |record: &csv::StringRecord| {
            let first = record.get(0).unwrap_or_default();
            !first.starts_with(|c: char| c.is_ascii_digit())
                && record.iter().map(plain_name).eq(self.heading.iter().cloned())
        };
        records(self.text, self.delimiter).skip(1).filter_map(move |record| {
            let record = match record {
                Ok(record) => record,
                Err((line, error)) => {
                    return Some(Err(error.on_line(self.heading_line - 1 + line)));
                }
            };
            let is_comment = record.get(0).is_some_and(|first| first.starts_with(['#', '`']));
            if record.iter().all(str::is_empty) || is_comment || is_heading(&record) {
                return None;
            }
            let line = self.heading_line - 1 + record.position().map_or(1, |it| it.line() as usize);
            if record.iter().skip(self.heading.len()).any(|cell| !cell.is_empty()) {
                let cause = "the row has more cells than the heading has names";
                let cure = "put quotes around numbers that hold commas, or save without separators";
                return Some(Err(TextError::new(cause, cure).on_line(line)));
            }
            Some(Ok((line, record)))
        })
    }
}

/// The records of a text. An error comes with its line.
fn records(
    text: &str,
    delimiter: u8,
) -> impl Iterator<Item = Result<csv::StringRecord, (usize, TextError)>> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).trim(csv::Trim::All).flexible(true);
    let mut records = reader.from_reader(text.as_bytes().take(0)).into_records();
    std::iter::from_fn(move || {
        let line = records.reader().position().line() as usize;
        records.reader_mut().get_mut().set_limit(LONGEST_ROW as u64);
        let record = records.next();
        if records.reader().get_ref().limit() == 0 {
            return Some(Err((line, too_long())));
        }
        Some(record?.map_err(|error| (line, TextError::new(error.to_string(), "save it as CSV"))))
    })
}

fn too_long() -> TextError {
    let cure = "check that this is a CSV file, and that each quote in it is closed";
    TextError::new(format!("the row is longer than {} KiB", LONGEST_ROW / 1024), cure)
}

fn plain_name(name: &str) -> String {
    name.trim_matches(['#', '"', ' ']).to_lowercase().replace([' ', '\u{a0}', '-'], "_")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Vec<[Option<f64>; 2]>, TextError> {
        let rows = Sheet::new(text, &["a", "b"])?.rows(["a", "b"])?;
        Ok(rows.into_iter().map(|row| row.cells).collect())
    }

    #[test]
    fn every_usual_way_to_save_a_table_gives_the_same_numbers() {
        for text in [
            "a,b\n1234567,5.5\n1500,\n",
            "sep=;\nA;B\n1.234.567;5,5\n1.500;\n",
            "Trial of 3 May, mast 2\n\nb,note,a\n5.5,x,\"1,234,567\"\nNA,y,\"1,500\"\n,,\n",
            "# a\tb\n1\u{202f}234\u{202f}567\t5,5\na\tb\n1 500\n",
            "a|b\n1'234'567|5.5e0\n# later\n1'500|-\n",
        ] {
            let expected = vec![[Some(1_234_567.0), Some(5.5)], [Some(1500.0), None]];
            assert_eq!(read(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for (text, line, cause) in [
            ("title\na,c\n", Some(2), "no column `b`"),
            ("a,b,A\n", Some(1), "two columns"),
            ("title\na,b\n1,2\n1,234,6\n", Some(4), "more cells"),
            ("a;b\n1.5;2.5\n1,5;2\n", Some(3), "`a` cannot be \"1,5\""),
            ("a,b\n1.02404E+12,1\n", None, "scientific notation"),
            ("", None, "empty"),
            (&"1,".repeat(LONGEST_ROW), Some(1), "longer than"),
            (&format!("a,b\n1,2\n3,\"{}", "4,5\n".repeat(LONGEST_ROW)), Some(3), "longer than"),
        ] {
            let error = read(text).unwrap_err();
            assert!(error.line == line && error.cause.contains(cause), "{text:.40}: {error}");
        }
    }
}
