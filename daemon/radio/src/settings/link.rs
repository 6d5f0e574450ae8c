//! The kind of a link, and where it is.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use meshtime_protocol::Span;
use meshtime_protocol::air::wifi;
use meshtime_protocol::link::LinkProfile;
use serde::{Deserialize, Deserializer, de};

use super::words::{LinkKind, WifiFrame};

/// The UDP port that examples and detected links use.
pub const DEFAULT_PORT: u16 = 4790;

/// The payload on links that have the room. More would cost air time and gain little.
pub(crate) const ROOMY_PAYLOAD: usize = 160;

/// No host takes longer than this to stamp a frame, as a rule.
const LONGEST_LATENCY: Span = Span::from_millis(100);

/// The kind of a link, and where it is. [`LinkConfig`](crate::LinkConfig) adds
/// the rest of a `[[link]]` block.
///
/// Check it with [`validate`](Self::validate).
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkSettings {
    /// How the link reaches its neighbors.
    pub kind: LinkKind,
    /// The network interface. A `udp` link may leave the choice to the routing table.
    pub interface: Option<String>,
    /// `wifi` and `wpan`: the channel to tune to. Without it the radio is left as it is.
    pub channel: Option<u8>,
    /// `wifi`: the frame to send; by default, what its driver puts on the air.
    pub frame: Option<WifiFrame>,
    /// `udp`: a broadcast or multicast address and a port.
    #[serde(default, deserialize_with = "address")]
    pub address: Option<SocketAddr>,
    /// `wpan`: the PAN id to give the interface.
    pub pan_id: Option<u16>,
    /// `wpan`: the short address to give the interface, and to send from.
    pub short_address: Option<u16>,
    /// Nothing is ever sent.
    #[serde(default)]
    pub listen_only: bool,
    /// The constant part of this host's receive latency.
    #[serde(default)]
    pub latency: Span,
}

/// A `[[link]]` block that cannot work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}\nhint: {hint}")]
pub struct SettingError {
    /// The key at fault. It is `kind` where another key is missing.
    pub key: &'static str,
    /// What is wrong.
    pub cause: String,
    /// The cure.
    pub hint: String,
}

impl LinkSettings {
    /// A link of that kind on that interface, which is left as it is.
    pub fn on(kind: LinkKind, interface: &str) -> Self {
        Self { interface: Some(interface.to_owned()), ..Self::bare(kind) }
    }

    /// A `udp` link to that address.
    pub fn udp(address: SocketAddr) -> Self {
        Self { address: Some(address), ..Self::bare(LinkKind::Udp) }
    }

    /// Checks all that can be checked without looking at the host.
    pub fn validate(&self) -> Result<(), SettingError> {
        self.check(true)
    }

    /// What a node must know of this link.
    pub fn profile(&self) -> LinkProfile {
        // An 802.15.4 frame has 127 bytes. Header, dispatch byte and checksum take 12 of them, or
        // 18 with a long source address.
        let max_payload = match (self.kind, self.short_address) {
            (LinkKind::Wpan, Some(_)) => 115,
            (LinkKind::Wpan, None) => 109,
            _ => ROOMY_PAYLOAD,
        };
        let Self { latency, listen_only, .. } = *self;
        let slow = self.kind == LinkKind::Wpan;
        LinkProfile { max_payload, latency, slow, listen_only, ..LinkProfile::default() }
    }

    fn bare(kind: LinkKind) -> Self {
        Self {
            kind,
            interface: None,
            channel: None,
            frame: None,
            address: None,
            pan_id: None,
            short_address: None,
            listen_only: false,
            latency: Span::ZERO,
        }
    }

    pub(super) fn check(&self, needs_address: bool) -> Result<(), SettingError> {
        self.check_keys()?;
        self.check_interface()?;
        self.check_address(needs_address)?;
        self.check_channel()?;
        self.check_pan()?;
        if self.latency > LONGEST_LATENCY {
            let cause = format!("a latency of {} is more than any host has", self.latency);
            return refuse("latency", cause, "give 100ms at most, and mind the unit: \"120us\"");
        }
        Ok(())
    }

