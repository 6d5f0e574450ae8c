//! Wi-Fi radios and their interfaces. The numbers are those of `linux/nl80211.h`.

use std::io;
use std::path::Path;

use super::{Attributes, Family};
use crate::interface::Interface;

/// The channel for a radio that is given none. Every country allows it.
pub const USUAL_CHANNEL: u8 = 6;

const GET_WIPHY: u8 = 1;
const SET_WIPHY: u8 = 2;
const GET_INTERFACE: u8 = 5;
const SET_INTERFACE: u8 = 6;
const NEW_INTERFACE: u8 = 7;
const DEL_INTERFACE: u8 = 8;

const WIPHY: u16 = 1;
const WIPHY_NAME: u16 = 2;
pub(super) const IFINDEX: u16 = 3;
const IFNAME: u16 = 4;
const IFTYPE: u16 = 5;
const WIPHY_BANDS: u16 = 22;
const SUPPORTED_IFTYPES: u16 = 32;
pub(super) const WIPHY_FREQ: u16 = 38;
pub(super) const SSID: u16 = 52;
pub(super) const CHANNEL_WIDTH: u16 = 159;
pub(super) const CENTER_FREQ1: u16 = 160;
const CENTER_FREQ2: u16 = 161;
const SPLIT_WIPHY_DUMP: u16 = 174;
const SOCKET_OWNER: u16 = 204;

const BAND_FREQS: u16 = 1;

const FREQUENCY_MHZ: u16 = 1;
const FREQUENCY_DISABLED: u16 = 2;
const FREQUENCY_NO_IR: u16 = 3;
const FREQUENCY_RADAR: u16 = 5;

/// What an interface does: an `nl80211_iftype`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode(u32);

impl Mode {
    pub const IBSS: Self = Self(1);
    pub const MANAGED: Self = Self(2);
    pub const ACCESS_POINT: Self = Self(3);
    pub const MONITOR: Self = Self(6);
    pub const MESH: Self = Self(7);
    pub const OCB: Self = Self(11);

    /// `None` for the modes that no link has a use for.
    pub fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::IBSS => "ibss",
            Self::MANAGED => "managed",
            Self::ACCESS_POINT => "ap",
            Self::MONITOR => "monitor",
            Self::MESH => "mesh",
            Self::OCB => "ocb",
            _ => return None,
        })
    }
}

/// A channel and its width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuning {
    pub mhz: u32,
    /// The attributes that widen it, as the kernel gave them.
    width: [Option<u32>; 3],
}

impl Tuning {
    const WIDTH: [u16; 3] = [CHANNEL_WIDTH, CENTER_FREQ1, CENTER_FREQ2];

    /// A plain channel of 20 MHz.
    pub fn narrow(mhz: u32) -> Self {
        Self { mhz, width: [None; 3] }
    }
}

/// One interface of a radio.
#[derive(Clone, Debug)]
pub struct WifiInterface {
    pub index: u32,
    pub radio: u32,
    pub mode: Mode,
    pub tuning: Option<Tuning>,
    /// The name of the IBSS or the access point that it is with.
    pub ssid: Option<Vec<u8>>,
}

impl WifiInterface {
    fn parse(answer: &Attributes) -> Option<Self> {
        let width = Tuning::WIDTH.map(|number| answer.u32(number));
        Some(Self {
            index: answer.u32(IFINDEX)?,
            radio: answer.u32(WIPHY)?,
            mode: Mode(answer.u32(IFTYPE)?),
            tuning: answer.u32(WIPHY_FREQ).map(|mhz| Tuning { mhz, width }),
            ssid: answer.get(SSID).map(Vec::from),
        })
    }
}

/// What the regulatory rules in force allow on a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Permission {
    Nothing,
    Listen,
    Transmit,
}

/// What a radio can do.
#[derive(Clone, Debug, Default)]
pub struct Radio {
    /// As in `phy0`.
    pub name: String,
    pub modes: Vec<Mode>,
    channels: Vec<(u32, Permission)>,
}

impl Radio {
    /// `None` if the radio lacks that channel.
    pub fn permission(&self, mhz: u32) -> Option<Permission> {
        self.channels.iter().find(|channel| channel.0 == mhz).map(|channel| channel.1)
    }

