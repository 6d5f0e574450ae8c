//! A thread that keeps one file up to date, so that the event loop never waits for a disk.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tracing::warn;

use crate::worker::{Outbox, Recipient};

/// How long the daemon's end waits for the last write.
const PATIENCE: Duration = Duration::from_secs(2);

/// Dropping it waits for what has been handed in.
#[derive(Debug)]
pub struct Scribe {
    path: PathBuf,
    outbox: Outbox<Vec<u8>>,
    trouble: Arc<Mutex<Option<String>>>,
}

/// Who a file is for.
#[derive(Clone, Copy, Debug)]
pub enum Audience {
    /// Programs on the host, at once. It need not outlast a loss of power.
    Programs,
    /// The daemon's next run, whenever the power goes.
    NextRun,
}

struct Desk {
    path: PathBuf,
    audience: Audience,
    /// What follows from a failure, and its cure.
    consequence: &'static str,
    trouble: Arc<Mutex<Option<String>>>,
}

impl Scribe {
    pub fn start(path: PathBuf, audience: Audience, consequence: &'static str) -> io::Result<Self> {
        let trouble = Arc::default();
        let desk =
            Desk { path: path.clone(), audience, consequence, trouble: Arc::clone(&trouble) };
        Ok(Self { path, outbox: Outbox::open("scribe", 2, desk)?, trouble })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Has the file replaced whole, and says whether there was room for the request.
    #[must_use]
    pub fn write(&self, content: Vec<u8>) -> bool {
        self.outbox.post(content)
    }

    /// Why the last write failed.
    pub fn trouble(&self) -> Option<String> {
        self.trouble.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Drop for Scribe {
    fn drop(&mut self) {
        self.outbox.flush(PATIENCE);
    }
}

impl Desk {
    fn replace(&self, content: &[u8]) -> io::Result<()> {
        let draft = self.path.with_extension("new");
        // Should this fail on a file that is there, creating the draft fails too and says why.
        let _ = fs::remove_file(&draft);
        let mut file = File::create_new(&draft)?;
        file.write_all(content)?;
        match self.audience {
            Audience::Programs => file.set_permissions(Permissions::from_mode(0o644))?,
            Audience::NextRun => file.sync_all()?,
        }
        fs::rename(draft, &self.path)
    }
}

impl Recipient<Vec<u8>> for Desk {
    fn deliver(&mut self, content: Vec<u8>) {
        let new = self.replace(&content).err().map(|error| {
            format!("cannot write {}: {error}; {}", self.path.display(), self.consequence)
        });
        let mut trouble = self.trouble.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(message) = new.as_ref().filter(|_| *trouble != new) {
            warn!("{message}");
        }
        *trouble = new;
    }
}
