//! The header in which a monitor interface says how a frame came in.

use super::wifi;
use crate::time::{RadioTime, Span};

/// The header for a frame to inject. It asks for no acknowledgement, and leaves the rate to the
/// kernel, which takes the band's lowest.
pub const INJECTION: [u8; 10] = [0, 0, 10, 0, 0x00, 0x80, 0, 0, 0x08, 0];

/// The size and the alignment of each field, as far as the last that is read here.
#[rustfmt::skip]
const LAYOUT: [(usize, usize); 23] = [
    (8, 8), (1, 1), (1, 1), (4, 2), (2, 2), (1, 1), (1, 1), (2, 2), (2, 2), (2, 2),
    (1, 1), (1, 1), (1, 1), (1, 1), (2, 2), (2, 2), (1, 1), (1, 1), (8, 4), (3, 1),
    (8, 4), (12, 2), (12, 8),
];

const TSFT: usize = 0;
const FLAGS: usize = 1;
const RATE: usize = 2;
const CHANNEL: usize = 3;
const SIGNAL: usize = 5;
const TX_FLAGS: usize = 15;
const EXTENDED_CHANNEL: usize = 18;
const TIMESTAMP: usize = 22;

const ANOTHER_BITMAP: u32 = 1 << 31;

const FLAG_FCS: u8 = 0x10;
const FLAG_PADDED: u8 = 0x20;
const FLAG_BAD_FCS: u8 = 0x40;

/// What a radiotap header says of its frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Radiotap {
    /// The adapter's counter, in microseconds, as the frame's MAC header began to arrive.
    pub tsft: Option<u64>,
    /// The data rate, unless it is one of 802.11n or later.
    pub rate: Option<Rate>,
    /// The channel's center frequency.
    pub frequency_mhz: Option<u16>,
    /// The signal strength, over all antennas.
    pub signal_dbm: Option<i8>,
    /// This host sent the frame.
    pub sent: bool,
    /// The frame ends in its checksum.
    pub has_fcs: bool,
    /// The adapter found the checksum wrong. Not all adapters say so.
    pub bad_fcs: bool,
    /// The driver has padded the MAC header to a multiple of four bytes.
    pub padded: bool,
}

impl Radiotap {
    /// Splits what a monitor interface gave into its header and the 802.11 frame.
    pub fn parse(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let mut parsed = Self::default();
        let frame = visit(bytes, EXTENDED_CHANNEL, |field, value| parsed.take(field, value))?;
        Some((parsed, frame))
    }

    /// The header's second counter, the field "timestamp", if that counts microseconds.
    #[doc(hidden)]
    pub fn timestamp_micros(bytes: &[u8]) -> Option<u64> {
        const MICROSECONDS: u8 = 1;
        let mut found = None;
        visit(bytes, TIMESTAMP, |field, value| {
            if field == TIMESTAMP && value[10] & 0x0f == MICROSECONDS {
                found = value.first_chunk().copied().map(u64::from_le_bytes);
            }
        })?;
        found
    }

    /// The frame without its checksum; `None` if the adapter or the checksum says it is damaged.
    pub fn intact<'a>(&self, frame: &'a [u8]) -> Option<&'a [u8]> {
        match self {
            Self { bad_fcs: true, .. } => None,
            Self { has_fcs: false, .. } => Some(frame),
            // The checksum does not cover the padding, which only management frames are free of.
            Self { padded: true, .. } if !wifi::is_management(*frame.first()?) => {
                frame.get(..frame.len().checked_sub(wifi::FCS_LEN)?)
            }
            _ => wifi::strip_fcs(frame),
        }
    }

    /// [`tsft`](Self::tsft) as an instant. Bits that no counter reaches in a century are dropped,
    /// since one that has been set to a foreign timer may hold anything there.
    pub fn radio_time(&self) -> Option<RadioTime> {
        Some(RadioTime::ZERO + Span::from_micros((self.tsft? % (1 << 52)) as i64))
    }

    fn take(&mut self, field: usize, value: &[u8]) {
        match (field, value) {
            (TSFT, _) => self.tsft = value.try_into().ok().map(u64::from_le_bytes),
            (FLAGS, &[flags]) => {
                self.has_fcs = flags & FLAG_FCS != 0;
                self.padded = flags & FLAG_PADDED != 0;
                self.bad_fcs = flags & FLAG_BAD_FCS != 0;
            }
            // Some drivers put an 802.11n rate's index here, with the top bit set.
            (RATE, &[units @ 1..0x80]) => self.rate = Some(Rate(units)),
            (CHANNEL, &[low, high, ..]) | (EXTENDED_CHANNEL, &[_, _, _, _, low, high, ..]) => {
                self.frequency_mhz = Some(u16::from_le_bytes([low, high]));
            }
            (SIGNAL, &[dbm]) => self.signal_dbm = Some(dbm as i8),
            (TX_FLAGS, _) => self.sent = true,
            _ => {}
        }
    }
}

