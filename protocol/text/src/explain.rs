//! The complaints of serde and of the TOML parser, put as a cause and a cure.

use super::{TextError, closest};

/// A message of serde's, taken apart.
pub(super) enum Complaint<'a> {
    UnknownName {
        word: &'a str,
        known: Vec<&'a str>,
    },
    UnknownChoice {
        word: &'a str,
        known: Vec<&'a str>,
    },
    Missing(&'a str),
    Mismatch {
        found: &'a str,
        expected: &'a str,
    },
    /// A type's own message. A `; ` parts its cause from its cure.
    Other(&'a str),
}

impl<'a> Complaint<'a> {
    pub fn of(message: &'a str) -> Self {
        let mut quoted = message.split('`').skip(1).step_by(2);
        let (word, known) = (quoted.next().unwrap_or_default(), quoted.collect());
        let mismatch = ["invalid type: ", "invalid value: "]
            .into_iter()
            .find_map(|start| message.strip_prefix(start)?.rsplit_once(", expected "));
        if message.starts_with("unknown field") {
            Self::UnknownName { word, known }
        } else if message.starts_with("unknown variant") {
            Self::UnknownChoice { word, known }
        } else if message.starts_with("missing field") {
            Self::Missing(word)
        } else if let Some((found, expected)) = mismatch {
            Self::Mismatch { found, expected }
        } else {
            Self::Other(message)
        }
    }

    pub fn is_about_letter_case(&self) -> bool {
        matches!(self, Self::UnknownChoice { word, known }
            if known.iter().any(|choice| choice.eq_ignore_ascii_case(word)))
    }

    /// The error for a complaint about the setting or table `name`.
    pub fn explain(&self, name: Option<&str>) -> TextError {
        let subject = name.map_or_else(|| "the value".to_owned(), |name| format!("`{name}`"));
        match *self {
            Self::UnknownName { word, ref known } => {
                let otherwise = "a setting belongs to the last [table] above it; this one takes";
                TextError::new(format!("unknown setting `{word}`"), offer(word, known, otherwise))
            }
            Self::UnknownChoice { word, ref known } => {
                let cure = offer(word, known, "choose one of");
                TextError::new(format!("{subject} cannot be `{word}`"), cure)
            }
            Self::Missing(word) => {
                let place = if name.is_some() { "to this table" } else { "above the first table" };
                TextError::new(format!("`{word}` is missing"), format!("add `{word} = …` {place}"))
            }
            Self::Mismatch { found: "map", expected: "a sequence" } => TextError::new(
                format!("{subject} is a list of tables"),
                format!("write its header with double brackets: [[{}]]", name.unwrap_or("name")),
            ),
            Self::Mismatch { found, expected } => TextError::new(
                format!("{subject} cannot be {}", plain_value(found)),
                format!("write {}", plain_type(expected)),
            ),
            Self::Other(message) => {
                let (cause, cure) = message.rsplit_once("; ").unwrap_or((message, "correct it"));
                TextError::new(format!("{subject} is wrong: {cause}"), cure)
            }
        }
    }
}

/// The error for a line, as `written`, that the parser refused with `message`.
pub(super) fn syntax(message: &str, written: &str) -> TextError {
    let uncommented = written.split('#').next().unwrap_or_default();
    if uncommented.contains(['“', '”', '„', '‘', '’']) {
        return TextError::new("this line has typographic quotes", "use straight ones: \"");
    }
    if let Some(odd) = uncommented.chars().find(|&c| is_invisible(c) || c == '−' || c == '–') {
        let cause = format!("this line has the character U+{:04X}", u32::from(odd));
        return TextError::new(cause, "type the line again, with plain spaces and hyphens");
    }
    if message.starts_with("duplicate key") {
        return TextError::new("this is set twice", "remove one of the two");
    }
    let cure = match uncommented.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
        Some((name, value)) if !value.is_empty() && !value.contains(['"', '\'', '[', '{']) => {
            format!("did you mean {name} = {}?", as_toml(value))
        }
        _ => "write `name = value` or `[table]`, with text in quotes and # before a comment".into(),
    };
    TextError::new(format!("this is not valid TOML: {message}"), cure)
}

fn is_invisible(c: char) -> bool {
    (c.is_whitespace() && !c.is_ascii()) || ('\u{200b}'..='\u{200f}').contains(&c)
}

/// What a bare value was probably meant to be.
fn as_toml(value: &str) -> String {
    match value.to_lowercase().as_str() {
        "true" | "yes" | "on" => "true".into(),
        "false" | "no" | "off" => "false".into(),
        number => match number.replace(',', ".").parse::<f64>() {
            Ok(number) => number.to_string(),
            Err(_) => format!("{value:?}"),
        },
    }
}

fn offer(word: &str, known: &[&str], otherwise: &str) -> String {
    match closest(word, known.iter().copied()) {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.is_empty() => "remove it".to_owned(),
        None => format!("{otherwise} `{}`", known.join("`, `")),
    }
}

fn plain_value(found: &str) -> &str {
    match found {
        "map" => "a table",
        "sequence" => "a list",
        _ => ["string ", "integer ", "floating point ", "boolean "]
            .into_iter()
            .find_map(|kind| found.strip_prefix(kind))
            .unwrap_or(found),
    }
}

fn plain_type(expected: &str) -> &str {
    match expected {
        "u8" => "a whole number from 0 to 255, without quotes",
        "u16" => "a whole number from 0 to 65535, without quotes",
        "u32" | "u64" | "usize" => "a whole number that is not negative or huge, without quotes",
        "i8" | "i16" | "i32" | "i64" => "a whole number, without quotes",
        "f32" | "f64" => "a number, without quotes or a unit",
        "a boolean" => "true or false, without quotes",
        "a string" | "path string" => "text in quotes",
        "a sequence" => "a list in square brackets",
        _ if expected.starts_with("struct ") => "a table, under a header in single brackets",
        _ => expected,
    }
}
