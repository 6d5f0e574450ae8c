//! Reading a stream that may be packed.

mod packed;

use std::io::{self, BufRead, BufReader, Cursor, Read};

use flate2::bufread::MultiGzDecoder;

use packed::{Lz4, Zstd};

const BUFFER: usize = 256 << 10;

/// An input's first bytes, which tell its format, and the whole of it.
pub struct Peeked<'a> {
    /// Four bytes, unless the input is shorter.
    pub magic: Vec<u8>,
    /// Everything, from the first byte on.
    pub bytes: Box<dyn BufRead + 'a>,
}

/// Looks at the start of an input, after unpacking it if it is packed with gzip, zstd or lz4.
pub fn unpack<'a>(input: impl Read + 'a) -> io::Result<Peeked<'a>> {
    let peeked = peek(input)?;
    let packer = match peeked.magic[..] {
        [0x1f, 0x8b, ..] => return peek(MultiGzDecoder::new(peeked.bytes)),
        // pzstd begins with a frame that is to be skipped.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            return peek(Zstd::new(peeked.bytes));
        }
        [0x04, 0x22, 0x4d, 0x18] | [0x02, 0x21, 0x4c, 0x18] => {
            return peek(Lz4::new(peeked.bytes));
        }
        [0xfd, b'7', b'z', b'X'] => "xz",
        [b'B', b'Z', b'h', _] => "bzip2",
        [b'P', b'K', 3, 4] => "zip",
        _ => return Ok(peeked),
    };
    Err(io::Error::other(format!("it is packed with {packer}\nhint: unpack it first")))
}

fn peek<'a>(mut input: impl Read + 'a) -> io::Result<Peeked<'a>> {
    let mut magic = Vec::new();
    input.by_ref().take(4).read_to_end(&mut magic)?;
    let bytes = BufReader::with_capacity(BUFFER, Cursor::new(magic.clone()).chain(input));
    Ok(Peeked { magic, bytes: Box::new(bytes) })
}
