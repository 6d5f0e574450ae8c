//! Who hears whom, from a list of links.

use std::collections::BTreeMap;
use std::path::Path;

use meshtime_air::file;
use meshtime_air::sheet::{Row, Sheet};
use meshtime_text::{TextError, decode};

/// The longest list: a few million links.
const MAX_FILE: usize = 64 << 20;

const COLUMNS: [&str; 4] = ["a", "b", "delivery_ab", "delivery_ba"];

/// The links among a group's nodes.
#[derive(Clone, Debug, PartialEq)]
pub struct Topology {
    /// For each sender, its hearers in rising order, and the share of its frames that each gets.
    hearers: Vec<Vec<(usize, f64)>>,
    /// The first node that no row names, below the last that one does.
    pub(crate) unnamed: Option<usize>,
}

impl Topology {
    /// Reads a CSV file with the columns `a` and `b`, and perhaps `delivery_ab` and `delivery_ba`.
    pub fn load(path: &Path, most_nodes: usize) -> Result<Self, TextError> {
        Self::parse(&file::read(path, MAX_FILE)?, most_nodes).map_err(|error| error.in_file(path))
    }

    /// Reads the bytes of such a file.
    pub fn parse(bytes: &[u8], most_nodes: usize) -> Result<Self, TextError> {
        let text = decode(bytes, MAX_FILE)?;
        let sheet = Sheet::new(&text, &COLUMNS[..2])?;
        // A column that is misspelt, or alone, must not pass for links that lose nothing.
        let lossless = !sheet.columns().iter().any(|name| name.starts_with("deliver"));
        let sheet = if lossless { sheet } else { Sheet::new(&text, &COLUMNS)? };
        Self::build(sheet.rows(COLUMNS)?, lossless, most_nodes)
    }

    /// From rows with all four of such a file's columns.
    pub(crate) fn of_rows(rows: &[[f64; 4]], most_nodes: usize) -> Result<Self, TextError> {
        let cells = |row: &[f64; 4]| row.map(|cell| (cell >= 0.0).then_some(cell));
        let rows = (1..).zip(rows).map(|(line, row)| Row { line, cells: cells(row) });
        Self::build(rows.collect(), false, most_nodes)
    }

    fn build(rows: Vec<Row<4>>, lossless: bool, most_nodes: usize) -> Result<Self, TextError> {
        let mut links = BTreeMap::new();
        for Row { line, cells } in rows {
            let wrong = |cause: String, cure: &str| TextError::new(cause, cure).on_line(line);
            let node = |index: usize| {
                let number = cells[index].filter(|n| n.fract() == 0.0 && *n < most_nodes as f64);
                let cure =
                    format!("write a whole number from 0 to {}", most_nodes.saturating_sub(1));
                let cause = || format!("`{}` is not a node's number", COLUMNS[index]);
                number.map(|number| number as usize).ok_or_else(|| wrong(cause(), &cure))
            };
            let delivery = |index: usize| {
                let column = COLUMNS[index];
                let share = cells[index].or(lossless.then_some(1.0)).filter(|&share| share <= 1.0);
                let cure = "write the share of frames that arrive, from 0 to 1";
                share.ok_or_else(|| wrong(format!("`{column}` is not a share"), cure))
            };
            let (a, b, there, back) = (node(0)?, node(1)?, delivery(2)?, delivery(3)?);
            if a == b {
                return Err(wrong(format!("node {a} is linked to itself"), "remove the row"));
            }
            for (link, share) in [((a, b), there), ((b, a), back)] {
                if links.insert(link, share).is_some_and(|earlier| earlier != share) {
                    let cause = format!("an earlier row gives {a} and {b} another delivery");
                    return Err(wrong(cause, "keep one row for each pair"));
                }
            }
        }
        let Some((&(last, _), _)) = links.last_key_value() else {
            return Err(TextError::new("there is no link", "add a row for each"));
        };
        let mut hearers = vec![Vec::new(); last + 1];
        links.into_iter().for_each(|((from, to), share)| hearers[from].push((to, share)));
        let unnamed = hearers.iter().position(Vec::is_empty);
        hearers.iter_mut().for_each(|links| links.retain(|&(_, share)| share > 0.0));
        Ok(Self { hearers, unnamed })
    }

    /// One more than the highest number in the list.
    pub fn nodes(&self) -> usize {
        self.hearers.len()
    }

    /// Who hears `sender`, and what share of its frames.
    pub fn hearers(&self, sender: usize) -> &[(usize, f64)] {
        self.hearers.get(sender).map_or(&[], Vec::as_slice)
    }

    /// The share of the frames of `sender` that `hearer` gets.
    pub fn delivery(&self, sender: usize, hearer: usize) -> f64 {
        let links = self.hearers(sender);
        links.binary_search_by_key(&hearer, |&(to, _)| to).map_or(0.0, |place| links[place].1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_direction_has_its_own_delivery() {
        let links = Topology::parse(b"a,b,delivery_ab,delivery_ba\n0,1,83%,0\n3,1,1,0.5\n", 9);
        let links = links.unwrap();
        assert_eq!((links.nodes(), links.unnamed), (4, Some(2)));
        assert_eq!((links.hearers(0), links.hearers(1)), (&[(1, 0.83)][..], &[(3, 0.5)][..]));
        assert_eq!(Topology::parse(b"a,b\n0,1\n1,0\n", 9).unwrap().delivery(1, 0), 1.0);
        assert!(Topology::parse(b"a,b,delivery\n0,1,0.5\n", 9).is_err());
    }

    #[test]
    fn a_wrong_link_is_refused_with_its_line() {
        for (row, cause) in [
            ("1,1,1", "itself"),
            ("1,2.5,1", "`b` is not a node"),
            ("1,9,1", "`b` is not a node"),
            ("1,2,83", "not a share"),
            ("1,2,", "not a share"),
            ("0,1,0.5", "earlier row"),
        ] {
            let text = format!("a,b,delivery_ab,delivery_ba\n0,1,1,1\n{row},1\n");
            let error = Topology::parse(text.as_bytes(), 9).unwrap_err();
            assert!(error.line == Some(3) && error.cause.contains(cause), "{row}: {error}");
        }
    }
}
