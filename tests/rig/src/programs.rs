//! Where `meshtimed` and `meshtimectl` are: in the build folder of the running program.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

/// The daemon.
pub fn meshtimed() -> PathBuf {
    folder().join("meshtimed")
}

/// The control tool.
pub fn meshtimectl() -> PathBuf {
    folder().join("meshtimectl")
}

/// The variable that names folders with earlier releases' `meshtimed` and `meshtimectl`, separated
/// by colons.
pub const EARLIER: &str = "MESHTIME_EARLIER";

/// The folders that [`EARLIER`] names. Without one, a test of mixed releases is skipped.
pub fn earlier() -> Vec<PathBuf> {
    let folders = env::var_os(EARLIER).unwrap_or_default();
    env::split_paths(&folders).filter(|folder| !folder.as_os_str().is_empty()).collect()
}

/// Cargo's folder for the profile that the running program was built in: `target/release`, say.
pub fn folder() -> PathBuf {
    let mut folder = env::current_exe().expect("/proc is mounted");
    folder.pop();
    // Tests are one level further down.
    if folder.ends_with("deps") {
        folder.pop();
    }
    folder
}

/// The root of the source tree.
pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("this crate is in tests/")
}

/// Brings both programs up to date, in the profile of the running program.
pub fn build() -> Result<()> {
    let folder = folder();
    let profile = folder.file_name().filter(|name| *name != "debug").unwrap_or("dev".as_ref());
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(workspace());
    cargo.args(["build", "-p", "meshtimed", "-p", "meshtimectl", "--profile"]).arg(profile);
    cargo.arg("--target-dir").arg(folder.parent().unwrap_or(&folder));
    // What Cargo tells a program that it runs would make build scripts run again.
    for (name, _) in env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|it| name.to_string_lossy().starts_with(it))
        {
            cargo.env_remove(name);
        }
    }
    ensure!(cargo.status()?.success(), "cannot build meshtimed and meshtimectl");
    Ok(())
}
