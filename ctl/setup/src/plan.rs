//! Changes to files and services, which are shown first and then made wholly or not at all.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use anyhow::{Result, anyhow, ensure};

use crate::file::{self, Content, bytes_of};
use crate::journal::Journal;
use crate::machine::Machine;
use crate::unit::UnitState;
use crate::{network_manager, settings};

/// What setup will change.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub(crate) files: Vec<FileChange>,
    /// In the order in which they start.
    pub(crate) units: Vec<UnitChange>,
    /// Folders to remove, if they are empty.
    pub(crate) folders: BTreeSet<PathBuf>,
    /// It takes all that setup did back.
    pub(crate) undoes: bool,
    /// The host is not running, so its services are only enabled and disabled.
    offline: bool,
    /// The key that the settings name.
    pub(crate) key_file: Option<PathBuf>,
    /// The interfaces that leave the network which they are on.
    disconnects: Vec<String>,
    /// What the user should know beforehand, each with any cure on a line that starts with `hint:`.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct FileChange {
    pub path: PathBuf,
    pub before: Option<Content>,
    pub after: Option<Content>,
}

#[derive(Clone, Debug)]
pub(crate) struct UnitChange {
    pub name: String,
    pub before: UnitState,
    pub after: UnitState,
    /// Its settings change, so it must start anew if it runs on.
    pub restart: bool,
}

/// One thing to do.
enum Step<'a> {
    File(&'a FileChange),
    Systemctl(&'static str, &'a str),
    /// With the key, where the daemon would not find it by itself.
    CheckSettings(Option<&'a Path>),
    ReloadSystemd,
    ReloadNetworkManager(&'a FileChange),
}

impl Plan {
    /// Whether the host is already as it should be.
    pub fn is_empty(&self) -> bool {
        self.steps().is_empty()
    }

    /// The interfaces whose connections it ends. The user should be asked before that happens.
    pub fn disconnects(&self) -> &[String] {
        &self.disconnects
    }

    /// Each change in words. A key is never among them.
    pub fn changes(&self) -> Vec<String> {
        let words = self.steps().into_iter().filter_map(|step| match step {
            Step::File(change) => Some(change.to_string()),
            Step::Systemctl(verb, unit) => Some(format!("{verb} {unit}")),
            _ => None,
        });
        words.collect()
    }

    /// Makes the changes. If one fails, or `interrupted` says so between two, it puts all back.
    pub fn apply(&self, machine: &dyn Machine, interrupted: impl Fn() -> bool) -> Result<()> {
        for FileChange { path, before, .. } in &self.files {
            let unchanged = bytes_of(&file::read(machine, path)?) == bytes_of(before);
            ensure!(unchanged, "{} has just changed\nhint: run setup again", path.display());
        }
        let (journal, reverse) = (Journal::load(machine)?, self.reversed(machine));
        if !self.undoes {
            // Ahead of the changes, so that --undo also mends a run that a power cut ended.
            self.noted_in(journal.clone(), &reverse.folders).save(machine)?;
        }
        let outcome = self.steps().iter().try_for_each(|step| {
            ensure!(!interrupted(), "interrupted");
            step.take(machine)
        });
        let Err(error) = outcome else {
            self.remove_folders(machine);
            return if self.undoes { Journal::default().save(machine) } else { Ok(()) };
        };
        let steps = reverse.steps();
        let failures: Vec<_> = steps.iter().filter_map(|step| step.take(machine).err()).collect();
        reverse.remove_folders(machine);
        Err(match failures.first() {
            None => journal.save(machine).map_or_else(
                |failure| anyhow!("{error:#}\n{failure:#}"),
                |()| anyhow!("{error:#}\nEverything is as it was."),
            ),
            Some(failure) => anyhow!(
                "{error:#}\nNot all could be put back: {failure:#}\n\
                 hint: mend that, and run `meshtimectl setup --undo`"
            ),
        })
    }

    /// A plan for that host, with nothing in it yet.
    pub(crate) fn on(machine: &dyn Machine) -> Self {
        Self { offline: !machine.is_running(), ..Self::default() }
    }

    pub(crate) fn end_connection(&mut self, interface: &str) {
        if !self.disconnects.iter().any(|name| name == interface) {
            self.disconnects.push(interface.to_owned());
            self.notes
                .push(format!("{interface} leaves its present network: logins over it will end"));
        }
    }

    /// Services stop before their files change, and start after.
    fn steps(&self) -> Vec<Step<'_>> {
        let mut steps = Vec::new();
        for UnitChange { name, before, after, .. } in self.units.iter().rev() {
            steps.extend((before.active && !after.active).then_some(Step::Systemctl("stop", name)));
            let disable = before.enabled && !after.enabled;
            steps.extend(disable.then_some(Step::Systemctl("disable", name)));
        }
        steps.extend(self.files.iter().map(Step::File));
        let touches = |folder| self.files.iter().any(|change| change.path.starts_with(folder));
        let check = Step::CheckSettings(self.key_file.as_deref().filter(|_| self.offline));
        steps.extend((touches("/etc/meshtime") && !self.undoes).then_some(check));
        steps.extend(touches("/etc/systemd").then_some(Step::ReloadSystemd));
        let unmanaged = self.files.iter().find(|it| it.path == Path::new(network_manager::PATH));
        steps.extend(unmanaged.map(Step::ReloadNetworkManager));
        for UnitChange { name, before, after, restart } in &self.units {
            let enable = !before.enabled && after.enabled;
            steps.extend(enable.then_some(Step::Systemctl("enable", name)));
            match (before.active, after.active) {
                (false, true) => steps.push(Step::Systemctl("start", name)),
                (true, true) if *restart => steps.push(Step::Systemctl("restart", name)),
                _ => {}
            }
        }
        steps.retain(|step| !(self.offline && step.needs_a_running_host()));
        steps
    }

    /// The plan that takes this one back, from any point in it.
    fn reversed(&self, machine: &dyn Machine) -> Self {
        let files = self.files.iter().cloned();
        let units = self.units.iter().cloned();
        let folders = self.files.iter().flat_map(|it| file::missing_folders(machine, &it.path));
        Self {
            files: files
                .map(|it| FileChange { before: it.after, after: it.before, ..it })
                .collect(),
            units: units
                .map(|it| UnitChange { before: it.after, after: it.before, ..it })
                .collect(),
            folders: folders.collect(),
            undoes: true,
            ..Self::on(machine)
        }
    }

    fn noted_in(&self, mut journal: Journal, new_folders: &BTreeSet<PathBuf>) -> Journal {
        for FileChange { path, before, after } in &self.files {
            journal.note_file(path, before, after);
        }
        for unit in &self.units {
            journal.units.entry(unit.name.clone()).or_insert(unit.before);
        }
        journal.folders.extend(new_folders.iter().cloned());
        journal
    }

    fn remove_folders(&self, machine: &dyn Machine) {
        for folder in self.folders.iter().rev() {
            // One that has gained other files stays.
            let _ = fs::remove_dir(machine.locate(folder));
        }
    }
}

impl Step<'_> {
    fn needs_a_running_host(&self) -> bool {
        match self {
            Self::File(_) | Self::CheckSettings(_) => false,
            Self::Systemctl(verb, _) => !matches!(*verb, "enable" | "disable"),
            Self::ReloadSystemd | Self::ReloadNetworkManager(_) => true,
        }
    }

    fn take(&self, machine: &dyn Machine) -> Result<()> {
        let systemctl = |words: &[&str]| machine.run("systemctl", words).map(drop);
        match *self {
            // A file that could not be changed needs no putting back.
            Self::File(change) if file::read(machine, &change.path)? == change.after => Ok(()),
            Self::File(change) => file::write(machine, &change.path, change.after.as_ref()),
            Self::Systemctl(verb, unit) => {
                let outcome = systemctl(&[verb, unit]);
                if verb == "stop" {
                    // It would otherwise stay `failed`. systemd refuses this for one that is not.
                    let _ = systemctl(&["reset-failed", unit]);
                }
                outcome.map_err(|error| with_last_words(machine, unit, error))
            }
            Self::CheckSettings(None) => machine.run("meshtimed", &["--check"]).map(drop),
            Self::CheckSettings(Some(key)) => {
                let [settings, key] = [Path::new(settings::PATH), key]
                    .map(|path| machine.locate(path).display().to_string());
                let words = ["--check", "--config", &settings, "--key-file", &key];
                machine.run("meshtimed", &words).map(drop)
            }
            Self::ReloadSystemd => systemctl(&["daemon-reload"]),
            Self::ReloadNetworkManager(FileChange { before, after, .. }) => {
                network_manager::reload(machine, before, after)
            }
        }
    }
}

