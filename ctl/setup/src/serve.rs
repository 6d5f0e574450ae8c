//! Serving the system clock to devices that cannot run the daemon.

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use crate::holders;
use crate::host::Host;
use crate::linuxptp::Linuxptp;
use crate::plan::Plan;
use crate::system_clock::CHRONY_FOLDER;
use crate::unit::UnitState;

/// How the time is served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// By chronyd, to the interface's subnets.
    Ntp,
    /// As a master with software stamps.
    Ptp,
}

/// The kind of PTP that the devices speak. Without any of these, it is UTC over UDP in domain 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ptp {
    /// TAI is sent in the place of UTC.
    pub tai: bool,
    /// The number that tells it from other PTP on the same wire.
    pub domain: u8,
    /// Messages go in Ethernet frames, with no IP.
    pub layer_2: bool,
    /// It is the profile of IEEE 802.1AS, which is on layer 2 too.
    pub gptp: bool,
}

impl Ptp {
    /// The drop-in that gives the service these options, unless there are none.
    ///
    /// It has the whole command, so that it also works on the service file of an earlier release.
    fn drop_in(self) -> Option<String> {
        let domain = format!(" --ptp-domain {}", self.domain);
        let flags = [
            (self.tai, " --ptp-tai"),
            (self.domain != 0, domain.as_str()),
            (self.layer_2, " --ptp-layer-2"),
            (self.gptp, " --gptp"),
        ];
        let flags: String = flags.into_iter().filter_map(|(on, flag)| on.then_some(flag)).collect();
        // Those options are for ptp4l, which does not send TAI.
        let extra = if self.tai { "" } else { " -- $PTP_OPTIONS" };
        (!flags.is_empty()).then(|| {
            format!(
                "# Written by `meshtimectl setup --serve ptp`.\n\n[Service]\nExecStart=\n\
                 ExecStart=/usr/bin/meshtimectl serve-ptp --interface %i{flags}{extra}\n"
            )
        })
    }

    fn traffic(self) -> &'static str {
        if self.layer_2 || self.gptp {
            "EtherType 0x88f7"
        } else {
            "UDP ports 319 and 320, and multicast to 224.0.1.129"
        }
    }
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
    pub fn plan_serving(self, protocols: &[Protocol], interface: &str) -> Result<Plan> {
        self.plan_serving_as(protocols, interface, Ptp::default())
    }

    /// As [`Host::plan_serving`], with that kind of PTP.
    #[doc(hidden)]
    pub fn plan_serving_as(
        mut self,
        protocols: &[Protocol],
        interface: &str,
        ptp: Ptp,
    ) -> Result<Plan> {
        ensure!(
            self.role().is_some(),
            "this host's system clock is not the network's yet\n\
             hint: run `meshtimectl setup` or `meshtimectl setup --join` first"
        );
        self.require_interface(interface)?;
        if protocols.contains(&Protocol::Ntp) {
            self.serve_ntp(interface)?;
            self.plan.notes.push(format!("a firewall on {interface} must pass UDP port 123"));
        }
        if protocols.contains(&Protocol::Ptp) {
            self.serve_ptp(interface, ptp)?;
            self.plan.notes.push(format!("a firewall on {interface} must pass {}", ptp.traffic()));
        }
        Ok(self.plan)
    }

    /// chrony's `binddevice` would take one interface only, and silence it on all others.
    fn serve_ntp(&mut self, interface: &str) -> Result<()> {
        ensure!(
            self.machine.is_running(),
            "an image has no addresses yet, and NTP is served to those of {interface}\n\
             hint: run this on the host once it has booted"
        );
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

    fn serve_ptp(&mut self, interface: &str, ptp: Ptp) -> Result<()> {
        ensure!(
            ptp.tai || self.has("/usr/sbin/ptp4l"),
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
        let mut holders = holders::of_ptp(self.machine, interface).into_iter();
        if let Some(holder) = holders.find(|holder| holder.unit.as_ref() != Some(&ours)) {
            bail!("{holder} already speaks PTP on {interface}\nhint: {}", holder.cure());
        }
        self.unit(&ours)?
            .context("meshtime-ptp@.service is not installed\nhint: it is in the package")?;
        if !ptp.tai && self.sends_only_version_2_1() {
            self.plan.notes.push(
                "linuxptp 4.0 and 4.1 send PTP version 2.1, which some lidars ignore\n\
                 hint: install linuxptp 3 or 4.2, or give --ptp-tai, which does not use it"
                    .to_owned(),
            );
        }
        let drop_in = format!("/etc/systemd/system/{ours}.d/meshtime-setup.conf");
        let changed = self.provide(drop_in, ptp.drop_in().as_deref())?;
        self.switch(&ours, UnitState::ON, changed)
    }

    fn sends_only_version_2_1(&self) -> bool {
        let version = self.machine.run("/usr/sbin/ptp4l", &["-v"]).unwrap_or_default();
        Linuxptp::parse(&version).is_some_and(Linuxptp::sends_only_version_2_1)
    }
}
