//! A whole `[[link]]` block: the link itself, and what it is to do beyond broadcasting.

use std::fmt::{self, Write};
use std::net::SocketAddr;
use std::ops::{Deref, DerefMut};

use meshtime_protocol::Span;
use meshtime_protocol::air::wifi;
use serde::Deserialize;

use super::link::{DEFAULT_PORT, LinkSettings, SettingError, address, refuse};
use super::peer::Peer;
use super::words::{LinkKind, WifiFrame};
use crate::cell::{Bssid, CellKind};

/// One member is enough to find the rest, and each entry costs frames.
const MOST_PEERS: usize = 64;

/// CS6. Every Linux release gives it Wi-Fi's voice queue; older ones give EF (46) only video's.
const VOICE_DSCP: u8 = 48;

/// The bytes in an SSID or a mesh id.
const LONGEST_CELL_NAME: usize = 32;

/// One `[[link]]` block. Check it with [`validate`](Self::validate).
///
/// It extends [`LinkSettings`], whose fields it shows as its own.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(from = "Block")]
#[non_exhaustive]
pub struct LinkConfig {
    /// The kind of link, and where it is.
    pub settings: LinkSettings,
    /// `udp`: members that no broadcast reaches.
    pub peers: Vec<Peer>,
    /// `udp` with no `address`: the port to listen on.
    pub port: Option<u16>,
    /// Neighbors are measured over the link, and no time passes over it.
    pub witness: bool,
    /// `ether` and `udp`: the name of an IBSS to join, on `channel`.
    pub ibss: Option<String>,
    /// `ether` and `udp`: the name of an 802.11s mesh to join, on `channel`.
    pub mesh: Option<String>,
    /// `ether` and `udp`: a channel of 10 MHz to join in 802.11p's OCB mode.
    pub ocb: Option<u8>,
    /// The one cell of `ibss` to be in.
    pub bssid: Option<Bssid>,
    /// `wifi`: while its interface is connected, send only when a member is heard. No fault of the
    /// host keeps such a link from opening.
    pub standby: bool,
    /// With `standby`: add the monitor on any driver, and keep it even while it brings nothing.
    pub force_monitor: bool,
    /// `udp`: the DSCP of its packets, if not the one that asks Wi-Fi for the voice queue.
    pub dscp: Option<u8>,
    /// `ether` and `wifi`: use the adapter's PTP hardware clock, if it has one.
    pub hardware_clock: bool,
    /// It is opened by a probe, which wants to see the kernel's stamps of Wi-Fi frames.
    pub(crate) trial: bool,
}

/// The block as it is written. Serde cannot both flatten a struct and refuse unknown keys.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[link]] table")]
struct Block {
    kind: LinkKind,
    interface: Option<String>,
    channel: Option<u8>,
    frame: Option<WifiFrame>,
    #[serde(default, deserialize_with = "address")]
    address: Option<SocketAddr>,
    pan_id: Option<u16>,
    short_address: Option<u16>,
    #[serde(default)]
    listen_only: bool,
    #[serde(default)]
    latency: Span,
    #[serde(default)]
    peers: Vec<Peer>,
    port: Option<u16>,
    #[serde(default)]
    witness: bool,
    ibss: Option<String>,
    mesh: Option<String>,
    ocb: Option<u8>,
    bssid: Option<Bssid>,
    #[serde(default)]
    standby: bool,
    #[serde(default)]
    force_monitor: bool,
    dscp: Option<u8>,
    hardware_clock: Option<bool>,
}

