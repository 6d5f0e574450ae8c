//! The way to a host's files and programs.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// A host. Tests have one with a scratch root and programs that only pretend.
pub trait Machine {
    /// The folder that stands for `/`.
    fn root(&self) -> &Path;

    /// Runs a program, and returns what it printed. It is an error if the program fails.
    fn run(&self, program: &str, arguments: &[&str]) -> Result<String>;

    /// False for an image or a chroot, where services can be enabled but not started.
    fn is_running(&self) -> bool {
        true
    }

    /// Where an absolute path of the host is to be found.
    fn locate(&self, path: &Path) -> PathBuf {
        self.root().join(path.strip_prefix("/").unwrap_or(path))
    }
}

/// The host that this program runs on.
#[derive(Clone, Copy, Debug)]
pub struct ThisMachine;

impl Machine for ThisMachine {
    fn root(&self) -> &Path {
        Path::new("/")
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<String> {
        let mut command = Command::new(program);
        command.args(arguments).env("LC_ALL", "C").stdin(Stdio::null());
        let output = command.output().with_context(|| format!("cannot run {program}"))?;
        let (words, complaint) = (arguments.join(" "), String::from_utf8_lossy(&output.stderr));
        ensure!(output.status.success(), "`{program} {words}` failed: {}", complaint.trim());
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}
