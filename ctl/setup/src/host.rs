//! A host as it stands, and the plan that is being drawn up for it.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::file::{self, Content, bytes_of};
use crate::journal::Journal;
use crate::machine::Machine;
use crate::plan::{FileChange, Plan, UnitChange};
use crate::settings::{self, Settings};
use crate::unit::{MESHTIMED, UnitState};

/// A host that is about to be set up. Nothing here changes it.
pub struct Host<'a> {
    pub(crate) machine: &'a dyn Machine,
    pub(crate) journal: Journal,
    pub(crate) settings: Settings,
    pub(crate) plan: Plan,
}

impl<'a> Host<'a> {
    /// Reads the settings, and what earlier runs did.
    pub fn survey(machine: &'a dyn Machine) -> Result<Self> {
        UnitState::of(machine, MESHTIMED)?.context(
            "meshtimed.service is not installed, or is masked\n\
             hint: install the package, or the service as the manual's install.md says",
        )?;
        let content = file::read(machine, Path::new(settings::PATH))?;
        let settings = Settings::parse(bytes_of(&content).unwrap_or_default())?;
        Ok(Self { machine, journal: Journal::load(machine)?, settings, plan: Plan::on(machine) })
    }

    pub(crate) fn read(&self, path: impl AsRef<Path>) -> Result<Option<Content>> {
        file::read(self.machine, path.as_ref())
    }

    pub(crate) fn has(&self, path: impl AsRef<Path>) -> bool {
        self.machine.locate(path.as_ref()).exists()
    }

    pub(crate) fn unit(&self, name: &str) -> Result<Option<UnitState>> {
        UnitState::of(self.machine, name)
    }

    /// Plans that a file holds `bytes`, with its owner and mode as they are, or else with `mode`.
    /// Returns whether that is a change.
    pub(crate) fn write(&mut self, path: &Path, bytes: Vec<u8>, mode: u32) -> Result<bool> {
        let before = self.read(path)?;
        let after = Content { bytes, ..before.clone().unwrap_or(Content::new([], mode)) };
        Ok(self.change(path, before, Some(after)))
    }

    /// Plans a file that is setup's own, or its absence. One that someone else wrote or edited
    /// stays as it is. Returns whether anything changes.
    pub(crate) fn provide(&mut self, path: impl AsRef<Path>, text: Option<&str>) -> Result<bool> {
        let (path, before) = (path.as_ref(), self.read(&path)?);
        let after = text.map(|text| Content::new(text, Content::PUBLIC));
        let is_ours = self.journal.files.get(path).is_some_and(|it| !it.is_edited_in(&before));
        if before.is_some() && !is_ours && bytes_of(&before) != bytes_of(&after) {
            self.plan.notes.push(format!("{} stays as you wrote it", path.display()));
            return Ok(false);
        }
        Ok(self.change(path, before, after))
    }

    pub(crate) fn change(
        &mut self,
        path: &Path,
        before: Option<Content>,
        after: Option<Content>,
    ) -> bool {
        let differs = bytes_of(&before) != bytes_of(&after);
        if differs {
            self.plan.files.push(FileChange { path: path.to_owned(), before, after });
        }
        differs
    }

    /// Plans that a service ends up in that state, if it is installed.
    pub(crate) fn switch(&mut self, name: &str, after: UnitState, restart: bool) -> Result<()> {
        let before = self.unit(name)?.filter(|before| *before != after || restart);
        let change = |before| UnitChange { name: name.to_owned(), before, after, restart };
        self.plan.units.extend(before.map(change));
        Ok(())
    }

    /// Fails unless the host has that interface, under a name that is safe in others' settings.
    pub(crate) fn require_interface(&self, name: &str) -> Result<()> {
        let plain = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
        let is_plain =
            name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(plain);
        if !self.machine.is_running() {
            let hint = "hint: give the name that it will have, such as wlan0";
            ensure!(is_plain && name.len() < 16, "{name:?} is no name of an interface\n{hint}");
            return Ok(());
        }
        ensure!(
            is_plain && self.has(Path::new("/sys/class/net").join(name)),
            "there is no interface {name:?} that setup can use\nhint: name one of {}",
            self.interfaces().join(", ")
        );
        Ok(())
    }

    /// The names of its network interfaces.
    pub fn interfaces(&self) -> Vec<String> {
        let mut names = self.names_in("/sys/class/net");
        names.retain(|name| name != "lo");
        names
    }

    /// In order; none if there is no such folder.
    pub(crate) fn names_in(&self, folder: impl AsRef<Path>) -> Vec<String> {
        let entries = self.machine.locate(folder.as_ref()).read_dir().into_iter().flatten();
        let mut names: Vec<_> =
            entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
        names.sort();
        names
    }
}
