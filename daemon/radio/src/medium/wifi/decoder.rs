//! Reads what a monitor interface delivers, minding its driver's habits.

use meshtime_protocol::air::radiotap::{Radiotap, Rate};
use meshtime_protocol::air::wifi;
use meshtime_protocol::link::ForeignBeacon;
use meshtime_protocol::{NetworkTime, Span};

use crate::departures::SendStage;
use crate::driver::Driver;
use crate::medium::{Content, Decoded};

/// `None` if the frame is damaged.
pub fn decode<'a>(driver: &Driver, bytes: &'a [u8]) -> Option<Decoded<'a>> {
    let (header, bytes) = Radiotap::parse(bytes)?;
    let bytes = header.intact(bytes)?;
    let frame = wifi::Frame::parse(bytes)?;
    let content = match frame.payload() {
        // With no rate, a report cannot be dated back to the frame's start. It is also the mark of
        // a driver that does not know whether the frame has left.
        _ if header.sent && (driver.reports_early || header.rate.is_none()) => Content::Stray,
        _ if header.sent => Content::Departure(SendStage::Reported),
        Some(payload) => Content::Payload(payload),
        None => beacon(&header, &frame).map_or(Content::Foreign, Content::Beacon),
    };
    let len = bytes.len() + wifi::FCS_LEN;
    let rate = header.rate.filter(|_| driver.has_air_time);
    let late = driver.lateness(&header, len);
    Some(Decoded {
        content,
        air_time: rate.map_or(Span::ZERO, |rate| rate.air_time(len)),
        // A counter that reads zero must still be known for a dead one.
        radio: header.radio_time().map(|at| at - late.min(at.since_origin())),
        signal_dbm: header.signal_dbm,
        source: None,
    })
}

fn beacon<'a>(header: &Radiotap, frame: &wifi::Frame<'a>) -> Option<ForeignBeacon<'a>> {
    let beacon = frame.beacon()?;
    let header_micros = |rate: Rate| (wifi::HEADER_LEN * 8) as f64 / rate.as_mbps();
    Some(ForeignBeacon {
        transmitter: frame.transmitter?,
        timer: NetworkTime::ZERO + Span::from_micros(beacon.timer_us.try_into().ok()?),
        timer_delay: Span::from_secs_f64(header.rate.map_or(0.0, header_micros) / 1e6),
        ibss: beacon.ssid.filter(|_| beacon.is_ibss),
    })
}

#[cfg(test)]
mod tests {
    use meshtime_protocol::RadioTime;

    use super::*;

    /// When every frame's MAC header truly begins, in microseconds.
    const START: u64 = 5_000;

