//! Joining an IBSS, a mesh or an OCB channel, and the cells that a radio has heard. The numbers
//! are those of `linux/nl80211.h`.

use std::io;
use std::time::Duration;

use meshtime_protocol::air::wifi;

use super::nl80211::{CENTER_FREQ1, CHANNEL_WIDTH, IFINDEX, Nl80211, SSID, WIPHY_FREQ};
use super::{Attribute, Attributes};
use crate::cell::{Bssid, CellKind};

const GET_SCAN: u8 = 32;
const TRIGGER_SCAN: u8 = 33;
const JOIN_IBSS: u8 = 43;
const LEAVE_IBSS: u8 = 44;
const SET_POWER_SAVE: u8 = 61;
const GET_POWER_SAVE: u8 = 62;
const JOIN_MESH: u8 = 68;
const LEAVE_MESH: u8 = 69;
const JOIN_OCB: u8 = 108;
const LEAVE_OCB: u8 = 109;

const MAC: u16 = 6;
const MESH_ID: u16 = 24;
const SCAN_FREQUENCIES: u16 = 44;
const BSS: u16 = 47;
const FREQ_FIXED: u16 = 60;
const PS_STATE: u16 = 93;

/// `NL80211_CHAN_WIDTH_10`, the width of an 802.11p channel.
const TEN_MHZ: [u8; 4] = 7u32.to_ne_bytes();

const BSS_BSSID: u16 = 1;
const BSS_FREQUENCY: u16 = 2;
const BSS_CAPABILITY: u16 = 5;
const BSS_INFORMATION_ELEMENTS: u16 = 6;
const BSS_STATUS: u16 = 9;
const BSS_SEEN_MS_AGO: u16 = 10;

/// A cell whose beacons the radio has heard. Anyone can forge those.
#[derive(Clone, Debug)]
pub struct Bss {
    pub bssid: Bssid,
    pub mhz: u32,
    /// Its name, if it is an IBSS.
    pub ibss: Option<Vec<u8>>,
    /// The interface is in it.
    pub joined: bool,
    /// Since it was last heard.
    pub age: Duration,
}

impl Bss {
    fn parse(answer: &Attributes) -> Option<Self> {
        let bss = answer.nested(BSS);
        let capabilities = bss.require(BSS_CAPABILITY).map(u16::from_ne_bytes).ok()?;
        // The SSID is the first element, with the id 0.
        let ssid = match bss.get(BSS_INFORMATION_ELEMENTS) {
            Some([0, len, rest @ ..]) => rest.get(..usize::from(*len)),
            _ => None,
        };
        Some(Self {
            bssid: Bssid(bss.require(BSS_BSSID).ok()?),
            mhz: bss.u32(BSS_FREQUENCY)?,
            ibss: ssid
                .filter(|_| capabilities & u16::from(wifi::CAPABILITY_IBSS) != 0)
                .map(Vec::from),
            joined: bss.get(BSS_STATUS).is_some(),
            age: Duration::from_millis(bss.u32(BSS_SEEN_MS_AGO)?.into()),
        })
    }
}

impl Nl80211 {
    /// Joins the cell of that name, or founds one. The interface must be up and in no other.
    pub fn join(
        &self,
        interface: u32,
        (kind, name): (CellKind, &str),
        mhz: u32,
        bssid: Option<Bssid>,
    ) -> io::Result<()> {
        let (name, mhz) = (name.as_bytes(), mhz.to_ne_bytes());
        let (command, mut request) = match kind {
            CellKind::Mesh => (JOIN_MESH, vec![(MESH_ID, name)]),
            CellKind::Ocb => (JOIN_OCB, vec![(CHANNEL_WIDTH, &TEN_MHZ[..]), (CENTER_FREQ1, &mhz)]),
            _ => (JOIN_IBSS, vec![(SSID, name), (FREQ_FIXED, &[])]),
        };
        request.push((WIPHY_FREQ, &mhz));
        request.extend(bssid.as_ref().map(|bssid| (MAC, &bssid.0[..])));
        self.ask_about(interface, command, &request).map(drop)
    }

    /// It is no error if the interface is in none.
    pub fn leave(&self, interface: u32, kind: CellKind) -> io::Result<()> {
        let command = match kind {
            CellKind::Mesh => LEAVE_MESH,
            CellKind::Ocb => LEAVE_OCB,
            _ => LEAVE_IBSS,
        };
        match self.ask_about(interface, command, &[]) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOLINK | libc::ENOTCONN)) => {
                Ok(())
            }
            result => result.map(drop),
        }
    }

    /// What the kernel remembers. In an IBSS, mac80211 notes every beacon without a scan.
    pub fn cells_heard(&self, interface: u32) -> io::Result<Vec<Bss>> {
        let answers = self.0.list(GET_SCAN, &[(IFINDEX, &interface.to_ne_bytes())])?;
        Ok(answers.iter().filter_map(Bss::parse).collect())
    }

    /// Starts to listen for beacons on one channel.
    pub fn scan(&self, interface: u32, mhz: u32) -> io::Result<()> {
        // A nested list of one: its length, its position and its value.
        let list = [&8u16.to_ne_bytes()[..], &[0; 2], &mhz.to_ne_bytes()].concat();
        let nested = SCAN_FREQUENCIES | libc::NLA_F_NESTED as u16;
        self.ask_about(interface, TRIGGER_SCAN, &[(nested, &list)]).map(drop)
    }

    pub fn saves_power(&self, interface: u32) -> io::Result<bool> {
        Ok(self.ask_about(interface, GET_POWER_SAVE, &[])?.u32(PS_STATE) == Some(1))
    }

    pub fn save_power(&self, interface: u32, on: bool) -> io::Result<()> {
        let state = u32::from(on).to_ne_bytes();
        self.ask_about(interface, SET_POWER_SAVE, &[(PS_STATE, &state)]).map(drop)
    }

    fn ask_about(
        &self,
        interface: u32,
        command: u8,
        rest: &[Attribute<'_>],
    ) -> io::Result<Attributes> {
        self.0.ask(command, &[&[(IFINDEX, &interface.to_ne_bytes()[..])], rest].concat())
    }
}
