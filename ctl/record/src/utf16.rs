//! UTF-16, in which a Windows shell saves what it is piped, as a stream of UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use crate::unpack::Peeked;

/// The code units that are converted at a time.
const BATCH: u64 = 16 << 10;

/// The text of `input`: converted if it begins as UTF-16 does, and otherwise byte for byte.
pub fn as_utf8(input: Peeked<'_>) -> Box<dyn BufRead + '_> {
    let unit = match input.magic[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, _, 0] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, _] => u16::from_be_bytes,
        _ => return input.bytes,
    };
    Box::new(BufReader::new(Utf16::new(input.bytes, unit)))
}

/// Gives U+FFFD for what is no character, so that only its line is lost.
struct Utf16<R> {
    input: R,
    unit: fn([u8; 2]) -> u16,
    /// Read, and not converted yet: half of a surrogate pair.
    units: Vec<u16>,
    text: Cursor<String>,
}

impl<R: BufRead> Utf16<R> {
    /// `unit` gives the byte order.
    fn new(input: R, unit: fn([u8; 2]) -> u16) -> Self {
        Self { input, unit, units: Vec::new(), text: Cursor::default() }
    }

    fn convert_more(&mut self) -> io::Result<()> {
        let mut bytes = Vec::new();
        // What came before the cut in a packed file is still good.
        if let Err(error) = self.input.by_ref().take(2 * BATCH).read_to_end(&mut bytes)
            && (bytes.is_empty() || error.kind() != io::ErrorKind::UnexpectedEof)
        {
            return Err(error);
        }
        self.units.extend(bytes.as_chunks().0.iter().copied().map(self.unit));
        let held = self.units.pop_if(|last| (0xd800..0xdc00).contains(last));
        self.text = Cursor::new(String::from_utf16_lossy(&self.units));
        self.units = Vec::from_iter(held);
        Ok(())
    }
}

impl<R: BufRead> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.text.fill_buf()?.is_empty() {
            self.convert_more()?;
        }
        self.text.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_character_across_two_batches_stays_whole() {
        let text = "a".to_owned() + &"🕰".repeat(BATCH as usize);
        let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        assert_eq!(io::read_to_string(Utf16::new(&bytes[..], u16::from_be_bytes)).unwrap(), text);
    }
}
