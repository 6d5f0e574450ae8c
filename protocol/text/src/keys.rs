//! The key file: one key on each line, as 64 hexadecimal digits. `#` starts a comment.

use super::{TextError, decode};

/// Bytes in a key.
const KEY_LEN: usize = 32;

/// The largest key file, in bytes.
pub const MAX_KEY_FILE: usize = 4096;

/// The most keys in one file. Each may cost a check of every frame.
pub const MAX_KEYS: usize = 4;

/// The comment that `keygen --promote` puts on a key which no longer seals. Nothing else tells a
/// key that is on its way out from one that is on its way in.
pub const RETIRED: &str = "# retired";

const MAKE_ONE: &str = "copy the key file from another node, or make one with `meshtimectl keygen`";

/// The key that seals frames, which is a file's first, and the others that are accepted. `key`
/// makes each from its bytes.
///
/// No error quotes the file, because errors go into logs that others read.
pub fn parse_key_file<K>(
    bytes: &[u8],
    key: fn([u8; KEY_LEN]) -> K,
) -> Result<(K, Vec<K>), TextError> {
    let mut keys = Vec::new();
    for (number, line) in (1..).zip(decode(bytes, MAX_KEY_FILE)?.lines()) {
        let digits = digits_in(line);
        if !digits.is_empty() {
            keys.push(parse_key(&digits).map_err(|error| error.on_line(number))?);
        }
        if keys.len() > MAX_KEYS {
            let cause = format!("the file holds more than {MAX_KEYS} keys");
            return Err(TextError::new(cause, "remove those that no node uses").on_line(number));
        }
    }
    let mut keys = keys.into_iter().map(key);
    let first = keys.next().ok_or_else(|| TextError::new("the file holds no key", MAKE_ONE))?;
    Ok((first, keys.collect()))
}

/// Whether a key file has a key after its first that is marked as [`RETIRED`].
pub fn has_retired_key(bytes: &[u8]) -> bool {
    let text = decode(bytes, MAX_KEY_FILE).unwrap_or_default();
    let mut others = text.lines().filter(|line| holds_key(line)).skip(1);
    others.any(|line| line.trim_end().ends_with(RETIRED))
}

/// Whether a line of a key file is more than a comment.
pub fn holds_key(line: &str) -> bool {
    !digits_in(line).is_empty()
}

fn digits_in(line: &str) -> String {
    line.split('#').next().unwrap_or_default().split_whitespace().collect()
}

fn parse_key(digits: &str) -> Result<[u8; KEY_LEN], TextError> {
    let mut key = [0; KEY_LEN];
    let cause = match hex::decode_to_slice(digits, &mut key) {
        Ok(()) if key != [0; KEY_LEN] => return Ok(key),
        Ok(()) => "a key of all zeros is no secret".to_owned(),
        Err(_) if digits.chars().all(|c| c.is_ascii_hexdigit()) => {
            format!("a key has {} digits, and this line has {}", 2 * KEY_LEN, digits.len())
        }
        Err(_) => "a key has only the digits 0-9 and a-f, and this line has others".to_owned(),
    };
    Err(TextError::new(cause, MAKE_ONE))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(bytes: &[u8]) -> Result<(String, Vec<String>), TextError> {
        parse_key_file(bytes, hex::encode)
    }

    #[test]
    fn the_first_key_seals_and_the_rest_are_accepted() {
        let [new, old] = [0xab, 0xcd].map(|byte| hex::encode([byte; KEY_LEN]));
        let (first, second) = (format!("{new}\n"), old.to_uppercase());
        let file = format!("\u{feff}# ours\r\n{first}\r\n  {second} # until May");
        assert_eq!(parse(file.as_bytes()), Ok((new, vec![old])));
    }

    #[test]
    fn a_key_in_utf_16_is_the_same_key() {
        let key = "ab".repeat(KEY_LEN);
        let text = format!("\u{feff}{key}\r\n");
        let file: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(parse(&file), Ok((key, Vec::new())));
    }

    #[test]
    fn a_wrong_key_is_refused_without_being_quoted() {
        for (file, cause) in [
            ("\nabcdef".to_owned(), "line 2: a key has 64 digits, and this line has 6"),
            ("abcdefg".to_owned(), "only the digits"),
            ("0".repeat(64), "all zeros"),
            ("# nothing\n".to_owned(), "no key"),
            (("01".repeat(KEY_LEN) + "\n").repeat(5), "line 5"),
        ] {
            let message = parse(file.as_bytes()).unwrap_err().to_string();
            assert!(message.contains(cause) && !message.contains("abcdef"), "{message}");
        }
    }
}
