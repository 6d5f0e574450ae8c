//! A system that is not running: a mounted image, or a chroot.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::fs;
use std::path::{Component, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::machine::{Machine, ThisMachine};

/// As many links as Linux follows in one path.
const MOST_LINKS: usize = 40;

/// The files of a host, which takes up its new settings when it boots.
#[derive(Clone, Debug)]
pub struct Image {
    root: PathBuf,
}

impl Image {
    /// The system whose `/` is that folder.
    pub fn at(root: &Path) -> Result<Self> {
        let shown = root.display();
        let root = fs::canonicalize(root).with_context(|| format!("cannot open {shown}"))?;
        ensure!(
            root.join("etc").is_dir(),
            "{shown} has no /etc\nhint: name the folder where the image's root partition is mounted"
        );
        Ok(Self { root })
    }

    /// `is-enabled` fails for every answer but one, so its exit code says nothing.
    fn is_enabled(root: &str, unit: &str) -> Result<String> {
        let output = Command::new("systemctl").args([root, "is-enabled", unit]).output();
        Ok(String::from_utf8_lossy(&output.context("cannot run systemctl")?.stdout).into_owned())
    }
}

impl Machine for Image {
    fn root(&self) -> &Path {
        &self.root
    }

    fn is_running(&self) -> bool {
        false
    }

    /// The image's own programs may be for another processor, so this host's work on its files.
    fn run(&self, program: &str, arguments: &[&str]) -> Result<String> {
        let root = format!("--root={}", self.root.display());
        match (program, arguments) {
            ("systemctl", ["is-enabled", unit]) => Self::is_enabled(&root, unit),
            ("systemctl", [verb @ ("enable" | "disable"), unit]) => {
                ThisMachine.run(program, &[&root, verb, unit])
            }
            ("meshtimed", _) => {
                let beside = std::env::current_exe().unwrap_or_default().with_file_name(program);
                ThisMachine.run(
                    beside
                        .to_str()
                        .filter(|_| beside.is_absolute() && beside.exists())
                        .unwrap_or(program),
                    arguments,
                )
            }
            _ => bail!("{program} needs a host that is running"),
        }
    }

    /// Follows links as the image's own kernel would, so that none leads to a file of this host.
    fn locate(&self, path: &Path) -> PathBuf {
        let parts = |path: &Path| -> VecDeque<OsString> {
            let named =
                |part: &Component<'_>| matches!(part, Component::Normal(_) | Component::ParentDir);
            path.components().filter(named).map(|part| part.as_os_str().to_owned()).collect()
        };
        let (mut inside, mut rest, mut links) = (PathBuf::new(), parts(path), 0);
        while let Some(part) = rest.pop_front() {
            if part == ".." {
                inside.pop();
            } else if let Ok(target) = fs::read_link(self.root.join(&inside).join(&part)) {
                links += 1;
                if links > MOST_LINKS {
                    // No file has this name, so every use of it fails.
                    return self.root.join("\0");
                }
                if target.is_absolute() {
                    inside.clear();
                }
                rest = parts(&target).into_iter().chain(rest).collect();
            } else {
                inside.push(part);
            }
        }
        self.root.join(inside)
    }
}
