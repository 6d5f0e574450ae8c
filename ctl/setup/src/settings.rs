//! Editing the daemon's settings, with the user's comments and spelling kept.

use std::path::Path;

use anyhow::Result;
use meshtime_text::{Document, decode};
use toml_edit::{DocumentMut, Item, Table, TableLike, Value};

pub const PATH: &str = "/etc/meshtime/meshtime.toml";

/// The daemon's limit, in bytes.
const LARGEST: usize = 64 * 1024;

/// The settings file. A name is `network`, or `utc.anchor` for one in a table.
#[derive(Clone, Debug)]
pub struct Settings {
    document: DocumentMut,
    /// As it was printed before any edit.
    original: String,
}

impl Settings {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        // The daemon's own reader explains a wrong file best.
        Document::read(bytes, LARGEST).map_err(|error| error.in_file(Path::new(PATH)))?;
        let mut document: DocumentMut = decode(bytes, LARGEST)?.parse()?;
        // `link = [{ .. }]` could not be followed by a `[[link]]`.
        if let Some(item) = get_mut(document.as_table_mut(), "link").filter(|it| it.is_array()) {
            let tables = std::mem::take(item).into_array_of_tables();
            *item = tables.map(Item::ArrayOfTables).unwrap_or_default();
        }
        Ok(Self { original: document.to_string(), document })
    }

    /// The file's new text, if anything has changed.
    pub fn edited(&self) -> Option<String> {
        Some(self.document.to_string()).filter(|text| *text != self.original)
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        let (table, name) = match name.split_once('.') {
            Some((table, name)) => (get(self.document.as_table(), table)?.as_table_like()?, name),
            None => (self.document.as_table() as &dyn TableLike, name),
        };
        get(table, name)?.as_value()
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.get(name).and_then(Value::as_bool) == Some(true)
    }

    /// Sets a value, or with none removes it.
    pub fn set(&mut self, name: &str, value: Option<Value>) -> Result<()> {
        let Some((table, name)) = name.split_once('.') else {
            set(self.document.as_table_mut(), name, value);
            return Ok(());
        };
        if value.is_some() && get(self.document.as_table(), table).is_none() {
            self.append(&format!("[{table}]\n"))?;
        }
        let table = get_mut(self.document.as_table_mut(), table).and_then(Item::as_table_like_mut);
        table.into_iter().for_each(|table| set(table, name, value.clone()));
        Ok(())
    }

    /// The links that carry time.
    pub fn links(&self) -> impl Iterator<Item = &Table> {
        let links = get(self.document.as_table(), "link").and_then(Item::as_array_of_tables);
        links.into_iter().flatten().filter(|link| !is_witness(link))
    }

    pub fn links_mut(&mut self) -> impl Iterator<Item = &mut Table> {
        let links = get_mut(self.document.as_table_mut(), "link");
        let links = links.and_then(Item::as_array_of_tables_mut).into_iter();
        links.flat_map(|links| links.iter_mut()).filter(|link| !is_witness(link))
    }

    /// Adds a table at the very end: above a commented-out setting, it would capture that.
    pub fn append(&mut self, table: &str) -> Result<()> {
        let text = self.document.to_string();
        let gap = if text.ends_with('\n') { "\n" } else { "\n\n" };
        self.document = [&text, gap, table].concat().parse()?;
        Ok(())
    }
}

/// The entry of that name, in any of the spellings that the daemon takes.
pub fn get<'a>(table: &'a dyn TableLike, name: &str) -> Option<&'a Item> {
    table.get(&spelling(table, name))
}

pub fn text<'a>(table: &'a dyn TableLike, name: &str) -> Option<&'a str> {
    get(table, name)?.as_str()
}

/// Sets a value, with the comment after it kept, or with none removes it.
pub fn set(table: &mut dyn TableLike, name: &str, value: Option<Value>) {
    let name = spelling(table, name);
    match (table.get_mut(&name).and_then(Item::as_value_mut), value) {
        (Some(old), Some(new)) if plain(old) == plain(&new) => {}
        (Some(old), Some(mut new)) => {
            *new.decor_mut() = old.decor().clone();
            *old = new;
        }
        (None, Some(new)) => drop(table.insert(&name, Item::Value(new.decorated(" ", "")))),
        (_, None) => drop(table.remove(&name)),
    }
}

/// A value without its quotes or comments. A list's are joined by commas.
pub fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.value().clone(),
        Value::Integer(number) => number.value().to_string(),
        Value::Array(list) => list.iter().map(plain).collect::<Vec<_>>().join(","),
        other => other.clone().decorated("", "").to_string(),
    }
}

fn get_mut<'a>(table: &'a mut dyn TableLike, name: &str) -> Option<&'a mut Item> {
    let name = spelling(table, name);
    table.get_mut(&name)
}

fn spelling(table: &dyn TableLike, name: &str) -> String {
    let mut written = table.iter().map(|(written, _)| written);
    written.find(|it| it.to_lowercase().replace('-', "_") == name).unwrap_or(name).to_owned()
}

fn is_witness(link: &Table) -> bool {
    get(link, "witness").and_then(Item::as_bool) == Some(true)
}
