//! The join code: a network's key, and the settings that its nodes must share.
//!
//! It is `mt1-` and then, in Crockford's base 32 and in groups of five: the key; for each setting
//! that is not at its default, its place in [`SHARED`], a length and its text; and a CRC-32 of all
//! that. The alphabet has no two letters that look alike, and either case will do.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use data_encoding::{Encoding, Specification};
use toml_edit::{Array, Table, Value};

use crate::links::Cell;
use crate::settings::{self, Settings};

const PREFIX: &str = "mt1-";
const GROUP: usize = 5;

/// A setting that nodes share.
struct Shared {
    name: &'static str,
    form: Form,
    /// What it means that a code lacks it.
    absent: Absent,
}

#[derive(Clone, Copy)]
enum Form {
    Text,
    Number,
    List,
}

#[derive(Clone, Copy, PartialEq)]
enum Absent {
    /// The setting has this value.
    Is(&'static str),
    /// The setting must not be there.
    Removed,
    /// The node may do as it likes.
    Free,
}

/// Codes give places in this list, so it may only grow at its end.
const SHARED: [Shared; 14] = {
    const fn shared(name: &'static str, form: Form, absent: Absent) -> Shared {
        Shared { name, form, absent }
    }
    [
        shared("network", Form::Text, Absent::Is("meshtime")),
        shared("algorithm", Form::Text, Absent::Is("chorus")),
        shared("tdma.slot", Form::Text, Absent::Free),
        shared("tdma.slots", Form::Number, Absent::Free),
        shared("link.kind", Form::Text, Absent::Is("ether")),
        shared("link.ibss", Form::Text, Absent::Removed),
        shared("link.mesh", Form::Text, Absent::Removed),
        shared("link.bssid", Form::Text, Absent::Removed),
        shared("link.channel", Form::Number, Absent::Removed),
        shared("link.pan_id", Form::Number, Absent::Free),
        shared("link.address", Form::Text, Absent::Free),
        shared("link.port", Form::Number, Absent::Free),
        shared("link.peers", Form::List, Absent::Free),
        shared("link.ocb", Form::Number, Absent::Removed),
    ]
};

/// All that a node needs to join a network. It is as secret as the key.
#[derive(Clone, PartialEq, Eq)]
pub struct JoinCode {
    pub(crate) key: [u8; 32],
    /// By place in [`SHARED`].
    values: BTreeMap<u8, String>,
}

impl JoinCode {
    /// The most bytes of text in which [`JoinCode::parse`] looks for a code.
    pub const LONGEST_TEXT: usize = 16 * 1024;

    /// The code of a network with that key, and every setting at its default.
    pub fn new(key: [u8; 32]) -> Self {
        Self { key, values: BTreeMap::new() }
    }

    /// The code of a network that no node is in yet, with a new key. Without a `cell`, its nodes
    /// meet on a wire or at an access point.
    #[doc(hidden)]
    pub fn for_new_network(
        name: Option<&str>,
        cell: Option<&Cell>,
        channel: Option<u8>,
    ) -> Result<Self> {
        let mut settings = Settings::parse(&[])?;
        settings.set("network", name.map(Value::from))?;
        let mut link = Table::from_iter(cell.map(|cell| match cell {
            Cell::Ibss(name) => ("ibss", name),
            Cell::Mesh(name) => ("mesh", name),
        }));
        settings::set(&mut link, "channel", channel.map(|channel| i64::from(channel).into()));
        Self::of(new_key()?, &settings, &link)
    }