/// systemctl says only that a service failed; the service has logged why.
fn with_last_words(machine: &dyn Machine, unit: &str, error: anyhow::Error) -> anyhow::Error {
    let filter = format!("_SYSTEMD_UNIT={unit}");
    match machine.run("journalctl", &["--quiet", "--boot", "--output=cat", "--lines=4", &filter]) {
        Ok(log) if !log.trim().is_empty() => anyhow!("{error:#}\n{}", log.trim()),
        _ => error,
    }
}

/// What happens to the file, and below that the settings that come and go.
impl fmt::Display for FileChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match (&self.before, &self.after) {
            (None, _) => "create",
            (_, None) => "remove",
            _ => "change",
        };
        write!(f, "{verb} {}", self.path.display())?;
        let is_public = |content: &Content| content.mode & 0o004 != 0;
        if self.after.is_none() || !self.before.iter().chain(&self.after).all(is_public) {
            return Ok(());
        }
        let [mut gone, after] = [&self.before, &self.after].map(|content| {
            let text = content.as_ref().map(Content::text).unwrap_or_default();
            let lines = text.lines().map(str::trim);
            let settings = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
            settings.map(str::to_owned).collect::<Vec<_>>()
        });
        let mut come = Vec::new();
        for line in after {
            match gone.iter().position(|old| *old == line) {
                Some(kept) => drop(gone.remove(kept)),
                None => come.push(line),
            }
        }
        gone.iter().try_for_each(|line| write!(f, "\n  - {line}"))?;
        come.iter().try_for_each(|line| write!(f, "\n  + {line}"))
    }
}
