//! `status`, `neighbors`, `time`, `wait` and `keygen`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::UnixListener;

use meshtime_protocol::control::SOCKET_NAME;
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
