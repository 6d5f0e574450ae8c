//! The Wi-Fi network that an interface is part of.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

/// How a cell is run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CellKind {
    /// By an access point, which may be this host.
    AccessPoint,
    /// As an ad hoc network.
    Ibss,
    /// As an 802.11s mesh.
    Mesh,
    /// By nobody: 802.11p stations talk outside the context of a BSS.
    Ocb,
}

impl CellKind {
    /// The word in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::AccessPoint => "ap",
            Self::Ibss => "ibss",
            Self::Mesh => "mesh",
            Self::Ocb => "ocb",
        }
    }

    pub(crate) const fn noun(self) -> &'static str {
        match self {
            Self::AccessPoint => "access point",
            Self::Ibss => "IBSS",
            Self::Mesh => "mesh",
            Self::Ocb => "OCB",
        }
    }
}

/// Stations that can exchange data frames. Two cells can have one name, and still be deaf to each
/// other.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cell {
    /// How it is run.
    pub kind: CellKind,
    /// Its SSID or mesh id, with control characters escaped. The kernel does not tell a mesh's id.
    pub name: Option<String>,
    /// A mesh has none, nor has OCB.
    pub bssid: Option<Bssid>,
    /// Its channel, if that is in the 2.4 or 5 GHz band.
    pub channel: Option<u8>,
}

/// As in `IBSS "field" (02:ca:fe:00:00:01) on channel 6`.
impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.kind.noun())?;
        self.name.iter().try_for_each(|name| write!(f, " \"{name}\""))?;
        self.bssid.iter().try_for_each(|bssid| write!(f, " ({bssid})"))?;
        self.channel.iter().try_for_each(|channel| write!(f, " on channel {channel}"))
    }
}

/// The address that tells one cell from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct Bssid(pub [u8; 6]);

impl fmt::Display for Bssid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl FromStr for Bssid {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let byte = |digits: &str| {
            let sound = digits.len() == 2 && digits.bytes().all(|it| it.is_ascii_hexdigit());
            u8::from_str_radix(digits, 16).ok().filter(|_| sound)
        };
        let bytes: Option<Vec<_>> = text.trim().split([':', '-']).map(byte).collect();
        match bytes.and_then(|bytes| <[u8; 6]>::try_from(bytes).ok()) {
            // The lowest bit marks a group.
            Some(bytes) if bytes[0] & 1 == 0 && bytes != [0; 6] => Ok(Self(bytes)),
            _ => Err(format!("{text:?} is not a BSSID; write it as \"02:ca:fe:00:00:01\"")),
        }
    }
}

impl TryFrom<String> for Bssid {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
