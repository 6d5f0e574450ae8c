//! What a node keeps across a reboot: its id, the rate that it has learned, and a date that is past.
//!
//! Network time is not here. Within one boot it lives on in the clock page, and after a reboot
//! nobody knows how long the power was off. No trouble with this file stops the daemon.

mod hardware;
mod record;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fs, io};

use meshtime_protocol::{AlgorithmKind, LocalTime, Node, NodeId, Skew, Span, State, UtcTime};
use sha2::{Digest, Sha256};
use tracing::{info, warn};

pub use hardware::Hardware;
pub use record::Record;

use crate::folder::{ClaimError, Folder};
use crate::worker::holds_within;
use record::{FILE_NAME, Rate, ReadError};

/// The pause between writes starts short, so that a brief run learns something too, and grows to
/// what an SD card can bear for years.
const FIRST_PAUSE: Span = Span::from_secs(5);
const LONGEST_PAUSE: Span = Span::from_secs(3600);

/// A smaller change of rate is not worth a write.
const NOTABLE_PPM: f64 = 0.1;

/// A smaller change of the date is not worth a write.
const NOTABLE_SPAN: Span = Span::from_secs(1);

/// A date that has stepped this far is saved as soon as the last write is this old. It must not
/// come back with the next boot if it was wrong.
const URGENT: Span = Span::from_secs(60);

/// How long the daemon's end waits for each write.
const PATIENCE: Duration = Duration::from_secs(5);

/// The folder, if it could be claimed, and what was written to it.
type Written = Result<(Folder, io::Result<Record>), ClaimError>;

/// Dropping it saves what has changed.
#[derive(Debug)]
pub struct Saved {
    path: PathBuf,
    /// None for as long as it cannot be claimed, and while the writing thread has it.
    folder: Option<Folder>,
    record: Record,
    /// What the file holds.
    written: Option<Record>,
    /// A card can take a second to write, which the event loop cannot spare.
    writing: Option<JoinHandle<Written>>,
    last_write: LocalTime,
    next_write: LocalTime,
    pause: Span,
    id_changed: bool,
    trouble: Option<String>,
}

impl Saved {
    /// Reads what is in the folder at `path`. A node that finds nothing of its own there takes its
    /// id from the hardware and its two folders, so that the id lasts on a read-only disk
    /// too. Only where nothing tells the machine from others does it take the id `random`.
    pub fn open(path: &Path, runtime_dir: &Path, hardware: Hardware, random: NodeId) -> Self {
        let claim = claim(path);
        let written = match &claim {
            Err(ClaimError::Taken) => None,
            _ => read_own(path, &hardware),
        };
        let derived = derive_id(&hardware, [path, runtime_dir]);
        let record = match &written {
            Some(record) if !hardware.is_known() => record.clone(),
            Some(record) => Record { hardware, ..record.clone() },
            None => Record { node: derived.unwrap_or(random), hardware, rate: None, date_ns: None },
        };
        let mut saved = Self {
            path: path.to_owned(),
            folder: None,
            record,
            written,
            writing: None,
            last_write: LocalTime::ZERO,
            next_write: LocalTime::ZERO,
            pause: FIRST_PAUSE,
            id_changed: false,
            trouble: None,
        };
        match claim {
            Ok(folder) => saved.folder = Some(folder),
            Err(error) => saved.complain(&error),
        }
        saved
    }

    pub fn node(&self) -> NodeId {
        self.record.node
    }

    /// Gives the node another id. The first such change is saved at once; frames from outside
    /// bring it about, so further ones wait their turn and cannot wear the disk out.
    pub fn change_id(&mut self, id: NodeId) {
        self.record.node = id;
        if !std::mem::replace(&mut self.id_changed, true) {
            self.next_write = LocalTime::ZERO;
        }
    }

    /// The rate that `algorithm` learned in an earlier run.
    pub fn slope(&self, algorithm: AlgorithmKind) -> Skew {
        let rate = self.record.rate.filter(|rate| rate.algorithm == algorithm);
        rate.map_or(Skew::ZERO, |rate| Skew::from_ppm(rate.slope_ppm))
    }

    /// Whether the last rate was learned by another algorithm than this.
    pub fn is_of_another(&self, algorithm: AlgorithmKind) -> bool {
        self.record.rate.is_some_and(|rate| rate.algorithm != algorithm)
    }

    /// The last date that the node had.
    pub fn date(&self) -> Option<UtcTime> {
        self.record.date_ns
    }

    /// Why the state is not being saved.
    pub fn trouble(&self) -> Option<&str> {
        self.trouble.as_deref()
    }

