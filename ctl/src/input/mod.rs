//! Files to be read as a stream: named or on standard input, plain or packed.

mod packed;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::bufread::MultiGzDecoder;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::output::plain;
use packed::{Lz4, Zstd};

const BUFFER: usize = 256 << 10;

/// An input's first bytes, which tell its format, and the whole of it.
pub struct Peeked<'a> {
    /// Four bytes, unless the input is shorter.
    pub magic: Vec<u8>,
    /// Everything, from the first byte on.
    pub bytes: Box<dyn BufRead + 'a>,
}

/// What to call `path` in messages.
pub fn name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
}

/// Opens a file, or standard input for `-`. A progress bar shows only on a terminal.
pub fn open(path: &Path, show_progress: bool) -> Result<impl Read + use<>> {
    let (input, size): (Box<dyn Read>, _) = if path == Path::new("-") {
        ensure!(
            !io::stdin().is_terminal(),
            "standard input is a terminal\nhint: pipe a file in, or name it"
        );
        (Box::new(io::stdin()), None)
    } else {
        let file = File::open(path).with_context(|| format!("cannot open {}", name(path)))?;
        let metadata = file.metadata()?;
        ensure!(!metadata.is_dir(), "{} is a folder\nhint: name a file in it", name(path));
        (Box::new(file), metadata.is_file().then_some(metadata.len()))
    };
    let (bar, template) = match size {
        _ if !show_progress => (ProgressBar::hidden(), ""),
        Some(size) => {
            (ProgressBar::new(size), "{prefix} {wide_bar} {bytes} of {total_bytes}, {eta} left")
        }
        None => (ProgressBar::no_length(), "{prefix} {spinner} {bytes} read"),
    };
    let bar = bar
        .with_style(ProgressStyle::with_template(template)?)
        .with_prefix(format!("{:.30}", plain(&name(path))));
    Ok(bar.with_finish(ProgressFinish::AndClear).wrap_read(input))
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
