//! The names under which release 0.1 offered what is now the crate `meshtime-text`.

#![allow(missing_docs, reason = "each item says what replaces it")]

use crate::key::Key;

#[deprecated(since = "0.2.0", note = "use `meshtime_text::Document`")]
pub type Document = meshtime_text::Document;

#[deprecated(since = "0.2.0", note = "use `meshtime_text::TextError`")]
pub type TextError = meshtime_text::TextError;

#[deprecated(since = "0.2.0", note = "use `meshtime_text::MAX_KEY_FILE`")]
pub const MAX_KEY_FILE: usize = meshtime_text::MAX_KEY_FILE;

#[deprecated(since = "0.2.0", note = "use `meshtime_text::MAX_KEYS`")]
pub const MAX_KEYS: usize = meshtime_text::MAX_KEYS;

#[deprecated(since = "0.2.0", note = "use `meshtime_text::closest`")]
pub fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    meshtime_text::closest(word, known)
}

#[deprecated(since = "0.2.0", note = "use `meshtime_text::decode`")]
pub fn decode(bytes: &[u8], limit: usize) -> Result<String, meshtime_text::TextError> {
    meshtime_text::decode(bytes, limit)
}

#[deprecated(since = "0.2.0", note = "use `meshtime_text::parse_key_file(bytes, Key::new)`")]
pub fn parse_key_file(bytes: &[u8]) -> Result<(Key, Vec<Key>), meshtime_text::TextError> {
    meshtime_text::parse_key_file(bytes, Key::new)
}

#[deprecated(since = "0.2.0", note = "write `Key::to_hex` and a line end")]
pub fn format_key_file(key: &Key) -> String {
    key.to_hex() + "\n"
}