    fn on<'a>(driver: &str, bytes: &'a [u8]) -> Decoded<'a> {
        decode(Driver::named(Some(driver)), bytes).unwrap()
    }

    /// `frame` as a monitor delivers it.
    fn received(tsft: u64, half_mbps: u8, mhz: u16, frame: &[u8]) -> Vec<u8> {
        let [low, high] = mhz.to_le_bytes();
        let fields = [0, half_mbps, low, high, 0, 0, -70i8 as u8];
        [&[0, 0, 23, 0, 0x2f, 0, 0, 0][..], &tsft.to_le_bytes(), &fields, frame].concat()
    }

    /// The report of a sent frame, as `ieee80211_add_tx_radiotap_header` builds it.
    fn report(half_mbps: Option<u8>) -> Vec<u8> {
        let header = match half_mbps {
            Some(rate) => vec![0, 0, 13, 0, 0x04, 0x80, 0x02, 0, rate, 0, 0, 0, 0],
            None => vec![0, 0, 11, 0, 0, 0x80, 0x02, 0, 0, 0, 0],
        };
        [header, members(60)].concat()
    }

    fn members(len: usize) -> Vec<u8> {
        wifi::action([2; 6], 0, &vec![7; len])
    }

    fn foreign_beacon() -> Vec<u8> {
        let mut frame = wifi::beacon([4; 6], 0, NetworkTime::from_nanos(9_000), b"");
        frame.truncate(frame.len() - 6);
        frame
    }

    fn start() -> Option<RadioTime> {
        Some(RadioTime::from_nanos(START as i64 * 1_000))
    }

    #[test]
    fn a_neighbors_frame_comes_with_its_stamp_signal_and_air_time() {
        let bytes = received(START, 2, 2437, &members(67));
        let frame = on("new", &bytes);
        assert!(matches!(frame.content, Content::Payload(payload) if payload == [7; 67]));
        assert_eq!((frame.radio, frame.signal_dbm), (start(), Some(-70)));
        assert_eq!(frame.air_time, Span::from_micros(800));
        assert_eq!(on("mac80211_hwsim", &bytes).air_time, Span::ZERO);
    }

    #[test]
    fn a_foreign_timer_is_read_one_header_after_the_frames_start() {
        let bytes = received(START, 2, 2437, &foreign_beacon());
        let Content::Beacon(beacon) = on("new", &bytes).content else { panic!() };
        assert_eq!((beacon.timer.as_nanos(), beacon.timer_delay), (9_000, Span::from_micros(192)));
    }

    #[test]
    fn iwlwifi_stamps_members_and_access_points_alike_at_any_rate() {
        // The true preamble, and the one that `ieee80211_calculate_rx_timestamp` adds.
        for (half_mbps, mhz, preamble, added) in
            [(2, 2437, 192, 192), (12, 2437, 20, 192), (48, 5955, 20, 192), (12, 5180, 20, 20)]
        {
            for frame in [members(60), foreign_beacon()] {
                let bytes = received(START - preamble + added, half_mbps, mhz, &frame);
                let frame = on("iwlwifi", &bytes);
                assert!(matches!(frame.content, Content::Payload(_) | Content::Beacon(_)));
                assert_eq!(frame.radio, start(), "{half_mbps} at {mhz}");
            }
        }
        assert_eq!(
            on("iwlwifi", &received(0, 12, 2437, &members(60))).radio,
            Some(RadioTime::ZERO)
        );
    }

    #[test]
    fn atheros_stamps_do_not_depend_on_a_frames_length_or_rate() {
        for (driver, payload) in
            ["ath9k", "ath9k_htc", "ath10k_pci"].into_iter().cycle().zip(40..160)
        {
            let frame = members(payload);
            let bits = (frame.len() + wifi::FCS_LEN) as u64 * 8;
            let ofdm = |bits_per_symbol| (16 + bits + 6).div_ceil(bits_per_symbol) * 4;
            for (mbps, air_time) in [(1, bits), (6, ofdm(24)), (24, ofdm(96))] {
                let bytes = received(START + air_time - bits / mbps, mbps as u8 * 2, 2437, &frame);
                assert_eq!(on(driver, &bytes).radio, start(), "{payload} bytes at {mbps}");
            }
        }
    }

    #[test]
    fn a_report_is_dated_back_by_the_rate_that_the_frame_went_at() {
        // Beside a connection, that is the network's lowest basic rate.
        for (half_mbps, micros) in [(2, 744), (12, 128)] {
            let bytes = report(Some(half_mbps));
            let report = on("rtw_8822ce", &bytes);
            assert!(matches!(report.content, Content::Departure(SendStage::Reported)));
            assert_eq!(report.air_time, Span::from_micros(micros));
        }
    }

    #[test]
    fn a_report_with_no_rate_or_from_before_the_air_is_no_report() {
        for (driver, rate) in [
            ("rtl8xxxu", None),
            ("mt7601u", None),
            ("new", None),
            ("mt76x2u", Some(2)),
            ("mt7921e", Some(12)),
        ] {
            assert!(matches!(on(driver, &report(rate)).content, Content::Stray), "{driver}");
        }
    }
}
