//! A log whose reader has stopped.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use meshtime_rig::{Node, programs};
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;

/// A named pipe that is full, and that nobody reads unasked.
#[derive(Debug)]
pub struct StalledLog {
    path: PathBuf,
    pipe: File,
}

impl StalledLog {
    /// Makes one in `folder`.
    pub fn new(folder: &Path) -> Result<Self> {
        let path = folder.join("pipe");
        mkfifo(&path, Mode::S_IRWXU)?;
        let mut options = File::options();
        options.read(true).write(true).custom_flags(OFlag::O_NONBLOCK.bits());
        let mut pipe = options.open(&path)?;
        while pipe.write(b"\n").is_ok() {}
        Ok(Self { path, pipe })
    }

    /// The same node, with this as its standard error.
    pub fn take(&self, node: Node) -> Node {
        let words = ["sh", "-c", r#"exec "$@" 2>"$0""#].map(PathBuf::from);
        node.run_as(words.into_iter().chain([self.path.clone(), programs::meshtimed()]))
    }

    /// Reads all that is in it.
    pub fn read(&mut self) -> Result<String> {
        let mut bytes = Vec::new();
        match self.pipe.read_to_end(&mut bytes) {
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error.into()),
            _ => Ok(String::from_utf8_lossy(&bytes).trim_start().to_owned()),
        }
    }
}
