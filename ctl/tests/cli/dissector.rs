//! The Wireshark dissector, run by tshark, agrees with the protocol's own readers.

use std::process::Command;

use meshtime_protocol::algorithm::chorus::{Announce, FrameStamp};
use meshtime_protocol::frame::{FieldKind, Frame, FrameWriter, Header};
use meshtime_protocol::id::{PeerId, SessionId};
use meshtime_protocol::key::{Key, Keyring};
use meshtime_protocol::link::{Arrival, LinkProfile};
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::slots::{Claim, Holders};
use meshtime_protocol::time::Time;
use meshtime_protocol::utc::internal::Progress;
use meshtime_protocol::utc::{AnchorConflict, Label, RefusedDate};
use meshtime_protocol::*;
use serde_json::Value;

use crate::captures::{mixed, on_every_link};
use crate::{feed, installed};

/// Every kind of field, with a length that its value may have.
const FIELDS: [(FieldKind, u8); 22] = [
    (FieldKind::CHALLENGES, 12),
    (FieldKind::ANSWERS, 6),
    (FieldKind::NAME, 6),
    (FieldKind::PADDING, 3),
    (FieldKind::EXCHANGE, 11),
    (FieldKind::MEMBER, 10),
    (FieldKind::WITNESS, 21),
    (FieldKind::BEACON, 0),
    (FieldKind::ADOPTIONS, 4),
    (FieldKind::REFERENCE, 0),
    (FieldKind::REFERENCE_ARRIVAL, 29),
    (FieldKind::ANNOUNCE, 34),
    (FieldKind::STAMPS, 8),
    (FieldKind::SERVICE, 3),
    (FieldKind::SLOT_CLAIM, 6),
    (FieldKind::SLOT_HOLDERS, 7),
    (FieldKind::CENTRAL_PULSE, 0),
    (FieldKind::UTC_LABEL, 24),
    (FieldKind::UTC_ANCHOR_CONFLICT, 18),
    (FieldKind::UTC_REFUSED_DATE, 19),
    (FieldKind::UTC_COURSE, 22),
    (FieldKind::UTC_REQUEST, 0),
];

fn keyring() -> Keyring {
    Keyring::keyed("trial", &Key::new([7; 32]), &[])
}

fn with_field(kind: FieldKind, value: &[u8]) -> Vec<u8> {
    let header = Header {
        sender: PeerId { node: NodeId(1), session: SessionId(2) },
        sequence: 3,
        timeline: TimelineId(4),
        time: NetworkTime::from_nanos(5_000_000_006),
        algorithm: Some(AlgorithmKind::Chorus),
        state: Some(State::Holdover),
    };
    let keyring = keyring();
    let mut writer = FrameWriter::new(&keyring, &header, 200);
    assert!(writer.put(kind, value));
    writer.seal().0
}

/// A payload for each kind of field. No two bytes of a value are alike.
pub fn with_every_field() -> [Vec<u8>; FIELDS.len()] {
    let byte = |at: u8| at.wrapping_mul(0x45).wrapping_add(2);
    FIELDS.map(|(kind, len)| {
        let mut value = Vec::from_iter((0..len).map(byte));
        match kind {
            // The slot must be one of the frame's.
            FieldKind::SLOT_CLAIM => value[0] = 0x92,
            FieldKind::NAME => value.copy_from_slice(b"\x09\x02pi-3"),
            FieldKind::SERVICE => value[0] = 0x15,
            _ => {}
        }
        with_field(kind, &value)
    })
}

/// All that three nodes say to each other in their first seconds.
pub fn chatter(algorithm: AlgorithmKind) -> Vec<Vec<u8>> {
    let start = |id: u32| {
        let config = Config::new(NodeId(id), keyring(), algorithm, vec![LinkProfile::default()]);
        Node::new(LocalTime::ZERO, config, Start::cold(id.into()))
    };
    let (mut nodes, mut payloads) = ([1, 2, 3].map(start), Vec::new());
    for now in (0..8_000).map(|millis| LocalTime::ZERO + Span::from_millis(millis)) {
        for sender in 0..nodes.len() {
            nodes[sender].wake(now);
            while let Some(action) = nodes[sender].poll() {
                let Action::Send(link) = action else { continue };
                let Some(sent) = nodes[sender].transmit(now, link) else { continue };
                for (_, node) in nodes.iter_mut().enumerate().filter(|(index, _)| *index != sender)
                {
                    node.receive(now, link, &sent.payload, Arrival::at(now));
                }
                payloads.push(sent.payload);
            }
        }
    }
    payloads
}

/// The fields of one packet, by their filter names.
struct Dissected(Value);

impl Dissected {
    fn all(packets: impl IntoIterator<Item = (u16, Vec<u8>)>) -> Vec<Self> {
        Self::matching("frame", packets)
    }