/// Gives `take` each field up to the `last`, and returns the frame behind the header.
fn visit(bytes: &[u8], last: usize, mut take: impl FnMut(usize, &[u8])) -> Option<&[u8]> {
    let &[0, _, low, high, ..] = bytes else { return None };
    let (header, frame) = bytes.split_at_checked(u16::from_le_bytes([low, high]).into())?;
    let bitmap = |at: usize| Some(u32::from_le_bytes(*header.get(at..)?.first_chunk()?));
    // Later bitmaps are for single antennas and for vendors. Their fields follow the first's.
    let present = bitmap(4)?;
    let mut at = 4;
    while bitmap(at)? & ANOTHER_BITMAP != 0 {
        at += 4;
    }
    at += 4;

    for (field, (size, alignment)) in LAYOUT.into_iter().enumerate().take(last + 1) {
        if present & (1 << field) != 0 {
            at = at.next_multiple_of(alignment) + size;
            take(field, header.get(at - size..at)?);
        }
    }
    Some(frame)
}

/// A data rate of 802.11a, b or g, in units of 500 kbit/s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate(u8);

impl Rate {
    /// In Mbit/s.
    pub fn as_mbps(self) -> f64 {
        f64::from(self.0) / 2.0
    }

    /// It is not one of 802.11b's.
    pub fn is_ofdm(self) -> bool {
        !matches!(self.0, 2 | 4 | 11 | 22 | 44)
    }

    /// How long that many bytes are on the air, without the preamble.
    pub fn air_time(self, bytes: usize) -> Span {
        let (bits, units) = (bytes as u64 * 8, u64::from(self.0));
        // OFDM adds 22 bits, and fills up its last symbol of 4 µs.
        let nanos = match self.is_ofdm() {
            true => (bits + 22).div_ceil(2 * units) * 4_000,
            false => bits * 2_000 / units,
        };
        Span::from_nanos(nanos as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_are_found_behind_further_bitmaps_and_padding() {
        let bytes = [
            &[0, 0, 33, 0][..],
            &[0x2f, 0, 0, 0xa0],
            &[0x20, 0x08, 0, 0],
            &[0xee; 4],
            &0x1_0000_0002_u64.to_le_bytes(),
            &[0x10, 12, 0x85, 0x09, 0xc0, 0, 0xc4],
            &[0xb0, 1],
            b"frame",
        ];
        let expected = Radiotap {
            tsft: Some(0x1_0000_0002),
            rate: Some(Rate(12)),
            frequency_mhz: Some(2437),
            signal_dbm: Some(-60),
            has_fcs: true,
            ..Radiotap::default()
        };
        assert_eq!(Radiotap::parse(&bytes.concat()), Some((expected, &b"frame"[..])));
    }

    #[test]
    fn a_header_that_promises_more_than_it_holds_is_refused() {
        assert_eq!(Radiotap::parse(&[0, 0, 8, 0, 1, 0, 0, 0, 9, 9, 9, 9, 9, 9, 9, 9]), None);
        assert_eq!(Radiotap::parse(&[0, 0, 8, 0, 0, 0, 0, 0x80, 0, 0, 0, 0]), None);
        assert_eq!(Radiotap::parse(&[0, 0, 9, 0, 0, 0, 0, 0]), None);
    }

    #[test]
    fn an_injected_frame_reads_as_sent() {
        assert!(Radiotap::parse(&INJECTION).unwrap().0.sent);
    }

    #[test]
    fn damage_that_the_adapter_did_not_flag_is_found_by_the_checksum() {
        let header = Radiotap { has_fcs: true, ..Radiotap::default() };
        assert_eq!(header.intact(b"123456789\x26\x39\xf4\xcb"), Some(&b"123456789"[..]));
        assert_eq!(header.intact(b"123456780\x26\x39\xf4\xcb"), None);
    }

    #[test]
    fn an_acknowledgement_takes_the_air_time_that_the_standard_gives() {
        // 304 µs at 1 Mbit/s and 44 µs at 6 Mbit/s, with preambles of 192 and 20 µs.
        assert_eq!(Rate(2).air_time(14), Span::from_micros(112));
        assert_eq!(Rate(12).air_time(14), Span::from_micros(24));
    }
}
