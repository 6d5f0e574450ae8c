//! Signs that an interface leads to something that passes IP, and drops other Ethernet frames.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader};

use nix::ifaddrs::getifaddrs;

/// The neighbor table of this thread's network namespace.
const ARP_TABLE: &str = "/proc/thread-self/net/arp";

/// The rows that are read of it. The kernel keeps no more by default.
const MOST_ROWS: usize = 1024;

/// What may keep an `ether` link's frames from other hosts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IpOnly {
    /// The interface is a container's with an IP address, so its host probably routes for it.
    Container,
    /// Several hosts have one hardware address, as they do behind a repeater that translates them.
    Repeater,
}

impl IpOnly {
    /// Looks at the host for a sign on that interface, which has that driver.
    pub fn suspect(interface: &str, driver: Option<&str>) -> Option<Self> {
        if matches!(driver, Some("veth" | "ipvlan" | "netkit")) && has_ipv4(interface) {
            return Some(Self::Container);
        }
        let table = BufReader::new(File::open(ARP_TABLE).ok()?);
        shares_an_address(table.lines().map_while(Result::ok), interface).then_some(Self::Repeater)
    }
}

fn has_ipv4(interface: &str) -> bool {
    getifaddrs().into_iter().flatten().any(|it| {
        it.interface_name == interface && it.address.is_some_and(|it| it.as_sockaddr_in().is_some())
    })
}

/// Whether two complete rows for the interface have one hardware address.
fn shares_an_address(table: impl Iterator<Item = String>, interface: &str) -> bool {
    let mut seen = BTreeSet::new();
    table.take(MOST_ROWS).any(|row| match Vec::from_iter(row.split_whitespace())[..] {
        [_, _, flags, address, _, device] if device == interface && flags != "0x0" => {
            !seen.insert(address.to_owned())
        }
        _ => false,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_hosts_that_answered_on_the_interface_can_share_an_address() {
        let table = "IP address  HW type  Flags  HW address         Mask  Device\n\
                     192.0.2.1   0x1      0x2    02:00:00:00:00:01  *     wlan0\n\
                     192.0.2.2   0x1      0x0    00:00:00:00:00:00  *     wlan0\n\
                     192.0.2.3   0x1      0x0    00:00:00:00:00:00  *     wlan0\n\
                     192.0.2.4   0x1      0x2    02:00:00:00:00:01  *     eth0\n\
                     192.0.2.5   0x1      0x2    02:00:00:00:00:01  *     eth0";
        let shares = |interface| shares_an_address(table.lines().map(str::to_owned), interface);
        assert_eq!(["wlan0", "eth0"].map(shares), [false, true]);
    }
}
