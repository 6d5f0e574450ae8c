//! Numbers with the separators of any locale.

/// These only ever group digits.
const SPACERS: [char; 7] = [' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '’', '_'];

/// Whether a file's decimal mark is the point or the comma. `1,500` alone does not tell, so all
/// of its cells vote.
pub(super) struct Notation {
    /// Votes for the comma, less those for the point.
    lead_of_comma: i64,
    /// Locales with a decimal comma part cells with a semicolon.
    comma_wins_a_tie: bool,
}

impl Notation {
    pub fn new(delimiter: u8) -> Self {
        Self { lead_of_comma: 0, comma_wins_a_tie: delimiter == b';' }
    }

    /// Takes the vote of a cell that can be read in only one way.
    pub fn learn(&mut self, cell: &str) {
        if cell.contains(['.', ',']) {
            let fits = |decimal, group| i64::from(parse(cell, decimal, group).is_some());
            self.lead_of_comma += fits(',', '.') - fits('.', ',');
        }
    }

    /// The number in a cell, if it holds one that is not negative.
    pub fn read(&self, cell: &str) -> Option<f64> {
        let comma = self.lead_of_comma > 0 || (self.lead_of_comma == 0 && self.comma_wins_a_tie);
        if comma { parse(cell, ',', '.') } else { parse(cell, '.', ',') }
    }
}

fn parse(cell: &str, decimal: char, group: char) -> Option<f64> {
    let (cell, scale) = cell.strip_suffix('%').map_or((cell, 1.0), |it| (it.trim_end(), 100.0));
    let whole = cell.split(decimal).next()?;
    let parts_digits = |c| c == group || SPACERS.contains(&c);
    if let Some((first, rest)) = whole.split_once(parts_digits) {
        let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
        if !leads || rest.split(parts_digits).any(|digits| digits.len() != 3) {
            return None;
        }
    }
    let plain = whole.replace(parts_digits, "") + &cell[whole.len()..].replacen(decimal, ".", 1);
    plain.parse().ok().filter(|number| (0.0..1e20).contains(number)).map(|it: f64| it / scale)
}

/// Whether a cell is in scientific notation, with a last digit that is worth over a thousand.
pub(super) fn is_rounded(cell: &str) -> bool {
    cell.split_once(['e', 'E']).is_some_and(|(digits, exponent)| {
        let decimals = digits.split_once(['.', ',']).map_or(0, |(_, decimals)| decimals.len());
        exponent.parse::<usize>().is_ok_and(|exponent| exponent > decimals + 3)
    })
}
