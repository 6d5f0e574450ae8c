//! systemd's services.

use anyhow::{Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

use crate::machine::Machine;

pub const MESHTIMED: &str = "meshtimed.service";
pub const RECORDER: &str = "meshtime-record.service";
pub const NETWORK_MANAGER: &str = "NetworkManager.service";

const NOT_RUNNING: &str = "hint: in a chroot, or while building an image, add `--root /`. \
                           Without systemd, the manual's install.md has the steps by hand";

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
        if !machine.is_running() {
            // What is enabled in an image counts as running, since it will be after the boot.
            return Ok(match machine.run("systemctl", &["is-enabled", unit])?.trim() {
                "enabled" => Some(Self::ON),
                "disabled" | "static" | "indirect" => Some(Self::OFF),
                _ => None,
            });
        }
        let question = ["show", "--property=Id,LoadState,ActiveState,UnitFileState", unit];
        let answer = machine.run("systemctl", &question).map_err(|error| {
            anyhow!("{error:#}\nsetup needs a host that systemd runs\n{NOT_RUNNING}")
        })?;
        // In a chroot, systemctl does nothing and succeeds.
        ensure!(!answer.trim().is_empty(), "systemd does not answer here\n{NOT_RUNNING}");
        let value = |name| answer.lines().find_map(|line| line.strip_prefix(name));
        let exists = (value("Id="), value("LoadState=")) == (Some(unit), Some("loaded"));
        Ok(exists.then(|| Self {
            enabled: value("UnitFileState=") == Some("enabled"),
            active: !matches!(value("ActiveState="), Some("inactive" | "failed")),
        }))
    }
}
