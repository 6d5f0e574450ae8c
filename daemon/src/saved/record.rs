//! The file that outlives a reboot.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use meshtime_protocol::{AlgorithmKind, NodeId, Skew, UtcTime};
use nix::fcntl::OFlag;
use serde::{Deserialize, Serialize};

use super::hardware::Hardware;

pub const FILE_NAME: &str = "state.json";

/// Fields that are added do not change it, since a reader skips those it does not know.
const VERSION: u32 = 1;

const MAX_LEN: u64 = 64 * 1024;

/// A saved rate beyond this is no crystal's. Starting from it would do more harm than good.
const LARGEST_RATE_PPM: f64 = 1000.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub node: NodeId,
    /// The machine that all this is true of.
    pub hardware: Hardware,
    pub rate: Option<Rate>,
    /// The network's date when this was written.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_ns: Option<UtcTime>,
}

/// How much faster network time ran than the node's oscillator.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rate {
    pub slope_ppm: f64,
    /// What learned it. Another algorithm might never unlearn it.
    pub algorithm: AlgorithmKind,
}

impl Rate {
    pub fn new(slope: Skew, algorithm: AlgorithmKind) -> Option<Self> {
        Some(Self { slope_ppm: slope.as_ppm(), algorithm }).filter(Self::is_plausible)
    }

    fn is_plausible(&self) -> bool {
        self.slope_ppm.abs() <= LARGEST_RATE_PPM
    }
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    rest: T,
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("it cannot be read: {0}")]
    Io(#[from] io::Error),
    #[error("it is damaged: {0}")]
    Damaged(#[from] serde_json::Error),
    #[error("it holds an impossible rate")]
    Impossible,
    #[error("it has version {0} of the format, and this release reads version {VERSION}")]
    Version(u32),
}

impl Record {
    /// What is saved in `folder`, if anything.
    pub fn read(folder: &Path) -> Result<Option<Self>, ReadError> {
        let mut options = File::options();
        options.read(true).custom_flags(OFlag::O_NONBLOCK.bits());
        let mut bytes = Vec::new();
        match options.open(folder.join(FILE_NAME)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file?.take(MAX_LEN).read_to_end(&mut bytes)?,
        };
        Self::parse(&bytes).map(Some)
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, ReadError> {
        let Versioned { version, rest: () } = serde_json::from_slice(bytes)?;
        if version != VERSION {
            return Err(ReadError::Version(version));
        }
        let record: Self = serde_json::from_slice(bytes)?;
        if record.rate.is_some_and(|rate| !rate.is_plausible()) {
            return Err(ReadError::Impossible);
        }
        Ok(record)
    }

    /// Leaves the old file or the new one, whenever the power goes.
    pub fn write(&self, folder: &Path) -> io::Result<()> {
        let mut text = serde_json::to_vec_pretty(&Versioned { version: VERSION, rest: self })?;
        text.push(b'\n');
        let (path, draft) = (folder.join(FILE_NAME), folder.join("state.new"));
        // Should this fail on a file that is there, creating the draft fails too and says why.
        let _ = fs::remove_file(&draft);
        let mut file = File::create_new(&draft)?;
        file.write_all(&text)?;
        file.sync_all()?;
        fs::rename(draft, path)?;
        File::open(folder)?.sync_all()
    }
}
