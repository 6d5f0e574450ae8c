//! A folder that one daemon has to itself.

use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg, OFlag};

/// The kernel lets go of the lock when the daemon ends, however it ends.
#[derive(Debug)]
pub struct Folder {
    path: PathBuf,
    lock_name: &'static str,
    lock: Flock<File>,
}

#[derive(Debug, thiserror::Error)]
pub enum ClaimError {
    #[error("another meshtimed is using it")]
    Taken,
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Folder {
    /// Makes the folder if it is missing, and locks it with a file of that name.
    pub fn claim(path: &Path, lock_name: &'static str) -> Result<Self, ClaimError> {
        create_for_all_to_read(path)?;
        // Whoever can open the file can hold the lock, so other users must not.
        let mut options = File::options();
        let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
        options.write(true).create(true).mode(0o600).custom_flags(flags.bits());
        match Flock::lock(options.open(path.join(lock_name))?, FlockArg::LockExclusiveNonblock) {
            Ok(lock) => Ok(Self { path: path.to_owned(), lock_name, lock }),
            Err((_, Errno::EWOULDBLOCK)) => Err(ClaimError::Taken),
            Err((_, errno)) => Err(io::Error::from(errno).into()),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Claims the folder again if it or its lock has been removed, as by a cleaner of old files.
    /// A lock on a file that has lost its name keeps nobody out.
    pub fn keep(&mut self) -> Result<(), ClaimError> {
        if !is_at(&self.lock.metadata()?, &self.path.join(self.lock_name)) {
            *self = Self::claim(&self.path, self.lock_name)?;
        }
        Ok(())
    }
}

/// Whether `path` names that very file.
pub fn is_at(file: &Metadata, path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|there| (there.dev(), there.ino()) == (file.dev(), file.ino()))
}

/// Makes what is missing of `path`, whatever the umask. What is there keeps its mode.
fn create_for_all_to_read(path: &Path) -> io::Result<()> {
    let missing = |folder: &&Path| !folder.as_os_str().is_empty() && !folder.exists();
    let new: Vec<&Path> = path.ancestors().take_while(missing).collect();
    fs::create_dir_all(path)?;
    new.into_iter().try_for_each(|new| fs::set_permissions(new, Permissions::from_mode(0o755)))
}
