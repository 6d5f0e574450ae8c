//! Reading a record, whatever has happened to it since it was written.

use std::io::{self, BufRead, Read};

use meshtime_text::TextError;
use serde::Deserialize;

use crate::unpack::unpack;
use crate::utf16::as_utf8;
use crate::{FullSample, Sample, VERSION};

/// The longest line. It holds a neighbor table of any size that a daemon reports.
const MAX_LINE: u64 = 2 << 20;

/// An input may hold this many lines and bytes that are no samples, and more in proportion to its
/// samples. So one that has no end is given up at once.
const SPARE_LINES: u64 = 100_000;
const SPARE_BYTES: u64 = 64 << 20;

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

/// [`Skipped`], with a cause.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Damage {
    /// The lines that could not be used.
    pub skipped: Skipped,
    /// What is wrong with the first that was damaged.
    pub first_fault: Option<String>,
}

impl Damage {
    /// A sentence for each kind of line that was skipped.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let Skipped { damaged, first_damaged, newer } = self.skipped;
        let damaged = first_damaged.zip(self.first_fault.as_ref()).map(|(first, fault)| {
            format!("skipped {}, from line {first} on: {fault}", count(damaged, "damaged line"))
        });
        let newer = (newer > 0)
            .then(|| format!("skipped {} in the format of a later release", count(newer, "line")));
        damaged.into_iter().chain(newer)
    }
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
    /// It is past a limit.
    #[error(transparent)]
    Text(#[from] TextError),
    /// Reading or unpacking failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Calls `each` with every sample of a record, which may be packed.
pub fn read(input: impl Read, mut each: impl FnMut(Sample)) -> Result<Skipped, RecordError> {
    read_full(input, |sample| {
        each(sample.into());
        Ok(())
    })
    .map(|damage| damage.skipped)
}

/// As [`read`], with all that a sample holds, and until `each` fails.
pub fn read_full(
    input: impl Read,
    each: impl FnMut(FullSample) -> Result<(), RecordError>,
) -> Result<Damage, RecordError> {
    match unpack(input) {
        Ok(input) => read_lines(as_utf8(input), each),
        // It is packed, and was cut before anything could be unpacked.
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(RecordError::Empty),
        Err(error) => Err(error.into()),
    }
}

fn read_lines(
    mut input: impl BufRead,
    mut each: impl FnMut(FullSample) -> Result<(), RecordError>,
) -> Result<Damage, RecordError> {
    let (mut tally, mut line, mut cut) = (Tally::default(), Vec::new(), false);
    while !cut && !tally.is_hopeless() {
        line.clear();
        cut = match input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line) {
            Ok(0) => break,
            Ok(_) => false,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => true,
            // This is how gzip takes the zeros that a pulled plug can leave at the end of a file.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput && tally.samples > 0 => {
                tally.note_damage(tally.lines + 1, || format!("the rest is unreadable ({error})"));
                break;
            }
            Err(error) => return Err(error.into()),
        };
        (tally.lines, tally.bytes) = (tally.lines + 1, tally.bytes + line.len() as u64);
        // A pulled plug can leave zeros where data should be. Few lines have any, and to look
        // for them is far quicker than to split at them.
        let line = line.trim_ascii();
        if line.contains(&0) || line.contains(&b'\r') {
            let pieces = line.split(|byte| matches!(byte, 0 | b'\r'));
            pieces.filter_map(|piece| tally.parse(piece)).try_for_each(&mut each)?;
        } else if let Some(sample) = tally.parse(line) {
            each(sample)?;
        }
    }
    tally.outcome()
}

/// What has been read of one input.
#[derive(Default)]
struct Tally {
    lines: u64,
    bytes: u64,
    samples: u64,
    sample_bytes: u64,
    skipped: Skipped,
    first_fault: Option<String>,
}

impl Tally {
    fn parse(&mut self, piece: &[u8]) -> Option<FullSample> {
        let piece = piece.trim_ascii();
        let piece = piece.strip_prefix("\u{feff}".as_bytes()).unwrap_or(piece);
        if piece.is_empty() {
            return None;
        }
        match str::from_utf8(piece).ok().map(serde_json::from_str::<FullSample>) {
            Some(Ok(sample)) if sample.version == VERSION => {
                self.samples += 1;
                self.sample_bytes += piece.len() as u64;
                return Some(sample);
            }
            _ if is_newer(piece) => self.skipped.newer += 1,
            outcome => self.note_damage(self.lines, || fault(piece, outcome.and_then(Result::err))),
        }
        None
    }

    fn note_damage(&mut self, line: u64, fault: impl FnOnce() -> String) {
        self.first_fault.get_or_insert_with(fault);
        self.skipped.damaged += 1;
        self.skipped.first_damaged.get_or_insert(line);
    }

    fn is_hopeless(&self) -> bool {
        self.lines.max(self.skipped.damaged) > SPARE_LINES + 4 * self.samples
            || self.bytes > SPARE_BYTES + 2 * self.sample_bytes
    }

    fn outcome(self) -> Result<Damage, RecordError> {
        let is_hopeless = self.is_hopeless();
        let Self { lines, bytes, samples, .. } = self;
        match (samples, self.first_fault) {
            (0, _) if self.skipped.newer > 0 => Err(RecordError::Newer),
            (0, Some(fault)) => Err(RecordError::NotARecord(fault)),
            _ if is_hopeless => {
                let [lines, samples] = [count(lines, "line"), count(samples, "sample")];
                let cause = format!(
                    "gave up after {lines} and {bytes} bytes with {samples}; the limit is \
                     {SPARE_LINES} lines or {} MiB of anything else",
                    SPARE_BYTES >> 20
                );
                let cure = "check that it is a record and has an end; `grep -a meshtime_record` \
                            takes the samples out of a damaged one";
                Err(TextError::new(cause, cure).into())
            }
            (0, None) => Err(RecordError::Empty),
            (_, first_fault) => Ok(Damage { skipped: self.skipped, first_fault }),
        }
    }
}

fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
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
