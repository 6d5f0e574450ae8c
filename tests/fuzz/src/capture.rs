//! Capture files, the headers of every link type, and the frames of the air.

use std::hint::black_box;

use meshtime_protocol::NetworkTime;
use meshtime_protocol::air::radiotap::Radiotap;
use meshtime_protocol::air::{ether, wifi, wpan};
use meshtimectl::analysis::{Analysis, Decoded};
use meshtimectl::capture::{self, CaptureError};

use crate::assert_plain;

pub fn run(input: &[u8]) {
    let mut analysis = Analysis::default();
    let _: Result<(), CaptureError> = capture::read(input, |packet| {
        as_a_link_reads_it(packet.bytes);
        analysis.add(packet).map(Decoded::from).into_iter().for_each(assert_plain);
        Ok(())
    });
    let findings = analysis.finish();
    serde_json::to_string(&findings).expect("plain data");
    assert_plain(findings);
}

/// What the `wifi` link asks of a frame, beyond what `analyze` does.
fn as_a_link_reads_it(bytes: &[u8]) {
    if let Some((header, frame)) = Radiotap::parse(bytes) {
        let air_time = header.rate.map(|rate| rate.air_time(frame.len()));
        black_box((header.radio_time(), air_time, header.intact(frame).map(wifi::Frame::parse)));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let sender = [2, 0, 0, 0, 0, 1];
    let beacon = |number: u32, payload: &[u8]| {
        wifi::beacon(
            sender,
            0,
            NetworkTime::from_nanos(i64::from(number + 900) * 102_400_000),
            payload,
        )
    };
    let radiotap = |number: u32, frame: &[u8]| {
        let counter = (u64::from(number + 1) * 102_401).to_le_bytes();
        [&[0, 0, 18, 0, 7, 0, 0, 0][..], &counter, &[0, 2], frame].concat()
    };
    let foreign: Vec<_> = (0..8).map(|n| (127, radiotap(n, &beacon(n, b"")))).collect();
    let mut seeds = vec![pcap(&foreign), pcapng(&foreign)];
    seeds.extend(crate::packed(&seeds[0]));

    for payload in crate::node::payloads().iter().step_by(3) {
        let (beacon, udp_len) = (beacon(0, payload), (payload.len() as u16 + 8).to_be_bytes());
        let wpan = [&[0x41, 0x88, 0, 1, 0, 0xff, 0xff, 2, 0][..], &wpan::wrap(payload)].concat();
        let ip = [8, 0, 0x45, 0, 0, 0, 0, 0, 0, 0, 1, 17, 0, 0, 127, 0, 0, 1, 127, 0, 0, 1];
        let packets = [
            (127, radiotap(0, &wifi::action(sender, 0, payload))),
            (119, [&[0x44, 0, 0, 0, 36][..], &[0; 19], &[0x44, 0, 2], &[0; 9], &beacon].concat()),
            (163, [&[0x80, 0x21, 0x10, 1, 0, 0, 0, 16][..], &[1; 8], &beacon].concat()),
            (192, [&[0, 0, 32, 0, 105, 0, 0, 0, 2, 0, 20][..], &[0; 21], &beacon].concat()),
            (283, [&[0, 0, 12, 0, 0, 0, 1, 0, 0, 0, 0, 0][..], &wpan].concat()),
            (195, [&wpan[..], &[0, 0]].concat()),
            (113, [&[0; 14][..], &[0x88, 0xb5], &ether::wrap(payload)].concat()),
            (1, [&[2; 12][..], &ip, &[0, 1, 0, 1], &udp_len, &[0, 0], payload].concat()),
        ];
        seeds.extend(packets.chunks(1).map(pcap));
    }
    seeds
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// Each packet comes with its link type; the first one's is the file's.
fn pcap(packets: &[(u32, Vec<u8>)]) -> Vec<u8> {
    let mut file = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, packets[0].0]);
    for (number, (_, bytes)) in (0..).zip(packets) {
        file.extend(words(&[1, number * 102_400, bytes.len() as u32, bytes.len() as u32]));
        file.extend(bytes);
    }
    file
}

fn pcapng(packets: &[(u32, Vec<u8>)]) -> Vec<u8> {
    let mut file = words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, u32::MAX, u32::MAX, 28]);
    file.extend(words(&[1, 44, packets[0].0, 0, 0x0001_0009, 6, 0x0008_000e, 0, 0, 0, 44]));
    for (number, (_, bytes)) in (0..).zip(packets) {
        let (len, padded) = (bytes.len() as u32, bytes.len().next_multiple_of(4));
        file.extend(words(&[6, padded as u32 + 32, 0, 1, number * 102_400, len, len]));
        file.extend(bytes.iter().chain(&[0; 3]).take(padded));
        file.extend(words(&[padded as u32 + 32]));
    }
    file
}
