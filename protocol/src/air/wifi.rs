//! 802.11 frames: the two that carry a payload, and foreign beacons.

use crate::time::NetworkTime;

/// Marks our vendor elements and action frames. It is locally administered: `02`, then `mt`.
pub const OUI: [u8; 3] = [0x02, 0x6d, 0x74];

/// The BSSID of all our frames, by which a kernel filter knows them.
pub const BSSID: [u8; 6] = [OUI[0], OUI[1], OUI[2], 0, 0, 0];

/// Where a management frame has its BSSID.
pub const BSSID_OFFSET: usize = 16;

/// The length of a management frame's header.
pub const HEADER_LEN: usize = 24;

/// The length of the checksum that ends every frame on the air.
pub const FCS_LEN: usize = 4;

/// The first byte of a beacon.
pub const BEACON: u8 = 0x80;

/// Where a beacon's body has its capabilities.
pub const CAPABILITIES_OFFSET: usize = 10;

/// The capability of a station in an IBSS.
pub const CAPABILITY_IBSS: u8 = 0x02;

const ACTION: u8 = 0xd0;
const CLEAR_TO_SEND: u8 = 0xc4;
const ACKNOWLEDGEMENT: u8 = 0xd4;
const CONTROL_WRAPPER: u8 = 0x74;

const FLAG_PROTECTED: u8 = 0x40;
/// In a management frame: four bytes of HT Control follow the header.
const FLAG_ORDER: u8 = 0x80;

const ELEMENT_SSID: u8 = 0;
const ELEMENT_RATES: u8 = 1;
const ELEMENT_MESH_ID: u8 = 114;
const ELEMENT_VENDOR: u8 = 221;
const CATEGORY_VENDOR: u8 = 127;

/// What comes before a payload in a vendor element or action: the OUI, and our type 1.
const MARK: [u8; 4] = [OUI[0], OUI[1], OUI[2], 1];

/// The longest payload that a beacon's element holds.
pub const MAX_PAYLOAD: usize = u8::MAX as usize - MARK.len();

/// An 802.11 frame of any type, without its checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// Who sent it. Acknowledgements and a few other frames do not say.
    pub transmitter: Option<[u8; 6]>,
    kind: u8,
    /// The body, if it is a management frame in the clear.
    body: Option<&'a [u8]>,
}

impl<'a> Frame<'a> {
    /// Reads a frame's header.
    pub fn parse(frame: &'a [u8]) -> Option<Self> {
        let &[kind, flags, ..] = frame.first_chunk::<10>()?;
        if kind & 0x03 != 0 {
            return None;
        }
        let is_extension = kind & 0x0c == 0x0c;
        let transmitter = match kind {
            CLEAR_TO_SEND | ACKNOWLEDGEMENT | CONTROL_WRAPPER => None,
            _ if is_extension => None,
            _ => Some(*frame[10..].first_chunk()?),
        };
        let body = match is_management(kind) && flags & FLAG_PROTECTED == 0 {
            true => Some(frame.get(HEADER_LEN + if flags & FLAG_ORDER != 0 { 4 } else { 0 }..)?),
            false => None,
        };
        Some(Self { transmitter, kind, body })
    }

    /// What it says, if it is a beacon: ours or a foreign one.
    pub fn beacon(&self) -> Option<Beacon<'a>> {
        let (timer, rest) = self.body.filter(|_| self.kind == BEACON)?.split_first_chunk()?;
        let (&[low, high, capabilities, _], elements) = rest.split_first_chunk()?;
        Some(Beacon {
            timer_us: u64::from_le_bytes(*timer),
            interval_tu: u16::from_le_bytes([low, high]),
            is_ibss: capabilities & CAPABILITY_IBSS != 0,
            ssid: find_element(elements, ELEMENT_SSID, &[]),
            elements,
        })
    }

    /// The meshtime payload that it carries, if any.
    pub fn payload(&self) -> Option<&'a [u8]> {
        match self.kind {
            ACTION => self.body?.strip_prefix(&[CATEGORY_VENDOR])?.strip_prefix(&MARK),
            _ => find_element(self.beacon()?.elements, ELEMENT_VENDOR, &MARK),
        }
    }
}

/// The body of a beacon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Beacon<'a> {
    /// The transmitter's timer, in microseconds, as this field went on the air.
    pub timer_us: u64,
    /// The time between beacons, in units of 1024 µs.
    pub interval_tu: u16,
    /// The transmitter is in an IBSS.
    pub is_ibss: bool,
    /// The network's name: any bytes. A mesh or a hidden network leaves it empty.
    pub ssid: Option<&'a [u8]>,
    elements: &'a [u8],
}

impl<'a> Beacon<'a> {
    /// The SSID, or else the name of an 802.11s mesh.
    pub fn name(&self) -> Option<&'a [u8]> {
        let shown = |name: &&[u8]| name.iter().any(|&byte| byte != 0);
        let mesh_id = || find_element(self.elements, ELEMENT_MESH_ID, &[]).filter(shown);
        self.ssid.filter(shown).or_else(mesh_id)
    }
}

