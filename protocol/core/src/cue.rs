//! Cues, and the file in which a daemon lists them for the programs on its host.
//!
//! The file is text, with a line for each cue: its timeline, its instant in nanoseconds and its
//! name. The daemon replaces it whole. Readers skip further words, and lines that they cannot read.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{NetworkTime, TimelineId};

/// The file's name in the runtime folder.
pub const FILE_NAME: &str = "cues";

/// The most bytes in a cue's name. With more, a cue would not fit in an 802.15.4 frame.
pub const MAX_NAME: usize = 32;

/// An instant that a member has announced to the whole network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cue {
    /// What programs wait for.
    pub name: CueName,
    /// The timeline that the instant lies on. On any other, the cue means nothing.
    pub timeline: TimelineId,
    /// When it fires.
    pub instant: NetworkTime,
}

impl Cue {
    /// The cues that a file lists.
    pub fn listed_in(text: &str) -> impl Iterator<Item = Self> {
        text.lines().filter_map(|line| {
            let mut words = line.split(' ');
            let timeline = TimelineId(u32::from_str_radix(words.next()?, 16).ok()?);
            let instant = NetworkTime::from_nanos(words.next()?.parse().ok()?);
            Some(Self { name: words.next()?.parse().ok()?, timeline, instant })
        })
    }

    /// Its line in the file, with the line end.
    pub fn line(&self) -> String {
        format!("{} {} {}\n", self.timeline, self.instant.as_nanos(), self.name)
    }
}

/// The name of a cue. Its alphabet is so small that it is safe in a log, a shell and a file's name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct CueName(String);

impl CueName {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for CueName {
    type Error = BadCueName;

    fn try_from(text: String) -> Result<Self, BadCueName> {
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        let starts_well = text.starts_with(|c: char| c.is_ascii_alphanumeric());
        let sound = starts_well && text.len() <= MAX_NAME && text.chars().all(allowed);
        if sound { Ok(Self(text)) } else { Err(BadCueName) }
    }
}

impl FromStr for CueName {
    type Err = BadCueName;

    fn from_str(text: &str) -> Result<Self, BadCueName> {
        text.to_owned().try_into()
    }
}

impl fmt::Display for CueName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A text that cannot name a cue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BadCueName;

impl fmt::Display for BadCueName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "a cue's name has 1 to {MAX_NAME} ASCII letters, digits, `-`, `_` and `.`, \
             and starts with a letter or a digit"
        )
    }
}

impl std::error::Error for BadCueName {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_reads_back_past_what_a_later_release_adds() {
        let (name, instant) = ("take-1".parse().unwrap(), NetworkTime::from_nanos(5));
        let cue = Cue { name, timeline: TimelineId(0xcafe), instant };
        assert_eq!(cue.line(), "0000cafe 5 take-1\n");
        let text = format!("# news\n{}0000cafe 5 take-1 and more\n", cue.line());
        assert_eq!(Vec::from_iter(Cue::listed_in(&text)), [cue.clone(), cue]);
    }

    #[test]
    fn a_name_cannot_pass_for_an_option_a_path_or_a_command() {
        for text in ["", "-rf", "..", "a/b", "a b", "a\n", "$(a)", "é", &"a".repeat(33)] {
            assert_eq!(text.parse::<CueName>(), Err(BadCueName), "{text}");
        }
    }
}
