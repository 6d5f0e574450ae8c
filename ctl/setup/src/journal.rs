//! The record of how the host was before setup first touched it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};

use crate::file::{self, Content, bytes_of};
use crate::machine::Machine;
use crate::unit::UnitState;

/// Not in the daemon's own folder: root writes what this file says, so only root may write it.
pub const PATH: &str = "/var/lib/meshtime-setup.json";

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Journal {
    pub files: BTreeMap<PathBuf, FileRecord>,
    /// Those that setup made.
    pub folders: BTreeSet<PathBuf>,
    pub units: BTreeMap<String, UnitState>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileRecord {
    /// The file before setup, if there was one.
    pub earlier: Option<Content>,
    /// What setup last left there.
    pub written: Option<Content>,
    /// That holds changes which someone made between two runs.
    pub edited: bool,
}

impl FileRecord {
    /// Whether `present` holds anything that came neither from setup nor from before it.
    pub fn is_edited_in(&self, present: &Option<Content>) -> bool {
        self.edited || bytes_of(present) != bytes_of(&self.written)
    }
}

impl Journal {
    pub fn load(machine: &dyn Machine) -> Result<Self> {
        let Some(content) = file::read(machine, Path::new(PATH))? else {
            return Ok(Self::default());
        };
        serde_json::from_slice(&content.bytes).map_err(|error| {
            let line = error.line();
            anyhow!(
                "{PATH} is damaged at line {line}\nhint: remove it; --undo then starts from here"
            )
        })
    }

    /// An empty journal leaves no file.
    pub fn save(&self, machine: &dyn Machine) -> Result<()> {
        let content = Content::new(serde_json::to_vec(self)?, Content::SECRET);
        file::write(machine, Path::new(PATH), Some(&content).filter(|_| *self != Self::default()))
    }

    /// Notes that setup is about to replace `before` with `after`.
    pub fn note_file(&mut self, path: &Path, before: &Option<Content>, after: &Option<Content>) {
        let record = match self.files.get(path) {
            Some(record) => FileRecord { edited: record.is_edited_in(before), ..record.clone() },
            None => FileRecord { earlier: before.clone(), written: None, edited: false },
        };
        self.files.insert(path.to_owned(), FileRecord { written: after.clone(), ..record });
    }
}
