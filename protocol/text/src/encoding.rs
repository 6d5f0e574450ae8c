//! From a file's bytes to plain text.

use super::{TextError, line_at};

const SAVE_AS_UTF8: &str = "save the file as plain text in UTF-8";

/// The text in a file of at most `limit` bytes, with `\n` for every line end.
///
/// It takes UTF-8 and UTF-16, with or without a byte-order mark. A legacy code page cannot be
/// told from another, so it is refused.
pub fn decode(bytes: &[u8], limit: usize) -> Result<String, TextError> {
    if bytes.len() > limit {
        let cause = format!("the file is larger than the limit of {} KiB", limit / 1024);
        return Err(TextError::new(cause, "check that this is the right file"));
    }
    let mut text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(TextError::new("the file is in UTF-32", SAVE_AS_UTF8));
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => from_utf8(bytes)?,
    };
    // DOS ends a file with Ctrl-Z, and joining files leaves their marks in the middle.
    text.truncate(text.trim_end_matches('\x1a').len());
    // One copy at a time, and none for a plain file, since a table may fill much of the memory.
    for (from, to) in [("\u{feff}", ""), ("\r\n", "\n"), ("\r", "\n")] {
        if text.contains(from) {
            text = text.replace(from, to);
        }
    }
    match text.find('\0') {
        None => Ok(text),
        Some(at) => {
            let cause = "the file holds zero bytes, so it is damaged or is not text";
            Err(TextError::new(cause, SAVE_AS_UTF8).on_line(line_at(text.as_bytes(), at)))
        }
    }
}

fn from_utf8(bytes: &[u8]) -> Result<String, TextError> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let at = error.valid_up_to();
        let cause = format!("the byte {:#04x} is not UTF-8", bytes[at]);
        TextError::new(cause, SAVE_AS_UTF8).on_line(line_at(bytes, at))
    })
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (pairs, rest) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.ok().filter(|_| rest.is_empty()).ok_or_else(|| {
        TextError::new("the file starts as UTF-16, but does not go on so", SAVE_AS_UTF8)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_encoding_and_line_end_gives_the_same_text() {
        let plain = "a = \"50µs\"\nb = 1\n";
        for mark in ["", "\u{feff}"] {
            for end in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", plain.replace('\n', end));
                let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [text.as_bytes(), &little, &big] {
                    assert_eq!(decode(bytes, 1024).as_deref(), Ok(plain), "{bytes:?}");
                }
            }
        }
    }

    #[test]
    fn what_cannot_be_read_is_refused_with_its_cause() {
        let files: [(&[u8], &str); 4] = [
            (b"a = 1\nb = \"50\xb5s\"", "line 2: the byte 0xb5 is not UTF-8"),
            (b"a = 1\n\0\0\0", "line 2: the file holds zero bytes"),
            (b"\xff\xfea\0b", "starts as UTF-16"),
            (&[b' '; 1025], "limit of 1 KiB"),
        ];
        for (bytes, cause) in files {
            let message = decode(bytes, 1024).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
