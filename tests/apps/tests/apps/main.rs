//! What applications get from real daemons: the libraries, `at`, UTC, the feed and metrics.

mod at;
mod libraries;
mod merge;
mod metrics;
mod namespaces;
mod utc;

use std::io::{self, Write};
use std::process::Command;

use anyhow::{Result, ensure};

/// Whether a test must be skipped for want of an outside program, which it then says.
fn lacks(programs: &[&str]) -> bool {
    let missing =
        programs.iter().find(|name| Command::new(name).arg("--version").output().is_err());
    // The test harness would swallow what `eprintln` prints.
    missing.map(|name| writeln!(io::stderr(), "skipped: {name} is not installed")).is_some()
}

/// Checks that a command ends with `code` and names `cause`, and gives its standard output.
fn fails(command: &mut Command, code: i32, cause: &str) -> Result<String> {
    let output = command.output()?;
    let named = String::from_utf8_lossy(&output.stderr).contains(cause);
    ensure!(output.status.code() == Some(code) && named, "{output:?}");
    Ok(String::from_utf8(output.stdout)?)
}
