//! Reading and replacing whole files.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

use crate::machine::Machine;

/// No file that setup touches comes near this many bytes.
const LARGEST: u64 = 16 << 20;

/// All that it takes to put a file back.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Content {
    pub bytes: Vec<u8>,
    pub mode: u32,
    /// User and group; none for a new file.
    pub owner: Option<(u32, u32)>,
}

impl Content {
    pub const PUBLIC: u32 = 0o644;
    pub const SECRET: u32 = 0o600;

    pub fn new(bytes: impl Into<Vec<u8>>, mode: u32) -> Self {
        Self { bytes: bytes.into(), mode, owner: None }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }
}

/// The bytes of a file that may be missing.
pub fn bytes_of(content: &Option<Content>) -> Option<&[u8]> {
    content.as_ref().map(|content| &content.bytes[..])
}

/// None if there is no such file.
pub fn read(machine: &dyn Machine, path: &Path) -> Result<Option<Content>> {
    let (place, shown) = (machine.locate(path), path.display());
    let failed = |error: io::Error| match error.kind() {
        io::ErrorKind::PermissionDenied => anyhow!("cannot read {shown}: {error}\nhint: use sudo"),
        _ => anyhow!("cannot read {shown}: {error}"),
    };
    let metadata = match fs::metadata(&place) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        metadata => metadata.map_err(failed)?,
    };
    ensure!(
        metadata.is_file() && metadata.len() <= LARGEST,
        "{shown} is not a file of settings\nhint: move it away"
    );
    let mut bytes = Vec::new();
    File::open(place).and_then(|mut file| file.read_to_end(&mut bytes)).map_err(failed)?;
    let owner = Some((metadata.uid(), metadata.gid()));
    Ok(Some(Content { bytes, mode: metadata.mode() & 0o7777, owner }))
}

/// Replaces or removes a file in one step, so that a power cut leaves the old one or the new.
pub fn write(machine: &dyn Machine, path: &Path, content: Option<&Content>) -> Result<()> {
    let place = machine.locate(path);
    // A link stays a link: what it leads to is replaced.
    let place = fs::canonicalize(&place).unwrap_or(place);
    let outcome = match content {
        Some(content) => replace(&place, content),
        None if place.exists() => fs::remove_file(&place),
        None => Ok(()),
    };
    outcome.with_context(|| format!("cannot change {}", path.display()))
}

/// The folders above `path` that do not exist yet.
pub fn missing_folders(machine: &dyn Machine, path: &Path) -> Vec<PathBuf> {
    let missing = path.ancestors().skip(1).take_while(|it| !machine.locate(it).exists());
    missing.map(Path::to_owned).collect()
}

fn replace(place: &Path, content: &Content) -> io::Result<()> {
    let folder = place.parent().unwrap_or(place);
    make_folder(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    if let Some((user, group)) = content.owner {
        fchown(file.as_file(), Some(user), Some(group))?;
    }
    file.as_file().set_permissions(Permissions::from_mode(content.mode))?;
    file.write_all(&content.bytes)?;
    file.as_file().sync_all()?;
    file.persist(place)?;
    File::open(folder)?.sync_all()
}

/// Services must be able to enter it, whatever root's umask is.
fn make_folder(folder: &Path) -> io::Result<()> {
    if folder.exists() {
        return Ok(());
    }
    folder.parent().into_iter().try_for_each(make_folder)?;
    fs::create_dir(folder)?;
    fs::set_permissions(folder, Permissions::from_mode(0o755))
}
