//! What `analyze` makes of the frames in a capture.

use meshtime_protocol::Span;
use serde_json::json;

use crate::HOSTILE;
use crate::captures::*;
use crate::dissector::{chatter, with_every_field};

const HAS_FCS: u8 = 0x10;

#[test]
fn a_counter_that_wraps_in_mid_file_changes_nothing() {
    let wrapping = heard(|_, counter, frame| {
        radiotap((counter + (1 << 32) - 9_000_000) % (1 << 32), 0, &frame)
    });
    let findings = assert_skew(&pcap(RADIOTAP, &wrapping), 40.0, "hardware");
    assert_eq!(findings["transmitters"][0]["jumps"], 0);
    assert_eq!(findings["notes"], json!([]));
}

#[test]
fn damage_that_only_the_fcs_reveals_invents_no_transmitter() {
    // With the flag, and from a driver that does not say that its frames have an FCS.
    for flags in [HAS_FCS, 0] {
        let packets = heard(|number, counter, frame| {
            let mut frame = with_fcs(&frame);
            if number % 4 == 3 {
                frame[10 + number as usize % 22] ^= 0x04;
            }
            radiotap(counter, flags, &frame)
        });
        let findings = assert_skew(&pcap(RADIOTAP, &packets), 40.0, "hardware");
        assert_eq!(findings["transmitters"].as_array().unwrap().len(), 1);
        assert_eq!((&findings["beacons"], &findings["damaged"]), (&75.into(), &25.into()));
    }
}

#[test]
fn a_counter_that_follows_the_access_point_is_named_and_not_used() {
    let following = heard(|_, _, frame| {
        let timer = u64::from_le_bytes(frame[24..32].try_into().unwrap());
        radiotap((timer + 800) % (1 << 32), 0, &frame)
    });
    let file = pcap(RADIOTAP, &following);
    assert_eq!(
        assert_skew(&file, 30.0, "software")["receiver_follows"],
        json!(["02:00:00:00:00:01"])
    );
    analyze(&file, &[]).says("counter follows the access point");
}

#[test]
fn a_zero_or_frozen_counter_gives_way_to_the_hosts_stamps() {
    for reading in [0, 123_456] {
        assert_skew(
            &pcap(RADIOTAP, &heard(|_, _, frame| radiotap(reading, 0, &frame))),
            30.0,
            "software",
        );
    }
}

#[test]
fn one_beacon_gives_no_skew_and_its_name_stays_text() {
    let file = pcap(RADIOTAP, &[(Span::ZERO, radiotap(9, 0, &beacon(SENDER, 1 << 30, HOSTILE)))]);
    analyze(&file, &[]).exits(0).says(r"=\u{1b}[2J");
    let first = &analyze(&file, &["--json"]).json()["transmitters"][0];
    assert_eq!((&first["name"], &first["skew_ppm"]), (&HOSTILE.into(), &json!(null)));
}

#[test]
fn an_unknown_skew_comes_with_its_cause() {
    let plain = || heard(|_, _, frame| radiotap(0, 0, &frame));
    let unstamped = Vec::from_iter(plain().into_iter().map(|(_, bytes)| (Span::ZERO, bytes)));
    let frozen = heard(|_, counter, _| radiotap(counter, 0, &beacon(SENDER, 1 << 30, "")));
    let wpan_beacon = vec![0, 0x80, 1, 0x34, 0x12, 0x2a, 0, 0xff, 0xcf, 0, 0];
    for (file, cause, words) in [
        (pcap(RADIOTAP, &plain()[..3]), "too_few", "capture for longer"),
        (pcap(RADIOTAP, &unstamped), "stamps_frozen", "all its frames one stamp"),
        (pcap(RADIOTAP, &frozen), "timer_frozen", "carry the same time"),
        (mixed([(WPAN_NO_FCS, wpan_beacon)]), "no_timestamp", "802.15.4"),
    ] {
        assert_eq!(analyze(&file, &["--json"]).json()["transmitters"][0]["skew_unknown"], cause);
        analyze(&file, &[]).says(words);
    }
}

