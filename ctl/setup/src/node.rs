//! Making a host a node: the first of its network, or one that joins.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use meshtime_text::parse_key_file;

use crate::code::{self, JoinCode};
use crate::file::Content;
use crate::host::Host;
use crate::links::LinkWish;
use crate::plan::Plan;
use crate::radios::Radios;
use crate::settings;
use crate::system_clock::Role;
use crate::unit::{MESHTIMED, RECORDER, UnitState};

const KEY_FILE: &str = "/etc/meshtime/key";

/// The node that the user wants.
#[derive(Clone, Debug)]
pub struct Wish {
    /// The network to join. Without one the node keeps its own, or makes one.
    pub code: Option<JoinCode>,
    /// The name for its own network.
    pub network: Option<String>,
    /// A link to add or bring up to date.
    pub link: Option<LinkWish>,
    /// What it does with its system clock.
    pub role: Role,
}

impl Host<'_> {
    /// The plan that makes it that node, and the code with which others then join it.
    pub fn plan_node(mut self, wish: &Wish) -> Result<(Plan, JoinCode)> {
        ensure!(
            !self.settings.is_on("open"),
            "the settings say `open = true`, and setup makes networks with a key\n\
             hint: remove that line from {}",
            settings::PATH
        );
        let earlier = Radios::of(&self.settings);
        let (key, new_key) = self.provide_key(wish.code.as_ref())?;
        if let Some(network) = &wish.network {
            self.settings.set("network", Some(network.into()))?;
        }
        wish.code.iter().try_for_each(|code| code.apply_to(&mut self.settings))?;
        wish.link.iter().try_for_each(|link| self.add_link(link, wish.code.as_ref()))?;
        let interface = wish.link.as_ref().map(|link| link.interface.as_str());
        let chosen = self.settings.links().find(|it| settings::text(*it, "interface") == interface);
        let link = chosen.filter(|_| interface.is_some()).or(self.settings.links().next());
        let link = link.context("the settings have no link\nhint: give --interface")?;
        let code = JoinCode::of(key, &self.settings, link)?;

        Radios::of(&self.settings).take(&mut self, &earlier, wish.link.as_ref())?;
        let mut restart = self.take_role(wish.role)? || new_key;
        if let Some(text) = self.settings.edited() {
            restart |= self.write(Path::new(settings::PATH), text.into(), Content::PUBLIC)?;
        }
        self.switch(MESHTIMED, UnitState::ON, restart)?;
        self.switch(RECORDER, UnitState::ON, false)?;
        Ok((self.plan, code))
    }

    /// The key that the node will seal its frames with, and whether that is a change.
    fn provide_key(&mut self, code: Option<&JoinCode>) -> Result<([u8; 32], bool)> {
        if self.settings.get("key_file").is_none() {
            self.settings.set("key_file", Some(KEY_FILE.into()))?;
        }
        let named = self.settings.text("key_file").unwrap_or(KEY_FILE);
        let path = Path::new(settings::PATH).with_file_name("").join(named);
        self.plan.key_file = Some(path.clone());
        let before = self.read(&path)?;
        let present = before.as_ref().map(|content| parse_key_file(&content.bytes, |key| key));
        let key = match (code, present) {
            (Some(code), Some(Ok((key, _)))) if key == code.key => return Ok((key, false)),
            (None, Some(keys)) => {
                return Ok((keys.map_err(|error| error.in_file(&path))?.0, false));
            }
            (Some(code), _) => code.key,
            (None, None) => code::new_key()?,
        };
        if before.is_some() {
            let note = "the code's key replaces the one that this node has";
            self.plan.notes.push(note.to_owned());
        }
        let owner = before.as_ref().and_then(|content| content.owner);
        let after = Content { owner, ..Content::new(hex::encode(key) + "\n", Content::SECRET) };
        Ok((key, self.change(&path, before, Some(after))))
    }
}
