//! One entry of `peers`.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use serde::Deserialize;

/// The longest name that DNS has.
const LONGEST_NAME: usize = 253;

/// A member that no broadcast reaches: a name or an address, and perhaps a port.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Peer {
    host: String,
    port: Option<u16>,
}

impl Peer {
    /// Its name or its address.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// Without one, it listens on the link's own port.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// Where it is, unless it has a name that must be looked up.
    pub(crate) fn literal(&self, usual_port: u16) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.host.parse().ok()?, self.port.unwrap_or(usual_port)))
    }
}

/// Whether `ip` can be a single host's, as far as one can tell without knowing its subnet.
pub(crate) fn is_one_host(ip: IpAddr) -> bool {
    !ip.is_multicast() && !ip.is_unspecified() && ip != IpAddr::from([255; 4])
}

impl FromStr for Peer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = |why: &str| {
            format!(
                "the peer {text:?} {why}; write it as \"pi-2.example:4790\", \"10.8.0.1:4790\" or \
                 \"[fd00::1]:4790\""
            )
        };
        let (host, port) = split(text.trim());
        let port = port.map(|port| port.parse().ok().filter(|&port| port != 0));
        let port = port.map(|port| port.ok_or_else(|| refuse("has no port from 1 to 65535")));
        // An IPv6 address may name its interface after a percent sign.
        let (address, zone) = host.split_once('%').unwrap_or((host, "none"));
        match address.parse::<IpAddr>() {
            Ok(ip) if !is_one_host(ip) => Err(refuse("is not a single host")),
            Ok(IpAddr::V6(_)) if is_name(zone) => Ok(()),
            Ok(_) if address == host => Ok(()),
            _ if is_name(host) && !host.bytes().all(|it| it.is_ascii_digit() || it == b'.') => {
                Ok(())
            }
            _ => Err(refuse("is neither a host's name nor an address")),
        }?;
        Ok(Self { host: host.to_owned(), port: port.transpose()? })
    }
}

impl TryFrom<String> for Peer {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) if self.host.contains(':') => write!(f, "[{}]:{port}", self.host),
            Some(port) => write!(f, "{}:{port}", self.host),
            None => f.write_str(&self.host),
        }
    }
}

fn split(text: &str) -> (&str, Option<&str>) {
    match (text.strip_prefix('[').and_then(|rest| rest.split_once(']')), text.split_once(':')) {
        (Some((host, "")), _) => (host, None),
        (Some((host, rest)), _) => (host, Some(rest.strip_prefix(':').unwrap_or_default())),
        (None, Some((host, port))) if !port.contains(':') => (host, Some(port)),
        (None, _) => (text, None),
    }
}

fn is_name(text: &str) -> bool {
    (1..=LONGEST_NAME).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_addresses_are_taken_with_a_port_or_without() {
        for (text, host, port) in [
            (" pi-2.example:4791\u{a0}", "pi-2.example", Some(4791)),
            ("pi-2", "pi-2", None),
            ("10.8.0.1:4790", "10.8.0.1", Some(4790)),
            ("[fd00::1]:4790", "fd00::1", Some(4790)),
            ("fd00::1", "fd00::1", None),
            ("[fe80::1%eth0]:1", "fe80::1%eth0", Some(1)),
        ] {
            let peer: Peer = text.parse().unwrap();
            assert_eq!((peer.host(), peer.port()), (host, port));
            assert_eq!(peer.to_string().parse(), Ok(peer));
        }
    }

    #[test]
    fn what_cannot_be_one_member_is_refused_with_the_cause() {
        for (text, cause) in [
            ("", "neither"),
            ("pi-2:4790, pi-3:4790", "neither"),
            ("udp://pi-2:4790", "neither"),
            ("10.8.0.256", "neither"),
            ("10.8.0.0/24", "neither"),
            ("pi-2:0", "no port"),
            ("pi-2:65536", "no port"),
            ("[fd00::1]4790", "no port"),
            ("239.1.1.1:4790", "single host"),
            ("0.0.0.0", "single host"),
        ] {
            let error = text.parse::<Peer>().unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