    fn check_keys(&self) -> Result<(), SettingError> {
        use LinkKind::{Udp, Wifi, Wpan};
        self.refuse_misplaced(&[
            ("channel", self.channel.is_some(), &[Wifi, Wpan]),
            ("frame", self.frame.is_some(), &[Wifi]),
            ("address", self.address.is_some(), &[Udp]),
            ("pan_id", self.pan_id.is_some(), &[Wpan]),
            ("short_address", self.short_address.is_some(), &[Wpan]),
        ])
    }

    /// Each key comes with whether it is given, and the kinds of link that it is for.
    pub(super) fn refuse_misplaced(
        &self,
        keys: &[(&'static str, bool, &[LinkKind])],
    ) -> Result<(), SettingError> {
        for &(key, given, kinds) in keys {
            if given && !kinds.contains(&self.kind) {
                let kinds: Vec<_> = kinds.iter().map(|kind| kind.name()).collect();
                let cause = format!("`{key}` does not apply to {} links", self.kind);
                return refuse(key, cause, format!("remove it; it is for {}", kinds.join(" and ")));
            }
        }
        Ok(())
    }

    fn check_interface(&self) -> Result<(), SettingError> {
        let hint = "give the name that `ip link` shows, as in interface = \"wlan0\"";
        match &self.interface {
            None if self.kind == LinkKind::Udp => Ok(()),
            None => refuse("kind", format!("this {} link has no `interface`", self.kind), hint),
            Some(name) if super::is_valid_name(name) => Ok(()),
            Some(name) => refuse("interface", format!("{name:?} cannot name an interface"), hint),
        }
    }

    fn check_address(&self, needed: bool) -> Result<(), SettingError> {
        let hint = format!(
            "give a broadcast or multicast address and a port, as in \
             address = \"192.168.1.255:{DEFAULT_PORT}\"; single hosts go in `peers`"
        );
        let Some(address) = self.address else {
            return match self.kind {
                LinkKind::Udp if needed => refuse("kind", "this udp link has no `address`", hint),
                _ => Ok(()),
            };
        };
        let reaches_many = match address.ip() {
            // The smallest subnet that has a broadcast address is a /30.
            IpAddr::V4(ip) if ip.is_loopback() => ip.octets() == [127, 255, 255, 255],
            IpAddr::V4(ip) => ip.is_multicast() || ip.to_bits() & 3 == 3,
            IpAddr::V6(ip) => ip.is_multicast(),
        };
        if !reaches_many {
            let cause = format!("{} is not a broadcast or multicast address", address.ip());
            let loopback = format!("on loopback, use \"127.255.255.255:{}\"", address.port());
            return refuse(
                "address",
                cause,
                if address.ip().is_loopback() { loopback } else { hint },
            );
        }
        if address.port() == 0 {
            return refuse("address", "port 0 cannot be shared with other nodes", hint);
        }
        if address.is_ipv6() && self.interface.is_none() {
            let cause = "an IPv6 multicast address does not say which interface it is on";
            return refuse("address", cause, "add `interface` to this link");
        }
        Ok(())
    }

    pub(super) fn check_channel(&self) -> Result<(), SettingError> {
        match (self.kind, self.channel) {
            (LinkKind::Wifi, Some(channel)) if wifi::frequency_mhz(channel).is_none() => {
                let hint = "use 1 to 14 (2.4 GHz) or 32 to 184 (5 GHz), the same on every node";
                refuse("channel", format!("Wi-Fi has no channel {channel}"), hint)
            }
            (LinkKind::Wpan, Some(channel @ 27..)) => {
                let hint = "use 11 to 26 (2.4 GHz) or 0 to 10 (below 1 GHz)";
                refuse("channel", format!("802.15.4 has no channel {channel}"), hint)
            }
            _ => Ok(()),
        }
    }

    fn check_pan(&self) -> Result<(), SettingError> {
        if self.pan_id == Some(0xffff) {
            return refuse("pan_id", "0xffff is the broadcast PAN id", "use 0x0000 to 0xfffe");
        }
        if let Some(address @ 0xfffe..) = self.short_address {
            let cause = format!("the short address {address:#06x} is reserved");
            return refuse("short_address", cause, "use 0x0000 to 0xfffd, another on every node");
        }
        if self.short_address.is_some() && self.pan_id.is_none() {
            let cause = "a short address has a meaning only within a PAN";
            return refuse("short_address", cause, "add `pan_id`, the same on every node");
        }
        Ok(())
    }
}

/// The link's name in messages: `wifi mon0`, `udp 127.255.255.255:4790`.
impl fmt::Display for LinkSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.kind)?;
        self.interface.iter().try_for_each(|name| write!(f, " {name}"))?;
        self.address.iter().try_for_each(|address| write!(f, " {address}"))
    }
}

