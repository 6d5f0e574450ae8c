//! Reading an MCAP file from front to back, as far as it goes.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Result, anyhow, bail};
use mcap::records::{Record, op};
use mcap::sans_io::{LinearReadEvent, LinearReader, LinearReaderOptions};
use mcap::{Compression, MAGIC, McapError};

use crate::input;

/// The largest message or attachment. Up to three copies of one are in memory.
pub const MOST_BYTES: usize = 256 << 20;

/// How an MCAP file begins.
#[derive(Debug)]
pub struct Start {
    pub profile: String,
    pub library: String,
    /// That of its first chunk.
    pub compression: Option<Compression>,
}

impl Start {
    /// None if the file is no MCAP.
    pub fn of(path: &Path) -> Option<Self> {
        let mut input = open(path, false).ok()?;
        let mut bytes = |length: u64| {
            let mut bytes = Vec::new();
            input.by_ref().take(length.min(MOST_BYTES as u64)).read_to_end(&mut bytes).ok()?;
            Some(bytes)
        };
        let mut start = Self { profile: String::new(), library: String::new(), compression: None };
        if bytes(MAGIC.len() as u64)? != MAGIC {
            return None;
        }
        // The crate's readers do not tell how a chunk was packed without holding all of it.
        while let Some(&[opcode @ 1..=255, ref length @ ..]) = bytes(9).as_deref() {
            let Ok(length) = length.try_into().map(u64::from_le_bytes) else { break };
            let Some(body) = bytes(if opcode == op::CHUNK { 36 } else { length }) else { break };
            match (opcode, body.get(28..)) {
                (op::HEADER, _) => {
                    if let Ok(Record::Header(header)) = mcap::parse_record(opcode, &body) {
                        (start.profile, start.library) = (header.profile, header.library);
                    }
                }
                (op::CHUNK, Some(b"\x04\0\0\0zstd")) => start.compression = Some(Compression::Zstd),
                (op::CHUNK, Some([3, 0, 0, 0, ..])) => start.compression = Some(Compression::Lz4),
                _ => {}
            }
            if matches!(opcode, op::CHUNK | op::MESSAGE) {
                break;
            }
        }
        Some(start)
    }
}

/// Whether the reading goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    More,
    Enough,
}

/// Calls `each` with every record, those in chunks too. Says whether the file is cut.
pub fn read(path: &Path, mut each: impl FnMut(Record<'_>) -> Result<Next>) -> Result<bool> {
    let options = LinearReaderOptions::default().with_validate_chunk_crcs(true);
    let mut reader = LinearReader::new_with_options(options.with_record_length_limit(MOST_BYTES));
    let (mut input, mut is_at_end) = (open(path, true)?, false);
    while let Some(event) = reader.next_event() {
        match event {
            Ok(LinearReadEvent::ReadRequest(wanted)) => {
                let got = match input.read(reader.insert(wanted.min(1 << 20))) {
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => 0,
                    got => got?,
                };
                is_at_end = got == 0;
                reader.notify_read(got);
            }
            Ok(LinearReadEvent::Record { opcode: 0, .. }) => return Err(damaged("it has a hole")),
            Ok(LinearReadEvent::Record { opcode, data }) => {
                if each(mcap::parse_record(opcode, data).map_err(damaged)?)? == Next::Enough {
                    break;
                }
            }
            Err(McapError::RecordTooLarge { .. }) => bail!(
                "it has a message over the limit of {} MiB, or is damaged\nhint: `mcap recover` mends a bag",
                MOST_BYTES >> 20
            ),
            Err(McapError::UnsupportedCompression(name)) => {
                bail!("it is packed with {name:.40}\nhint: have it packed with zstd or lz4")
            }
            Err(_) if is_at_end => return Ok(true),
            // Messages of the same chunk have been passed on, and any of them may be wrong.
            Err(error) => return Err(damaged(error)),
        }
    }
    Ok(false)
}

fn damaged(sign: impl Display) -> anyhow::Error {
    anyhow!("it is damaged: {sign}\nhint: copy it again, or mend it with `mcap recover`")
}

fn open(path: &Path, show_progress: bool) -> Result<Box<dyn BufRead>> {
    let (file, mut magic) = (File::open(path)?, [0; 4]);
    // A file that is shorter is of no known kind.
    let _ = file.read_exact_at(&mut magic, 0);
    let input = input::open(path, show_progress)?;
    Ok(match magic {
        // ROS 2 can pack a whole file.
        ZSTD_MAGIC => Box::new(BufReader::with_capacity(1 << 18, zstd::Decoder::new(input)?)),
        _ if MAGIC.starts_with(&magic) => {
            Box::new(BufReader::with_capacity(1 << 18, input.take(written_length(&file)?)))
        }
        _ => input::unpack(input)?.bytes,
    })
}

/// The length of a file without the zeros that a pulled plug leaves at its end. They would pass for
/// the rest of a message.
fn written_length(file: &File) -> io::Result<u64> {
    let (mut end, mut buffer) = (file.metadata()?.len(), vec![0; 1 << 16]);
    while end > 0 {
        let start = end.saturating_sub(buffer.len() as u64);
        let block = &mut buffer[..(end - start) as usize];
        file.read_exact_at(block, start)?;
        if let Some(last) = block.iter().rposition(|&byte| byte != 0) {
            return Ok(start + last as u64 + 1);
        }
        end = start;
    }
    Ok(0)
}

pub const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
