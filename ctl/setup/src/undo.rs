//! Giving the host back as it was before setup first ran.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::file::{Content, bytes_of};
use crate::host::Host;
use crate::journal::{FileRecord, Journal};
use crate::machine::Machine;
use crate::plan::Plan;
use crate::radios::Radios;
use crate::settings::{self, Settings};
use crate::unit::MESHTIMED;

impl<'a> Host<'a> {
    /// The plan that takes back every run of setup. It works whatever has become of the settings.
    pub fn plan_undoing(machine: &'a dyn Machine) -> Result<Plan> {
        let journal = Journal::load(machine)?;
        let mut plan = Plan::on(machine);
        (plan.undoes, plan.folders) = (true, journal.folders.clone());
        let settings = Settings::parse(&[])?;
        let mut host = Self { machine, journal: Journal::default(), settings, plan };
        for (path, record) in &journal.files {
            host.restore(path, record)?;
        }
        let restart = !host.plan.files.is_empty();
        for (name, &earlier) in &journal.units {
            host.switch(name, earlier, restart)?;
        }
        if host.plan.units.iter().any(|unit| unit.name == MESHTIMED && unit.before.active) {
            let present = host.read(settings::PATH).ok().flatten();
            if let Some(settings) = present.and_then(|it| Settings::parse(&it.bytes).ok()) {
                Radios::of(&settings).leave(&mut host);
            }
        }
        Ok(host.plan)
    }

    /// What someone has written since is never lost: it stays in the file, or goes into a copy.
    fn restore(&mut self, path: &Path, record: &FileRecord) -> Result<()> {
        let present = self.read(path)?;
        let mut after = record.earlier.clone();
        let is_back = bytes_of(&present) == bytes_of(&after);
        if let Some(edited) = present.as_ref().filter(|_| !is_back && record.is_edited_in(&present))
        {
            if let Some(rest) = without_addition(edited, record) {
                after = Some(rest);
            } else {
                let copy = self.free_name(path);
                self.plan.notes.push(format!("your later edits are kept in {}", copy.display()));
                self.change(&copy, None, Some(edited.clone()));
            }
        }
        self.change(path, present, after);
        Ok(())
    }

    /// A name beside `path` that no service reads.
    fn free_name(&self, path: &Path) -> PathBuf {
        let names =
            (1..).map(|number| PathBuf::from(format!("{}.edited-{number}", path.display())));
        names.into_iter().find(|name| !self.has(name)).expect("there are more numbers than files")
    }
}

/// `present` less setup's part, if setup only added lines at the end and they are still together.
fn without_addition(present: &Content, record: &FileRecord) -> Option<Content> {
    let (earlier, written) = (bytes_of(&record.earlier)?, bytes_of(&record.written)?);
    let added =
        written.strip_prefix(earlier).filter(|added| !added.is_empty() && !record.edited)?;
    let at = present.bytes.windows(added.len()).rposition(|window| window == added)?;
    let (head, tail) = (&present.bytes[..at], &present.bytes[at + added.len()..]);
    // Lines below a table of setup's may belong to that table.
    let is_safe = tail.is_empty() || !added.contains(&b'[');
    is_safe.then(|| Content { bytes: [head, tail].concat(), ..present.clone() })
}