#[test]
fn a_trace_has_a_row_for_each_soundly_stamped_beacon_and_replaces_only_a_trace() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("trace.csv");
    let trace = |packets: &[Packet]| {
        analyze(&pcap(RADIOTAP, packets), &["--trace", path.to_str().unwrap()])
    };
    let stamped = heard(|number, counter, frame| {
        let counter = if number == 50 { 7 } else { counter };
        // TSFT, flags, and 5.5 Mbit/s.
        [&[0, 0, 18, 0, 7, 0, 0, 0][..], &counter.to_le_bytes(), &[0, 11], &frame].concat()
    });
    trace(&stamped)
        .exits(0)
        .says("Wrote 99 beacons")
        .says("leaves out 1 beacon")
        .says("needs a trace of 100");
    let written = std::fs::read_to_string(&path).unwrap();
    let expected = "host_ns,tsft_us,sender,sender_tsf_us,frame_bytes,rate_mbps\n\
                    0,5000000,1,77000000000,42,5.5\n102427927,5102426,1,77000102431,42,5.5\n";
    assert!(written.starts_with(expected) && written.lines().count() == 100, "{written}");

    trace(&heard(|_, _, frame| radiotap(0, 0, &frame))).exits(2).says("hardware stamp");
    assert_eq!(std::fs::read_to_string(&path).unwrap(), written);
    std::fs::write(&path, "mine").unwrap();
    trace(&stamped).exits(2).says("not an earlier trace");
}

#[test]
fn a_flood_of_invented_transmitters_is_cut_off_and_leaves_the_real_one() {
    let mut packets = heard(|_, counter, frame| radiotap(counter, 0, &frame));
    let invented = (0..20_100_u32).map(|number| {
        let [_, a, b, c] = number.to_be_bytes();
        (Span::ZERO, radiotap(1, 0, &beacon([6, 0, 0, a, b, c], 1 << 30, "")))
    });
    packets.splice(50..50, invented);
    let findings = assert_skew(&pcap(RADIOTAP, &packets), 40.0, "hardware");
    assert!(findings["warnings"][0].as_str().unwrap().contains("left out 101 frames"));
}

#[test]
fn our_frames_are_found_on_every_link() {
    let payload = &chatter(Default::default())[0];
    for packet in on_every_link(payload) {
        let findings = analyze(&mixed([packet]), &["--json"]).json();
        let member = &findings["transmitters"][0]["meshtime"];
        assert_eq!((&member["algorithm"], &member["frames"]), (&"chorus".into(), &1.into()));
    }
}

#[test]
fn daemons_on_one_address_are_told_apart_and_their_losses_counted() {
    let mut payloads = chatter(Default::default());
    payloads.remove(payloads.len() / 2);
    let over_udp = payloads.iter().map(|payload| on_every_link(payload)[5].clone());
    let findings = analyze(&mixed(over_udp), &["--json"]).json();
    let transmitters = findings["transmitters"].as_array().unwrap();
    let missed = transmitters.iter().map(|it| it["meshtime"]["missed"].as_u64().unwrap());
    assert_eq!((transmitters.len(), missed.sum::<u64>()), (3, 1));
}

#[test]
fn frames_spells_out_every_field() {
    let file = mixed(with_every_field().iter().map(|payload| on_every_link(payload)[4].clone()));
    let text = analyze(&file, &["--frames"])
        .exits(0)
        .says("chorus, holdover: 5.000000006 s on timeline 00000004");
    assert!(!text.stdout.contains("unknown"), "{}", text.stdout);
    text.says("name (3): pi-3 (from byte 2 of 9)")
        .says("02478cd1 at 160.229.42.111:5723")
        .says("announce (32)");
    let lines = analyze(&file, &["--frames", "--json"]).stdout;
    assert!(lines.contains(r#""kind":32,"name":"standing""#), "scripts know it by that name");
    assert_eq!(lines.lines().count(), with_every_field().len());
}
