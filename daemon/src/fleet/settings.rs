//! The `[fleet]` table.

use meshtime_protocol::internal::fleet::MAX_MEMBERS;
use meshtime_protocol::node::MAX_NAME;
use nix::unistd::{Gid, Group};
use serde::Deserialize;

use crate::fault::Fault;

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The names or ids of members that count as missing even before they have been met.
    pub expected: Vec<String>,
    /// The name or number of a group whose users may give cues.
    pub cue_group: Option<String>,
}

impl Settings {
    pub fn check(&self) -> Result<(), Fault> {
        let refuse = |cause: String, cure: &str| Err(Fault::new("fleet.expected", cause, cure));
        if self.expected.len() > MAX_MEMBERS {
            return refuse(format!("a roster holds at most {MAX_MEMBERS} members"), "name fewer");
        }
        for (index, name) in self.expected.iter().enumerate() {
            if name.is_empty() || name.len() > MAX_NAME || name.contains(char::is_control) {
                let cure = "give a name or an id as `meshtimectl fleet` shows it";
                return refuse(format!("{name:?} cannot name a member"), cure);
            }
            if name.trim() != name || name.contains(',') && self.expected.len() == 1 {
                let cure = r#"write each name alone in its quotes: ["cam-1", "cam-2"]"#;
                return refuse(format!("{name:?} has a comma, or a space at one end"), cure);
            }
            if self.expected[..index].contains(name) {
                let cure = "name it once, and give hosts of one name a `name` each";
                return refuse(format!("{name:?} is expected twice"), cure);
            }
        }
        Ok(())
    }

    /// Looks `cue_group` up, which may wait for a directory service.
    pub fn find_cue_group(&self) -> Result<Option<Gid>, Fault> {
        let Some(name) = &self.cue_group else { return Ok(None) };
        let by_name = Group::from_name(name).ok().flatten().map(|group| group.gid);
        let found = by_name.or_else(|| name.parse().ok().map(Gid::from_raw));
        found.map(Some).ok_or_else(|| {
            let cure = "name one that `getent group` lists, or make it with `groupadd`";
            Fault::new("fleet.cue_group", format!("this host has no group {name:?}"), cure)
        })
    }
}
