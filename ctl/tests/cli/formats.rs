//! `analyze` reads captures in every form, and as much of a damaged one as it can.

use std::io::{Seek, Write};
use std::path::Path;
use std::process::Command;

use crate::captures::{
    Order, RADIOTAP, analyze, assert_skew, heard, mixed, pcap, radiotap, with_fcs,
};
use crate::{gzip, installed, run};

const PLAIN_WIFI: u16 = 105;

#[test]
fn byte_order_resolution_and_gzip_change_nothing() {
    let packets = heard(|_, _, frame| frame);
    for order in [Order::Little, Order::Big] {
        let classic = [false, true].map(|in_nanos| order.pcap(in_nanos, PLAIN_WIFI, &packets));
        let blocks =
            [6, 9, 0x80 | 24].map(|resolution| order.pcapng(resolution, PLAIN_WIFI, &packets));
        for file in classic.iter().chain(&blocks).chain([&gzip(&classic[0]), &gzip(&blocks[0])]) {
            assert_eq!(assert_skew(file, 30.0, "software")["packets"], 100);
        }
    }
}

#[test]
fn zstd_and_lz4_are_read_in_one_frame_or_several_and_as_far_as_a_cut_file_goes() {
    // Long enough for several blocks.
    let file = pcap(PLAIN_WIFI, &heard(|_, _, frame| [frame, vec![0; 4_000]].concat()));
    for packer in ["zstd", "lz4 -B4", "lz4 -B4 -BD -BX --content-size"] {
        let words = Vec::from_iter(packer.split(' '));
        if !installed(words[0]) {
            continue;
        }
        let pack = |bytes: &[u8]| {
            let mut plain = tempfile::tempfile().unwrap();
            plain.write_all(bytes).and_then(|()| plain.rewind()).unwrap();
            Command::new(words[0]).args(&words[1..]).arg("-c").stdin(plain).output().unwrap().stdout
        };
        let whole = pack(&file);
        for packed in [&whole, &[pack(&file[..999]), pack(&[]), pack(&file[999..])].concat()] {
            assert_eq!(assert_skew(packed, 30.0, "software")["packets"], 100, "{packer}");
        }
        analyze(&whole[..whole.len() - 20], &[]).exits(0).says("cut short").says("cafe");
        let mut wrong_checksum = whole;
        *wrong_checksum.last_mut().unwrap() ^= 1;
        analyze(&wrong_checksum, &[]).exits(0).says("cannot be unpacked");
    }
}

#[test]
fn the_radios_counter_is_found_in_every_header_that_has_it() {
    let ppi = |_, counter: u64, frame: Vec<u8>| {
        let header = [0, 0, 32, 0, 105, 0, 0, 0, 2, 0, 20, 0];
        [&header[..], &counter.to_le_bytes(), &[1], &[0; 11], &with_fcs(&frame)].concat()
    };
    let prism = |_, counter: u64, frame: Vec<u8>| {
        let words = [0x44, 36, 0, 0, 0, 0, 0x0002_0044, 4, counter as u32];
        [words.map(u32::to_be_bytes).concat(), frame].concat()
    };
    let avs = |_, counter: u64, frame: Vec<u8>| {
        [&[0x80, 0x21, 0x10, 1, 0, 0, 0, 64][..], &counter.to_be_bytes(), &[0; 48], &frame].concat()
    };
    let cooked = |_, counter, frame: Vec<u8>| {
        [&[0, 0, 3, 0x23][..], &[0; 12], &radiotap(counter, 0, &frame)].concat()
    };
    for (link_type, packets) in
        [(192, heard(ppi)), (119, heard(prism)), (163, heard(avs)), (113, heard(cooked))]
    {
        assert_skew(&pcap(link_type, &packets), 40.0, "hardware");
    }
}

#[test]
fn other_link_types_in_a_mixed_file_are_skipped_and_counted() {
    let wifi =
        Order::Big.pcapng(6, RADIOTAP, &heard(|_, counter, frame| radiotap(counter, 0, &frame)));
    let file = [mixed([(220, vec![0; 64]), (220, vec![0; 70]), (999, vec![1])]), wifi].concat();
    let findings = assert_skew(&file, 40.0, "hardware");
    assert_eq!((&findings["packets"], &findings["skipped"]), (&103.into(), &3.into()));
    analyze(&file, &[]).says("Skipped 2 packets of link type 220 (USB).");
}

#[test]
fn a_last_record_that_is_cut_short_gives_a_warning_and_the_rest() {
    let packets = heard(|_, _, frame| frame);
    for file in [pcap(PLAIN_WIFI, &packets), Order::Big.pcapng(9, PLAIN_WIFI, &packets)] {
        for lost in [1, 30, 50] {
            let outcome = analyze(&file[..file.len() - lost], &["--json"]).exits(0);
            assert!(outcome.stderr.contains("cut short"), "{outcome:?}");
            assert_eq!(outcome.json()["transmitters"][0]["beacons"], 99);
        }
        let packed = gzip(&file);
        analyze(&packed[..packed.len() - 40], &[]).exits(0).says("cut short").says("cafe");
    }
}

#[test]
fn what_is_no_capture_is_refused_with_its_cause() {
    analyze(b"", &[]).exits(2).says("it is empty");
    analyze(b"time,source\n", &[]).exits(2).says("neither pcap nor pcapng");
    analyze(b"\xfd7zXZ....", &[]).exits(2).says("packed with xz");
    analyze(b"\x28\xb5\x2f\xfd\xff\xff..................", &[])
        .exits(2)
        .says("zstd data cannot be unpacked");
    analyze(&pcap(RADIOTAP, &[])[..10], &[]).exits(2).says("cut short");
    analyze(&pcap(RADIOTAP, &[]), &[]).exits(0).says("0 packets");
    run(Path::new("."), ["analyze", "src"]).exits(2).says("is a folder");
    run(Path::new("."), ["analyze", "missing.pcap"]).exits(2).says("cannot open missing.pcap");
}
