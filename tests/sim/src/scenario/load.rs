//! Reading a scenario, and changing its values from the command line.

use std::path::Path;
use std::str::FromStr;

use meshtime_air::file;
use meshtime_text::{Document, TextError, closest, decode};
use toml::{Table, Value};

use super::file::SiteFile;
use super::{Scenario, Site, built_in, catalog};

/// The longest scenario file: room for 100,000 listed places.
const MAX_FILE: usize = 4 << 20;

impl Site {
    /// The built-in scenario of that name, or else the file at that path, with `overrides`.
    pub fn load(name: &str, overrides: &[Override]) -> Result<Self, TextError> {
        let (name, bytes) = find(name)?;
        Self::parse(name, &bytes, overrides)
    }

    /// The text of what [`Site::load`] reads.
    pub fn text(name: &str, overrides: &[Override]) -> Result<String, TextError> {
        let (_, bytes) = find(name)?;
        match overrides {
            [] => decode(&bytes, MAX_FILE),
            _ => overridden(&Document::read(&bytes, MAX_FILE)?, overrides),
        }
    }

    /// The site that the bytes of the file `name` describe, with `overrides`. The files that it
    /// names are looked for beside that one.
    pub fn parse(name: &str, bytes: &[u8], overrides: &[Override]) -> Result<Self, TextError> {
        let folder = Path::new(name).parent().unwrap_or(Path::new(""));
        read(name, bytes, overrides, |document| Self::build(document.parse()?, document, folder))
    }
}

impl Scenario {
    /// As [`Site::load`], for a file that says nothing that only a [`Site`] can hold.
    pub fn load(name: &str, overrides: &[Override]) -> Result<Self, TextError> {
        let (name, bytes) = find(name)?;
        Self::parse(name, &bytes, overrides)
    }

    /// As [`Site::parse`], for such a file. It opens no other.
    pub fn parse(name: &str, bytes: &[u8], overrides: &[Override]) -> Result<Self, TextError> {
        let build = |document: &Document| {
            let file: SiteFile = document.parse()?;
            if !file.is_plain() {
                let cause = "it describes more than like hosts on one channel, and their faults";
                return Err(TextError::new(cause, "load it as a `Site`"));
            }
            Site::build(file, document, Path::new(""))
        };
        Ok(read(name, bytes, overrides, build)?.scenario)
    }
}

/// The name and the bytes of a built-in scenario, or else of a file.
fn find(name: &str) -> Result<(&str, Vec<u8>), TextError> {
    if let Some((name, text)) = built_in(name) {
        return Ok((name, text.into()));
    }
    let bytes = file::read(Path::new(name), MAX_FILE).map_err(|error| {
        let cure = match closest(name, catalog().map(|(name, _)| name)) {
            Some(known) => format!("did you mean the built-in `{known}`?"),
            None => "give a TOML file, or a name from `meshtime-sim list`".to_owned(),
        };
        TextError { cure, ..error }
    })?;
    Ok((name, bytes))
}

fn read(
    name: &str,
    bytes: &[u8],
    overrides: &[Override],
    build: impl Fn(&Document) -> Result<Site, TextError>,
) -> Result<Site, TextError> {
    // An error in a file that this one names has its place already.
    let in_file = |error: TextError| match error.file {
        Some(_) => error,
        None => error.in_file(Path::new(name)),
    };
    let in_overrides = |error: TextError| match error.file {
        Some(_) => error,
        None => TextError { file: Some(format!("{name} with its overrides")), line: None, ..error },
    };
    let document = Document::read(bytes, MAX_FILE).map_err(in_file)?;
    let mut site = if overrides.is_empty() {
        build(&document).map_err(in_file)?
    } else {
        // A fault of the file itself is told first, since it has a line.
        overridden(&document, overrides)
            .and_then(|changed| build(&Document::read(changed.as_bytes(), 2 * MAX_FILE)?))
            .map_err(|error| build(&document).map_or_else(in_file, |_| in_overrides(error)))?
    };
    site.scenario.name = name.to_owned();
    Ok(site)
}

fn overridden(document: &Document, overrides: &[Override]) -> Result<String, TextError> {
    let mut table: Table = document.parse()?;
    for Override { key, value } in overrides {
        set(&mut table, &Vec::from_iter(key.split('.')), value)
            .map_err(|cause| TextError::new(cause, OVERRIDE_FORM))?;
    }
    Ok(table.to_string())
}

const OVERRIDE_FORM: &str = "write KEY=VALUE, such as radio.loss=0.5 or group.0.nodes=40";

/// A new value for one key of a scenario, written `KEY=VALUE`.
///
/// `group.nodes=50` changes every group, and `group.1.nodes=50` the second.
#[derive(Clone, Debug)]
pub struct Override {
    key: String,
    value: Value,
}

impl FromStr for Override {
    type Err = TextError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (key, value) = text
            .split_once('=')
            .ok_or_else(|| TextError::new(format!("{text:?} gives no value"), OVERRIDE_FORM))?;
        // What is not TOML is a string whose quotes the shell took.
        let value = value.trim().parse().unwrap_or_else(|_| value.trim().into());
        Ok(Self { key: key.trim().to_lowercase().replace('-', "_"), value })
    }
}

fn set(table: &mut Table, path: &[&str], value: &Value) -> Result<(), String> {
    let [key, rest @ ..] = path else { return Err("a key must follow the number".to_owned()) };
    if rest.is_empty() {
        table.insert((*key).to_owned(), value.clone());
        return Ok(());
    }
    let descend = |inner: &mut Value, rest| match inner {
        Value::Table(inner) => set(inner, rest, value),
        _ => Err(format!("`{key}` has no keys of its own")),
    };
    match (table.entry(*key).or_insert_with(|| Table::new().into()), rest[0].parse::<usize>()) {
        (Value::Array(items), Ok(index)) => match items.get_mut(index) {
            Some(item) => descend(item, &rest[1..]),
            None => Err(format!("there is no {key} {index}, counting from 0")),
        },
        (Value::Array(items), Err(_)) => items.iter_mut().try_for_each(|item| descend(item, rest)),
        (inner, _) => descend(inner, rest),
    }
}