    fn absorb(&mut self, part: &Attributes) {
        if let Some(name) = part.text(WIPHY_NAME) {
            self.name = name;
        }
        self.modes.extend(part.nested(SUPPORTED_IFTYPES).iter().map(|mode| Mode(mode.0.into())));
        for channel in part.entries(WIPHY_BANDS).iter().flat_map(|band| band.entries(BAND_FREQS)) {
            let has = |flag| channel.get(flag).is_some();
            let permission = match has(FREQUENCY_NO_IR) || has(FREQUENCY_RADAR) {
                _ if has(FREQUENCY_DISABLED) => Permission::Nothing,
                true => Permission::Listen,
                false => Permission::Transmit,
            };
            self.channels.extend(channel.u32(FREQUENCY_MHZ).map(|mhz| (mhz, permission)));
        }
    }
}

/// A socket to nl80211.
pub struct Nl80211(pub(super) Family);

impl Nl80211 {
    /// Connects, and describes `interface`; `None` if that is not Wi-Fi.
    pub fn find(interface: &Interface) -> io::Result<Option<(Self, WifiInterface)>> {
        // Asking for the family would load the Wi-Fi modules on a host that has no radio.
        if Path::new("/sys/class/net").exists() && !Path::new("/sys/class/ieee80211").exists() {
            return Ok(None);
        }
        let family = match Family::connect("nl80211") {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            family => Self(family?),
        };
        let found = family.interfaces()?.into_iter().find(|it| it.index == interface.index);
        Ok(found.map(|found| (family, found)))
    }

    /// The interfaces of all radios.
    pub fn interfaces(&self) -> io::Result<Vec<WifiInterface>> {
        Ok(self.0.list(GET_INTERFACE, &[])?.iter().filter_map(WifiInterface::parse).collect())
    }

    pub fn interface(&self, index: u32) -> io::Result<WifiInterface> {
        let answer = self.0.ask(GET_INTERFACE, &[(IFINDEX, &index.to_ne_bytes())])?;
        WifiInterface::parse(&answer).ok_or_else(|| io::ErrorKind::InvalidData.into())
    }

    /// Changes what an interface does. It should be down.
    pub fn set_mode(&self, interface: u32, Mode(mode): Mode) -> io::Result<()> {
        let request = [(IFINDEX, &interface.to_ne_bytes()[..]), (IFTYPE, &mode.to_ne_bytes())];
        self.0.ask(SET_INTERFACE, &request).map(drop)
    }

    /// The channel that a radio is on. A monitor beside another interface shows none itself.
    pub fn tuning(&self, radio: u32) -> io::Result<Option<Tuning>> {
        Ok(self.interfaces()?.iter().filter(|it| it.radio == radio).find_map(|it| it.tuning))
    }

    pub fn radio(&self, radio: u32) -> io::Result<Radio> {
        // Unless it may be split, the answer leaves out whatever does not fit.
        let parts =
            self.0.list(GET_WIPHY, &[(WIPHY, &radio.to_ne_bytes()), (SPLIT_WIPHY_DUMP, &[])])?;
        let mut radio = Radio::default();
        parts.iter().for_each(|part| radio.absorb(part));
        Ok(radio)
    }

    /// Adds a monitor interface and gives its index. The kernel removes it when this socket
    /// closes, even if the process is killed.
    pub fn add_monitor(&self, radio: u32) -> io::Result<u32> {
        let request = [
            (WIPHY, &radio.to_ne_bytes()[..]),
            (IFNAME, b"meshtime%d\0"),
            (IFTYPE, &Mode::MONITOR.0.to_ne_bytes()),
            (SOCKET_OWNER, &[]),
        ];
        self.0.ask(NEW_INTERFACE, &request)?.require(IFINDEX).map(u32::from_ne_bytes)
    }

    pub fn remove(&self, interface: u32) -> io::Result<()> {
        self.0.ask(DEL_INTERFACE, &[(IFINDEX, &interface.to_ne_bytes())]).map(drop)
    }

    /// Tunes the radio of a monitor that is up.
    pub fn tune(&self, monitor: u32, tuning: Tuning) -> io::Result<()> {
        let width = Tuning::WIDTH.into_iter().zip(tuning.width);
        let values: Vec<_> = [(IFINDEX, Some(monitor)), (WIPHY_FREQ, Some(tuning.mhz))]
            .into_iter()
            .chain(width)
            .filter_map(|(number, value)| Some((number, value?.to_ne_bytes())))
            .collect();
        let request: Vec<_> = values.iter().map(|(number, value)| (*number, &value[..])).collect();
        self.0.ask(SET_WIPHY, &request).map(drop)
    }
}
