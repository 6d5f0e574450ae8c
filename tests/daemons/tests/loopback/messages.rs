//! What the log and the answers say: names, causes, hints and epochs.

use std::fs;
use std::process::Command;

use anyhow::Result;
use meshtime_daemons::{Network, full_status, wait_for_agreement, wait_until};
use meshtime_protocol::control::{self, FullTime};
use meshtime_protocol::{Span, State};
use meshtime_rig::{Daemon, output, programs, raw_now};
use nix::unistd::gethostname;

use crate::skip;

/// Waits until the log's last word on being alone holds `cause`.
fn wait_for_cause(daemon: &Daemon, cause: &str) -> Result<()> {
    wait_until(cause, || {
        let log = daemon.process.log();
        Ok(log.lines().rfind(|line| line.contains("alone: ")).is_some_and(|it| it.contains(cause)))
    })
}

#[test]
fn the_log_corrects_the_cause_that_it_gave() -> Result<()> {
    let (network, elsewhere) = (Network::keyed()?, Network::keyed()?);
    let lone = network.node("lone").start()?;
    wait_for_cause(&lone, "nothing is heard at all")?;
    // Once in 255 times the two keys have one id, and the frames pass for damaged.
    let foreign = elsewhere.node("foreign").unset("link").link(network.link()).start()?;
    let status = lone
        .wait_for("another cause", |it| it.isolation != Some(control::Isolation::NothingHeard))?;
    wait_for_cause(&lone, status.isolation.unwrap().cause())?;
    drop(foreign);
    wait_for_cause(&lone, "nothing is heard at all")
}

#[test]
fn a_hint_names_the_flag_to_one_who_gave_it() -> Result<()> {
    let network = Network::keyed()?;
    let by_flag = network.node("flag").flags(["--network", "other"]).start()?;
    let by_file = network.node("file").start()?;
    for (daemon, way) in [(&by_flag, "the same --network,"), (&by_file, "the same `network`,")] {
        wait_until(way, || {
            Ok(output(daemon.ctl().arg("status"))?.contains(way)
                && daemon.process.log().contains(way))
        })?;
    }
    let mut second = Command::new(programs::meshtimed());
    second.args(["--interface", "lo", "--open", "--runtime-dir"]).arg(by_file.node.runtime_dir());
    let refusal = String::from_utf8(second.output()?.stderr)?;
    assert!(refusal.contains("give this one another --runtime-dir"), "{refusal}");
    Ok(())
}

#[test]
fn nodes_tell_each_other_their_names_and_share_an_epoch() -> Result<()> {
    let network = Network::keyed()?;
    let mut founder = network.founder().set("name", "mast \u{202e}3").start()?;
    let other = network.node("other").start()?;
    wait_for_agreement([&founder, &other])?;
    assert_eq!(full_status(&other)?.name, gethostname()?.into_string().ok());
    let shows = |words, text| Ok(output(other.ctl().arg(words))?.contains(text));
    wait_until("the name", || shows("neighbors", r"mast \u{202e}3"))?;
    let log = founder.wait_for_log(r"(mast \u{202e}3)")?;
    assert!(!log.contains('\u{202e}'), "{log}");

    let epoch = |daemon: &Daemon| daemon.ask::<FullTime>(control::Command::Time).map(|it| it.epoch);
    wait_until("one epoch, of which the log tells", || {
        let ours = epoch(&other)?.filter(|it| other.process.log().contains(&format!("epoch {it}")));
        Ok(ours.is_some() && ours == epoch(&founder)? && ours == full_status(&founder)?.epoch)
    })?;

    founder.node = founder.node.set("name", "rover");
    assert_eq!(founder.reload()?.state, State::Synchronized);
    wait_until("the new name", || shows("neighbors", "rover"))
}

#[test]
fn a_lone_node_states_no_bound() -> Result<()> {
    let network = Network::keyed()?;
    let lone = network.founder().start()?;
    assert_eq!(lone.wait_for_state(State::Alone)?.error_bound_ns, None);
    assert_eq!(lone.time()?.error_bound_ns, None);
    assert_eq!(lone.ctl_json(&["wait", "--within", "1s", "--timeout", "0"])?.0, 1);
    Ok(())
}

#[test]
fn the_journal_gets_each_line_with_its_priority() -> Result<()> {
    let network = Network::open()?;
    let script = r#"JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2) exec "$0" "$@""#;
    let program = programs::meshtimed();
    let daemon =
        network.founder().run_as(["sh", "-c", script, program.to_str().unwrap()]).start()?;
    daemon.wait_for_log("\n<6>hint: ")?;
    daemon.wait_for_log("\n<4>the oscillator is emulated").map(drop)
}

#[test]
fn a_daemon_in_a_time_namespace_answers_by_the_hosts_clock() -> Result<()> {
    let words = ["unshare", "-Ur", "--time", "--monotonic=86400", "--boottime=172800"];
    let inside =
        output(Command::new(words[0]).args(&words[1..]).args(["readlink", "/proc/self/ns/time"]));
    let outside = fs::read_link("/proc/self/ns/time").unwrap_or_default();
    if !inside.is_ok_and(|inside| Some(inside.trim()) != outside.to_str()) {
        return skip("no time namespace can be entered here");
    }
    let (network, program) = (Network::keyed()?, programs::meshtimed());
    let daemon = network.founder().run_as(words.into_iter().chain(program.to_str())).start()?;
    let other = network.node("other").start()?;
    wait_for_agreement([&daemon, &other])?;

    let (before, time, status) = (raw_now(), daemon.time()?, daemon.status()?);
    assert!((before..=raw_now()).contains(&time.monotonic_raw_ns));
    let raw =
        status.network_ns.unwrap().since_origin() - Span::from_nanos(status.offset_ns.unwrap());
    assert!((before.since_origin()..=raw_now().since_origin()).contains(&raw));
    // Its two clocks differ by a day, as after a suspension.
    assert!(!daemon.process.log().contains("suspended") && status.steps == 0);
    Ok(())
}