    /// Finds the code in text as people save and paste it: wrapped, or among other lines.
    ///
    /// No error quotes the text, because errors go into logs that others read.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        const AGAIN: &str = "hint: `sudo meshtimectl setup` on any node prints the code again";
        let text = meshtime_text::decode(bytes, Self::LONGEST_TEXT)?.to_ascii_lowercase();
        // Editors and chat programs put other dashes in the place of a hyphen.
        let text = text.replace(|c| matches!(c, '\u{2010}'..='\u{2015}' | '\u{2212}'), "-");
        let start = text
            .find(PREFIX)
            .with_context(|| format!("that is no join code: one starts with {PREFIX}\n{AGAIN}"))?;
        let (alphabet, mut digits) = (alphabet(), String::new());
        // Only the checksum tells where the code ends.
        for word in text[start + PREFIX.len()..].split_whitespace().take(1000) {
            digits.extend(word.chars().filter(char::is_ascii_alphanumeric));
            let bytes = alphabet.decode(digits.as_bytes()).unwrap_or_default();
            if let Some((body, sum)) = bytes.split_last_chunk()
                && !body.is_empty()
                && crc32fast::hash(body) == u32::from_le_bytes(*sum)
            {
                return Self::decode(body);
            }
        }
        bail!("the join code is mistyped or cut short\n{AGAIN}")
    }

    /// Whether `text` seems to hold a code, or the start of one.
    pub fn is_in(text: &str) -> bool {
        text.to_ascii_lowercase().trim_start().starts_with(PREFIX)
    }

    /// The code for the network that `settings` describe, to be met on the same kind of `link`.
    pub(crate) fn of(key: [u8; 32], settings: &Settings, link: &Table) -> Result<Self> {
        let mut code = Self::new(key);
        for (place, Shared { name, absent, .. }) in (0..).zip(&SHARED) {
            let value = match name.strip_prefix("link.") {
                Some(name) => settings::get(link, name).and_then(|item| item.as_value()),
                None => settings.get(name),
            };
            let is_default =
                |text: &String| matches!(absent, Absent::Is(default) if text == default);
            if let Some(text) = value.map(settings::plain).filter(|text| !is_default(text)) {
                ensure!(
                    text.len() <= 255,
                    "`{name}` is too long for a join code\nhint: shorten it"
                );
                code.values.insert(place, text);
            }
        }
        Ok(code)
    }

    /// Gives `settings` the network's, apart from those of the link.
    pub(crate) fn apply_to(&self, settings: &mut Settings) -> Result<()> {
        for (place, shared) in (0..).zip(&SHARED).filter(|(_, it)| !it.name.starts_with("link.")) {
            if self.values.contains_key(&place) || settings.get(shared.name).is_some() {
                self.value(place)
                    .into_iter()
                    .try_for_each(|it| settings.set(shared.name, Some(it)))?;
            }
        }
        Ok(())
    }

    /// The settings of the link on which the network is met, but for its interface.
    pub(crate) fn link(&self) -> Table {
        let named = (0..).zip(&SHARED).filter_map(|(place, shared)| {
            Some((shared.name.strip_prefix("link.")?, self.value(place)?))
        });
        named.collect()
    }

    fn value(&self, place: u8) -> Option<Value> {
        let shared = SHARED.get(usize::from(place))?;
        let text = match (self.values.get(&place), shared.absent) {
            (Some(text), _) => text,
            (None, Absent::Is(default)) => default,
            (None, _) => return None,
        };
        match shared.form {
            Form::Text => Some(text.into()),
            Form::Number => text.parse::<i64>().ok().map(Value::from),
            Form::List => Some(text.split_terminator(',').collect::<Array>().into()),
        }
    }

    fn decode(body: &[u8]) -> Result<Self> {
        let foreign =
            || anyhow!("the join code is of a later release\nhint: upgrade meshtime here");
        let (key, mut rest) = body.split_first_chunk().ok_or_else(foreign)?;
        let mut code = Self::new(*key);
        while !rest.is_empty() {
            let (&[place, length], tail) = rest.split_first_chunk().ok_or_else(foreign)?;
            let (text, tail) = tail.split_at_checked(length.into()).ok_or_else(foreign)?;
            code.values.insert(place, str::from_utf8(text).map_err(|_| foreign())?.to_owned());
            code.value(place).ok_or_else(foreign)?;
            rest = tail;
        }
        Ok(code)
    }
}

