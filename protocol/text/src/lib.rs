//! Text files as people really save them.
//!
//! Settings, keys and scenarios all pass through [`decode`], so they take the same encodings and
//! line ends. The caller reads the file, no more than one byte past its limit, and names it in
//! errors with [`TextError::in_file`].

#![forbid(unsafe_code)]

mod document;
mod encoding;
mod explain;
mod keys;

use std::fmt;
use std::path::Path;

pub use document::Document;
pub use encoding::decode;
pub use keys::{MAX_KEY_FILE, MAX_KEYS, parse_key_file};

/// What only meshtime's own crates need. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::keys::{RETIRED, has_retired_key, holds_key};
}

/// What is wrong with a file, where, and what to do about it.
///
/// ```text
/// meshtime.toml, line 3: unknown setting `algoritm`
/// hint: did you mean `algorithm`?
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TextError {
    /// The file's name, once the caller has given it.
    pub file: Option<String>,
    /// The line, counted from 1; none if the fault is the whole file's.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
    /// What to do.
    pub cure: String,
}

impl TextError {
    /// A fault of the whole file.
    pub fn new(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { file: None, line: None, cause: cause.into(), cure: cure.into() }
    }

    /// The same fault, on that line.
    pub fn on_line(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }

    /// The same fault, in that file.
    pub fn in_file(self, path: &Path) -> Self {
        Self { file: Some(path.display().to_string()), ..self }
    }
}

impl fmt::Display for TextError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}, line {line}: ", printable(file))?,
            (Some(file), None) => write!(f, "{}: ", printable(file))?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        write!(f, "{}\nhint: {}", printable(&self.cause), printable(&self.cure))
    }
}

impl std::error::Error for TextError {}

/// The one of `known` that `word` is most likely a slip for, if any is close.
pub fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = known.into_iter().map(|name| (strsim::jaro_winkler(&word, name), name));
    scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// `text` with its control characters spelled out, so that it cannot drive a terminal.
fn printable(text: &str) -> String {
    let spell = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.into() };
    text.chars().map(spell).collect()
}

/// The line, counted from 1, that holds the byte at `offset`.
fn line_at(text: &[u8], offset: usize) -> usize {
    text.iter().take(offset).filter(|&&byte| byte == b'\n').count() + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_names_its_place_and_holds_no_escape_codes() {
        let error = TextError::new("bad \x1b[2J", "mend it").on_line(3).in_file(Path::new("a"));
        assert_eq!(error.to_string(), "a, line 3: bad \\u{1b}[2J\nhint: mend it");
    }

    #[test]
    fn only_a_near_word_is_suggested() {
        let known = ["network", "key_file", "algorithm"];
        assert_eq!(closest("KeyFile", known), Some("key_file"));
        assert_eq!(closest("colour", known), None);
    }
}
