//! A network interface, as the kernel has it at one moment.

use std::io;
use std::net::IpAddr;

use libc::c_short;
use nix::ifaddrs::getifaddrs;
use nix::sys::socket::SockaddrStorage;

use crate::driver::Driver;
use crate::error::LinkError;
use crate::settings::is_valid_name;
use crate::sys::InterfaceRequest;

/// Of `linux/if_arp.h`.
const ARPHRD_IEEE802154_MONITOR: u16 = 805;

const UP: c_short = libc::IFF_UP as c_short;
const RUNNING: c_short = libc::IFF_RUNNING as c_short;

/// What an interface's frames look like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// Ethernet, which Wi-Fi shows too in every mode but monitor.
    Ethernet,
    Loopback,
    /// 802.11 behind a radiotap header.
    Radiotap,
    /// An 802.15.4 node.
    Wpan,
    WpanMonitor,
    Other,
}

/// A network interface, as the kernel had it when it was looked up.
#[derive(Clone, Debug)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    pub framing: Framing,
    address: [u8; 8],
    flags: c_short,
}

impl Interface {
    pub fn named(name: &str) -> Result<Self, LinkError> {
        let missing = || {
            let hint = "plug the adapter in, or give a name that `ip link` shows";
            LinkError::passing(format!("there is no interface {name:?}"), hint)
        };
        if !is_valid_name(name) {
            return Err(missing());
        }
        Self::look_up(name).map_err(|error| match error.raw_os_error() {
            Some(libc::ENODEV) => missing(),
            _ => LinkError::system(&format!("look up {name}"), &error),
        })
    }

    /// The interface with that index, whatever it is called by now.
    pub fn numbered(index: u32) -> Option<Self> {
        let name = nix::net::if_::if_indextoname(index).ok()?;
        Self::named(name.to_str().ok()?).ok()
    }

    /// The interface that has this address.
    pub fn with_address(ip: IpAddr) -> Option<Self> {
        let has_it = |address: SockaddrStorage| match ip {
            IpAddr::V4(ip) => address.as_sockaddr_in().is_some_and(|it| it.ip() == ip),
            IpAddr::V6(ip) => address.as_sockaddr_in6().is_some_and(|it| it.ip() == ip),
        };
        let found = getifaddrs().ok()?.find(|it| it.address.is_some_and(has_it))?;
        // An address may have a label, as in `eth0:1`.
        Self::named(found.interface_name.split(':').next()?).ok()
    }

    pub fn is_up(&self) -> bool {
        self.flags & UP != 0
    }

    pub fn has_carrier(&self) -> bool {
        self.flags & RUNNING != 0
    }

    /// Fails if the kernel holds its frames back until a supplicant authorizes it. wpa_supplicant
    /// and iwd ask for that, and it outlasts one that was killed.
    pub fn require_not_dormant(&self) -> Result<(), LinkError> {
        let name = &self.name;
        let read = |file| std::fs::read_to_string(format!("/sys/class/net/{name}/{file}"));
        let is = |file, value| read(file).is_ok_and(|text| text.trim() == value);
        if !(is("operstate", "dormant") && is("link_mode", "1")) {
            return Ok(());
        }
        Err(LinkError::passing(
            format!("{name} is dormant: it waits for wpa_supplicant or iwd to authorize it"),
            format!("stop that program on it, and then run: ip link set {name} mode default down"),
        ))
    }

    /// Fails unless frames can pass.
    pub fn require_running(&self) -> Result<(), LinkError> {
        let name = &self.name;
        if !self.is_up() {
            let hint = format!("bring it up: ip link set {name} up");
            return Err(LinkError::passing(format!("{name} is down"), hint));
        }
        if !self.has_carrier() {
            let hint = "plug its cable in, connect it, or give the link `ibss` or `mesh`";
            return Err(LinkError::passing(format!("{name} has no carrier"), hint));
        }
        Ok(())
    }

    /// Fails unless this is still the same interface, and frames can still pass.
    pub fn require_unchanged(&self) -> Result<(), LinkError> {
        let now = Self::named(&self.name)?;
        if (now.index, now.framing, now.address) != (self.index, self.framing, self.address) {
            let cause = format!("{} was replaced or reconfigured", self.name);
            return Err(LinkError::passing(cause, "the link opens again by itself"));
        }
        now.require_running()
    }

    /// The error for an interface that is not `wanted`.
    pub fn wrong_kind(&self, wanted: &str) -> LinkError {
        let hint = format!("`meshtimectl probe {}` shows the link that suits it", self.name);
        LinkError::lasting(format!("{} is not {wanted}", self.name), hint)
    }

    pub fn set_up(&self, up: bool) -> io::Result<()> {
        let request = InterfaceRequest::new(&self.name)?;
        request.set_flags(request.flags()? & !UP | if up { UP } else { 0 })
    }

    /// The address of an Ethernet or Wi-Fi interface.
    pub fn mac(&self) -> [u8; 6] {
        std::array::from_fn(|at| self.address[at])
    }

    /// The long address of an 802.15.4 interface.
    pub fn long_address(&self) -> u64 {
        u64::from_be_bytes(self.address)
    }

    pub fn driver(&self) -> Option<String> {
        InterfaceRequest::new(&self.name).and_then(|request| request.driver()).ok().or_else(|| {
            // An 802.15.4 interface belongs to a phy, and that to the device.
            let link = format!("/sys/class/net/{}/device/device/driver", self.name);
            Some(std::fs::read_link(link).ok()?.file_name()?.to_string_lossy().into_owned())
        })
    }

    /// What is known of its driver.
    pub fn habits(&self) -> &'static Driver {
        Driver::named(self.driver().as_deref())
    }

    fn look_up(name: &str) -> io::Result<Self> {
        let request = InterfaceRequest::new(name)?;
        let (hardware, address) = request.hardware()?;
        let framing = match hardware {
            libc::ARPHRD_ETHER => Framing::Ethernet,
            libc::ARPHRD_LOOPBACK => Framing::Loopback,
            libc::ARPHRD_IEEE80211_RADIOTAP => Framing::Radiotap,
            libc::ARPHRD_IEEE802154 => Framing::Wpan,
            ARPHRD_IEEE802154_MONITOR => Framing::WpanMonitor,
            _ => Framing::Other,
        };
        let (index, flags) = (request.index()?, request.flags()?);
        Ok(Self { name: name.to_owned(), index, framing, address, flags })
    }
}
