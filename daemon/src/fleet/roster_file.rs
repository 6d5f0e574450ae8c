//! The roster in the state folder. No trouble with this file stops the daemon.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::ensure;
use meshtime_protocol::internal::fleet::SavedMember;
use meshtime_protocol::{LocalTime, Span};
use nix::fcntl::OFlag;
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use super::scribe::{Audience, Scribe};

const FILE_NAME: &str = "roster.json";

/// Fields that are added do not change it, since a reader skips those it does not know.
const VERSION: u32 = 1;

/// A full roster with the longest names takes less.
const MAX_LEN: u64 = 1 << 20;

/// Frames from outside change the roster, so the pause between writes doubles from the first to the
/// longest while changes keep coming. An SD card bears that for years.
const PAUSES: (Span, Span) = (Span::from_secs(1), Span::from_secs(1800));

/// A roster with no change is written this often, so that after a loss of power it still tells
/// about when each member was last heard.
const REFRESH: Span = Span::from_secs(3600);

#[derive(Serialize, Deserialize)]
struct Content {
    version: u32,
    network: String,
    members: Vec<SavedMember>,
}

/// Stands for a roster's content: its revision, and how many of its members are missing.
pub type Edition = (u64, usize);

#[derive(Debug)]
pub struct RosterFile {
    scribe: Scribe,
    /// What was last written, and when.
    written: (Edition, Option<LocalTime>),
    pause: Span,
}

impl RosterFile {
    /// Also gives the members of `network` that are saved in `folder`.
    pub fn open(folder: &Path, network: &str) -> io::Result<(Self, Vec<SavedMember>)> {
        let path = folder.join(FILE_NAME);
        let members = match read(&path) {
            Ok(Some((saved_for, members))) if saved_for == network => members,
            Ok(Some(_)) => {
                info!("{} is of another network, so the roster starts empty", path.display());
                Vec::new()
            }
            Ok(None) => Vec::new(),
            Err(error) => {
                warn!("starting without the roster in {}: {error}", path.display());
                // A later release may have written it. If it cannot be moved, it cannot be replaced.
                let _ = fs::rename(&path, folder.join("roster.unread"));
                Vec::new()
            }
        };
        let consequence = "the roster will not outlast a restart\n\
                           hint: give this daemon a `state_dir` on a disk with room to write";
        let scribe = Scribe::start(path, Audience::NextRun, consequence)?;
        Ok((Self { scribe, written: ((0, 0), None), pause: PAUSES.0 }, members))
    }

    /// Whether a roster of that `edition` should be saved at `raw`.
    pub fn is_due(&self, raw: LocalTime, edition: Edition) -> bool {
        let is_stale = edition != self.written.0 || self.trouble().is_some();
        let pause = if is_stale { self.pause } else { REFRESH };
        self.written.1.map_or(is_stale, |at| raw - at >= pause)
    }

    pub fn save(
        &mut self,
        raw: LocalTime,
        edition: Edition,
        network: &str,
        members: Vec<SavedMember>,
    ) {
        let content = Content { version: VERSION, network: network.to_owned(), members };
        let mut text = serde_json::to_vec_pretty(&content).expect("a roster is plain data");
        text.push(b'\n');
        if self.scribe.write(text) {
            let was_calm = self.written.1.is_none_or(|at| raw - at >= REFRESH);
            self.pause = if was_calm { PAUSES.0 } else { (self.pause * 2).min(PAUSES.1) };
            self.written = (edition, Some(raw));
        }
    }

    pub fn trouble(&self) -> Option<String> {
        self.scribe.trouble()
    }
}

/// The network and the members in a roster file.
pub fn parse(bytes: &[u8]) -> anyhow::Result<(String, Vec<SavedMember>)> {
    let Content { version, network, members } = serde_json::from_slice(bytes)?;
    ensure!(
        version == VERSION,
        "it has version {version} of the format, and this release reads version {VERSION}"
    );
    Ok((network, members))
}

fn read(path: &Path) -> anyhow::Result<Option<(String, Vec<SavedMember>)>> {
    use io::ErrorKind::{NotADirectory, NotFound};
    let mut bytes = Vec::new();
    match File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path) {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => return Ok(None),
        file => file?.take(MAX_LEN).read_to_end(&mut bytes)?,
    };
    parse(&bytes).map(Some)
}

#[cfg(test)]
mod tests {
    use super::*;

    const OF_0_3_0: &str = include_str!("roster-0.3.0.json");

    fn open(text: &str, network: &str) -> (tempfile::TempDir, RosterFile, Vec<SavedMember>) {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(FILE_NAME), text).unwrap();
        let (file, members) = RosterFile::open(folder.path(), network).unwrap();
        (folder, file, members)
    }

    #[test]
    fn the_roster_of_0_3_0_opens_whole_but_only_for_its_own_network() {
        let (folder, mut file, members) = open(OF_0_3_0, "field-trial");
        assert_eq!(members[0].name.as_deref(), Some("cam-2"));
        file.save(LocalTime::ZERO, (1, 0), "field-trial", members);
        drop(file);
        assert_eq!(fs::read_to_string(folder.path().join(FILE_NAME)).unwrap(), OF_0_3_0);
        assert_eq!(open(OF_0_3_0, "another").2, []);
    }

    #[test]
    fn a_roster_that_cannot_be_read_is_set_aside() {
        for text in [&OF_0_3_0[..99], &OF_0_3_0.replace(r#""version": 1"#, r#""version": 2"#)] {
            let (folder, _, members) = open(text, "field-trial");
            assert_eq!(members, []);
            assert_eq!(fs::read_to_string(folder.path().join("roster.unread")).unwrap(), text);
        }
    }

    #[test]
    fn a_roster_that_never_stops_changing_is_written_about_twice_an_hour() {
        let (_folder, mut file, _) = open(OF_0_3_0, "field-trial");
        let mut writes = 0;
        for second in 1..86_400 {
            let (raw, edition) = (LocalTime::ZERO + Span::from_secs(second), (second as u64, 0));
            while file.is_due(raw, edition) {
                file.save(raw, edition, "field-trial", Vec::new());
                writes += usize::from(!file.is_due(raw, edition));
            }
        }
        assert!((48..=60).contains(&writes), "{writes}");
    }
}
