//! The kind of link that suits an interface.

use std::net::Ipv4Addr;

use super::wifi::can_inject;
use crate::error::LinkError;
use crate::interface::{Framing, Interface};
use crate::netlink::nl80211::{Mode, Nl80211};
use crate::settings::{DEFAULT_PORT, LinkConfig, LinkKind, LinkSettings};

impl LinkConfig {
    /// The links that suit an interface as it is now, on `channel` if one is given.
    pub fn detect(name: &str, channel: Option<u8>) -> Result<Vec<Self>, LinkError> {
        Ok(vec![LinkSettings { channel, ..LinkSettings::detect(name)? }.into()])
    }
}

impl LinkSettings {
    /// The link that suits an interface as it is now.
    ///
    /// Wi-Fi that the kernel runs as an IBSS, a mesh or an access point gets `ether`, and so does
    /// an adapter that cannot inject. Other Wi-Fi gets `wifi`.
    pub fn detect(name: &str) -> Result<Self, LinkError> {
        let interface = Interface::named(name)?;
        let kind = match interface.framing {
            Framing::Radiotap => LinkKind::Wifi,
            Framing::Wpan => LinkKind::Wpan,
            Framing::Ethernet => match wants_monitor(&interface) {
                Ok(true) => LinkKind::Wifi,
                Ok(false) => LinkKind::Ether,
                Err(error) => return Err(LinkError::system(&format!("examine {name}"), &error)),
            },
            Framing::Loopback => {
                return Ok(Self::udp((Ipv4Addr::new(127, 255, 255, 255), DEFAULT_PORT).into()));
            }
            Framing::Other => {
                return Err(LinkError::lasting(
                    format!("{name} is not a Wi-Fi, 802.15.4 node or Ethernet interface"),
                    "if it carries IP broadcasts or multicasts, write a [[link]] with kind = \"udp\"",
                ));
            }
        };
        Ok(Self::on(kind, name))
    }
}

fn wants_monitor(interface: &Interface) -> std::io::Result<bool> {
    match Nl80211::find(interface)? {
        Some((nl80211, station)) if station.mode == Mode::MANAGED => {
            Ok(can_inject(interface, &nl80211.radio(station.radio)?))
        }
        _ => Ok(false),
    }
}
