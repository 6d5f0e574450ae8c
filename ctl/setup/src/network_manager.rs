//! Keeping NetworkManager off the radios that meshtimed runs.

use anyhow::Result;

use crate::file::Content;
use crate::machine::Machine;
use crate::unit::{NETWORK_MANAGER, UnitState};

pub const PATH: &str = "/etc/NetworkManager/conf.d/meshtime-setup.conf";

/// The text of the file at [`PATH`].
pub fn releasing(interfaces: &[&str]) -> String {
    let names: Vec<_> = interfaces.iter().map(|name| format!("interface-name:{name}")).collect();
    let names = names.join(";");
    format!(
        "# meshtimed runs these radios. `meshtimectl setup --undo` gives them back.\n\n\
         [keyfile]\nunmanaged-devices+={names}\n\n\
         # Another file can outrank that list, as Ubuntu's `except:type:wifi` does.\n\
         [device-meshtime]\nmatch-device={names}\nmanaged=0\n"
    )
}

/// The interfaces that the file at [`PATH`] names.
pub fn released_by(file: &Option<Content>) -> Vec<String> {
    let text = file.as_ref().map(Content::text).unwrap_or_default();
    let list = text.lines().find_map(|line| line.strip_prefix("unmanaged-devices+="));
    let entries = list.unwrap_or_default().split(';');
    entries.filter_map(|it| it.trim().strip_prefix("interface-name:")).map(str::to_owned).collect()
}

/// Tells a running NetworkManager that the file at [`PATH`] has changed.
pub fn reload(
    machine: &dyn Machine,
    before: &Option<Content>,
    after: &Option<Content>,
) -> Result<()> {
    if !UnitState::of(machine, NETWORK_MANAGER)?.is_some_and(|state| state.active) {
        return Ok(());
    }
    machine.run("systemctl", &["reload", NETWORK_MANAGER])?;
    // NetworkManager reads `managed` only when a device appears.
    let (before, after) = (released_by(before), released_by(after));
    for name in before.iter().filter(|name| !after.contains(name)).chain(&after) {
        let managed = if after.contains(name) { "no" } else { "yes" };
        // This fails for an adapter that is not plugged in, which the file covers.
        let _ = machine.run("nmcli", &["device", "set", name, "managed", managed]);
    }
    Ok(())
}
