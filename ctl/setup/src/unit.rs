//! systemd's services.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::machine::Machine;

pub const MESHTIMED: &str = "meshtimed.service";
pub const RECORDER: &str = "meshtime-record.service";
pub const NETWORK_MANAGER: &str = "NetworkManager.service";

/// How a service stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UnitState {
    /// It starts at boot.
    pub enabled: bool,
    /// It runs, or is about to.
    pub active: bool,
}

impl UnitState {
    pub const ON: Self = Self { enabled: true, active: true };
    pub const OFF: Self = Self { enabled: false, active: false };

    /// None if the service is not installed, is masked, or is only another's alias.
    pub fn of(machine: &dyn Machine, unit: &str) -> Result<Option<Self>> {
        let question = ["show", "--property=Id,LoadState,ActiveState,UnitFileState", unit];
        let answer = machine.run("systemctl", &question).context(
            "setup needs a host that systemd runs; the manual's install.md has the steps by hand",
        )?;
        let value = |name| answer.lines().find_map(|line| line.strip_prefix(name));
        let exists = (value("Id="), value("LoadState=")) == (Some(unit), Some("loaded"));
        Ok(exists.then(|| Self {
            enabled: value("UnitFileState=") == Some("enabled"),
            active: !matches!(value("ActiveState="), Some("inactive" | "failed")),
        }))
    }
}
