//! Appending to a record so that a pulled plug costs no more than the last second.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use nix::fcntl::{Flock, FlockArg};

use super::{FullSample, LINE_START};
use crate::output::json_line;

/// A little under the usual interval, so that each of those samples reaches the disk at once.
const SYNC_INTERVAL: Duration = Duration::from_millis(900);

/// The one writer of a record.
#[derive(Debug)]
pub struct Writer {
    file: Flock<File>,
    synced: Option<Instant>,
}

impl Writer {
    /// Creates a record, or carries one on. Any other file is refused and left as it is.
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::options().read(true).append(true).create(true).open(path)?;
        ensure!(
            file.metadata()?.is_file(),
            "it is not a regular file\nhint: `meshtimectl watch --json` prints the same lines"
        );
        let mut file = Flock::lock(file, FlockArg::LockExclusiveNonblock)
            .map_err(|_| anyhow!("another recorder is writing to it\nhint: name another file"))?;

        if let Some(last) = file.metadata()?.len().checked_sub(1) {
            ensure!(is_record(&file)?, "it exists and is not a record\nhint: name another file");
            let mut byte = [0];
            file.read_exact_at(&mut byte, last)?;
            if byte != *b"\n" {
                file.write_all(b"\n")?;
            }
        }
        // The file's name has to reach the disk too. Not every file system can sync a folder.
        if let Some(folder) = path.canonicalize()?.parent() {
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
        }
        Ok(Self { file, synced: None })
    }

    pub fn append(&mut self, sample: &FullSample) -> Result<()> {
        self.file.write_all(json_line(sample)?.as_bytes())?;
        if self.synced.is_none_or(|synced| synced.elapsed() >= SYNC_INTERVAL) {
            self.sync()?;
        }
        Ok(())
    }

    pub fn sync(&mut self) -> Result<()> {
        self.synced = Some(Instant::now());
        Ok(self.file.sync_data()?)
    }
}

/// Whether a file begins like a record, even one whose first line was cut or left as zeros.
fn is_record(file: &File) -> Result<bool> {
    const HEAD_LEN: usize = 4096;
    let mut head = Vec::new();
    file.take(HEAD_LEN as u64).read_to_end(&mut head)?;
    let mut pieces = head.split(|byte| matches!(byte, 0 | b'\n')).filter(|piece| !piece.is_empty());
    // A cut line proves nothing: any indented JSON file begins with a lone brace.
    let telling = pieces.find(|piece| !LINE_START.starts_with(piece));
    Ok(telling.map_or(head.len() < HEAD_LEN, |piece| piece.starts_with(LINE_START)))
}
