//! Programs at work while a lone node that is 20 s ahead joins, and network time steps.

use std::process::Stdio;
use std::thread;

use anyhow::Result;
use meshtime_client::Error;
use meshtime_daemons::{Network, wait_for_agreement, wait_until};
use meshtime_protocol::{Span, State};
use meshtime_rig::output;

use crate::fails;

/// Longer than the node takes to join.
const SLEEP: Span = Span::from_secs(12);

#[test]
fn a_span_or_a_date_ends_at_the_same_true_instant_across_a_step() -> Result<()> {
    let network = Network::keyed()?;
    let daemons = network.agreed::<2>()?;
    let clock = daemons[0].clock();
    let before = clock.now()?;
    let date = clock.to_utc(before.time + SLEEP)?.unwrap().time;
    let as_text =
        humantime::format_rfc3339_nanos(std::time::UNIX_EPOCH + date.since_origin().to_duration());
    let commands = [format!("+{SLEEP}"), as_text.to_string()].map(|instant| {
        daemons[0]
            .ctl()
            .args(["at", "--json", "--max-late=5s", &instant])
            .stdout(Stdio::piped())
            .spawn()
    });
    let (woke, _ahead) = thread::scope(|scope| {
        let sleepers =
            [scope.spawn(|| clock.sleep_for(SLEEP)), scope.spawn(|| clock.sleep_until_utc(date))];
        let ahead = network.node("ahead").set("listen_for", "0s");
        let ahead = ahead.start_at(before.time.since_origin() + Span::from_secs(20)).start();
        (sleepers.map(|sleeper| sleeper.join().unwrap()), ahead)
    });
    // Network time may run a little faster than this host's oscillator, and the date may be slewed.
    let soonest = SLEEP - Span::from_millis(20);
    for woke in woke {
        let woke = woke?;
        assert!(
            woke.steps > before.steps && woke.raw - before.raw >= soonest,
            "{before:?} {woke:?}"
        );
    }
    for command in commands {
        let ended = command?.wait_with_output()?;
        assert!(ended.status.success(), "{ended:?}");
        let answer: serde_json::Value = serde_json::from_slice(&ended.stdout)?;
        let since =
            Span::from_nanos(answer["instant_ns"].as_i64().unwrap()) - before.time.since_origin();
        assert!(since > SLEEP + Span::from_secs(10), "{answer}");
    }
    Ok(())
}

#[test]
fn at_within_fires_only_on_a_node_that_is_close_to_others() -> Result<()> {
    let network = Network::keyed()?;
    let founder = network.founder().start()?;
    let at = |within: &str| {
        let mut command = founder.ctl();
        command.args(["at", "+10ms", "--max-late=1min", "--within", within, "--", "echo", "fired"]);
        command
    };
    assert_eq!(fails(&mut at("1s"), 1, "the state is alone")?, "");
    let other = network.node("other").start()?;
    wait_for_agreement([&founder, &other])?;
    assert_eq!(output(&mut at("1s"))?.trim(), "fired");
    Ok(())
}

#[test]
fn a_node_can_serve_no_time_until_it_has_met_its_network() -> Result<()> {
    let network = Network::keyed()?;
    let first = network.founder().set("serve_alone", false).start()?;
    first.wait_for_state(State::Alone)?;
    assert_eq!((first.ctl_json(&["time"])?.0, first.ctl_json(&["date"])?.0), (1, 1));
    assert!(matches!(first.clock().now(), Err(Error::NoTime)));

    let _second = network.node("second").set("serve_alone", false).start()?;
    wait_until("a time", || Ok(first.clock().now().is_ok()))?;
    assert_eq!(first.ctl_json(&["time"])?.0, 0);
    Ok(())
}
