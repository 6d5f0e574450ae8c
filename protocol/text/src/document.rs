//! A TOML file, read without regard to letter case.

use std::ops::Range;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::explain::{self, Complaint};
use super::{TextError, decode, line_at};

/// A name that is spelled again in several headers is folded in one of them on each pass.
const MAX_FOLDING_PASSES: usize = 16;

/// A TOML file whose syntax is right.
///
/// Names may be in any letter case and have `-` for `_`. So may a value that is one of a list of
/// choices. Give every table's type `#[serde(deny_unknown_fields)]`, and a misspelt name gets a
/// suggestion.
#[derive(Clone, Debug)]
pub struct Document {
    text: String,
    entries: Vec<Entry>,
}

/// A name and its value, or one element of a list.
#[derive(Clone, Debug)]
struct Entry {
    /// As in `link.0.channel`.
    path: String,
    name: Range<usize>,
    value: Range<usize>,
}

impl Document {
    /// Reads the bytes of a file, which may be `limit` long.
    pub fn read(bytes: &[u8], limit: usize) -> Result<Self, TextError> {
        let mut document = Self::index(decode(bytes, limit)?)?;
        for _ in 0..MAX_FOLDING_PASSES {
            let mut text = document.text.clone();
            document.entries.iter().for_each(|entry| fold(&mut text, entry.name.clone()));
            if text == document.text {
                break;
            }
            document = Self::index(text)?;
        }
        Ok(document)
    }

    /// What the file says.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, TextError> {
        let mut text = self.text.clone();
        loop {
            let error = match toml::from_str(&text) {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            let complaint = Complaint::of(error.message());
            let entry = error.span().and_then(|span| self.blame(&text, &complaint, &span));
            match entry {
                Some(entry) if complaint.is_about_letter_case() && has_capitals(&text, entry) => {
                    text[entry.value.clone()].make_ascii_lowercase();
                }
                Some(entry) => {
                    let name = entry.path.rsplit('.').find(|part| part.parse::<usize>().is_err());
                    return Err(complaint.explain(name).on_line(self.line_of(entry)));
                }
                None => return Err(complaint.explain(None)),
            }
        }
    }

    /// An error about the setting at `path`, such as `link.0.channel`. It gets the line of that
    /// setting, or else of the nearest table around it.
    pub fn error_at(
        &self,
        path: &str,
        cause: impl Into<String>,
        cure: impl Into<String>,
    ) -> TextError {
        let mut paths = std::iter::successors(Some(path), |path| Some(path.rsplit_once('.')?.0));
        let entry = paths.find_map(|path| self.entries.iter().find(|entry| entry.path == path));
        TextError { line: entry.map(|entry| self.line_of(entry)), ..TextError::new(cause, cure) }
    }

    fn index(text: String) -> Result<Self, TextError> {
        let table = DeTable::parse(&text).map_err(|error| {
            let line = line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
            let written = text.lines().nth(line - 1).unwrap_or_default();
            explain::syntax(error.message(), written).on_line(line)
        })?;
        let mut entries = Vec::new();
        for (name, value) in table.get_ref() {
            list(&text, name.get_ref().to_string(), name.span(), value, &mut entries);
        }
        entries.sort_by_key(|entry| entry.name.start);
        drop(table);
        Ok(Self { text, entries })
    }

    /// The entry that a complaint is about. Where serde has read a table ahead, as it does to find
    /// a tag, `span` is only the table's.
    fn blame(&self, text: &str, complaint: &Complaint<'_>, span: &Range<usize>) -> Option<&Entry> {
        let says =
            |range: &Range<usize>, word| text[range.clone()].trim_matches(['"', '\'']) == word;
        let mut onward = self.entries.iter().filter(|entry| entry.value.end > span.start);
        let named = match *complaint {
            Complaint::UnknownName { word, .. } => onward.find(|entry| says(&entry.name, word)),
            Complaint::UnknownChoice { word, .. } => onward.find(|entry| says(&entry.value, word)),
            _ => None,
        };
        named.or_else(|| self.entries.iter().rfind(|e| e.value == *span || e.name == *span))
    }

    fn line_of(&self, entry: &Entry) -> usize {
        line_at(self.text.as_bytes(), entry.name.start.max(entry.value.start))
    }
}

