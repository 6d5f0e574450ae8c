//! `meshtimectl keygen`

mod rounds;

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use meshtime_protocol::key::{KEY_LEN, Key};
use meshtime_text::MAX_KEY_FILE;
use nix::fcntl::OFlag;
use serde_json::json;

use crate::{Exit, Globals};
use rounds::KeyFile;

/// Write a new network key, which only its owner can read, or change keys with no outage
///
/// A change has three rounds: --add, --promote and --drop. Finish each on every node, with a
/// reload, before the next. `meshtimectl fleet` says when a round is complete.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The key file. Without one of the three options, a file that exists is never overwritten
    file: PathBuf,
    /// Round 1: add a new key, which is accepted but does not seal yet; then copy the file to all
    #[arg(long, group = "round")]
    add: bool,
    /// Round 2: seal with the added key, and go on accepting the old one
    #[arg(long, group = "round")]
    promote: bool,
    /// Round 3: remove the old key
    #[arg(long, group = "round")]
    drop: bool,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let (keys, report) =
            if self.add || self.promote || self.drop { self.change()? } else { self.create()? };
        let keys = Vec::from_iter(keys.iter().map(Key::fingerprint));
        let file = self.file.display().to_string();
        globals.show(&json!({ "file": file, "keys": keys }), |_| report)?;
        Ok(Exit::Done)
    }

    /// Gives the keys that the file then holds, and what to tell the user.
    fn create(&self) -> Result<(Vec<Key>, String)> {
        let (key, file) = (draw()?, self.file.display());
        write_new(&self.file, &(key.to_hex() + "\n"), |_| Ok(())).map_err(|error| {
            let cure = match error.kind() {
                io::ErrorKind::AlreadyExists => {
                    "keys are never overwritten; name another file, or change keys with --add"
                }
                io::ErrorKind::NotFound => "make its folder first",
                _ => "run as root, or name a file that you can write",
            };
            anyhow!("cannot create {file}: {error}\nhint: {cure}")
        })?;
        Ok((vec![key], format!("Wrote {file}. Copy it to every node, and keep it secret.")))
    }

    fn change(&self) -> Result<(Vec<Key>, String)> {
        let trouble = |verb: &str, error: io::Error| {
            let cure = match error.kind() {
                io::ErrorKind::NotFound => "name the file that `key_file` names in the settings",
                _ => "run as root, or name a key file of your own",
            };
            anyhow!("cannot {verb} {}: {error}\nhint: {cure}", self.file.display())
        };
        let (path, old, bytes) = read(&self.file).map_err(|error| trouble("read", error))?;
        ensure!(old.is_file(), "{} is not a file\nhint: name the key file", self.file.display());
        let mut file = KeyFile::parse(&bytes).map_err(|error| error.in_file(&self.file))?;
        let before = file.text();
        let report = match (self.add, self.promote) {
            (true, _) => file.add(draw()?),
            (_, true) => file.promote(),
            _ => file.drop_retired(),
        };
        let report = report.map_err(|error| error.in_file(&self.file))?;
        if file.text() != before {
            replace(&path, &old, &file.text()).map_err(|error| trouble("replace", error))?;
        }
        Ok((file.keys(), report))
    }
}

fn draw() -> Result<Key> {
    let mut bytes = [0; KEY_LEN];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot draw a key: {error}"))?;
    Ok(Key::new(bytes))
}

/// The file that `path` leads to, and enough of it to tell whether it is too long.
fn read(path: &Path) -> io::Result<(PathBuf, fs::Metadata, Vec<u8>)> {
    let (path, mut bytes) = (path.canonicalize()?, Vec::new());
    // Opening a pipe that nobody writes to would otherwise never end.
    let file = File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(&path)?;
    let metadata = file.metadata()?;
    if metadata.is_file() {
        file.take(MAX_KEY_FILE as u64 + 1).read_to_end(&mut bytes)?;
    }
    Ok((path, metadata, bytes))
}

/// Leaves the `old` file or the new one, whenever the power goes. The daemon's user keeps it.
fn replace(path: &Path, old: &fs::Metadata, text: &str) -> io::Result<()> {
    let draft = path.with_file_name(format!(".meshtime-key-{}", std::process::id()));
    let keep_owner = |file: &File| fchown(file, Some(old.uid()), None);
    write_new(&draft, text, keep_owner)?;
    fs::rename(&draft, path).inspect_err(|_| drop(fs::remove_file(&draft)))?;
    File::open(path.with_file_name("."))?.sync_all()
}

fn write_new(path: &Path, text: &str, prepare: impl Fn(&File) -> io::Result<()>) -> io::Result<()> {
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    let written = prepare(&file).and_then(|()| file.write_all(text.as_bytes()));
    written.and_then(|()| file.sync_all()).inspect_err(|_| {
        // Half a key would only be in the way of the next try.
        let _ = fs::remove_file(path);
    })
}
