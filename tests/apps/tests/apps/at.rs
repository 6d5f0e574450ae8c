//! `meshtimectl at`

use std::process::Stdio;

use anyhow::Result;
use meshtime_daemons::Network;
use meshtime_protocol::{NetworkTime, Span};
use meshtime_rig::output;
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
