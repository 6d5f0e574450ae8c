//! `meshtimectl keygen`

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use meshtime_protocol::key::{KEY_LEN, Key};
use serde_json::json;

use crate::{Exit, Globals};

/// Write a new network key, which only its owner can read
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Where to write it; a file that exists is never overwritten
    file: PathBuf,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let mut bytes = [0; KEY_LEN];
        getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot draw a key: {error}"))?;
        let file = self.file.display();
        write_new(&self.file, &(Key::new(bytes).to_hex() + "\n")).map_err(|error| {
            let cure = match error.kind() {
                io::ErrorKind::AlreadyExists => "keys are never overwritten; name another file",
                io::ErrorKind::NotFound => "make its folder first",
                _ => "run as root, or name a file that you can write",
            };
            anyhow!("cannot create {file}: {error}\nhint: {cure}")
        })?;
        globals.show(&json!({ "file": file.to_string() }), |_| {
            format!("Wrote {file}. Copy it to every node, and keep it secret.")
        })?;
        Ok(Exit::Done)
    }
}

fn write_new(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    file.write_all(text.as_bytes()).and_then(|()| file.sync_all()).inspect_err(|_| {
        // Half a key would only be in the way of the next try.
        let _ = fs::remove_file(path);
    })
}
