//! Virtual Wi-Fi radios (`mac80211_hwsim`).

use std::fs;

use anyhow::Result;
use meshtime_rig::{Link, Namespace, Node, Span, sh, wait_for};

/// The channel that all radios use.
pub const CHANNEL: i64 = 6;
pub const FREQUENCY_MHZ: u32 = 2437;

/// The name of the IBSS that [`join_ibss`] makes, and of the mesh that [`join_mesh`] does.
pub const IBSS: &str = "lab";

/// One radio. At first it has one managed interface, which is down.
#[derive(Debug)]
pub struct Radio {
    /// It is `phyN`, with the interface `wlanN`.
    pub index: usize,
    pub interface: String,
    /// The namespace that it is in.
    pub host: Namespace,
}

/// That many radios, each on a host of its own. All hear each other. A job can ask only once.
pub fn radios(count: usize) -> Result<Vec<Radio>> {
    on_own_hosts(radios_here(count)?)
}

/// As [`radios`], under the driver's own regulatory rules, which allow the 5.9 GHz band.
pub fn vehicle_radios(count: usize) -> Result<Vec<Radio>> {
    on_own_hosts(load_driver(count, "regtest=5")?)
}

fn on_own_hosts(radios: Vec<Radio>) -> Result<Vec<Radio>> {
    let move_out = |radio: Radio| {
        let host = Namespace::new()?;
        sh(format!("iw phy phy{} set netns name {}", radio.index, host.name()))?;
        Ok(Radio { host, ..radio })
    };
    radios.into_iter().map(move_out).collect()
}

/// As [`radios`], but all in the guest's first namespace, where 802.15.4 sockets work.
pub fn radios_here(count: usize) -> Result<Vec<Radio>> {
    load_driver(count, "")
}

fn load_driver(count: usize, options: &str) -> Result<Vec<Radio>> {
    sh(format!("insmod /modules/mac80211_hwsim.ko radios={count} {options}"))?;
    let radio = |index| Radio { index, interface: format!("wlan{index}"), host: Namespace::own() };
    Ok((0..count).map(radio).collect())
}

/// Lets each radio hear only the one before it and the one after it.
pub fn line_up(radios: &[Radio]) -> Result<()> {
    // Two radios hear each other if their masks share a bit.
    radios.iter().enumerate().try_for_each(|(place, radio)| radio.set_groups(0b11 << place))
}

/// Joins all to one IBSS that the kernel runs, and gives each its [`Radio::address`].
pub fn join_ibss(radios: &[Radio]) -> Result<()> {
    for radio in radios {
        let Radio { interface, host, .. } = radio;
        host.sh(format!(
            "iw dev {interface} set type ibss
             ip address add {}/24 dev {interface}
             ip link set {interface} up
             iw dev {interface} ibss join {IBSS} {FREQUENCY_MHZ} fixed-freq 02:00:00:00:ff:00",
            radio.address()
        ))?;
    }
    for Radio { interface, host, .. } in radios {
        let joined = || Ok(host.sh(format!("iw dev {interface} link"))?.contains("Joined IBSS"));
        wait_for("the IBSS", Span::from_secs(60), joined)?;
    }
    Ok(())
}

/// Joins all to one 802.11s mesh, which forwards, and gives each its [`Radio::address`].
pub fn join_mesh(radios: &[Radio]) -> Result<()> {
    for radio in radios {
        let Radio { interface, host, .. } = radio;
        host.sh(format!(
            "iw dev {interface} set type mp
             ip address add {}/24 dev {interface}
             ip link set {interface} up
             iw dev {interface} mesh join {IBSS} freq {FREQUENCY_MHZ}",
            radio.address()
        ))?;
    }
    for Radio { interface, host, .. } in radios {
        let peered = || Ok(host.sh(format!("iw dev {interface} station dump"))?.contains("ESTAB"));
        wait_for("a mesh peer", Span::from_secs(60), peered)?;
    }
    Ok(())
}

impl Radio {
    /// `node` on this radio, with a `wifi` link that sends that kind of frame. The daemon is left
    /// to make its monitor interface and to tune it.
    pub fn wifi_node(&self, node: Node, frame: &str) -> Node {
        let link = Link::wifi(&self.interface).set("channel", CHANNEL).set("frame", frame);
        node.inside(&self.host).link(link)
    }

    /// `node` on this radio, with an `ether` link. It needs [`join_ibss`].
    pub fn ether_node(&self, node: Node) -> Node {
        node.inside(&self.host).link(Link::ether(&self.interface))
    }

    /// Adds a monitor interface and returns its name. It is on [`CHANNEL`], or on the channel of
    /// the radio's other interface if that is up.
    pub fn add_monitor(&self) -> Result<String> {
        let Self { index, interface, host } = self;
        host.sh(format!(
            "iw phy phy{index} interface add mon{index} type monitor
             ip link set mon{index} up
             [ -n \"$(ip link show {interface} up)\" ] || iw dev mon{index} set channel {CHANNEL}"
        ))?;
        Ok(format!("mon{index}"))
    }

    /// Its address in an IBSS or a mesh, or at an access point.
    pub fn address(&self) -> String {
        format!("192.0.2.{}", self.index + 1)
    }

    /// It hears the radios with which it shares a bit of this mask. All start with 1.
    pub fn set_groups(&self, mask: u64) -> Result<()> {
        self.tell_driver("group", mask)
    }

    /// Writes one of the virtual driver's files in debugfs.
    pub(super) fn tell_driver(&self, file: &str, value: u64) -> Result<()> {
        let path = format!("/sys/kernel/debug/ieee80211/phy{}/hwsim/{file}", self.index);
        Ok(fs::write(path, value.to_string())?)
    }
}
