//! `record`, and the format that it writes.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::{Duration, Instant};

use meshtime_protocol::{NodeId, State};
use meshtimectl::record::{self, RecordError, Sample, Skipped};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::stand_in::StandIn;
use crate::{gzip, program};

/// Every later release must read this.
const FIRST_RELEASE: &str = include_str!("../fixtures/record-0.1.jsonl");

fn read(bytes: &[u8]) -> Result<(Vec<Sample>, Skipped), RecordError> {
    let mut samples = Vec::new();
    record::read(bytes, |sample| samples.push(sample)).map(|skipped| (samples, skipped))
}

#[test]
fn a_record_of_the_first_release_is_read() {
    let (samples, skipped) = read(FIRST_RELEASE.as_bytes()).unwrap();
    assert_eq!(skipped, Skipped::default());
    let states = samples.iter().map(|sample| sample.daemon.as_ref().map(|answer| answer.state));
    let expected = [Some(State::Listening), Some(State::Synchronized), None, Some(State::Holdover)];
    assert_eq!(Vec::from_iter(states), expected);
    // Nothing that it holds is dropped or renamed.
    for (sample, line) in samples.iter().zip(FIRST_RELEASE.lines()) {
        assert_holds(&serde_json::to_value(sample).unwrap(), &serde_json::from_str(line).unwrap());
    }
}

#[test]
fn a_record_of_release_0_2_is_read_whole_and_as_far_as_0_1_knows_it() {
    let record = include_str!("../fixtures/record-0.2.jsonl");
    let mut lines = record.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    record::read_full(record.as_bytes(), |sample| {
        assert_holds(&serde_json::to_value(sample).unwrap(), &lines.next().unwrap());
        Ok(())
    })
    .unwrap();
    assert_eq!(lines.next(), None);
    let as_before = record.lines().map(|line| serde_json::from_str::<Sample>(line).unwrap());
    assert_eq!(read(record.as_bytes()).unwrap().0, Vec::from_iter(as_before));
}

#[test]
fn a_sample_has_the_epoch_and_the_neighbors_names_states_and_measurements() {
    let daemon = StandIn::start();
    let line = include_str!("../fixtures/record-0.2.jsonl").lines().nth(1).unwrap();
    let expected = &serde_json::from_str::<Value>(line).unwrap()["daemon"];
    let [mut status, mut neighbor] =
        ["/status", "/neighbors/0"].map(|it| daemon.set(it, Value::Null));
    (status["epoch"], status["witnessed"]) =
        (expected["epoch"].clone(), expected["witnessed"].clone());
    (status["name"], neighbor["name"], neighbor["state"]) =
        ("base".into(), "mast".into(), "listening".into());
    daemon.set("/status", status);
    daemon.set("/neighbors/0", neighbor);
    daemon.ctl("record log --duration 0s").exits(0);
    let sample: Value =
        serde_json::from_slice(&fs::read(daemon.folder().join("log")).unwrap()).unwrap();
    let neighbors = json!([{ "name": "mast", "state": "listening" }]);
    let answer =
        json!({ "epoch": "e90c0001", "witnessed": expected["witnessed"], "neighbors": neighbors });
    assert_holds(&sample, &json!({ "name": "base", "daemon": answer }));
}

fn assert_holds(whole: &Value, part: &Value) {
    match part {
        Value::Object(fields) => {
            fields.iter().for_each(|(name, part)| assert_holds(&whole[name], part))
        }
        Value::Array(items) => (0..items.len()).for_each(|i| assert_holds(&whole[i], &items[i])),
        _ => assert_eq!(whole, part),
    }
}

#[test]
fn a_record_reads_the_same_however_it_was_saved() {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{FIRST_RELEASE}").encode_utf16().flat_map(bytes).collect()
    };
    for variant in [
        format!("\u{feff}{}\r\n", FIRST_RELEASE.replace('\n', "\r\n")).into_bytes(),
        FIRST_RELEASE.trim_end().replace("\"boot\"", "\"later\":[1],\"boot\"").into_bytes(),
        FIRST_RELEASE.replace('\n', "\n\0\0\0").into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        gzip(FIRST_RELEASE.as_bytes()),
    ] {
        assert_eq!(read(&variant).unwrap(), read(FIRST_RELEASE.as_bytes()).unwrap());
    }
}

