//! Raw 802.11 frames on a monitor interface.

use std::io;

use meshtime_protocol::air::radiotap::{self, Radiotap, Rate};
use meshtime_protocol::air::wifi;
use meshtime_protocol::frame::Frame;
use meshtime_protocol::link::ForeignBeacon;
use meshtime_protocol::{NetworkTime, Span};
use socket2::{Socket, Type};

use super::{Content, Decoded, Medium, Outgoing};
use crate::departures::SendStage;
use crate::error::LinkError;
use crate::filter::{self, Thinning};
use crate::interface::Interface;
use crate::settings::WifiFrame;
use crate::socket::{self, Packet, STAMP_NO_SENDS};
use crate::sys;

/// Foreign beacons a second. More would add little to common view.
const BEACON_ALLOWANCE: u32 = 40;

/// Packet sockets on a monitor interface.
pub struct Wifi {
    /// A tap and a sender. They are two, so that the tap sees the sender's frames leave the queue.
    sockets: [Socket; 2],
    monitor: Interface,
    transmitter: [u8; 6],
    frame: WifiFrame,
    sequence: u16,
    decoder: WifiDecoder,
}

impl Wifi {
    /// Frames go out from `transmitter`, by which the kernel also finds the channel of a monitor
    /// that runs beside another interface.
    pub fn open(
        monitor: Interface,
        transmitter: [u8; 6],
        frame: WifiFrame,
        follow_ibss: bool,
    ) -> Result<Self, LinkError> {
        monitor.require_running()?;
        let filter = filter::wifi(Thinning::default(), follow_ibss);
        let tap = socket::tap(&monitor, Type::RAW, &filter)?;
        let sender = socket::sender(&monitor, Type::RAW, STAMP_NO_SENDS)?;
        let decoder = WifiDecoder::new(&monitor, follow_ibss);
        Ok(Self { sockets: [tap, sender], monitor, transmitter, frame, sequence: 0, decoder })
    }
}

impl Medium for Wifi {
    fn sockets(&self) -> &[Socket] {
        &self.sockets
    }

    fn thin(&self, thinning: Thinning) -> io::Result<()> {
        self.sockets[0].attach_filter(&filter::wifi(thinning, self.decoder.follow_ibss))
    }

    fn foreign_allowance(&self) -> u32 {
        BEACON_ALLOWANCE
    }

    fn send(&mut self, Outgoing { payload, .. }: Outgoing<'_>) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let frame = match self.frame {
            WifiFrame::Action => wifi::action(self.transmitter, self.sequence, payload),
            WifiFrame::Beacon => {
                let timer = Frame::parse(payload).map_or(NetworkTime::ZERO, |it| it.header.time);
                wifi::beacon(self.transmitter, self.sequence, timer, payload)
            }
        };
        let monitor =
            sys::packet_address(self.monitor.index, libc::ETH_P_802_2 as u16, sys::EVERYONE);
        self.sockets[1].send_to(&[&radiotap::INJECTION[..], &frame].concat(), &monitor).map(drop)
    }

    fn decode<'a>(&mut self, packet: &Packet<'a>) -> Decoded<'a> {
        match packet.outgoing {
            true => Content::Departure(SendStage::Dequeued).into(),
            false => self.decoder.decode(packet.bytes).unwrap_or_else(|| Content::Damaged.into()),
        }
    }
}

/// Reads what a monitor interface delivers, minding its driver's habits.
#[derive(Clone, Copy, Debug)]
struct WifiDecoder {
    has_air_time: bool,
    /// The adapter's stamps of OFDM frames cannot be compared with those of 802.11b frames, which
    /// ours are on 2.4 GHz.
    late_on_ofdm: bool,
    follow_ibss: bool,
}

impl WifiDecoder {
    fn new(monitor: &Interface, follow_ibss: bool) -> Self {
        let late_on_ofdm = monitor.driver().is_some_and(|driver| driver == "iwlwifi");
        Self { has_air_time: monitor.has_air_time(), late_on_ofdm, follow_ibss }
    }

