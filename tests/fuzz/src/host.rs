//! What passes between programs on one host: the clock page, saved state, control requests and
//! their answers, and the offsets of a time namespace. The first byte says which.

use std::cell::Cell;
use std::hint::black_box;

use meshtime_protocol::control::{DateStatus, FullNeighbor, FullStatus, FullTime};
use meshtime_protocol::internal::cue::Cue;
use meshtime_protocol::internal::fleet::MAX_MEMBERS;
use meshtime_protocol::page::{self, Addenda, Header, Host, Offsets, Reader, Record, Writer};
use meshtime_protocol::{LocalTime, Span, UtcTime};
use serde::Deserialize;

const PAGE: u8 = 0;
const STATE: u8 = 1;
const REQUEST: u8 = 2;
const ANSWERS: u8 = 3;
const OFFSETS: u8 = 4;
const ROSTER: u8 = 5;
const CUES: u8 = 6;

/// One answer of each kind. The fixtures lack the date.
#[derive(Deserialize)]
struct Answers {
    status: FullStatus,
    neighbors: Vec<FullNeighbor>,
    time: FullTime,
    date: Option<DateStatus>,
}

/// A host whose time passes only when it is told to wait.
struct Patient(Cell<LocalTime>);

impl Host for Patient {
    fn now(&self) -> LocalTime {
        self.0.get()
    }

    fn pause(&self, span: Span) {
        self.0.set(self.0.get() + span.max(Span::from_micros(50)));
    }
}

pub fn run(input: &[u8]) {
    let Some((kind, bytes)) = input.split_first() else { return };
    match kind % 7 {
        PAGE => read_page(bytes),
        STATE => assert!(
            meshtimed::parsers::state(bytes).is_none_or(|rate| rate.abs().as_ppm() < 1001.0)
        ),
        REQUEST => drop(meshtimed::parsers::request(bytes)),
        ROSTER => meshtimed::parsers::roster(bytes).into_iter().for_each(|roster| {
            assert!(roster.to_save(LocalTime::ZERO, UtcTime::ZERO).len() <= MAX_MEMBERS);
        }),
        CUES => Cue::listed_in(&String::from_utf8_lossy(bytes)).for_each(|cue| {
            assert_eq!(Vec::from_iter(Cue::listed_in(&cue.line())), [cue]);
        }),
        ANSWERS => serde_json::from_slice(bytes).into_iter().for_each(use_answers),
        _ => Offsets::parse(&String::from_utf8_lossy(bytes)).iter().for_each(|it| {
            black_box((it.asleep(), Offsets::NONE - *it));
        }),
    }
}

fn use_answers(Answers { status, neighbors, time, date }: Answers) {
    for seen in &status.witnessed {
        black_box((seen.promised(), seen.verdict(), status.name_of(seen.node)));
    }
    serde_json::to_string(&(status, neighbors, time, date)).expect("plain data");
}

/// Does all that an application does with a page, and then what a daemon that restarts does.
fn read_page(bytes: &[u8]) {
    if Header::read(bytes).is_err() {
        return;
    }
    let host = Patient(Cell::new(LocalTime::ZERO + Span::from_secs(1_000)));
    let (now, record) = Reader::default().read(bytes, &host, Record::decode).expect("a whole page");
    let (served, time) = (record.served, record.served.ramp.read(now));
    black_box((served.ramp.raw_at(time), served.bound_at(now, record.slept(Span::from_secs(9)))));
    black_box(record.date.map(|date| date.line.inverse().at(date.line.at(time))));
    black_box(record.slot.map(|slot| slot.next_start(time)));

    let guess = Offsets::guess(Offsets::of_page(bytes), &record, now, Span::from_secs(7));
    black_box((
        guess,
        Reader::default().read(bytes, &host, Addenda::decode).expect("a whole page"),
    ));

    let store = |at: usize, new: &[u8]| (at + new.len() <= page::LEN).then_some(()).ok_or(at);
    let (mut writer, record) = Writer::adopt(bytes, &host, store).expect("a store within the page");
    writer.publish(&record, &host, store).expect("a store within the page");
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds: [(u8, &[u8]); 18] = [
        (PAGE, include_bytes!("../../../ctl/client/tests/fixtures/clock-0.1")),
        (STATE, include_bytes!("../../../daemon/tests/fixtures/state-0.1.json")),
        (PAGE, include_bytes!("../../../ctl/client/tests/fixtures/clock-0.2")),
        (STATE, include_bytes!("../../../daemon/tests/fixtures/state-0.2.json")),
        (ANSWERS, include_bytes!("../../../ctl/tests/fixtures/answers-0.1.json")),
        (ANSWERS, include_bytes!("../../../ctl/tests/fixtures/answers-0.2.json")),
        (STATE, include_bytes!("../../../daemon/tests/fixtures/state-0.3.json")),
        (ANSWERS, include_bytes!("../../../ctl/tests/fixtures/answers-0.3.json")),
        (ROSTER, include_bytes!("../../../daemon/src/fleet/roster-0.3.0.json")),
        (CUES, b"0000cafe 5000000000 take-1\n"),
        (REQUEST, br#"{"version":1,"command":"fleet","max_age_ms":0}"#),
        (REQUEST, br#"{"version":1,"command":"forget","member":"cam-2"}"#),
        (REQUEST, br#"{"version":1,"command":"cue","name":"go","lead_ns":3000000000}"#),
        (REQUEST, br#"{"version":1,"command":"cue_status","network_ns":7}"#),
        (OFFSETS, b"monotonic 5 0\nboottime -2 500\n"),
        (REQUEST, br#"{"version":1,"command":"set_date","utc_ns":5,"monotonic_raw_ns":7}"#),
        (REQUEST, br#"{"version":1,"command":"status"}"#),
        (REQUEST, br#"{"version":1,"command":"reload","more":[1.5,null]}"#),
    ];
    seeds.map(|(kind, bytes)| [&[kind], bytes].concat()).into()
}
