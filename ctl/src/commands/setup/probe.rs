//! What setup needs to know of an interface.

use anyhow::{Result, anyhow, ensure};
use meshtime_radio::probe::inspect;
use meshtime_radio::{CellKind, LinkConfig, LinkKind, LinkSettings};
use meshtime_setup::{Cell, Probe, Wifi};

/// Opens no link, and changes nothing.
pub fn examine(interface: &str, channel: Option<u8>) -> Result<Probe> {
    // A channel that is meant for a cell would be refused for the interface as it is.
    let found = inspect(interface, channel).or_else(|_| inspect(interface, None))?;
    let cell = found.cell.as_ref();
    let ibss = cell.filter(|cell| cell.kind == CellKind::Ibss);
    let wifi = found.radio.as_ref().filter(|radio| radio.mode != Some("node")).map(|radio| Wifi {
        modes: radio.modes.iter().map(|&mode| mode.to_owned()).collect(),
        idle: cell.is_none() && matches!(radio.mode, Some("managed" | "ibss")),
        ibss: ibss.and_then(|cell| cell.name.clone().zip(cell.channel)),
    });
    let obstacles = found.obstacles.iter().map(ToString::to_string);
    Ok(Probe {
        links: found.links.iter().map(LinkConfig::to_toml).collect(),
        // Setup sees to that one itself.
        obstacles: obstacles.filter(|text| !text.starts_with("NetworkManager")).collect(),
        wifi,
    })
}

/// Fails for a cell that no node could join.
pub fn check_cell(cell: Option<&Cell>, channel: Option<u8>) -> Result<()> {
    ensure!(
        cell.is_some() || channel.is_none(),
        "only an IBSS or a mesh has a channel to choose\nhint: leave out --channel, or add --ibss NAME"
    );
    let mut link =
        LinkConfig::from(LinkSettings { channel, ..LinkSettings::on(LinkKind::Ether, "wlan0") });
    match cell {
        Some(Cell::Ibss(name)) => link.ibss = Some(name.clone()),
        Some(Cell::Mesh(name)) => link.mesh = Some(name.clone()),
        None => {}
    }
    link.validate().map_err(|error| anyhow!("{error}"))
}