impl LinkConfig {
    /// Checks all that can be checked without looking at the host.
    pub fn validate(&self) -> Result<(), SettingError> {
        use LinkKind::{Ether, Udp, Wifi};
        self.refuse_misplaced(&[
            ("peers", !self.peers.is_empty(), &[Udp]),
            ("port", self.port.is_some(), &[Udp]),
            ("dscp", self.dscp.is_some(), &[Udp]),
            ("ibss", self.ibss.is_some(), &[Ether, Udp]),
            ("mesh", self.mesh.is_some(), &[Ether, Udp]),
            ("ocb", self.ocb.is_some(), &[Ether, Udp]),
            ("hardware_clock", !self.hardware_clock, &[Ether, Wifi]),
            ("standby", self.standby, &[Wifi]),
            ("force_monitor", self.force_monitor, &[Wifi]),
        ])?;
        self.check_unicast()?;
        self.check_ocb()?;
        self.check_cell()?;
        if let Some(dscp @ 64..) = self.dscp {
            let hint = "give 0 to 63: 48 for voice, 0 for none. A TOS byte is four times its DSCP";
            return refuse("dscp", format!("there is no DSCP {dscp}"), hint);
        }
        if self.witness && self.listen_only {
            let cause = "a witness link measures by round trips, so it must send";
            return refuse("witness", cause, "remove `listen_only` or `witness`");
        }
        // What the settings alone would miss or refuse has been seen to above.
        let channel = self.channel.filter(|_| self.cell().is_none());
        let needs_address = self.peers.is_empty() && self.port.is_none();
        LinkSettings { channel, ..self.settings.clone() }.check(needs_address)
    }

    /// The block as text for a settings file.
    pub fn to_toml(&self) -> String {
        let peers: Vec<_> = self.peers.iter().map(quoted).collect();
        let flag = |on: bool| on.then(|| "true".to_owned());
        let keys = [
            ("kind", Some(quoted(self.kind))),
            ("interface", self.interface.as_ref().map(quoted)),
            ("address", self.address.map(quoted)),
            ("port", self.port.map(|port| port.to_string())),
            ("peers", (!peers.is_empty()).then(|| format!("[{}]", peers.join(", ")))),
            ("dscp", self.dscp.map(|dscp| dscp.to_string())),
            ("ibss", self.ibss.as_ref().map(quoted)),
            ("mesh", self.mesh.as_ref().map(quoted)),
            ("ocb", self.ocb.map(|channel| channel.to_string())),
            ("bssid", self.bssid.map(quoted)),
            ("channel", self.channel.map(|channel| channel.to_string())),
            ("frame", self.frame.map(quoted)),
            ("pan_id", self.pan_id.map(|id| format!("{id:#06x}"))),
            ("short_address", self.short_address.map(|address| format!("{address:#06x}"))),
            ("standby", flag(self.standby)),
            ("force_monitor", flag(self.force_monitor)),
            ("hardware_clock", (!self.hardware_clock).then(|| "false".to_owned())),
            ("listen_only", flag(self.listen_only)),
            ("witness", flag(self.witness)),
            (
                "latency",
                (self.latency != Span::ZERO).then(|| format!("\"{}ns\"", self.latency.as_nanos())),
            ),
        ];
        let lines = keys.into_iter().filter_map(|(key, it)| Some(format!("{key} = {}\n", it?)));
        "[[link]]\n".to_owned() + &lines.collect::<String>()
    }

    /// The kind and the name of the cell to join.
    pub(crate) fn cell(&self) -> Option<(CellKind, &str)> {
        let ibss = self.ibss.as_deref().map(|name| (CellKind::Ibss, name));
        ibss.or(self.mesh.as_deref().map(|name| (CellKind::Mesh, name)))
    }

    /// The port of a `udp` link.
    pub(crate) fn udp_port(&self) -> u16 {
        self.address.map(|address| address.port()).or(self.port).unwrap_or(DEFAULT_PORT)
    }

    /// The TOS byte, or traffic class, of a `udp` link's packets.
    pub(crate) fn traffic_class(&self) -> u8 {
        self.dscp.unwrap_or(VOICE_DSCP) << 2
    }

    fn check_unicast(&self) -> Result<(), SettingError> {
        match (self.port, self.address) {
            (Some(_), Some(_)) => refuse("port", "`address` has a port already", "remove `port`"),
            (Some(0), _) => refuse("port", "nobody can call port 0", "give 4790, as a rule"),
            _ if self.peers.len() > MOST_PEERS => refuse(
                "peers",
                format!("there are over {MOST_PEERS} peers"),
                "name a few; one that answers is enough to find the rest",
            ),
            _ => Ok(()),
        }
    }