pub(crate) fn new_key() -> Result<[u8; 32]> {
    let mut key = [0; 32];
    getrandom::fill(&mut key).map_err(|error| anyhow!("cannot draw a key: {error}"))?;
    Ok(key)
}

/// Makes `link` meet the network as `model` does, and leaves the rest of it as it is.
pub(crate) fn share(model: &Table, link: &mut Table) {
    for shared in &SHARED {
        let Some(name) = shared.name.strip_prefix("link.") else { continue };
        let value = settings::get(model, name).and_then(|item| item.as_value()).cloned();
        if value.is_some() || shared.absent == Absent::Removed {
            settings::set(link, name, value);
        }
    }
}

impl fmt::Display for JoinCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = self.key.to_vec();
        for (&place, text) in &self.values {
            bytes.extend([place, text.len() as u8]);
            bytes.extend(text.bytes());
        }
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        let digits = alphabet().encode(&bytes);
        let groups: Vec<_> = digits.as_bytes().chunks(GROUP).map(String::from_utf8_lossy).collect();
        write!(f, "{PREFIX}{}", groups.join("-"))
    }
}

impl fmt::Debug for JoinCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JoinCode(..)")
    }
}

fn alphabet() -> Encoding {
    let mut alphabet = Specification::new();
    alphabet.symbols.push_str("0123456789abcdefghjkmnpqrstvwxyz");
    alphabet.translate.from.push_str("oil");
    alphabet.translate.to.push_str("011");
    alphabet.encoding().expect("these are 32 different symbols")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn code() -> JoinCode {
        let values = [(0, "fält".to_owned()), (5, "field".to_owned()), (8, "11".to_owned())];
        JoinCode { key: std::array::from_fn(|at| at as u8 * 7), values: values.into() }
    }

    #[test]
    fn a_code_of_this_release_keeps_its_meaning() {
        let text = "mt1-003gw-58w4c-n32e1-z8s6n-8pv2d-5r7ez-m5hj9-sn8d8-nyvbv-h6btb-\
                    cg01b-6rej6-rx050-nk6js-bccg4-04c9h-9wv90-3g";
        assert_eq!(code().to_string(), text);
        assert_eq!(JoinCode::parse(text.as_bytes()).unwrap(), code());
    }

    #[test]
    fn a_code_is_read_as_people_save_and_type_it() {
        let text = code().to_string();
        let (head, tail) = text.split_at(41);
        let utf16 =
            format!("\u{feff}{text}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let typed = [
            format!("Join code:\r\n\r\n  {head}\r\n  {tail}\r\nKeep it secret."),
            format!("\"{}\"", text.to_uppercase()),
            text.replace('-', "\u{2013}"),
            format!("{PREFIX}{}", text[4..].replace('0', "O").replace('1', "l").replace('-', " ")),
        ];
        for bytes in typed.map(String::into_bytes).into_iter().chain([utf16]) {
            assert_eq!(JoinCode::parse(&bytes).unwrap(), code());
        }
    }

    #[test]
    fn every_cut_and_every_slip_is_refused_without_being_quoted() {
        let text = code().to_string();
        for at in (0..text.len()).filter(|&at| &text[at..=at] != "-") {
            let other = if &text[at..=at] == "x" { "y" } else { "x" };
            let (head, tail) = (&text[..at], &text[at + 1..]);
            for wrong in [head.to_owned(), [head, other, tail].concat(), [head, tail].concat()] {
                let error = format!("{:#}", JoinCode::parse(wrong.as_bytes()).unwrap_err());
                assert!(error.contains("join code") && !error.contains(&text[4..9]), "{error}");
            }
        }
    }

    #[test]
    fn a_setting_that_this_release_does_not_know_is_not_dropped_in_silence() {
        let later = JoinCode { values: [(200, "x".to_owned())].into(), ..code() }.to_string();
        assert!(
            JoinCode::parse(later.as_bytes()).unwrap_err().to_string().contains("later release")
        );
    }
}
