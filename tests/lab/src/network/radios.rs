//! Networks that the kernel's Wi-Fi stack runs over virtual radios. A job can have only one.

use anyhow::Result;

use super::{Host, Network};
use crate::guest::hostapd::Hostapd;
use crate::guest::{Lab, wifi};

/// Each packet waits for 0 to 2 ms, evenly spread, between its send call and the air.
const JITTER: &str = "netem delay 1ms 1ms";

impl Network {
    /// Hosts in one IBSS, each with send jitter.
    pub fn ibss(radios: &[wifi::Radio]) -> Result<Self> {
        wifi::join_ibss(radios)?;
        Self::jittery(radios)
    }

    /// As [`Network::ibss`], with a monitor on each radio that has the same jitter.
    pub fn monitored(radios: &[wifi::Radio]) -> Result<Self> {
        let mut network = Self::ibss(radios)?;
        for (host, radio) in network.hosts.iter_mut().zip(radios) {
            let monitor = radio.add_monitor()?;
            host.namespace.sh(format!("tc qdisc replace dev {monitor} root {JITTER}"))?;
            host.monitor = Some(monitor);
        }
        Ok(network)
    }

    /// As [`Network::ibss`], in a line. Nothing is forwarded.
    pub fn line(radios: &[wifi::Radio]) -> Result<Self> {
        wifi::line_up(radios)?;
        Ok(Self { is_line: true, ..Self::ibss(radios)? })
    }

    /// An 802.11s mesh in a line, with send jitter at each host but none in forwarding.
    pub fn mesh_11s(count: usize) -> Result<Self> {
        let radios = wifi::radios(count)?;
        wifi::line_up(&radios)?;
        wifi::join_mesh(&radios)?;
        Ok(Self { is_line: true, ..Self::jittery(&radios)? })
    }

    /// Stations with send jitter at hostapd, beside one that dozes.
    pub fn hostapd(lab: &Lab, count: usize) -> Result<Self> {
        let radios = wifi::radios(count + 2)?;
        let (stations, [access_point, bystander]) =
            radios.split_last_chunk().expect("there are two more");
        let hostapd = Hostapd::start(lab, access_point, &[])?;
        stations.iter().try_for_each(|station| hostapd.connect(station))?;
        hostapd.connect_dozing(bystander)?;
        Ok(Self::jittery(stations)?.keeping(hostapd).keeping(radios))
    }

    fn jittery(radios: &[wifi::Radio]) -> Result<Self> {
        let host = |radio: &wifi::Radio| {
            radio.host.sh(format!("tc qdisc replace dev {} root {JITTER}", radio.interface))?;
            Ok(Host::new(&radio.host, &radio.interface, radio.address()))
        };
        radios.iter().map(host).collect::<Result<_>>().map(Self::of)
    }
}
