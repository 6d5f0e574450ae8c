//! `meshtimectl at`

use std::process::Stdio;

use anyhow::Result;
use meshtime_daemons::{Network, wait_until};
use meshtime_protocol::{NetworkTime, Span};
use meshtime_rig::{Process, output};
use nix::sys::signal::SIGTERM;

use crate::fails;

#[test]
fn nodes_run_their_command_at_the_instant_and_pass_on_its_exit_code() -> Result<()> {
    let network = Network::keyed()?;
    let daemons = network.agreed::<2>()?;
    let instant = daemons[0].clock().now()?.time + Span::from_secs(1);
    let commands = daemons.each_ref().map(|daemon| {
        let mut at = daemon.ctl();
        at.args(["at", "--max-late=1min", &format!("{instant}s"), "--"]);
        at.args(["sh", "-c", "echo $MESHTIME_AT_NS; exit 7"]).stdout(Stdio::piped()).spawn()
    });
    for (daemon, command) in daemons.iter().zip(commands) {
        let output = command?.wait_with_output()?;
        assert!(daemon.clock().now()?.time >= instant);
        assert_eq!(String::from_utf8(output.stdout)?, format!("{}\n", instant.as_nanos()));
        assert_eq!(output.status.code(), Some(7));
    }
    Ok(())
}

#[test]
fn an_instant_may_be_the_next_multiple_of_a_period_a_span_from_now_or_a_date() -> Result<()> {
    let network = Network::keyed()?;
    let daemon = network.founder().start()?;
    let wait = |instant: &str| -> Result<NetworkTime> {
        let printed = output(daemon.ctl().args(["at", "--json", "--max-late=100years", instant]))?;
        let answer: serde_json::Value = serde_json::from_str(&printed)?;
        assert!(answer["late_ns"].as_i64() >= Some(0));
        Ok(serde_json::from_value(answer["instant_ns"].clone())?)
    };
    let (before, instant) = (daemon.clock().now()?.time, wait("--next=250ms")?);
    assert!(instant > before && instant.phase(Span::from_millis(250)) == Span::ZERO);

    let (before, instant) = (daemon.clock().now()?.time, wait("+300ms")?);
    assert!((before + Span::from_millis(300)..=daemon.clock().now()?.time).contains(&instant));

    let utc = daemon.clock().to_utc(wait("2001-09-09T01:46:40Z")?)?;
    assert_eq!(utc.unwrap().time.since_origin(), Span::from_secs(1_000_000_000));
    Ok(())
}

#[test]
fn nothing_runs_after_a_missed_instant_or_without_a_daemon() -> Result<()> {
    let network = Network::keyed()?;
    let mut daemon = network.founder().start()?;
    for (instant, program, code, cause) in [
        ("5s", "echo", 1, "passed"),
        ("5", "echo", 2, "needs its unit"),
        ("--next=0s", "echo", 2, "longer than zero"),
        ("9h", "no-such-program", 2, "no program"),
    ] {
        assert_eq!(fails(daemon.ctl().args(["at", instant, "--", program]), code, cause)?, "");
    }
    daemon.process.stop(SIGTERM)?;
    fails(daemon.ctl().args(["at", "9h", "--", "echo"]), 3, "dead or stopped").map(drop)
}

#[test]
fn a_cue_from_any_node_starts_a_series_on_every_node_at_its_instant() -> Result<()> {
    let network = Network::keyed()?;
    let daemons = network.agreed::<2>()?;
    let (code, cue) = daemons[1].ctl_json(&["cue", "take-1", "--in", "5s"])?;
    let instant = cue["network_ns"].as_i64().filter(|_| code == 0).expect("all have the cue");
    let [once, series] = [(0, ""), (1, "--every=1s --count=2")].map(|(index, options)| {
        let mut at = daemons[index].ctl();
        at.args(["at", "--cue=take-1", "--timeout=1s"]).args(options.split_whitespace());
        at.args(["--", "sh", "-c", "echo $MESHTIME_AT_NS"]).stdout(Stdio::piped()).spawn()
    });
    assert_eq!(String::from_utf8(once?.wait_with_output()?.stdout)?, format!("{instant}\n"));
    assert!(daemons[0].clock().now()?.time.as_nanos() >= instant);
    let expected = format!("{instant}\n{}\n", instant + 1_000_000_000);
    assert_eq!(String::from_utf8(series?.wait_with_output()?.stdout)?, expected);

    let again = ["at", "--cue=take-1", "--timeout=100ms", "--", "echo"];
    assert_eq!(fails(daemons[0].ctl().args(again), 1, "no cue called take-1")?, "");
    Ok(())
}

#[test]
fn a_cue_does_not_fire_on_a_node_that_has_left_its_timeline() -> Result<()> {
    let network = Network::keyed()?;
    let daemon = network.node("behind").set("listen_for", "0s").start()?;
    output(daemon.ctl().args(["cue", "go", "--in", "30min"]))?;
    let log = network.site.path().join("at");
    let words = ["at", "--cue=go", "--max-late=2h"];
    let mut at = Process::spawn(daemon.ctl().args(words), &log)?;
    wait_until("the wait to begin", || Ok(at.log().contains("alone")))?;
    let _an_hour_ahead = network.founder().start()?;
    wait_until("a warning", || Ok(at.log().contains("has left the timeline of cue go")))?;
    assert!(at.ended()?.is_none(), "{}", at.log());
    Ok(())
}

#[test]
fn a_series_keeps_to_its_period_and_skips_what_a_slow_command_runs_over() -> Result<()> {
    let network = Network::keyed()?;
    let daemon = network.founder().start()?;
    let printed = output(daemon.ctl().args("at --json --next 1s --every --count 2".split(' ')))?;
    let instant =
        |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["instant_ns"].as_i64();
    let instants: Vec<i64> = printed.lines().filter_map(instant).collect();
    assert_eq!((instants[0] % 1_000_000_000, instants[1] - instants[0]), (0, 1_000_000_000));

    let slow = ["at", "--every=500ms", "--count=3", "--", "sh", "-c", "echo ran; sleep 1.1"];
    assert_eq!(fails(daemon.ctl().args(slow), 1, "skipped 2 of the series")?, "ran\n");
    fails(daemon.ctl().args("at --every=500ms --count=1 -- false".split(' ')), 1, "ended with")?;
    let alone = "at --every=500ms --count=1 --within=1s -- echo".split(' ');
    assert_eq!(fails(daemon.ctl().args(alone), 1, "the state is alone")?, "");
    fails(daemon.ctl().args("at --cue=go --every".split(' ')), 2, "needs a period").map(drop)
}
