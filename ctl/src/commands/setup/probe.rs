//! What setup needs to know of an interface.

use anyhow::Result;
use meshtime_radio::probe::inspect;
use meshtime_radio::{CellKind, LinkConfig};
use meshtime_setup::{Probe, Wifi};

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