/// A beacon that carries `payload`, which is cut to [`MAX_PAYLOAD`].
///
/// It has no SSID, and is neither an access point's nor an IBSS's, so no station tries to join.
pub fn beacon(transmitter: [u8; 6], sequence: u16, timer: NetworkTime, payload: &[u8]) -> Vec<u8> {
    let payload = &payload[..payload.len().min(MAX_PAYLOAD)];
    let mut frame = header(BEACON, transmitter, sequence);
    frame.extend((timer.as_nanos() / 1_000).to_le_bytes());
    frame.extend([100, 0, 0, 0]); // The usual interval, and no capabilities.
    frame.extend([ELEMENT_SSID, 0, ELEMENT_RATES, 1, 12]); // 6 Mbit/s, which every band has.
    frame.extend([ELEMENT_VENDOR, (MARK.len() + payload.len()) as u8]);
    frame.extend(MARK);
    frame.extend(payload);
    frame
}

/// A vendor action frame that carries `payload`.
pub fn action(transmitter: [u8; 6], sequence: u16, payload: &[u8]) -> Vec<u8> {
    [&header(ACTION, transmitter, sequence), &[CATEGORY_VENDOR][..], &MARK, payload].concat()
}

/// A frame that ends in its checksum, without that; `None` if it is wrong.
pub fn strip_fcs(frame: &[u8]) -> Option<&[u8]> {
    let (frame, fcs) = frame.split_last_chunk::<FCS_LEN>()?;
    (crc32fast::hash(frame) == u32::from_le_bytes(*fcs)).then_some(frame)
}

/// The center frequency of a channel in the 2.4 or 5 GHz band.
pub fn frequency_mhz(channel: u8) -> Option<u32> {
    match channel {
        1..=13 => Some(2407 + 5 * u32::from(channel)),
        14 => Some(2484),
        32..=184 => Some(5000 + 5 * u32::from(channel)),
        _ => None,
    }
}

/// The channel with that center frequency, in the 2.4 or 5 GHz band.
pub fn channel(mhz: u32) -> Option<u8> {
    (0..=u8::MAX).find(|&channel| frequency_mhz(channel) == Some(mhz))
}

pub(super) fn is_management(first_byte: u8) -> bool {
    first_byte & 0x0c == 0
}

fn header(kind: u8, transmitter: [u8; 6], sequence: u16) -> Vec<u8> {
    let sequence = (sequence << 4).to_le_bytes();
    [&[kind, 0, 0, 0][..], &[0xff; 6], &transmitter, &BSSID, &sequence].concat()
}

/// What follows `prefix` in the first element with that id and prefix.
fn find_element<'a>(mut elements: &'a [u8], wanted: u8, prefix: &[u8]) -> Option<&'a [u8]> {
    loop {
        let (&[id, len], rest) = elements.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(len.into())?;
        match value.strip_prefix(prefix) {
            Some(value) if id == wanted => return Some(value),
            _ => elements = rest,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn foreign(capabilities: u8, elements: &[u8]) -> Vec<u8> {
        let fixed = [&0x0102_0304_0506_u64.to_le_bytes()[..], &[200, 0, capabilities, 0]].concat();
        [&header(BEACON, [4; 6], 1), &fixed, elements].concat()
    }

    #[test]
    fn a_foreign_beacon_gives_its_timer_and_name_and_no_payload() {
        let bytes = foreign(CAPABILITY_IBSS, b"\x00\x03net\xdd\x05\x00\x50\xf2\x01\x01");
        let frame = Frame::parse(&bytes).unwrap();
        let beacon = frame.beacon().unwrap();
        assert_eq!((frame.transmitter, frame.payload()), (Some([4; 6]), None));
        assert_eq!((beacon.timer_us, beacon.interval_tu), (0x0102_0304_0506, 200));
        assert_eq!((beacon.is_ibss, beacon.name()), (true, Some(&b"net"[..])));
    }

    #[test]
    fn a_mesh_is_named_by_its_mesh_id() {
        let bytes = foreign(0, b"\x00\x00\x72\x04mesh");
        assert_eq!(Frame::parse(&bytes).unwrap().beacon().unwrap().name(), Some(&b"mesh"[..]));
    }

    #[test]
    fn an_acknowledgement_has_no_transmitter() {
        let frame = Frame::parse(&[ACKNOWLEDGEMENT, 0, 0, 0, 1, 2, 3, 4, 5, 6]).unwrap();
        assert_eq!((frame.transmitter, frame.beacon()), (None, None));
    }

    #[test]
    fn channels_and_frequencies_match_the_band_plan() {
        for (number, mhz) in [(1, 2412), (13, 2472), (14, 2484), (36, 5180), (165, 5825)] {
            assert_eq!((frequency_mhz(number), channel(mhz)), (Some(mhz), Some(number)));
        }
    }
}
