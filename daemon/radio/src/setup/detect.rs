//! The links that suit an interface.

use std::net::Ipv4Addr;

use crate::driver::Driver;
use crate::error::LinkError;
use crate::interface::{Framing, Interface};
use crate::netlink::nl80211::{Mode, Nl80211};
use crate::settings::{DEFAULT_PORT, LinkConfig, LinkKind, LinkSettings};

/// A managed Wi-Fi interface.
struct Station {
    driver: &'static Driver,
    has_monitor: bool,
    connected: bool,
}

impl LinkConfig {
    /// The links that suit an interface as it is now, on `channel` if one is given. The first is
    /// the one that counts most.
    ///
    /// Wires, and Wi-Fi that is on a network, get `ether`: every member of that network can hear it.
    /// Where the driver is known to allow it, a station also gets a `wifi` link on standby.
    pub fn detect(name: &str, channel: Option<u8>) -> Result<Vec<Self>, LinkError> {
        let interface = Interface::named(name)?;
        let link = match interface.framing {
            Framing::Radiotap => LinkSettings::on(LinkKind::Wifi, name),
            Framing::Wpan => LinkSettings::on(LinkKind::Wpan, name),
            Framing::Ethernet => match Station::of(&interface) {
                Ok(Some(station)) => return Ok(station.links(name, channel)),
                Ok(None) => LinkSettings::on(LinkKind::Ether, name),
                Err(error) => return Err(LinkError::system(&format!("examine {name}"), &error)),
            },
            Framing::Loopback => {
                LinkSettings::udp((Ipv4Addr::new(127, 255, 255, 255), DEFAULT_PORT).into())
            }
            Framing::WpanMonitor => {
                return Err(LinkError::lasting(
                    format!("{name} is an 802.15.4 monitor, and a link needs a node interface"),
                    "name one that `iwpan dev` lists, or add one: iwpan phy PHY interface add wpan0 \
                     type node",
                ));
            }
            Framing::Other => {
                return Err(LinkError::lasting(
                    format!("{name} is not a Wi-Fi, 802.15.4 node or Ethernet interface"),
                    "if it carries IP, as a VPN does, write a [[link]] with kind = \"udp\" and `peers`",
                ));
            }
        };
        Ok(vec![LinkSettings { channel, ..link }.into()])
    }
}

impl LinkSettings {
    /// The first of the links that [`LinkConfig::detect`] gives, as a node's only one.
    pub fn detect(name: &str) -> Result<Self, LinkError> {
        Ok(Self { listen_only: false, ..LinkConfig::detect(name, None)?.swap_remove(0).settings })
    }
}

impl Station {
    fn of(interface: &Interface) -> std::io::Result<Option<Self>> {
        let found = Nl80211::find(interface)?.filter(|(_, station)| station.mode == Mode::MANAGED);
        let Some((nl80211, station)) = found else { return Ok(None) };
        Ok(Some(Self {
            driver: interface.habits(),
            has_monitor: nl80211.radio(station.radio)?.modes.contains(&Mode::MONITOR),
            connected: interface.is_up() && station.ssid.is_some(),
        }))
    }

    /// Release 0.1 gives a station nothing but a monitor, if it has one. Such a node is met on the
    /// standby link. A station with no `channel` may connect later, as at boot, so it gets both too.
    fn links(&self, name: &str, channel: Option<u8>) -> Vec<LinkConfig> {
        let ether = LinkSettings::on(LinkKind::Ether, name);
        let wifi = LinkSettings { channel, ..LinkSettings::on(LinkKind::Wifi, name) };
        let usable = self.has_monitor && self.driver.injects();
        if usable && channel.is_some() && !self.connected {
            return vec![wifi.into()];
        }
        if !usable || self.driver.needs_lone_monitor || !self.driver.is_known() {
            return vec![LinkSettings { channel, ..ether }.into()];
        }
        let listen_only = !self.driver.injects_beside_station();
        let standby = LinkConfig { standby: true, ..LinkSettings { listen_only, ..wifi }.into() };
        if self.connected { vec![ether.into(), standby] } else { vec![standby, ether.into()] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn links(driver: &str, connected: bool, channel: Option<u8>) -> String {
        let has_monitor = driver != "ath11k_pci";
        let station = Station { driver: Driver::named(Some(driver)), has_monitor, connected };
        let word = |link: &LinkConfig| match (link.standby, link.listen_only) {
            (true, true) => "listener",
            (true, false) => "standby",
            _ => link.kind.name(),
        };
        station.links("wlan0", channel).iter().map(word).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn every_connected_station_gets_ether_and_a_monitor_where_one_works() {
        for (driver, expected) in [
            ("ath9k", "ether standby"),
            ("rtl88XXau", "ether"),
            ("iwlwifi", "ether listener"),
            ("brcmfmac", "ether"),
            ("ath11k_pci", "ether"),
            ("mt7921u", "ether"),
        ] {
            assert_eq!(links(driver, true, None), expected, "{driver}");
        }
    }

    #[test]
    fn an_idle_station_is_ready_to_connect_unless_it_is_given_a_channel() {
        assert_eq!(links("ath9k", false, None), "standby ether");
        for driver in ["ath9k", "iwlwifi", "mt7921u"] {
            assert_eq!(links(driver, false, Some(6)), "wifi", "{driver}");
        }
    }
}
