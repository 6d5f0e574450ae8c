//! Finds out which cell an interface is in, and whether another has the same name.

use std::io;
use std::time::{Duration, Instant};

use meshtime_protocol::air::wifi;

use crate::cell::{Bssid, Cell, CellKind};
use crate::error::LinkError;
use crate::interface::{Framing, Interface};
use crate::netlink::cells::Bss;
use crate::netlink::nl80211::{Mode, Nl80211, WifiInterface};

/// A cell that has not been heard for this long has gone. It sends ten beacons a second.
const GONE: Duration = Duration::from_secs(3);

/// How often a driver scans that shows other cells in no other way. The kernel forgets after 30 s.
pub const SCAN_INTERVAL: Duration = Duration::from_secs(25);

/// How often a station's access point is looked up, which takes the list of all in range.
const ROAMING_INTERVAL: Duration = Duration::from_secs(10);

/// The cell that an interface is in, and those of its name that it is not in.
#[derive(Clone, Debug, Default)]
pub struct Cells {
    pub own: Option<Cell>,
    pub others: Vec<Cell>,
}

impl Cells {
    /// The warning that an IBSS is in pieces, if it is.
    pub fn split(&self) -> Option<LinkError> {
        let (own, other) = (self.own.as_ref()?, self.others.first()?);
        Some(LinkError::passing(
            format!("{own} is cut off from a second cell of that name, {other}"),
            "give every node the same `ibss` and `channel` and no `bssid`, and the cells merge",
        ))
    }
}

/// Follows one Wi-Fi interface.
pub struct CellWatch {
    nl80211: Nl80211,
    index: u32,
    gone: Duration,
    heard: Option<(Instant, Vec<Bss>)>,
}

impl CellWatch {
    /// `None` if it is not Wi-Fi, or this process may not ask.
    pub fn on(interface: &Interface) -> Option<Self> {
        if interface.framing != Framing::Ethernet {
            return None;
        }
        let (nl80211, _) = Nl80211::find(interface).ok()??;
        let gone =
            if interface.habits().runs_ibss_in_firmware { SCAN_INTERVAL + GONE } else { GONE };
        Some(Self { nl80211, index: interface.index, gone, heard: None })
    }

    pub fn look(&mut self) -> io::Result<Cells> {
        let station = self.nl80211.interface(self.index)?;
        let Some(interface) = Interface::numbered(self.index).filter(Interface::has_carrier) else {
            self.heard = None;
            return Ok(Cells::default());
        };
        let fresh = self.heard.as_ref().is_some_and(|(at, _)| at.elapsed() < ROAMING_INTERVAL);
        if station.mode == Mode::IBSS || (station.mode == Mode::MANAGED && !fresh) {
            self.heard = Some((Instant::now(), self.nl80211.cells_heard(self.index)?));
        }
        let heard = self.heard.as_ref().map_or(&[][..], |(_, heard)| heard);
        Ok(cells(&station, Bssid(interface.mac()), heard, self.gone))
    }
}

impl Cell {
    /// The cell that an interface is in now, if it is Wi-Fi and in one.
    pub fn of(interface: &str) -> Option<Self> {
        CellWatch::on(&Interface::named(interface).ok()?)?.look().ok()?.own
    }
}

fn cells(station: &WifiInterface, address: Bssid, heard: &[Bss], gone: Duration) -> Cells {
    let joined = heard.iter().find(|bss| bss.joined);
    let (kind, bssid) = match station.mode {
        Mode::MANAGED => (CellKind::AccessPoint, joined.map(|bss| bss.bssid)),
        Mode::ACCESS_POINT => (CellKind::AccessPoint, Some(address)),
        Mode::IBSS => (CellKind::Ibss, joined.map(|bss| bss.bssid)),
        Mode::MESH => (CellKind::Mesh, None),
        Mode::OCB => (CellKind::Ocb, None),
        _ => return Cells::default(),
    };
    let name = station.ssid.as_deref().map(printable);
    let cell = |bssid, mhz: Option<u32>| Cell {
        kind,
        name: name.clone(),
        bssid,
        channel: mhz.and_then(wifi::channel),
    };
    let is_rival = |bss: &&Bss| {
        let same_name = bss.ibss.is_some() && bss.ibss == station.ssid;
        kind == CellKind::Ibss
            && same_name
            && bss.age < gone
            && bssid.is_some_and(|own| own != bss.bssid)
    };
    let mut others: Vec<_> =
        heard.iter().filter(is_rival).map(|bss| cell(Some(bss.bssid), Some(bss.mhz))).collect();
    others.sort_by_key(|other| other.bssid);
    others.dedup();
    let mhz = station.tuning.map(|tuning| tuning.mhz).or(joined.map(|bss| bss.mhz));
    Cells { own: Some(cell(bssid, mhz)), others }
}

/// An SSID is any bytes, and an access point's are outside text.
fn printable(name: &[u8]) -> String {
    let show = |c: char| match c {
        '"' | '\'' | '\\' => c.to_string(),
        _ => c.escape_debug().to_string(),
    };
    String::from_utf8_lossy(name).chars().map(show).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_live_ibss_of_the_same_name_is_a_second_cell() {
        let name = b"field\x1b[2J";
        let bss = |number, ibss: Option<&[u8]>, seconds| Bss {
            bssid: Bssid([number; 6]),
            mhz: 2437,
            ibss: ibss.map(Vec::from),
            joined: number == 2,
            age: Duration::from_secs(seconds),
        };
        let heard = [
            bss(2, Some(name), 99),
            bss(4, Some(name), 0),
            bss(6, Some(name), 20),
            bss(8, Some(b"other"), 0),
            bss(10, None, 0),
        ];
        let station = WifiInterface {
            index: 1,
            radio: 0,
            mode: Mode::IBSS,
            tuning: None,
            ssid: Some(name.into()),
        };
        let Cells { own, others } = cells(&station, Bssid([0; 6]), &heard, GONE);
        assert_eq!(
            own.unwrap().to_string(),
            r#"IBSS "field\u{1b}[2J" (02:02:02:02:02:02) on channel 6"#
        );
        assert_eq!(others.iter().map(|it| it.bssid).collect::<Vec<_>>(), [Some(Bssid([4; 6]))]);
    }
}