#[test]
fn a_cut_anywhere_loses_only_the_last_line() {
    for len in FIRST_RELEASE.find('\n').unwrap()..FIRST_RELEASE.len() {
        let whole_lines = FIRST_RELEASE[..=len].matches('\n').count();
        assert_eq!(read(&FIRST_RELEASE.as_bytes()[..len]).unwrap().0.len(), whole_lines);
    }
}

#[test]
fn a_later_format_is_named_and_not_misread() {
    let later = FIRST_RELEASE.replace("\"meshtime_record\":1", "\"meshtime_record\":2");
    assert!(matches!(read(later.as_bytes()), Err(RecordError::Newer)));
    assert_eq!(read((later + FIRST_RELEASE).as_bytes()).unwrap().1.newer, 4);
}

#[test]
fn a_record_that_another_program_rewrote_is_refused_with_the_cause() {
    let refusal = |bytes: &[u8]| read(bytes).unwrap_err().to_string();
    assert!(refusal(b"{\"meshtime_record\":1,\"name\":\"caf\xe9\"}").contains("it is not UTF-8"));
    let quoted = FIRST_RELEASE.replace("\"meshtime_record\":1", "\"meshtime_record\":\"1\"");
    assert!(refusal(quoted.as_bytes()).contains("string \"1\", expected u32 at column"));
}

#[test]
fn recording_carries_on_after_a_pulled_plug() {
    let daemon = StandIn::start();
    let path = daemon.folder().join("log");
    for (left, whole_lines) in [(&FIRST_RELEASE[..FIRST_RELEASE.len() - 20], 3), ("{\"mesh\0\0", 0)]
    {
        fs::write(&path, left).unwrap();
        daemon.ctl("record log --duration 0s --name pi").exits(0).says("Added 1 sample");
        let (samples, skipped) = read(&fs::read(&path).unwrap()).unwrap();
        assert_eq!((samples.len(), skipped.damaged), (whole_lines + 1, 1));
        let last = &samples[whole_lines];
        assert_eq!((last.node, last.name.as_str()), (NodeId(0xa), "pi"));
        assert_eq!(last.monotonic_raw_ns.as_nanos(), 100_000_000_000);
    }
}

#[test]
fn a_file_that_is_no_record_is_left_alone() {
    let daemon = StandIn::start();
    for text in ["mine", "{\n  \"mine\": 1\n}\n"] {
        fs::write(daemon.folder().join("notes"), text).unwrap();
        daemon.ctl("record notes --duration 0s").exits(2).says("not a record");
        assert_eq!(fs::read_to_string(daemon.folder().join("notes")).unwrap(), text);
    }
}

#[test]
fn a_recorder_outlasts_its_daemon_keeps_others_out_and_stops_on_a_signal() {
    let daemon = StandIn::start();
    let mut recorder = program(daemon.folder());
    recorder.args(["record", "log", "--interval", "20ms", "--duration", "2min"]);
    let mut recorder = recorder.stdout(Stdio::null()).spawn().unwrap();
    let wait_for_sample = |answered: bool| {
        let start = Instant::now();
        let latest = || read(&fs::read(daemon.folder().join("log")).ok()?).ok()?.0.pop();
        while latest().is_none_or(|sample| sample.daemon.is_some() != answered) {
            assert!(start.elapsed() < Duration::from_secs(90));
            std::thread::sleep(Duration::from_millis(20));
        }
    };
    wait_for_sample(true);
    daemon.ctl("record log --duration 0s").exits(2).says("another recorder");
    let status = daemon.set("/status", Value::Null);
    wait_for_sample(false);
    daemon.set("/status", status);
    wait_for_sample(true);
    kill(Pid::from_raw(recorder.id().cast_signed()), Signal::SIGTERM).unwrap();
    assert!(recorder.wait().unwrap().success());
}

#[test]
fn watch_gives_scripts_a_record_until_they_stop_reading() {
    let daemon = StandIn::start();
    let mut watch = program(daemon.folder());
    watch.args(["watch", "--json", "--interval", "10ms"]);
    let mut watch = watch.stdout(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(watch.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert!(watch.wait().unwrap().success());
    assert_eq!(read(line.as_bytes()).unwrap().0[0].network, "trial");
}
