//! Printing for people and for scripts.
//!
//! Nothing printed through here can carry an escape code to the terminal, and a closed pipe is
//! no error.

mod table;
mod text;

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use serde::Serialize;

pub use table::Table;
pub use text::{
    count, date, decade_of_nanos, millis, named, nanos, or_dash, path_words, percent, plain, signed,
};

/// Prints lines of text on standard output, and ends the last.
pub fn print(text: impl Display) -> Result<()> {
    write(&plain_lines(&text.to_string()))
}

/// Prints a value as indented JSON.
pub fn json(value: &impl Serialize) -> Result<()> {
    write(&(text::plain_json(&serde_json::to_string_pretty(value)?) + "\n"))
}

/// A value as one line of JSON, with its line ending.
pub fn json_line(value: &impl Serialize) -> Result<String> {
    Ok(text::plain_json(&serde_json::to_string(value)?) + "\n")
}

/// Prints one of many pieces of text. A closed pipe is an error here, which ends the command
/// quietly.
pub fn stream(text: &str) -> Result<()> {
    io::stdout().write_all(plain_lines(text).as_bytes()).context("cannot write to standard output")
}

/// Prints a warning on standard error.
pub fn warn(text: impl Display) {
    note(&format!("warning: {text}"));
}

/// Prints lines of text on standard error.
pub fn note(text: &str) {
    // There is nowhere left to report a failure to.
    let _ = io::stderr().write_all(plain_lines(text).as_bytes());
}

fn plain_lines(text: &str) -> String {
    text.split_terminator('\n').map(|line| plain(line) + "\n").collect()
}

fn write(text: &str) -> Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}
