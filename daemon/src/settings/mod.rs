//! The settings, from a file and from flags. docs/settings.md describes each.

mod check;
mod invisible;
mod load;
#[cfg(test)]
mod reference;

use std::fmt;
use std::path::PathBuf;

use meshtime_protocol::algorithm::{Timing, Variants};
use meshtime_protocol::control::DEFAULT_RUNTIME_DIR;
use meshtime_protocol::key::Keyring;
use meshtime_protocol::node::Config;
use meshtime_protocol::slots::Tdma;
use meshtime_protocol::{AlgorithmKind, NodeId, Span};
use meshtime_radio::LinkConfig;
use nix::unistd::Gid;
use serde::Deserialize;

use crate::{emulate, fleet, utc};

/// Settings that have been checked, and the keys that they name.
#[derive(Clone, Debug)]
pub struct Setup {
    pub settings: Settings,
    pub keyring: Keyring,
    /// The key file says that its other keys are on their way out.
    pub key_promoted: bool,
    /// The group that `fleet.cue_group` names.
    pub cue_group: Option<Gid>,
}

impl Setup {
    /// What people call the node; empty if not even the host has a name.
    pub fn name(&self) -> &str {
        self.settings.name.as_deref().unwrap_or_default()
    }

    /// What all this means to the node.
    pub fn node_config(&self, id: NodeId) -> Config {
        let settings = &self.settings;
        let links = settings.links.iter().map(|link| link.profile()).collect();
        Config {
            timing: settings.timing,
            tdma: settings.tdma,
            listen: settings.listen_for,
            max_step: settings.max_step,
            follow_ibss: settings.follow_ibss.clone().map(String::into_bytes),
            ..Config::new(id, self.keyring.clone(), settings.algorithm, links)
        }
    }
}

/// The settings file.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub network: String,
    /// The host's name, unless it is given.
    pub name: Option<String>,
    pub key_file: Option<PathBuf>,
    pub open: bool,
    pub algorithm: AlgorithmKind,
    pub runtime_dir: PathBuf,
    pub state_dir: PathBuf,
    pub listen_for: Span,
    /// The node serves a time of its own until it meets its network.
    pub serve_alone: bool,
    pub max_step: Option<Span>,
    pub follow_ibss: Option<String>,
    #[serde(rename = "link")]
    pub links: Vec<LinkConfig>,
    pub tdma: Option<Tdma>,
    pub timing: Timing,
    pub variants: Variants,
    pub utc: utc::Settings,
    pub fleet: fleet::Settings,
    pub emulate: Option<emulate::Settings>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            network: "meshtime".to_owned(),
            name: None,
            key_file: None,
            open: false,
            algorithm: AlgorithmKind::default(),
            runtime_dir: DEFAULT_RUNTIME_DIR.into(),
            state_dir: "/var/lib/meshtime".into(),
            listen_for: Span::from_secs(2),
            serve_alone: true,
            max_step: None,
            follow_ibss: None,
            links: Vec::new(),
            tdma: None,
            timing: Timing::default(),
            variants: Variants::default(),
            utc: utc::Settings::default(),
            fleet: fleet::Settings::default(),
            emulate: None,
        }
    }
}

impl Settings {
    /// The name of a setting in `new` that a running daemon cannot take on.
    pub fn needs_restart_for(&self, new: &Self) -> Option<&'static str> {
        let changes = [
            ("runtime_dir", self.runtime_dir != new.runtime_dir),
            ("state_dir", self.state_dir != new.state_dir),
            ("emulate", self.emulate != new.emulate),
        ];
        changes.into_iter().find(|(_, changed)| *changed).map(|(name, _)| name)
    }

    /// Whether `new` changes more than a running node can take on. That includes `open`: the
    /// neighbors of an open network have proved nothing, and must not stay on in a keyed one.
    pub fn needs_new_node_for(&self, new: &Self) -> bool {
        let Self { name, key_file, max_step, listen_for, serve_alone, utc, fleet, .. } =
            self.clone();
        *self
            != Self { name, key_file, max_step, listen_for, serve_alone, utc, fleet, ..new.clone() }
    }
}

/// The gist, on one line.
impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let access = if self.open { "open" } else { "keyed" };
        let links: Vec<String> = self.links.iter().map(ToString::to_string).collect();
        write!(f, "{access} network {:?}, {} over ", self.network, self.algorithm)?;
        f.write_str(&links.join(" and "))
    }
}