    /// `None` if the frame is damaged.
    fn decode<'a>(self, bytes: &'a [u8]) -> Option<Decoded<'a>> {
        let (header, bytes) = Radiotap::parse(bytes)?;
        let bytes = header.intact(bytes)?;
        let frame = wifi::Frame::parse(bytes)?;
        let content = match frame.payload() {
            _ if header.sent => Content::Departure(SendStage::Reported),
            Some(payload) => Content::Payload(payload),
            None => self.beacon(&header, &frame).map_or(Content::Foreign, Content::Beacon),
        };
        let rate = header.rate.filter(|_| self.has_air_time);
        Some(Decoded {
            content,
            air_time: rate.map_or(Span::ZERO, |rate| rate.air_time(bytes.len() + wifi::FCS_LEN)),
            radio: header.radio_time(),
            signal_dbm: header.signal_dbm,
            source: None,
        })
    }

    fn beacon<'a>(self, header: &Radiotap, frame: &wifi::Frame<'a>) -> Option<ForeignBeacon<'a>> {
        let beacon = frame.beacon()?;
        let unlike_ours = header.rate.is_some_and(Rate::is_ofdm)
            && header.frequency_mhz.is_some_and(|mhz| mhz < 2500);
        if self.late_on_ofdm && unlike_ours && !(self.follow_ibss && beacon.is_ibss) {
            return None;
        }
        let header_micros = |rate: Rate| (wifi::HEADER_LEN * 8) as f64 / rate.as_mbps();
        Some(ForeignBeacon {
            transmitter: frame.transmitter?,
            timer: NetworkTime::ZERO + Span::from_micros(beacon.timer_us.try_into().ok()?),
            timer_delay: Span::from_secs_f64(header.rate.map_or(0.0, header_micros) / 1e6),
            ibss: beacon.ssid.filter(|_| beacon.is_ibss),
        })
    }
}

#[cfg(test)]
mod tests {
    use meshtime_protocol::RadioTime;

    use super::*;

    const REAL: WifiDecoder =
        WifiDecoder { has_air_time: true, late_on_ofdm: false, follow_ibss: false };

    /// `frame` as a monitor on channel 6 delivers it, stamped at 5 µs.
    fn received(half_mbps: u8, frame: &[u8]) -> Vec<u8> {
        let fields = [0, half_mbps, 0x85, 0x09, 0, 0, -70i8 as u8];
        [&[0, 0, 23, 0, 0x2f, 0, 0, 0][..], &5u64.to_le_bytes(), &fields, frame].concat()
    }

    fn foreign_beacon() -> Vec<u8> {
        let mut frame = wifi::beacon([4; 6], 0, NetworkTime::from_nanos(9_000), b"");
        frame.truncate(frame.len() - 6);
        frame
    }

    #[test]
    fn a_neighbors_frame_comes_with_its_stamp_signal_and_air_time() {
        let bytes = received(2, &wifi::action([2; 6], 0, &[7; 67]));
        let frame = REAL.decode(&bytes).unwrap();
        assert!(matches!(frame.content, Content::Payload(payload) if payload == [7; 67]));
        assert_eq!(
            (frame.radio, frame.signal_dbm),
            (Some(RadioTime::from_nanos(5_000)), Some(-70))
        );
        assert_eq!(frame.air_time, Span::from_micros(800));
        let virtual_radio = WifiDecoder { has_air_time: false, ..REAL };
        assert_eq!(virtual_radio.decode(&bytes).unwrap().air_time, Span::ZERO);
    }

    #[test]
    fn the_report_of_a_sent_frame_is_not_a_neighbors_frame() {
        let bytes = [&radiotap::INJECTION[..], &wifi::action([2; 6], 0, b"mt")].concat();
        let content = REAL.decode(&bytes).unwrap().content;
        assert!(matches!(content, Content::Departure(SendStage::Reported)));
    }

    #[test]
    fn a_foreign_timer_is_read_one_header_after_the_frames_start() {
        let bytes = received(2, &foreign_beacon());
        let Content::Beacon(beacon) = REAL.decode(&bytes).unwrap().content else { panic!() };
        assert_eq!((beacon.timer.as_nanos(), beacon.timer_delay), (9_000, Span::from_micros(192)));
    }

    #[test]
    fn an_adapter_that_stamps_ofdm_late_keeps_only_beacons_at_rates_like_ours() {
        let intel = WifiDecoder { late_on_ofdm: true, ..REAL };
        let kept = |rate| {
            let bytes = received(rate, &foreign_beacon());
            matches!(intel.decode(&bytes).unwrap().content, Content::Beacon(_))
        };
        assert_eq!([2, 12].map(kept), [true, false]);
    }
}
