//! Keeps docs/settings.md true to the code.
//!
//! There, each table of settings has a heading such as ``## `[emulate]` `` and a row for each
//! setting, whose second cell is its default, as TOML, or says in words that it has none.

use std::collections::BTreeSet;

use meshtime_text::{Document, TextError};

use super::Settings;
use crate::Cli;

const PAGE: &str = include_str!("../../../docs/settings.md");

fn parse(text: &str) -> Result<Settings, TextError> {
    Document::read(text.as_bytes(), usize::MAX)?.parse()
}

/// The names that the code takes under `header`, as it lists them for a name it does not know.
fn names_in_code(header: &str) -> Option<BTreeSet<String>> {
    let error = parse(&format!("{header}\nqqqq = 1")).err()?;
    let names = error.cure.split('`').skip(1).step_by(2).map(str::to_owned);
    error.cause.contains("unknown setting").then(|| names.collect())
}

/// The header of each table, with the top level first.
fn tables() -> Vec<(String, BTreeSet<String>)> {
    let mut top = names_in_code("").unwrap();
    let mut tables = Vec::new();
    top.retain(|name| {
        let headers = [format!("[{name}]"), format!("[[{name}]]")];
        let table = headers.into_iter().find_map(|it| Some((it.clone(), names_in_code(&it)?)));
        table.map(|table| tables.push(table)).is_none()
    });
    tables.insert(0, (String::new(), top));
    tables
}

fn section(heading: &str) -> &'static str {
    let section = PAGE.split("\n## ").find(|section| section.starts_with(heading));
    section.unwrap_or_else(|| panic!("no heading {heading}"))
}

/// The first two cells of the rows under a heading that start with a name.
fn rows(heading: &str) -> Vec<(&'static str, &'static str)> {
    let row = |line: &'static str| {
        let (name, rest) = line.strip_prefix("| `")?.split_once("` | ")?;
        Some((name, rest.split(" |").next()?))
    };
    section(heading).lines().filter_map(row).collect()
}

fn rows_of_table(header: &str) -> Vec<(&'static str, &'static str)> {
    rows(&if header.is_empty() { "Top level".to_owned() } else { format!("`{header}`") })
}

#[test]
fn the_reference_lists_every_setting_and_no_other() {
    let tables = tables();
    assert_eq!(PAGE.matches("\n## `[").count(), tables.len() - 1, "the tables are {tables:?}");
    for (header, names) in tables {
        let listed = rows_of_table(&header).iter().map(|row| row.0.to_owned()).collect();
        assert_eq!(names, listed, "under {header:?}");
    }
}

#[test]
fn the_reference_gives_the_true_defaults() {
    for (header, _) in tables() {
        let required = match header.as_str() {
            "[[link]]" => "kind = 'udp'",
            "[tdma]" => "slot = '20ms'\nslots = 16",
            _ => "",
        };
        let bare = format!("{header}\n{required}\n");
        for (name, default) in rows_of_table(&header) {
            if let Some(default) = default.strip_prefix('`').and_then(|it| it.strip_suffix('`')) {
                let spelled_out = parse(&format!("{bare}{name} = {default}")).unwrap();
                assert_eq!(spelled_out, parse(&bare).unwrap(), "{name}");
            }
        }
    }
}

#[test]
fn the_reference_lists_every_flag_and_no_other() {
    let program = Cli::definition();
    let commands = program.get_subcommands().chain([&program]);
    let flags = commands.flat_map(|command| command.get_arguments()).filter_map(|it| it.get_long());
    let text = [section("Flags"), section("The demo")].concat();
    let listed = text.split("`--").skip(1).filter_map(|rest| rest.split([' ', '`']).next());
    assert_eq!(flags.collect::<BTreeSet<_>>(), listed.collect());
}
