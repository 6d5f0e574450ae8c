//! What a node keeps across a reboot: its id, and the rate that it has learned.
//!
//! The time itself is not here. Within one boot it lives on in the clock page, and after a reboot
//! nobody knows how long the power was off. No trouble with this file stops the daemon.

mod hardware;
mod record;

use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};
use std::{fs, io};

use meshtime_protocol::{AlgorithmKind, LocalTime, Node, NodeId, Skew, Span, State};
use sha2::{Digest, Sha256};
use tracing::{info, warn};

pub use hardware::Hardware;
pub use record::Record;

use crate::folder::{ClaimError, Folder};
use record::{FILE_NAME, Rate, ReadError};

/// The pause between writes starts short, so that a brief run learns something too, and grows to
/// what an SD card can bear for years.
const FIRST_PAUSE: Span = Span::from_secs(5);
const LONGEST_PAUSE: Span = Span::from_secs(3600);

/// A smaller change of rate is not worth a write.
const NOTABLE_PPM: f64 = 0.1;

/// Dropping it saves what has changed.
#[derive(Debug)]
pub struct Saved {
    path: PathBuf,
    /// None for as long as it cannot be claimed.
    folder: Option<Folder>,
    record: Record,
    /// What the file holds.
    written: Option<Record>,
    /// A card can take a second to write, which the event loop cannot spare.
    writing: Option<JoinHandle<io::Result<Record>>>,
    next_write: LocalTime,
    pause: Span,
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
            None => Record { node: derived.unwrap_or(random), hardware, rate: None },
        };
        Self {
            path: path.to_owned(),
            folder: claim.ok(),
            record,
            written,
            writing: None,
            next_write: LocalTime::ZERO,
            pause: FIRST_PAUSE,
            trouble: None,
        }
    }

    pub fn node(&self) -> NodeId {
        self.record.node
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

    /// Why the state is not being saved.
    pub fn trouble(&self) -> Option<&str> {
        self.trouble.as_deref()
    }

    /// Takes note of the node's rate, and saves it when that is due. Call it once a second or so.
    pub fn tick(&mut self, raw: LocalTime, node: &Node) {
        if node.state() == State::Synchronized {
            self.record.rate = Rate::new(node.clock().slope, node.algorithm());
        }
        self.save_when_due(raw);
    }

    fn save_when_due(&mut self, raw: LocalTime) {
        if self.writing.as_ref().is_some_and(JoinHandle::is_finished) {
            self.finish_write();
        }
        if raw >= self.next_write && self.writing.is_none() && self.has_news() {
            self.next_write = raw + self.pause;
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
        rate_moved || written.hardware != self.record.hardware
    }

    fn start_write(&mut self) {
        let claimed = match &mut self.folder {
            Some(folder) => folder.keep(),
            None => claim(&self.path).map(|folder| self.folder = Some(folder)),
        };
        if let Err(error) = claimed {
            return self.complain(&error);
        }
        let (record, path) = (self.record.clone(), self.path.clone());
        match thread::Builder::new().spawn(move || record.write(&path).map(|()| record)) {
            Ok(writing) => self.writing = Some(writing),
            Err(error) => self.complain(&error),
        }
    }

    fn finish_write(&mut self) {
        match self.writing.take().and_then(|writing| writing.join().ok()) {
            Some(Ok(record)) => (self.written, self.trouble) = (Some(record), None),
            Some(Err(error)) => self.complain(&error),
            None => {}
        }
    }

    fn complain(&mut self, error: &dyn std::error::Error) {
        let trouble = format!("cannot save state in {}: {error}", self.path.display());
        if self.trouble.as_ref() != Some(&trouble) {
            let cure = "give this daemon a `state_dir` of its own, on a disk with room to write";
            warn!("{trouble}; the learned rate will not outlast a reboot\nhint: {cure}");
            self.trouble = Some(trouble);
        }
    }
}

impl Drop for Saved {
    fn drop(&mut self) {
        self.finish_write();
        if self.has_news() {
            self.start_write();
            self.finish_write();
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

#[cfg(test)]
mod tests {
    use super::*;

    const CHORUS: AlgorithmKind = AlgorithmKind::Chorus;

    fn open(folder: &Path, serial: &str) -> Saved {
        let hardware = Hardware { serial: Some(serial.to_owned()), addresses: Vec::new() };
        Saved::open(folder, Path::new("/run/meshtime"), hardware, NodeId(1))
    }

    fn learn(saved: &mut Saved, ppm: f64) {
        saved.record.rate = Rate::new(Skew::from_ppm(ppm), CHORUS);
    }

    #[test]
    fn a_cloned_card_gets_another_id_and_forgets_the_rate() {
        let card = tempfile::tempdir().unwrap();
        let mut first = open(card.path(), "pi 1");
        learn(&mut first, 32.0);
        let id = first.node();
        drop(first);

        let again = open(card.path(), "pi 1");
        assert_eq!((again.node(), again.slope(CHORUS)), (id, Skew::from_ppm(32.0)));
        assert_eq!(again.slope(AlgorithmKind::Tsf), Skew::ZERO);
        drop(again);

        let clone = open(card.path(), "pi 2");
        assert!(clone.node() != id && clone.slope(CHORUS) == Skew::ZERO);
    }

    #[test]
    fn a_state_folder_that_was_removed_is_made_again() {
        let card = tempfile::tempdir().unwrap();
        let folder = card.path().join("state");
        let mut saved = open(&folder, "pi 1");
        fs::remove_dir_all(&folder).unwrap();
        learn(&mut saved, 32.0);
        drop(saved);
        assert_eq!(open(&folder, "pi 1").slope(CHORUS), Skew::from_ppm(32.0));
    }

    #[test]
    fn the_id_lasts_where_nothing_can_be_saved() {
        let ids = [(); 2].map(|()| open(Path::new("/dev/null/state"), "pi 1").node());
        assert!(ids[0] == ids[1] && ids[0] != NodeId(1));
    }

    #[test]
    fn the_id_follows_from_where_the_folders_are_and_not_from_how_they_are_written() {
        let hardware = Hardware { serial: Some("pi 1".to_owned()), addresses: Vec::new() };
        let id = |base: &Path| derive_id(&hardware, [&base.join("state"), &base.join("run")]);
        assert_eq!(id(Path::new("")), name(&std::env::current_dir().unwrap()));
        assert_ne!(id(Path::new("")), id(Path::new("/elsewhere")));
    }

    #[test]
    fn the_state_of_release_0_1_is_read() {
        let folder = tempfile::tempdir().unwrap();
        let fixture = include_str!("../../tests/fixtures/state-0.1.json");
        for text in [fixture, &fixture.replacen('{', "{\"later\": [1],", 1)] {
            fs::write(folder.path().join(FILE_NAME), text).unwrap();
            let saved = open(folder.path(), "10000000c0ffee01");
            assert_eq!(saved.node(), NodeId(0x5eed_1a2b));
            assert_eq!(saved.slope(CHORUS), Skew::from_ppm(-41.25));
        }
    }

    #[test]
    fn a_write_that_fails_or_is_cut_off_leaves_the_old_state_whole() {
        let folder = tempfile::tempdir().unwrap();
        let draft = folder.path().join("state.new");
        let saved_after_learning = |ppm| {
            learn(&mut open(folder.path(), "pi 1"), ppm);
            open(folder.path(), "pi 1").slope(CHORUS)
        };
        assert_eq!(saved_after_learning(32.0), Skew::from_ppm(32.0));
        fs::create_dir(&draft).unwrap();
        assert_eq!(saved_after_learning(64.0), Skew::from_ppm(32.0));
        fs::remove_dir(&draft).unwrap();
        fs::write(&draft, "{\"vers").unwrap();
        assert_eq!(saved_after_learning(64.0), Skew::from_ppm(64.0));
    }

    #[test]
    fn a_rate_that_never_rests_is_written_about_once_an_hour() {
        let folder = tempfile::tempdir().unwrap();
        let mut saved = open(folder.path(), "pi 1");
        let mut writes = 0;
        for second in 0..86_400 {
            learn(&mut saved, f64::from(second % 997));
            saved.save_when_due(LocalTime::ZERO + Span::from_secs(second.into()));
            writes += u32::from(saved.writing.is_some());
            saved.finish_write();
        }
        assert!((24..=31).contains(&writes), "{writes} writes in the first day");
    }
}
