//! The names under which release 0.1 offered what is now the crate `meshtime-text`.

pub use meshtime_text::{Document, MAX_KEY_FILE, MAX_KEYS, TextError, closest, decode};

use crate::key::Key;

/// The key that seals frames, which is a file's first, and the others that are accepted.
pub fn parse_key_file(bytes: &[u8]) -> Result<(Key, Vec<Key>), TextError> {
    meshtime_text::parse_key_file(bytes, Key::new)
}

/// The text of a file that holds `key`.
pub fn format_key_file(key: &Key) -> String {
    key.to_hex() + "\n"
}