pub(super) fn refuse(
    key: &'static str,
    cause: impl Into<String>,
    hint: impl Into<String>,
) -> Result<(), SettingError> {
    Err(SettingError { key, cause: cause.into(), hint: hint.into() })
}

pub(super) fn address<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<SocketAddr>, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.trim().parse().map(Some).map_err(|_| {
        de::Error::custom(format_args!(
            "{text:?} is not an address with a port; write it as \"192.168.1.255:{DEFAULT_PORT}\" \
             or \"[ff02::114]:{DEFAULT_PORT}\""
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(block: &str) -> Result<LinkSettings, toml::de::Error> {
        toml::from_str(&block.replace("; ", "\n"))
    }

    #[test]
    fn sound_blocks_are_accepted() {
        for block in [
            "kind = 'Wi-Fi'; interface = 'mon0'; channel = 6; frame = 'Action'; latency = '90 µs'",
            "kind = 'wpan'; interface = 'wpan0'; channel = 26; pan_id = 0xbeef; short_address = 1",
            "kind = 'ether'; interface = 'wlan0'; listen_only = true",
            "kind = 'udp'; address = '127.255.255.255:4790'",
            "kind = 'udp'; address = '[ff02::114]:4790'; interface = 'eth0'",
        ] {
            assert_eq!(parse(block).unwrap().validate(), Ok(()), "{block}");
        }
    }

    #[test]
    fn a_block_that_cannot_work_is_refused_with_the_key_at_fault() {
        for (block, key) in [
            ("kind = 'wifi'", "kind"),
            ("kind = 'udp'", "kind"),
            ("kind = 'ether'; interface = 'eth0'; channel = 6", "channel"),
            ("kind = 'ether'; interface = '../eth0'", "interface"),
            ("kind = 'ether'; interface = 'a-name-that-is-too-long'", "interface"),
            ("kind = 'ether'; interface = 'eth0'; latency = '120ms'", "latency"),
            ("kind = 'wifi'; interface = 'mon0'; channel = 15", "channel"),
            ("kind = 'wpan'; interface = 'wpan0'; channel = 27", "channel"),
            ("kind = 'wpan'; interface = 'wpan0'; pan_id = 0xffff", "pan_id"),
            ("kind = 'wpan'; interface = 'wpan0'; short_address = 1", "short_address"),
            ("kind = 'udp'; address = '127.0.0.1:4790'", "address"),
            ("kind = 'udp'; address = '127.255.255.255:0'", "address"),
            ("kind = 'udp'; address = '[ff02::114]:4790'", "address"),
        ] {
            assert_eq!(parse(block).unwrap().validate().unwrap_err().key, key, "{block}");
        }
    }

    #[test]
    fn a_wrong_word_or_address_gets_the_right_ones() {
        let message = |block| parse(block).unwrap_err().message().to_owned();
        assert!(message("kind = 'wlan'").contains("wifi, wpan, ether, udp"));
        assert!(message("kind = 'udp'; address = '127.255.255.255'").contains(":4790"));
    }
}
