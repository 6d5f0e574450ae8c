//! Serving the system clock to devices that cannot run the daemon.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::host::Host;
use crate::plan::Plan;
use crate::system_clock::CHRONY_FOLDER;
use crate::unit::UnitState;

/// How the time is served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// By chronyd, to the interface's subnets.
    Ntp,
    /// By ptp4l, as a master with software stamps.
    Ptp,
}

/// An interface, as `ip -json address` gives it.
#[derive(Deserialize)]
struct Interface {
    #[serde(default)]
    addr_info: Vec<Address>,
}

#[derive(Deserialize)]
struct Address {
    local: IpAddr,
    prefixlen: u8,
}

impl Host<'_> {
    /// The plan that has a node serve its system clock on that interface.
    pub fn plan_serving(mut self, protocols: &[Protocol], interface: &str) -> Result<Plan> {
        ensure!(
            self.role().is_some(),
            "this host's system clock is not the network's yet\n\
             hint: run `meshtimectl setup` or `meshtimectl setup --join` first"
        );
        self.require_interface(interface)?;
        if protocols.contains(&Protocol::Ntp) {
            self.serve_ntp(interface)?;
        }
        if protocols.contains(&Protocol::Ptp) {
            self.serve_ptp(interface)?;
        }
        Ok(self.plan)
    }

    /// chrony's `binddevice` would take one interface only, and silence it on all others.
    fn serve_ntp(&mut self, interface: &str) -> Result<()> {
        let chrony = self.require_chrony()?;
        let listing = self.machine.run("ip", &["-json", "address", "show", "dev", interface])?;
        let listing: Vec<Interface> =
            serde_json::from_str(&listing).context("cannot read what `ip` printed")?;
        let addresses = listing.iter().flat_map(|interface| &interface.addr_info);
        // Every interface has that same subnet.
        let is_everywhere =
            |address| matches!(address, IpAddr::V6(it) if it.is_unicast_link_local());
        let allowed: Vec<_> = addresses
            .filter(|address| !is_everywhere(address.local))
            .map(|Address { local, prefixlen }| format!("allow {local}/{prefixlen}\n"))
            .collect();
        ensure!(
            !allowed.is_empty(),
            "{interface} has no IP address, so NTP cannot be served on it\n\
             hint: give it one in the devices' subnet"
        );
        let text = format!("# The subnets of {interface}.\n{}", allowed.concat());
        let changed =
            self.provide(format!("{CHRONY_FOLDER}/serve-{interface}.conf"), Some(&text))?;
        self.run_chrony(&chrony, changed)
    }

    fn serve_ptp(&mut self, interface: &str) -> Result<()> {
        ensure!(
            self.has("/usr/sbin/ptp4l"),
            "ptp4l is not installed\nhint: sudo apt install linuxptp"
        );
        ensure!(
            !self.has(format!("/sys/class/net/{interface}/phy80211")),
            "{interface} is Wi-Fi, which gives ptp4l no send stamps\n\
             hint: name a wired interface, or serve ntp"
        );
        let (ours, theirs) =
            (format!("meshtime-ptp@{interface}.service"), format!("ptp4l@{interface}.service"));
        ensure!(
            self.unit(&theirs)?.is_none_or(|state| state == UnitState::OFF),
            "a ptp4l already has {interface}\nhint: sudo systemctl disable --now {theirs}"
        );
        self.unit(&ours)?
            .context("meshtime-ptp@.service is not installed\nhint: it is in the package")?;
        self.switch(&ours, UnitState::ON, false)
    }
}
