//! Splitting CSV into rows and cells while keeping every byte, which no CSV reader offers.

use std::io::BufRead;

use anyhow::{Result, ensure};

/// The longest row.
const MOST_BYTES: usize = 4 << 20;

#[derive(Clone, Debug, Default)]
pub struct Row {
    /// With its line end.
    pub bytes: Vec<u8>,
    /// Where each cell ends: at a delimiter, and the last at the line end.
    pub ends: Vec<usize>,
    /// The line on which it starts, counted from 1.
    pub line: u64,
}

impl Row {
    /// A cell's text without the quotes and spaces around it; empty if the row is too short.
    pub fn cell(&self, index: usize) -> &[u8] {
        let Some(&end) = self.ends.get(index) else { return &[] };
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before] + 1);
        let cell = &self.bytes[start..end];
        // A spreadsheet keeps a long number whole if it is written as ="1" or '1.
        match cell.strip_prefix(MARK).unwrap_or(cell).trim_ascii() {
            [b'"', inner @ .., b'"'] | [b'=', b'"', inner @ .., b'"'] => inner.trim_ascii(),
            [b'\'', inner @ .., b'\''] | [b'\'', inner @ ..] => inner,
            cell => cell,
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> + Clone {
        (0..self.ends.len()).map(|index| self.cell(index))
    }

    pub fn is_comment(&self) -> bool {
        self.bytes.first() == Some(&b'#')
    }
}

/// The byte-order mark of UTF-8.
const MARK: &[u8] = "\u{feff}".as_bytes();

pub struct Rows<R> {
    input: R,
    delimiter: u8,
    lines: u64,
    row: Row,
}

impl<R: BufRead> Rows<R> {
    pub fn new(input: R, delimiter: u8) -> Self {
        Self { input, delimiter, lines: 0, row: Row::default() }
    }

    pub fn next(&mut self) -> Result<Option<&Row>> {
        self.row.bytes.clear();
        self.row.ends.clear();
        self.row.line = self.lines + 1;
        let (mut scanned, mut start, mut quoted, mut was_quoted) = (0, 0, false, false);
        while let Some(end) = self.read_line()? {
            let Row { bytes, ends, .. } = &mut self.row;
            for (at, &byte) in bytes.iter().enumerate().take(end).skip(scanned) {
                if byte == self.delimiter && !quoted {
                    ends.push(at);
                    (start, was_quoted) = (at + 1, false);
                } else if byte == b'"' {
                    // A quote in the middle of a bare cell, as in 5" disk, opens nothing.
                    let before = bytes[start..at].trim_ascii_start();
                    was_quoted |= before.is_empty() || before == MARK;
                    quoted ^= was_quoted;
                }
            }
            if !quoted {
                ends.push(end);
                return Ok(Some(&self.row));
            }
            scanned = bytes.len();
        }
        let line = self.row.line;
        ensure!(
            !quoted,
            "line {line}: a quote is never closed\nhint: close it, or remove that line"
        );
        Ok(None)
    }

    /// Adds a line to the row, and says where its line end begins; none at the end of the input.
    fn read_line(&mut self) -> Result<Option<usize>> {
        let (bytes, line) = (&mut self.row.bytes, self.row.line);
        let before = bytes.len();
        loop {
            let buffer = self.input.fill_buf()?;
            let found = memchr::memchr2(b'\n', b'\r', buffer);
            let taken = found.map_or(buffer.len(), |at| at + 1);
            bytes.extend_from_slice(&buffer[..taken]);
            self.input.consume(taken);
            ensure!(
                bytes.len() <= MOST_BYTES,
                "line {line}: the row is longer than the limit of {} MiB\n\
                 hint: check that this is CSV, and that its quotes are closed",
                MOST_BYTES >> 20
            );
            if found.is_some() {
                let end = bytes.len() - 1;
                if bytes[end] == b'\r' && self.input.fill_buf()?.first() == Some(&b'\n') {
                    bytes.push(b'\n');
                    self.input.consume(1);
                }
                self.lines += 1;
                return Ok(Some(end));
            }
            if taken == 0 {
                return Ok((bytes.len() > before).then_some(bytes.len()));
            }
        }
    }
}