    /// Takes note of the node's rate and date, and saves them when that is due. Call it once a
    /// second or so.
    pub fn tick(&mut self, raw: LocalTime, node: &Node, date: Option<UtcTime>) {
        if node.state() == State::Synchronized {
            self.record.rate = Rate::new(node.clock().slope, node.algorithm());
        }
        // A date that is being taken back is known to be too late.
        let excess = node.date_correction().map_or(Span::ZERO, |it| it.remaining.min(Span::ZERO));
        date.into_iter().for_each(|date| self.note_date(raw, date + excess));
        self.save_when_due(raw);
    }

    fn note_date(&mut self, raw: LocalTime, date: UtcTime) {
        if self.record.date_ns.replace(date).is_some_and(|was| (date - was).abs() >= URGENT) {
            self.next_write = self.next_write.min(self.last_write + URGENT).max(raw);
        }
    }

    fn save_when_due(&mut self, raw: LocalTime) {
        if self.finish_write() && raw >= self.next_write && self.has_news() {
            (self.last_write, self.next_write) = (raw, raw + self.pause);
            self.pause = (self.pause * 3).min(LONGEST_PAUSE);
            self.start_write();
        }
    }

    fn has_news(&self) -> bool {
        let Some(written) = &self.written else { return true };
        let rate_moved = match (written.rate, self.record.rate) {
            (Some(old), Some(new)) if old.algorithm == new.algorithm => {
                (new.slope_ppm - old.slope_ppm).abs() >= NOTABLE_PPM
            }
            (old, new) => old != new,
        };
        let date_moved = match (written.date_ns, self.record.date_ns) {
            (Some(old), Some(new)) => (new - old).abs() >= NOTABLE_SPAN,
            (old, new) => old != new,
        };
        rate_moved
            || date_moved
            || written.node != self.record.node
            || written.hardware != self.record.hardware
    }

    /// Even a look at the folder can wait for the disk, so the thread does all of it.
    fn start_write(&mut self) {
        let (folder, path, record) = (self.folder.take(), self.path.clone(), self.record.clone());
        let write = move || {
            let mut folder = folder.map_or_else(|| claim(&path), Ok)?;
            folder.keep()?;
            let outcome = record.write(&path).map(|()| record);
            Ok((folder, outcome))
        };
        match thread::Builder::new().name("state".to_owned()).spawn(write) {
            Ok(writing) => self.writing = Some(writing),
            Err(error) => self.complain(&error),
        }
    }

    /// Takes the outcome of the write, and says whether none is under way any more.
    fn finish_write(&mut self) -> bool {
        let finished = self.writing.take_if(|writing| writing.is_finished());
        match finished.and_then(|writing| writing.join().ok()) {
            Some(Ok((folder, outcome))) => {
                self.folder = Some(folder);
                match outcome {
                    Ok(record) => (self.written, self.trouble) = (Some(record), None),
                    Err(error) => self.complain(&error),
                }
            }
            Some(Err(error)) => self.complain(&error),
            None => {}
        }
        self.writing.is_none()
    }

    fn complain(&mut self, error: &dyn std::error::Error) {
        let trouble = format!("cannot save state in {}: {error}", self.path.display());
        if self.trouble.as_ref() != Some(&trouble) {
            let cure = "give this daemon a `state_dir` of its own, on a disk with room to write";
            warn!(
                "{trouble}; the learned rate and the date will not outlast a reboot\nhint: {cure}"
            );
            self.trouble = Some(trouble);
        }
    }
}

impl Drop for Saved {
    fn drop(&mut self) {
        if holds_within(PATIENCE, || self.finish_write()) && self.has_news() {
            self.start_write();
            holds_within(PATIENCE, || self.finish_write());
        }
    }
}

fn claim(path: &Path) -> Result<Folder, ClaimError> {
    Folder::claim(path, "state.lock")
}

/// The saved record, unless it is unreadable or was made on another machine.
fn read_own(folder: &Path, hardware: &Hardware) -> Option<Record> {
    let path = folder.join(FILE_NAME);
    let set_aside = |error: &ReadError| {
        warn!("starting without the state in {}: {error}", path.display());
        // A later release may have written it. If it cannot be moved, it cannot be replaced.
        let _ = fs::rename(&path, folder.join("state.unread"));
    };
    let record = Record::read(folder).inspect_err(set_aside).ok()??;
    if record.hardware.differs_from(hardware) {
        info!("{} comes from another machine, so this node takes a new id", path.display());
        return None;
    }
    Some(record)
}

fn derive_id(hardware: &Hardware, folders: [&Path; 2]) -> Option<NodeId> {
    let mut digest = Sha256::new();
    match &hardware.serial {
        Some(serial) => digest.update(serial),
        None => hardware.addresses.iter().for_each(|address| digest.update(address)),
    }
    for folder in folders {
        // Daemons that start in different places may have the same relative paths.
        let full = std::path::absolute(folder).unwrap_or_else(|_| folder.to_owned());
        digest.update(full.as_os_str().as_encoded_bytes());
    }
    let id = NodeId(u32::from_be_bytes(*digest.finalize().first_chunk()?));
    hardware.is_known().then_some(id)
}
