//! The headers that capturing programs put before a frame.

use meshtime_protocol::air::radiotap::{Radiotap, Rate};
use meshtime_protocol::frame::Reader;

use crate::capture::LinkType;

/// A frame, and what the receiver said of it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Unwrapped<'a> {
    pub medium: Medium,
    pub frame: &'a [u8],
    pub fcs: Fcs,
    /// The radio's counter, in microseconds.
    pub counter_us: Option<u64>,
    pub signal_dbm: Option<i8>,
    pub frequency_mhz: Option<u16>,
    /// The data rate of a frame that was received, unless it is one of 802.11n or later.
    pub rate_mbps: Option<f64>,
}

/// What kind of frame it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Medium {
    Wifi,
    Wpan,
    /// What follows an Ethernet header with this type and, if it is known, this source.
    Ether(u16, Option<[u8; 6]>),
}

/// Whether a frame ends in its checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fcs {
    Absent,
    Present,
    /// The header does not say that it does.
    Unsaid,
    /// The receiver found it wrong.
    Wrong,
}

/// Why a packet gives no frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unread {
    /// It is of a kind that tells nothing about clocks.
    Unsupported,
    /// Its header is cut or makes no sense.
    Malformed,
}

pub(super) fn unwrap(link_type: LinkType, bytes: &[u8]) -> Result<Unwrapped<'_>, Unread> {
    let unwrapped = match link_type {
        LinkType::RADIOTAP => radiotap(bytes),
        LinkType::WIFI => Some(Unwrapped::bare(Medium::Wifi, bytes, Fcs::Unsaid)),
        LinkType::PRISM | LinkType::AVS => avs(bytes).or_else(|| prism(bytes)),
        LinkType::PPI => return ppi(bytes).unwrap_or(Err(Unread::Malformed)),
        LinkType::ETHERNET => ethernet(bytes),
        LinkType::COOKED | LinkType::COOKED_2 => cooked(link_type, bytes),
        LinkType::WPAN => Some(Unwrapped::bare(Medium::Wpan, bytes, Fcs::Present)),
        LinkType::WPAN_NO_FCS => Some(Unwrapped::bare(Medium::Wpan, bytes, Fcs::Absent)),
        // The preamble, the delimiter and the length come first.
        LinkType::WPAN_PHY => {
            bytes.get(6..).map(|f| Unwrapped::bare(Medium::Wpan, f, Fcs::Present))
        }
        LinkType::WPAN_TAP => tap(bytes),
        _ => return Err(Unread::Unsupported),
    };
    unwrapped.ok_or(Unread::Malformed)
}

impl<'a> Unwrapped<'a> {
    fn bare(medium: Medium, frame: &'a [u8], fcs: Fcs) -> Self {
        Self {
            medium,
            frame,
            fcs,
            counter_us: None,
            signal_dbm: None,
            frequency_mhz: None,
            rate_mbps: None,
        }
    }
}

fn radiotap(bytes: &[u8]) -> Option<Unwrapped<'_>> {
    let (header, frame) = Radiotap::parse(bytes)?;
    let (frame, fcs) = match header {
        Radiotap { bad_fcs: true, .. } => (frame, Fcs::Wrong),
        // The checksum covers no padding, and `intact` knows which frames have some.
        Radiotap { has_fcs: true, padded: true, .. } => {
            header.intact(frame).map_or((frame, Fcs::Present), |frame| (frame, Fcs::Absent))
        }
        Radiotap { has_fcs: true, .. } => (frame, Fcs::Present),
        Radiotap { sent: true, .. } => (frame, Fcs::Absent),
        _ => (frame, Fcs::Unsaid),
    };
    let Radiotap { tsft: counter_us, signal_dbm, frequency_mhz, .. } = header;
    let rate_mbps = header.rate.filter(|_| !header.sent).map(Rate::as_mbps);
    Some(Unwrapped {
        medium: Medium::Wifi,
        frame,
        fcs,
        counter_us,
        signal_dbm,
        frequency_mhz,
        rate_mbps,
    })
}

/// A code, a length and a name, then items of 12 bytes, all in the capturing host's byte order.
fn prism(bytes: &[u8]) -> Option<Unwrapped<'_>> {
    const MAC_TIME: [u32; 2] = [0x2041, 0x0002_0044];
    let number = match bytes.first_chunk()? {
        [0x41 | 0x44, 0, 0, 0] => u32::from_le_bytes,
        [0, 0, 0, 0x41 | 0x44] => u32::from_be_bytes,
        // Some drivers give this link type to frames with no header at all.
        _ => return Some(Unwrapped::bare(Medium::Wifi, bytes, Fcs::Unsaid)),
    };
    let word = |bytes: &[u8], at: usize| Some(number(*bytes.get(at..)?.first_chunk()?));
    let (header, frame) = bytes.split_at_checked(word(bytes, 4)? as usize)?;
    let is_time = |item: &&[u8]| word(item, 0).is_some_and(|id| MAC_TIME.contains(&id));
    let time = header.get(24..)?.chunks_exact(12).find(is_time);
    let counter_us = time.and_then(|item| word(item, 8)).map(u64::from);
    Some(Unwrapped { counter_us, ..Unwrapped::bare(Medium::Wifi, frame, Fcs::Unsaid) })
}