    fn matching(filter: &str, packets: impl IntoIterator<Item = (u16, Vec<u8>)>) -> Vec<Self> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, mixed(packets)).unwrap();
        let mut tshark = Command::new("tshark");
        tshark.args([
            "-Xlua_script:wireshark/meshtime.lua",
            "-Tjson",
            "--no-duplicate-keys",
            "-Y",
            filter,
            "-nr",
        ]);
        let outcome = feed(tshark.arg(file.path()), &[]).exits(0);
        assert!(
            !outcome.stdout.contains("_ws.lua.error") && !outcome.stderr.contains("Lua"),
            "{outcome:#?}"
        );
        outcome.json().as_array().unwrap().iter().cloned().map(Self).collect()
    }

    fn over_ethernet(payloads: &[Vec<u8>]) -> Vec<Self> {
        Self::all(payloads.iter().map(|payload| on_every_link(payload)[4].clone()))
    }

    fn has(&self, name: &str) -> bool {
        self.0.to_string().contains(&format!("\"{name}\":"))
    }

    #[track_caller]
    fn text(&self, name: &str) -> &str {
        fn find<'a>(tree: &'a Value, name: &str) -> Option<&'a Value> {
            tree.get(name).or_else(|| tree.as_object()?.values().find_map(|tree| find(tree, name)))
        }
        let found = find(&self.0, &format!("meshtime.{name}"));
        let first = found.and_then(|value| value.as_str().or(value[0].as_str()));
        first.unwrap_or_else(|| panic!("no {name} in {:#}", self.0))
    }

    #[track_caller]
    fn assert_numbers(&self, expected: &[(&str, i64)]) {
        for &(name, expected) in expected {
            let text = self.text(name);
            let number =
                text.strip_prefix("0x").map_or(text.parse(), |hex| i64::from_str_radix(hex, 16));
            assert_eq!(number, Ok(expected), "{name}");
        }
    }

    #[track_caller]
    fn assert_near(&self, name: &str, expected: f64) {
        let ratio = self.text(name).parse::<f64>().unwrap() / expected;
        assert!((ratio - 1.0).abs() < 1e-5, "{name} is {ratio} times {expected}");
    }
}

#[test]
fn real_frames_of_every_algorithm_are_decoded_whole_on_every_link() {
    if !installed("tshark") {
        return;
    }
    let mut payloads: Vec<Vec<u8>> = AlgorithmKind::ALL.iter().copied().flat_map(chatter).collect();
    // One frame of each shape is enough.
    let shape = |payload: &Vec<u8>| {
        let frame = Frame::parse(payload).unwrap();
        (payload[32], Vec::from_iter(frame.fields.map(|field| field.0.0)))
    };
    payloads.sort_by_key(shape);
    payloads.dedup_by_key(|payload| shape(payload));

    let packets = Dissected::all(payloads.iter().flat_map(|payload| on_every_link(payload)));
    assert_eq!(packets.len(), payloads.len() * 7);
    for (payload, packets) in payloads.iter().zip(packets.chunks(7)) {
        let Frame { header, network, key_id, tag, .. } = Frame::parse(payload).unwrap();
        for packet in packets {
            packet.assert_numbers(&[
                ("key_id", key_id.into()),
                ("network", network.into()),
                ("node", header.sender.node.0.into()),
                ("session", header.sender.session.0.into()),
                ("sequence", header.sequence.into()),
                ("timeline", header.timeline.0.into()),
                ("time", header.time.as_nanos()),
                ("algorithm", header.algorithm.unwrap().code().into()),
                ("state", header.state.unwrap().code().into()),
            ]);
            assert_eq!(packet.text("tag").replace(':', ""), hex::encode(tag.0));
            for fault in ["_ws.malformed", "meshtime.damaged", "meshtime.unread"] {
                assert!(!packet.has(fault), "{fault} in {:#}", packet.0);
            }
        }
    }
}

#[test]
fn every_field_has_the_value_that_a_node_reads() {
    if !installed("tshark") {
        return;
    }
    let payloads = with_every_field();
    for ((payload, packet), (kind, _)) in
        payloads.iter().zip(Dissected::over_ethernet(&payloads)).zip(FIELDS)
    {
        assert!(
            !packet.has("meshtime.damaged") && !packet.has("meshtime.unread"),
            "{:#}",
            packet.0
        );
        packet.assert_numbers(&[("field", kind.0.into())]);
        check_field(kind, &Frame::parse(payload).unwrap(), &packet);
    }
}

