//! Reading a record, whatever has happened to it since it was written.

use std::io::{self, BufRead, Read};

use meshtime_text as text;
use serde::Deserialize;

use super::{Sample, VERSION};
use crate::input;

/// The longest line. It holds a neighbor table of any size that a daemon reports.
const MAX_LINE: u64 = 2 << 20;

/// The largest record in UTF-16, as a Windows shell saves it. Others have no limit.
const MAX_UTF16: usize = 256 << 20;

/// The lines of a record that could not be used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Skipped {
    /// How many were damaged.
    pub damaged: u64,
    /// The first of those, counted from 1.
    pub first_damaged: Option<u64>,
    /// How many were in a later release's format.
    pub newer: u64,
}

/// Why a file gives no samples.
#[derive(Debug, thiserror::Error)]
pub enum RecordError {
    /// It holds nothing.
    #[error("it is empty")]
    Empty,
    /// None of its lines is a sample; this is what is wrong with the first.
    #[error(
        "none of its lines is a sample; the first: {0}\n\
         hint: use a file as `meshtimectl record FILE` wrote it, in UTF-8 and a sample to a line"
    )]
    NotARecord(String),
    /// Its format is a later one.
    #[error("it is in the format of a later release\nhint: upgrade meshtimectl")]
    Newer,
    /// It is not the text that it claims to be.
    #[error(transparent)]
    Text(#[from] text::TextError),
    /// Reading or unpacking failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Calls `each` with every sample of a record, which may be gzipped.
pub fn read(input: impl Read, each: impl FnMut(Sample)) -> Result<Skipped, RecordError> {
    let input = input::unpack(input)?;
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'{', 0, ..] | [0, b'{', 0, _] = input.magic[..] {
        let mut bytes = Vec::new();
        input.bytes.take(MAX_UTF16 as u64 + 1).read_to_end(&mut bytes)?;
        return read_lines(text::decode(&bytes, MAX_UTF16)?.as_bytes(), each);
    }
    read_lines(input.bytes, each)
}

fn read_lines(
    mut input: impl BufRead,
    mut each: impl FnMut(Sample),
) -> Result<Skipped, RecordError> {
    let (mut skipped, mut any, mut line) = (Skipped::default(), false, Vec::new());
    let mut first_fault = None;
    for number in 1.. {
        line.clear();
        let cut = match input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line) {
            Ok(0) => break,
            Ok(_) => false,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => true,
            Err(error) => return Err(error.into()),
        };
        // A pulled plug can leave zeros where data should be.
        let pieces = line.split(|byte| matches!(byte, 0 | b'\r')).map(<[u8]>::trim_ascii);
        let pieces = pieces.map(|piece| piece.strip_prefix("\u{feff}".as_bytes()).unwrap_or(piece));
        for piece in pieces.filter(|piece| !piece.is_empty()) {
            match serde_json::from_slice::<Sample>(piece) {
                Ok(sample) if sample.version == VERSION => {
                    any = true;
                    each(sample);
                }
                _ if is_newer(piece) => skipped.newer += 1,
                outcome => {
                    first_fault.get_or_insert_with(|| fault(piece, outcome.err()));
                    skipped.damaged += 1;
                    skipped.first_damaged.get_or_insert(number);
                }
            }
        }
        if cut {
            break;
        }
    }
    match skipped {
        _ if any => Ok(skipped),
        Skipped { newer: 1.., .. } => Err(RecordError::Newer),
        _ => Err(first_fault.map_or(RecordError::Empty, RecordError::NotARecord)),
    }
}

/// Why a line is no sample. Without an `error`, only its version is wrong.
fn fault(line: &[u8], error: Option<serde_json::Error>) -> String {
    match error {
        _ if str::from_utf8(line).is_err() => "it is not UTF-8".to_owned(),
        // Each line is parsed by itself, so the parser's line number is always 1.
        Some(error) => format!("{:.200}", error.to_string().replace(" line 1 column", " column")),
        None => "no release writes its version".to_owned(),
    }
}

fn is_newer(line: &[u8]) -> bool {
    #[derive(Deserialize)]
    struct Versioned {
        meshtime_record: u32,
    }
    serde_json::from_slice::<Versioned>(line).is_ok_and(|line| line.meshtime_record > VERSION)
}