fn avs(bytes: &[u8]) -> Option<Unwrapped<'_>> {
    let mut header = Reader::new(bytes.strip_prefix(&[0x80, 0x21, 0x10])?.get(1..)?);
    let frame = bytes.get(header.u32()? as usize..)?;
    let counter_us = Some(u64::from_be_bytes(header.bytes()?));
    Some(Unwrapped { counter_us, ..Unwrapped::bare(Medium::Wifi, frame, Fcs::Unsaid) })
}

fn ppi(bytes: &[u8]) -> Option<Result<Unwrapped<'_>, Unread>> {
    const WIFI_COMMON: u16 = 2;
    let &[0, flags, low, high, type_low, type_high, 0, 0] = bytes.first_chunk()? else {
        return None;
    };
    let (header, inner) = bytes.split_at_checked(u16::from_le_bytes([low, high]).into())?;
    let link_type = LinkType(u16::from_le_bytes([type_low, type_high]));
    if link_type == LinkType::PPI {
        return None;
    }
    let mut fields = fields(header.get(8..)?, if flags & 1 == 1 { 4 } else { 1 });
    let common =
        fields.find(|field| field.0 == WIFI_COMMON).filter(|_| link_type == LinkType::WIFI);
    let Some((_, common)) = common else { return Some(unwrap(link_type, inner)) };

    let (timer, &[flags, _, rate_low, rate_high, low, high, _, _, _, _, signal, ..]) =
        common.split_first_chunk()?
    else {
        return None;
    };
    let (has_fcs, in_millis, is_damaged) = (flags & 1 != 0, flags & 2 != 0, flags & 12 != 0);
    Some(Ok(Unwrapped {
        medium: Medium::Wifi,
        frame: inner,
        fcs: match (is_damaged, has_fcs) {
            (true, _) => Fcs::Wrong,
            (false, true) => Fcs::Present,
            (false, false) => Fcs::Unsaid,
        },
        counter_us: Some(u64::from_le_bytes(*timer)).filter(|_| !in_millis),
        signal_dbm: Some(signal as i8).filter(|&dbm| dbm != i8::MIN),
        frequency_mhz: Some(u16::from_le_bytes([low, high])).filter(|&mhz| mhz != 0),
        rate_mbps: Some(f64::from(u16::from_le_bytes([rate_low, rate_high])) / 2.0),
    }))
}

fn tap(bytes: &[u8]) -> Option<Unwrapped<'_>> {
    const FCS_TYPE: u16 = 0;
    const SIGNAL: u16 = 1;
    const FRAME_START: u16 = 5;
    let &[0, _, low, high] = bytes.first_chunk()? else { return None };
    let (header, frame) = bytes.split_at_checked(u16::from_le_bytes([low, high]).into())?;
    let mut unwrapped = Unwrapped::bare(Medium::Wpan, frame, Fcs::Absent);
    for field in fields(header.get(4..)?, 4) {
        match field {
            (FCS_TYPE, [1]) => unwrapped.fcs = Fcs::Present,
            // The 32-bit checksum is the one that 802.11 has.
            (FCS_TYPE, [2]) => match meshtime_protocol::air::wifi::strip_fcs(frame) {
                Some(frame) => unwrapped.frame = frame,
                None => unwrapped.fcs = Fcs::Wrong,
            },
            (SIGNAL, dbm) => {
                unwrapped.signal_dbm = Some(f32::from_le_bytes(*dbm.first_chunk()?) as i8)
            }
            (FRAME_START, nanos) => {
                unwrapped.counter_us = Some(u64::from_le_bytes(*nanos.first_chunk()?) / 1_000);
            }
            _ => {}
        }
    }
    Some(unwrapped)
}

/// The fields of PPI and TAP: a little-endian type and length, and a padded value.
fn fields(mut bytes: &[u8], alignment: usize) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (&[a, b, c, d], rest) = bytes.split_first_chunk()?;
        let len = usize::from(u16::from_le_bytes([c, d]));
        bytes = rest.get(len.next_multiple_of(alignment)..).unwrap_or_default();
        Some((u16::from_le_bytes([a, b]), rest.get(..len)?))
    })
}

fn ethernet(bytes: &[u8]) -> Option<Unwrapped<'_>> {
    const VLAN_TAGS: [u16; 2] = [0x8100, 0x88a8];
    let mut reader = Reader::new(bytes.get(6..)?);
    let (source, mut ether_type) = (reader.bytes()?, reader.u16()?);
    while VLAN_TAGS.contains(&ether_type) {
        ether_type = reader.u32()? as u16;
    }
    Some(Unwrapped::bare(Medium::Ether(ether_type, Some(source)), reader.rest(), Fcs::Absent))
}

/// What `tcpdump -i any` writes.
fn cooked(link_type: LinkType, bytes: &[u8]) -> Option<Unwrapped<'_>> {
    const RADIOTAP: u16 = 803;
    const WPAN: u16 = 804;
    const WPAN_MONITOR: u16 = 805;
    let (header, body) = bytes.split_at_checked(link_type.shortest_record())?;
    let [protocol, device, address_len, address] =
        if link_type == LinkType::COOKED { [14, 2, 5, 6] } else { [0, 8, 11, 12] };
    let number = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
    let source = header[address..].first_chunk().copied().filter(|_| header[address_len] == 6);
    match number(device) {
        RADIOTAP => radiotap(body),
        WPAN_MONITOR => Some(Unwrapped::bare(Medium::Wpan, body, Fcs::Present)),
        WPAN => Some(Unwrapped::bare(Medium::Wpan, body, Fcs::Absent)),
        _ => Some(Unwrapped::bare(Medium::Ether(number(protocol), source), body, Fcs::Absent)),
    }
}
