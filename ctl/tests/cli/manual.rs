//! The manual is true to the program.

use std::collections::BTreeSet;
use std::fs;

use clap::Parser;
use meshtimectl::Cli;
use serde_json::Value;

use crate::captures::{analyze, mixed, on_every_link};
use crate::dissector::with_every_field;
use crate::stand_in::StandIn;

fn page(name: &str) -> String {
    fs::read_to_string(format!("../docs/{name}")).unwrap()
}

/// The text under a command's heading.
fn section(command: &str) -> String {
    let page = page("commands.md");
    let found = page.split("\n## ").find_map(|text| text.strip_prefix(&format!("{command}\n")));
    found.unwrap_or_else(|| panic!("docs/commands.md has no section on {command}")).to_owned()
}

#[test]
fn the_reference_has_every_command_and_no_other() {
    let page = page("commands.md");
    let headings = page.lines().filter_map(|line| line.strip_prefix("## "));
    let documented = BTreeSet::from_iter(headings.filter(|it| it.starts_with(char::is_lowercase)));
    let definition = Cli::definition();
    assert_eq!(documented, definition.get_subcommands().map(clap::Command::get_name).collect());
}

#[test]
fn each_commands_section_has_its_options_and_their_defaults_and_no_others() {
    for command in Cli::definition().get_subcommands() {
        let section = section(command.get_name());
        let usage = section.trim_start_matches('\n').split("\n\n").next().unwrap();
        let words = usage.split([' ', '[', ']', '\n']).filter_map(|word| word.strip_prefix("--"));
        let options = command.get_arguments().filter(|option| !option.is_hide_set());
        let expected = BTreeSet::from_iter(options.filter_map(clap::Arg::get_long));
        assert_eq!(BTreeSet::from_iter(words.filter(|word| !word.is_empty())), expected, "{usage}");
        for default in command.get_arguments().flat_map(clap::Arg::get_default_values) {
            assert!(section.contains(&format!("`{}`", default.display())), "{usage}: {default:?}");
        }
    }
}

/// A command's section, and the pages that it links to.
fn section_and_links(command: &str) -> String {
    let section = section(command);
    let targets = section.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
    let pages: String = targets.filter(|name| name.ends_with(".md")).map(page).collect();
    section + &pages
}

#[test]
fn every_json_field_is_in_its_commands_section_or_on_a_page_that_it_links_to() {
    fn check(value: &Value, command: &str) {
        fn names(value: &Value) -> Vec<&String> {
            let fields = value.as_object().into_iter().flatten();
            let fields = fields.flat_map(|(name, value)| [vec![name], names(value)].concat());
            fields.chain(value.as_array().into_iter().flatten().flat_map(names)).collect()
        }
        // `status` tells of its measurements in the words of `verify`.
        let text = section_and_links(command)
            + &if command == "status" { section("verify") } else { String::new() };
        let lacking = BTreeSet::from_iter(
            names(value).into_iter().filter(|name| !text.contains(&format!("`{name}`"))),
        );
        assert!(lacking.is_empty(), "{command} lacks {lacking:?}");
    }
    let daemon = StandIn::of_release_0_2();
    let queries = ["status", "neighbors", "time", "verify --calibrate --duration 0"];
    for words in queries.into_iter().chain(["keygen key", "record log --duration 0s", "report log"])
    {
        let json = daemon.ctl(&format!("{words} --json")).exits(0).json();
        check(&json, words.split(' ').next().unwrap());
    }
    check(
        &serde_json::from_slice(&fs::read(daemon.folder().join("log")).unwrap()).unwrap(),
        "record",
    );
    let capture = mixed([on_every_link(&with_every_field()[0])[0].clone()]);
    check(&analyze(&capture, &["--json"]).json(), "analyze");
    check(&analyze(&capture, &["--json", "--frames"]).json(), "analyze");
}

#[test]
fn every_command_in_the_field_guide_is_accepted() {
    let page = page("field-trial.md");
    let lines = page.lines().filter(|line| line.starts_with("    "));
    let commands: Vec<&str> =
        lines.filter_map(|line| Some(line.split_once("meshtimectl ")?.1)).collect();
    assert!(commands.len() > 5);
    for command in commands {
        let words = command.split_whitespace().take_while(|word| !matches!(*word, "#" | "|" | ">"));
        let parsed = Cli::try_parse_from(["meshtimectl"].into_iter().chain(words));
        assert!(parsed.is_ok(), "{command}: {parsed:?}");
    }
}
