//! An output that appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

/// A file or folder that is being written, in a hidden folder beside its final place.
#[derive(Debug)]
pub struct Draft {
    scratch: TempDir,
    target: PathBuf,
}

impl Draft {
    /// Refuses a `target` that is one of the `inputs`, or that exists and `is_ours` does not know.
    pub fn new(target: &Path, inputs: &[PathBuf], is_ours: fn(&Path) -> bool) -> Result<Self> {
        let name = target.display();
        ensure!(target != Path::new("-"), "the output is a file\nhint: name one instead of -");
        let parent = target.parent().filter(|it| it != &Path::new("")).unwrap_or(Path::new("."));
        let identity = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
        if let Ok(there) = target.metadata() {
            ensure!(
                inputs.iter().all(|input| identity(input) != identity(target)),
                "{name} is an input, and inputs are never changed\nhint: name another output"
            );
            let is_free = match there.is_dir() {
                true => target.read_dir()?.next().is_none(),
                false => there.is_file() && (there.len() == 0 || is_ours(target)),
            };
            ensure!(
                is_free,
                "{name} exists and is not a file that retime wrote\n\
                 hint: name another output, or remove that one"
            );
        }
        let mut builder = tempfile::Builder::new();
        let scratch = builder.prefix(".retime-").permissions(Permissions::from_mode(0o700));
        let scratch =
            scratch.tempdir_in(parent).map_err(|error| anyhow::anyhow!("{}", error.kind()));
        Ok(Self {
            scratch: scratch.context(format!("cannot write {name}"))?,
            target: target.into(),
        })
    }

    /// Where to write.
    pub fn path(&self) -> PathBuf {
        self.scratch.path().join("output")
    }

    /// Where it will be.
    pub fn target(&self) -> &Path {
        &self.target
    }

    /// A file for work in between, which has no name.
    pub fn spare_file(&self) -> Result<File> {
        Ok(tempfile::tempfile_in(self.scratch.path())?)
    }

    pub fn publish(self) -> Result<()> {
        fs::rename(self.path(), &self.target)
            .with_context(|| format!("cannot write {}", self.target.display()))
    }
}
