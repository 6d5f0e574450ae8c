//! `verify`. The stand-in's two bounds add up to 50 µs.

use serde_json::{Value, json};

use crate::Outcome;
use crate::stand_in::StandIn;

fn measuring(offset_us: i64, uncertainty_us: i64) -> StandIn {
    let daemon = StandIn::of_release_0_2();
    daemon.set("/status/witnessed/0/offset_ns", offset_us * 1000);
    daemon.set("/status/witnessed/0/uncertainty_ns", uncertainty_us * 1000);
    daemon
}

fn verify(daemon: &StandIn, flags: &str) -> Outcome {
    daemon.ctl(format!("verify --duration 0 {flags}").trim_end())
}

#[test]
fn a_bound_is_broken_only_beyond_the_cables_own_uncertainty() {
    for (offset, uncertainty, code, verdict) in [
        (9, 4, 0, json!("held")),
        (-50, 4, 0, json!("held")),
        (53, 4, 2, Value::Null),
        (-55, 4, 1, json!("broken")),
        (9, 60, 2, Value::Null),
        (150, 60, 1, json!("broken")),
    ] {
        let findings = verify(&measuring(offset, uncertainty), "--json").exits(code).json();
        assert_eq!(findings["verdict"], verdict, "{findings}");
        assert_eq!(findings["neighbors"][0]["offset_ns"], offset * 1000);
    }
    verify(&measuring(-150, 4), "")
        .says("0000000b rover -150 µs -150 µs ±4.00 µs 50.0 µs 1 BROKEN")
        .says("--calibrate");
}

#[test]
fn a_measurement_counts_once_however_often_the_daemon_repeats_it() {
    let findings = measuring(9, 4).ctl("verify --duration 0.6 --json").exits(0).json();
    assert_eq!(findings["neighbors"][0]["samples"], 1);
}

#[test]
fn where_nothing_can_be_judged_the_cause_is_given_and_no_verdict() {
    verify(&StandIn::start(), "").exits(2).says("no witness link").says("witness = true");
    for (pointer, value, cause) in [
        ("/status/witnessed", json!([]), "no neighbor answers on the witness link eth0"),
        ("/status/witnessed/0/age_ms", json!(60_000), "no neighbor answers"),
        ("/status/witnessed/0/uncertainty_ns", json!(900_000), "too noisy to judge by"),
        ("/status/witnessed/0/comparable", json!(false), "do not follow one reference"),
    ] {
        let daemon = StandIn::of_release_0_2();
        daemon.set(pointer, value);
        for flags in ["--json", "--json --calibrate"] {
            let findings = verify(&daemon, flags).exits(2).says(cause).json();
            assert!(findings["verdict"].is_null() && findings["calibration"].is_null());
        }
    }
}

#[test]
fn calibration_gives_the_latency_to_the_node_that_is_behind() {
    verify(&measuring(150, 4), "--calibrate")
        .exits(0)
        .says(r#"0000000a (mast-3), this node latency = "170us""#)
        .says("0000000b (rover) leave `latency` as it is");
    let findings = verify(&measuring(-150, 4), "--calibrate --json").exits(0).json();
    let added = [0, 1].map(|node| findings["calibration"][node]["add_latency_ns"].as_i64());
    assert_eq!(added, [Some(0), Some(150_000)]);
}