    fn check_ocb(&self) -> Result<(), SettingError> {
        let Some(channel) = self.ocb else { return Ok(()) };
        if let Some((kind, _)) = self.cell() {
            let cause = format!("an interface cannot join both `ocb` and `{}`", kind.name());
            refuse("ocb", cause, "remove one")
        } else if self.channel.is_some() {
            refuse("channel", "`ocb` names the channel already", "remove `channel`")
        } else if self.interface.is_none() {
            refuse("ocb", "`ocb` does not say which radio is to join", "add `interface`")
        } else if wifi::frequency_mhz(channel).is_none() {
            let hint = "give the channel's number, the same on every node; 802.11p has 172 to 184";
            refuse("ocb", format!("Wi-Fi has no channel {channel}"), hint)
        } else {
            Ok(())
        }
    }

    fn check_cell(&self) -> Result<(), SettingError> {
        if self.bssid.is_some() && self.ibss.is_none() {
            return refuse("bssid", "`bssid` names a cell of an IBSS", "add `ibss`, or remove it");
        }
        let Some((kind, name)) = self.cell() else { return Ok(()) };
        let key = kind.name();
        // A name is compared byte for byte, so what cannot be seen would make another cell.
        let unseen = |c: char| c != ' ' && !"\"'\\".contains(c) && c.escape_debug().len() > 1;
        if self.ibss.is_some() && self.mesh.is_some() {
            refuse("mesh", "an interface cannot be in both an IBSS and a mesh", "remove one")
        } else if self.interface.is_none() {
            refuse(key, format!("`{key}` does not say which radio is to join"), "add `interface`")
        } else if !(1..=LONGEST_CELL_NAME).contains(&name.len()) {
            let cause = format!("the name {name:?} has {} bytes", name.len());
            refuse(key, cause, format!("give one of 1 to {LONGEST_CELL_NAME}"))
        } else if name.trim() != name || name.contains(unseen) {
            let cause = format!("the name {name:?} has a character that cannot be seen");
            refuse(key, cause, "type it anew, the same on every node")
        } else {
            LinkSettings { kind: LinkKind::Wifi, ..self.settings.clone() }.check_channel()
        }
    }
}

impl From<LinkSettings> for LinkConfig {
    fn from(settings: LinkSettings) -> Self {
        Self {
            settings,
            peers: Vec::new(),
            port: None,
            witness: false,
            ibss: None,
            mesh: None,
            ocb: None,
            bssid: None,
            standby: false,
            force_monitor: false,
            dscp: None,
            hardware_clock: true,
            trial: false,
        }
    }
}

impl From<Block> for LinkConfig {
    fn from(block: Block) -> Self {
        let Block { kind, interface, channel, frame, address, pan_id, short_address, .. } = block;
        let Block { listen_only, latency, peers, port, witness, ibss, mesh, bssid, .. } = block;
        let settings = LinkSettings {
            kind,
            interface,
            channel,
            frame,
            address,
            pan_id,
            short_address,
            listen_only,
            latency,
        };
        let Block { standby, force_monitor, dscp, ocb, .. } = block;
        let hardware_clock = block.hardware_clock.unwrap_or(true);
        Self {
            settings,
            peers,
            port,
            witness,
            ibss,
            mesh,
            ocb,
            bssid,
            standby,
            force_monitor,
            dscp,
            hardware_clock,
            trial: false,
        }
    }
}

impl Deref for LinkConfig {
    type Target = LinkSettings;

    fn deref(&self) -> &LinkSettings {
        &self.settings
    }
}

impl DerefMut for LinkConfig {
    fn deref_mut(&mut self) -> &mut LinkSettings {
        &mut self.settings
    }
}

/// The link's name in messages: `wifi mon0`, `udp 127.255.255.255:4790`, `udp port 4790`.
impl fmt::Display for LinkConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.kind, self.address) {
            (LinkKind::Udp, None) => write!(f, "{} port {}", self.settings, self.udp_port()),
            _ => self.settings.fmt(f),
        }
    }
}

/// A TOML string.
fn quoted(value: impl ToString) -> String {
    let mut text = String::from('"');
    for c in value.to_string().chars() {
        let _ = match c {
            '"' | '\\' => write!(text, "\\{c}"),
            _ if c.is_control() => write!(text, "\\u{:04x}", u32::from(c)),
            _ => write!(text, "{c}"),
        };
    }
    text + "\""
}
