//! `status`, `neighbors`, `time`, `wait` and `keygen`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::UnixListener;

use meshtime_protocol::control::{FullStatus, SOCKET_NAME, Status};
use meshtime_protocol::key::Key;
use meshtime_text::parse_key_file;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::stand_in::StandIn;
use crate::{HOSTILE, run};

#[test]
fn people_get_units_and_scripts_get_whole_nanoseconds() {
    let daemon = StandIn::start();
    daemon
        .ctl("status")
        .exits(0)
        .says("error bound 42.0 µs")
        .says("mon0 wifi up hardware 120 118 7 foreign");
    daemon
        .ctl("neighbors")
        .exits(0)
        .says("0000000b -1.25 µs +31.25 ppm 250 ms 2% -61 dBm reference");
    daemon.ctl("time").exits(0).says("12.500000000 s").says("2027-01-15T08:00:00.123456Z");
    assert_eq!(daemon.ctl("--json status").json()["error_bound_ns"], 42_000);
    assert_eq!(daemon.ctl("neighbors --json").json()[0]["offset_ns"], -1_250);
    assert_eq!(daemon.ctl("time --json").json()["utc_ns"], 1_800_000_000_123_456_789_i64);
}

#[test]
fn names_paths_the_cell_the_epoch_and_the_date_are_shown() {
    let daemon = StandIn::of_release_0_2();
    daemon
        .ctl("status")
        .says("node 0000000a (mast-3)")
        .says("epoch 000000e1 reference 0000000b (rover), 1 hop away")
        .says(r#"cell wlan0: access point "barn", 02:00:00:00:01:00, channel 6"#)
        .says("path wlan0: 1 held (broadcasts wait on the way")
        .says("date 2027-01-15T08:00:00Z UTC anchored, from 0000000b (rover)")
        .says("system clock 12.5 µs behind UTC")
        .says("running for 1 min 8 s")
        .says("eth0 ether witness");
    daemon.ctl("neighbors").says("0000000b rover wlan0 held").says("held: broadcasts wait");
    daemon.ctl("time").says("epoch 000000e1");
    daemon
        .ctl("metrics")
        .says(r#"epoch="000000e1"} 1"#)
        .says(r#"meshtime_name_info{node="0000000a",name="mast-3"} 1"#)
        .says(r#"kind="ether",name="rover",path="held"} 1"#);
}

#[test]
fn the_answers_of_release_0_2_pass_whole_and_release_0_1_reads_them() {
    let answers: Value =
        serde_json::from_str(include_str!("../fixtures/answers-0.2.json")).unwrap();
    let daemon = StandIn::of_release_0_2();
    for command in ["status", "neighbors", "time"] {
        let mut passed = daemon.ctl(&format!("{command} --json")).json();
        // What later releases have added is null.
        let was_told = |key: &str| answers[command].get(key).is_some();
        if let Some(fields) = passed.as_object_mut() {
            fields.retain(|key, value| was_told(key) || !value.is_null());
        }
        assert_eq!(passed, answers[command]);
    }
    let earlier: Status = serde_json::from_value(answers["status"].clone()).unwrap();
    let full: FullStatus = serde_json::from_value(answers["status"].clone()).unwrap();
    assert_eq!((earlier.links.len(), &full.base), (2, &earlier));
    // A reader refuses a field that comes twice, which a `Value` would hide.
    let text = serde_json::to_string(&full).unwrap();
    assert_eq!(serde_json::from_str::<Status>(&text).unwrap(), earlier);
}

#[test]
fn the_answers_of_release_0_3_pass_whole_and_release_0_1_reads_them() {
    let answers: Value =
        serde_json::from_str(include_str!("../fixtures/answers-0.3.json")).unwrap();
    let daemon = StandIn::of_release_0_3();
    for (command, answer) in answers.as_object().unwrap() {
        assert_eq!(&daemon.ctl(&format!("{command} --json")).json(), answer, "{command}");
    }
    let earlier: Status = serde_json::from_value(answers["status"].clone()).unwrap();
    assert_eq!(earlier.neighbors, 1);
}

#[test]
fn status_tells_of_unconfirmed_sending_and_of_the_daemons_diagnosis() {
    let daemon = StandIn::of_release_0_2();
    daemon.set("/status/state", "alone");
    daemon.set("/status/links/0/sending", "unconfirmed");
    daemon.set("/status/log_lines_dropped", 3);
    daemon.set(
        "/status/diagnosis",
        json!({"kind": "of_a_later_release", "cause": "moles", "cure": "dig"}),
    );
    daemon
        .ctl("status")
        .says("alone: moles hint: dig")
        .says("wlan0: sending is unconfirmed")
        .says("the log lacks 3 lines");
}

#[test]
fn a_lone_node_shows_no_bound_and_satisfies_no_wait() {
    let daemon = StandIn::start();
    for answer in ["status", "time"] {
        daemon.set(&format!("/{answer}/state"), "alone");
        daemon.ctl(answer).says("error bound none while alone");
    }
    daemon.ctl("wait --within 1s --timeout 0").exits(1).says("the state is alone");
}

#[test]
fn names_of_nodes_stay_text() {
    let daemon = StandIn::of_release_0_2();
    for name in [
        "status/name",
        "status/reference_name",
        "neighbors/0/name",
        "status/witnessed/0/name",
        "status/links/0/cell/name",
    ] {
        daemon.set(&format!("/{name}"), HOSTILE);
    }
    for words in ["status", "neighbors", "metrics", "verify --calibrate --duration 0"] {
        let shown = daemon.ctl(words).exits(0).says("[2J<img src=x>").stdout;
        assert!(!shown.contains("x>\"\n"), "a name starts a line in {shown}");
    }
}

#[test]
fn time_exits_1_before_there_is_a_time() {
    let daemon = StandIn::start();
    daemon.set("/time/network_ns", Value::Null);
    assert!(daemon.ctl("time --json").exits(1).json()["network_ns"].is_null());
}

#[test]
fn wait_holds_out_for_the_state_and_the_bound() {
    let daemon = StandIn::start();
    daemon.ctl("wait --within 42µs").exits(0);
    daemon.ctl("wait --within 41us --timeout 0s").exits(1).says("the error bound is 42.0 µs");
    daemon.set("/status/error_bound_ns", Value::Null);
    daemon.ctl("wait").exits(0);
    daemon.ctl("wait --within 1s --timeout 0s").exits(1).says("states no error bound");
    daemon.set("/status/state", "holdover");
    assert_eq!(daemon.ctl("wait --timeout 150ms --json").exits(1).json()["state"], "holdover");
    daemon.ctl("wait --timeout 0.1").exits(1).says("timed out after 100 ms");
    daemon.ctl("wait --within 30").exits(2).says("a number and a unit");
}

#[test]
fn a_missing_dead_or_hung_daemon_gives_exit_3() {
    let folder = TempDir::new().unwrap();
    let ctl = |words: &str| run(folder.path(), words.split(' '));
    for words in ["status", "neighbors", "time", "wait --timeout 0s", "watch", "record log"] {
        ctl(words).exits(3).says("there is no such socket").says("hint:");
    }
    assert!(!folder.path().join("log").exists());
    let hung = UnixListener::bind(folder.path().join(SOCKET_NAME)).unwrap();
    ctl("wait --timeout 0s").exits(3).says("stopped or hung");
    drop(hung);
    ctl("status").exits(3);
}

#[test]
fn names_from_the_daemon_stay_text() {
    let daemon = StandIn::start();
    for pointer in ["/status/network", "/status/links/0/name", "/status/links/0/problem"] {
        daemon.set(pointer, HOSTILE);
    }
    daemon.set("/status/warnings", json!([HOSTILE]));
    daemon.ctl("status").exits(0).says(r"network =\u{1b}[2J");
    assert_eq!(daemon.ctl("status --json").json()["network"], HOSTILE);
}

#[test]
fn watch_without_a_terminal_points_to_json() {
    StandIn::start().ctl("watch").exits(2).says("--json");
}

#[test]
fn keygen_writes_a_new_private_key_and_overwrites_nothing() {
    let folder = TempDir::new().unwrap();
    let keygen = |name| run(folder.path(), ["keygen", name]);
    let key =
        |name| parse_key_file(&fs::read(folder.path().join(name)).unwrap(), Key::new).unwrap().0;
    keygen("first").exits(0);
    keygen("second").exits(0);
    let first = key("first");
    assert_ne!(first, key("second"));
    assert_eq!(
        fs::metadata(folder.path().join("first")).unwrap().permissions().mode() & 0o777,
        0o600
    );

    symlink("elsewhere", folder.path().join("link")).unwrap();
    keygen("first").exits(2).says("never overwritten");
    keygen("link").exits(2);
    assert_eq!(key("first"), first);
    assert!(!folder.path().join("elsewhere").exists());
}