fn check_field(kind: FieldKind, frame: &Frame<'_>, packet: &Dissected) {
    match kind {
        FieldKind::CHALLENGES => assert_eq!(packet.text("challenge"), "02:47:8c:d1:16:5b"),
        FieldKind::ANSWERS => assert_eq!(packet.text("answer"), "02:47:8c:d1:16:5b"),
        FieldKind::NAME => {
            packet.assert_numbers(&[("name.length", 9), ("name.start", 2)]);
            assert_eq!(packet.text("name.piece"), "pi-3");
        }
        FieldKind::PADDING => assert_eq!(packet.text("padding"), "02:47:8c"),
        FieldKind::EXCHANGE => {
            packet.assert_numbers(&[
                ("exchange.answer", 0),
                ("exchange.doubted", 1),
                ("exchange.addressee", 0x478c_d116),
            ]);
            assert_eq!(packet.text("exchange.quote"), "5b:a0:e5:2a:6f:b4");
        }
        FieldKind::MEMBER => {
            packet.assert_numbers(&[("member.node", 0x0247_8cd1), ("member.port", 0x165b)]);
            assert_eq!(packet.text("member.ipv4"), "160.229.42.111");
        }
        FieldKind::WITNESS => packet.assert_numbers(&[
            ("witness.has_epoch", 1),
            ("witness.has_bound", 0),
            ("witness.stamp_clock", 0x478c_d116_5ba0_e52a),
            ("witness.bound", 0x6fb4_f93e_83c8_0d52),
            ("witness.epoch", 0x97dc_2166),
        ]),
        FieldKind::SERVICE => {
            packet.assert_numbers(&[
                ("service.full", 1),
                ("service.polling", 0),
                ("service.allowance", 0x8c),
            ]);
            packet.assert_near("service.noise", (f64::from(0x547) / 128.0).exp2().floor());
        }
        FieldKind::ADOPTIONS => packet.assert_numbers(&[("adoptions", 0x0247_8cd1)]),
        FieldKind::REFERENCE_ARRIVAL => packet.assert_numbers(&[
            ("arrival.time", 0x165b_a0e5_2a6f_b4f9),
            ("arrival.raw", 0x3e83_c80d_5297_dc21),
            ("arrival.source", 0x7abf_0449),
            ("arrival.hops", 0x8e),
        ]),
        FieldKind::ANNOUNCE => {
            let Announce { reference, heartbeat, hops, parent, stamp_epoch, exact, model, .. } =
                Announce::read(frame).unwrap();
            packet.assert_numbers(&[
                ("announce.term", reference.term.into()),
                ("announce.reference", reference.node.0.into()),
                ("announce.source", reference.source as i64),
                ("announce.heartbeat", heartbeat.into()),
                ("announce.hops", hops.into()),
                ("announce.parent", parent.into()),
                ("announce.stamp_epoch", stamp_epoch.into()),
                ("announce.exact", exact.into()),
                ("announce.stamp_clock", model.line.from.as_nanos()),
                ("announce.lead", (model.line.to - frame.header.time).as_nanos()),
            ]);
            packet.assert_near("announce.slope", model.line.skew.as_ppm());
            let reference_sigma = Announce::read(frame).unwrap().reference_sigma;
            packet.assert_near("announce.reference_sigma", reference_sigma.as_nanos() as f64);
            packet.assert_near("announce.sigma", model.sigma.as_nanos() as f64);
            packet.assert_near("announce.slope_sigma", model.skew_sigma.as_ppm());
        }
        FieldKind::STAMPS => {
            let stamp = FrameStamp::read(frame, Time::ZERO).next().unwrap();
            packet.assert_numbers(&[
                ("stamp.frame", stamp.frame.0.into()),
                ("stamp.quality", stamp.quality as i64),
                ("stamp.age", -stamp.at.as_nanos()),
            ]);
        }
        FieldKind::SLOT_CLAIM => {
            let Claim { layout, held } = Claim::read(frame).unwrap();
            packet.assert_numbers(&[
                ("claim.slots", layout.slots.into()),
                ("claim.length", layout.slot.as_nanos() / 1_000),
                ("claim.slot", held.unwrap().0.into()),
                ("claim.tenure", held.unwrap().1 as i64),
            ]);
        }
        FieldKind::SLOT_HOLDERS => {
            let Holders { first, last, heard } = Holders::read(frame).unwrap();
            packet.assert_numbers(&[
                ("holders.first", first.into()),
                ("holders.last", last.into()),
                ("holder.slot", heard[0].0.into()),
            ]);
            assert_eq!(packet.text("holder.node"), format!("0x000{}", heard[0].1));
        }
        FieldKind::UTC_LABEL => {
            let label = Label::read(frame).unwrap();
            packet.assert_numbers(&[
                ("utc.basis", label.basis as i64),
                ("utc.source", label.source.0.into()),
                ("utc.issued", label.issued.as_nanos()),
                ("utc.offset", label.offset.as_nanos()),
                // The last byte is 0x35.
                ("utc.old", 1),
                ("utc.met", 0),
                ("utc.correcting", 1),
                ("utc.approved", 0),
            ]);
            packet.assert_near("utc.rate", label.line().skew.as_ppm());
        }
        FieldKind::UTC_ANCHOR_CONFLICT => {
            let conflict = AnchorConflict::read(frame).unwrap();
            packet.assert_numbers(&[
                ("conflict.anchor", conflict.anchor.0.into()),
                ("conflict.issued", conflict.issued.as_nanos()),
                ("conflict.difference", conflict.difference.as_nanos()),
            ]);
        }
        FieldKind::UTC_REFUSED_DATE => {
            let refused = RefusedDate::read(frame).unwrap();
            packet.assert_numbers(&[
                ("refused.source", refused.source.0.into()),
                ("refused.issued", refused.issued.as_nanos()),
                ("refused.difference", refused.difference.as_nanos()),
                ("refused.objection", 0xdc),
            ]);
        }
        FieldKind::UTC_COURSE => {
            let course = Progress::read(frame).unwrap();
            packet.assert_numbers(&[
                ("course.offset", course.offset.as_nanos()),
                ("course.lead", course.shared.lead.as_nanos()),
                ("course.own_lead", course.own_lead.as_nanos()),
            ]);
            packet.assert_near("course.rate", course.shared.rate.as_ppm());
        }
        _ => assert_eq!(frame.fields.get(kind), Some(&[][..])),
    }
}