/// Adds an entry for `value`, and for everything in it.
fn list(
    text: &str,
    path: String,
    name: Range<usize>,
    value: &Spanned<DeValue<'_>>,
    entries: &mut Vec<Entry>,
) {
    entries.push(Entry { path: path.clone(), name, value: value.span() });
    match value.get_ref() {
        DeValue::Table(table) => {
            for (name, value) in table {
                list(text, format!("{path}.{}", name.get_ref()), name.span(), value, entries);
            }
        }
        DeValue::Array(elements) => {
            for (index, element) in elements.iter().enumerate() {
                // Only an element that is a table under a header has a name of its own.
                let span = element.span();
                let headed = element.get_ref().is_table() && text[span.clone()].starts_with("[[");
                let name = if headed { span } else { span.start..span.start };
                list(text, format!("{path}.{index}"), name, element, entries);
            }
        }
        _ => {}
    }
}

/// Spells a name the plain way. No byte moves, so every span stays true.
fn fold(text: &mut String, name: Range<usize>) {
    let plain = text[name.clone()].to_ascii_lowercase().replace('-', "_");
    text.replace_range(name, &plain);
}

fn has_capitals(text: &str, entry: &Entry) -> bool {
    text[entry.value.clone()].bytes().any(|byte| byte.is_ascii_uppercase())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde::Deserialize;

    use super::*;
    use meshtime_core::Span;

    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct File {
        network: String,
        max_step: Option<Span>,
        open: Option<bool>,
        #[serde(default)]
        link: Vec<Link>,
    }

    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
    enum Link {
        Wifi { channel: Option<u8> },
        Udp { address: String },
    }

    fn parse(text: &str) -> Result<File, TextError> {
        Document::read(text.as_bytes(), 4096)?.parse()
    }

    #[test]
    fn letter_case_matters_only_in_free_text() {
        let links = "[[Link]]\nKIND = \"WiFi\"\n".repeat(40);
        let file = parse(&format!("Network = \"WiFi\"\nMax-Step = \"100 MS\"\n{links}")).unwrap();
        assert_eq!((&*file.network, file.max_step), ("WiFi", Some(Span::from_millis(100))));
        assert_eq!((file.link.len(), &file.link[39]), (40, &Link::Wifi { channel: None }));
    }

    #[test]
    fn a_mistake_is_told_with_line_cause_and_cure() {
        for (rest, line, cause, cure) in [
            ("max_stpe = \"1s\"", 2, "unknown setting `max_stpe`", "did you mean `max_step`?"),
            ("colour = 1", 2, "unknown setting `colour`", "`network`, `max_step`"),
            ("NETWORK = \"b\"", 2, "twice", "remove"),
            ("max_step = 20ms", 2, "not valid TOML", "max_step = \"20ms\""),
            ("max_step = 20", 2, "`max_step` cannot be", "a number and a unit"),
            ("max_step = \"20\"", 2, "not a length of time", "write a number and a unit"),
            ("max_step = “1s”", 2, "typographic", "straight"),
            ("open = True", 2, "not valid TOML", "open = true"),
            ("open = \"yes\"", 2, "`open` cannot be", "true or false"),
            ("[[link]]\n\nkind = \"wify\"", 4, "`kind` cannot be `wify`", "`wifi`?"),
            ("[[link]]\nkind = \"wifi\"\nchanel = 6", 4, "`chanel`", "`channel`?"),
            ("[[link]]\nkind = \"udp\"", 2, "`address` is missing", "add"),
            ("[link]\nkind = \"wifi\"", 2, "`link`", "[[link]]"),
        ] {
            let error = parse(&format!("network = \"a\"\n{rest}\n")).unwrap_err();
            let told = error.cause.contains(cause) && error.cure.contains(cure);
            assert!(told && error.line == Some(line), "{rest}: {error}");
        }
    }

    #[test]
    fn a_later_check_finds_the_line_of_its_setting_or_table() {
        let document = Document::read(b"[[link]]\n[[link]]\n\nchannel = 1\n", 99).unwrap();
        let line = |path| document.error_at(path, "", "").line;
        let lines = ["link.1.channel", "link.1.frame", "link.0.channel", "open"].map(line);
        assert_eq!(lines, [Some(4), Some(2), Some(1), None]);
    }

    proptest! {
        #[test]
        fn no_text_causes_a_panic(
            text in r#"((\[\[?|\]\]?|Link|kind|network|"WiFi"|=|\.|,|\{|\}|"|µ|1|-| |\n){1,8}\n){0,6}"#,
        ) {
            if let Err(error) = parse(&text) {
                prop_assert!(error.line.is_none_or(|line| line <= text.lines().count() + 1));
            }
        }
    }
}