#[test]
fn filters_that_were_written_for_release_0_1_still_match() {
    if !installed("tshark") {
        return;
    }
    let filter = "meshtime.standing.pulse || meshtime.sighting.age || meshtime.dissent.anchor";
    let packets = with_every_field().map(|payload| on_every_link(&payload)[4].clone());
    let kinds = Dissected::matching(filter, packets);
    assert_eq!(Vec::from_iter(kinds.iter().map(|it| it.text("field"))), ["32", "33", "65"]);
}

#[test]
fn no_kind_of_field_is_missing_from_these_tests() {
    let read = |file| std::fs::read_to_string(format!("../protocol/src/{file}")).unwrap();
    let source = ["frame/field.rs", "utc/refusal.rs", "utc/word.rs"].map(read).concat();
    let kinds =
        source.lines().filter_map(|line| line.split_once(": Self = Self(")?.1.strip_suffix(");"));
    assert_eq!(Vec::from_iter(kinds), FIELDS.map(|(kind, _)| kind.0.to_string()));
}

#[test]
fn cut_and_newer_frames_are_marked_and_raise_no_error() {
    if !installed("tshark") {
        return;
    }
    let whole = with_field(FieldKind::ANNOUNCE, &[1; 34]);
    let mut payloads = vec![with_field(FieldKind(200), b"later"), b"mt\x02".to_vec()];
    payloads.push(with_field(FieldKind::ANNOUNCE, &[1; 33]));
    // Cut to 42 bytes, it is a whole frame without fields.
    payloads.extend((3..whole.len()).filter(|&len| len != 42).map(|len| whole[..len].to_vec()));
    let packets = Dissected::over_ethernet(&payloads);
    assert!(packets[0].has("meshtime.unread") && packets[1].has("meshtime.newer"));
    assert!(packets[2..].iter().all(|packet| packet.has("meshtime.damaged")));
}

#[test]
fn the_fleets_fields_are_dissected() {
    if !installed("tshark") {
        return;
    }
    let fields: [(u8, &[u8], &str, i64); 7] = [
        (80, &[0, 0, 0, 1, 0, 2, 3, 119], "census.left", 119),
        (81, &[0, 0, 0, 1, 0, 2, 3, 0, 0, 0, 0, 0, 0, 0, 9, 2, b'g', b'o'], "call.hops", 3),
        (82, &[0, 0, 0, 7], "wanted", 7),
        (83, &[0, 0, 0, 1, 0, 0, 0, 7, 0, 0], "replies.to", 1),
        (84, &[0, 0, 0, 7, 0x21, 0x80], "receipt.kind", 2),
        (85, &[0, 0, 0, 7, 1, 0], "roster.silence", 256),
        (86, &[0, 0, 0, 7, b'p', b'i'], "named.member", 7),
    ];
    let payloads = fields.map(|(kind, value, ..)| with_field(FieldKind(kind), value));
    for (packet, (_, _, name, number)) in Dissected::over_ethernet(&payloads).iter().zip(fields) {
        assert!(!packet.has("meshtime.damaged") && !packet.has("meshtime.unread"), "{name}");
        packet.assert_numbers(&[(name, number)]);
    }
}
