//! Readers and daemons in time namespaces, where the raw clock is not the host's.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::process::Command;

use anyhow::Result;
use meshtime_apps::CLibrary;
use meshtime_daemons::Network;
use meshtime_protocol::{NetworkTime, Span, State};
use meshtime_rig::{Daemon, output, programs};
use nix::sys::signal::SIGTERM;

use crate::{fails, lacks};

/// Seconds for `CLOCK_MONOTONIC` and `CLOCK_BOOTTIME`. Neither clock may become negative.
const OFFSETS: [(i64, i64); 3] = [(86_400, 86_400), (-5, 3_600), (1, 0)];

/// The words that run a program, under the same process id, in a new time namespace.
fn unshare((monotonic, boottime): (i64, i64)) -> Vec<String> {
    let words = format!("unshare -Ur --time --monotonic={monotonic} --boottime={boottime}");
    words.split(' ').map(String::from).collect()
}

fn daemon_inside(offsets: (i64, i64)) -> Vec<String> {
    [unshare(offsets), vec![programs::folder().join("meshtimed").display().to_string()]].concat()
}

fn inside(offsets: (i64, i64), command: &Command) -> Command {
    let words = unshare(offsets);
    let mut wrapped = Command::new(&words[0]);
    wrapped.args(&words[1..]).arg(command.get_program()).args(command.get_args());
    wrapped.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    wrapped
}

/// Whether a test must be skipped, which it then says. Before Linux 6.1 only a child enters.
fn has_no_namespaces() -> bool {
    let link = |command: &mut Command| output(command.arg("/proc/self/ns/time")).ok();
    let new = link(&mut inside(OFFSETS[0], &Command::new("readlink")));
    let lacking = new.is_none() || new == link(&mut Command::new("readlink"));
    lacking && writeln!(io::stderr(), "skipped: no time namespace can be entered here").is_ok()
}

fn at_once(daemon: &Daemon) -> Command {
    let mut at = daemon.ctl();
    at.args(["at", "--max-late=1min", "+1ms", "--", "printenv", "MESHTIME_AT_NS"]);
    at
}

/// Checks that a command prints the daemon's present time first.
fn prints_the_time(daemon: &Daemon, command: &mut Command) -> Result<String> {
    let (before, printed) = (daemon.clock().now()?.time, output(command)?);
    let time = NetworkTime::from_nanos(printed.split_whitespace().next().unwrap().parse()?);
    let slack = Span::from_millis(1);
    assert!((before - slack..=daemon.clock().now()?.time + slack).contains(&time), "{command:?}");
    Ok(printed)
}

/// Makes the page look as release 0.1 writes it, with no word of its namespace.
fn erase_namespace(daemon: &Daemon) -> Result<()> {
    let page = File::options().write(true).open(daemon.node.runtime_dir().join("clock"))?;
    Ok(page.write_all_at(&[0; 24], 40)?)
}

#[test]
fn a_reader_in_a_namespace_gets_the_hosts_time_from_a_new_or_an_old_page() -> Result<()> {
    if has_no_namespaces() || lacks(&["cc", "pkg-config"]) {
        return Ok(());
    }
    let (network, library) = (Network::keyed()?, CLibrary::install()?);
    let daemon = network.founder().start()?;
    let mut example = library.compile("ctl/libmeshtime/examples/stamp.c")?;
    example.arg(daemon.node.runtime_dir());
    for _ in ["new", "old"] {
        for offsets in OFFSETS {
            prints_the_time(&daemon, &mut inside(offsets, &at_once(&daemon)))?;
            prints_the_time(&daemon, &mut inside(offsets, &example))?;
        }
        erase_namespace(&daemon)?;
    }
    Ok(())
}

#[test]
fn an_old_page_from_another_namespace_is_refused_with_the_cause() -> Result<()> {
    if has_no_namespaces() {
        return Ok(());
    }
    let network = Network::keyed()?;
    let daemon = network.founder().run_as(daemon_inside(OFFSETS[0])).start()?;
    prints_the_time(&daemon, &mut at_once(&daemon))?;
    erase_namespace(&daemon)?;
    prints_the_time(&daemon, &mut inside(OFFSETS[0], &at_once(&daemon)))?;
    assert_eq!(fails(&mut at_once(&daemon), 2, "different time namespaces")?, "");
    Ok(())
}

#[test]
fn a_daemon_that_restarts_in_another_namespace_steps_nobody() -> Result<()> {
    if has_no_namespaces() {
        return Ok(());
    }
    let network = Network::keyed()?;
    let [mut moved, other] = network.agreed::<2>()?;
    let steps = |daemon: &Daemon| daemon.status().map(|status| status.steps);
    let (node, before) = (moved.node.clone(), (steps(&moved)?, steps(&other)?));
    for offsets in OFFSETS {
        moved.node = node.clone().run_as(daemon_inside(offsets));
        moved.restart()?;
        moved.wait_for_state(State::Synchronized)?;
        let times = [&other, &moved, &other].map(|daemon| daemon.clock().now().unwrap().time);
        let slack = Span::from_millis(100);
        assert!((times[0] - slack..times[2] + slack).contains(&times[1]), "{offsets:?}: {times:?}");
        assert_eq!((steps(&moved)?, steps(&other)?), before, "{offsets:?}");
    }
    Ok(())
}

#[test]
fn a_daemon_does_not_carry_on_an_old_page_whose_namespace_it_cannot_tell() -> Result<()> {
    if has_no_namespaces() {
        return Ok(());
    }
    let network = Network::keyed()?;
    let mut daemon = network.founder().run_as(daemon_inside(OFFSETS[1])).start()?;
    let timeline = daemon.status()?.timeline;
    daemon.process.stop(SIGTERM)?;
    erase_namespace(&daemon)?;
    daemon.node = daemon.node.clone().run_as(daemon_inside(OFFSETS[0]));
    daemon.restart()?;
    assert_ne!(daemon.status()?.timeline, timeline);
    daemon.wait_for_log("another time namespace").map(drop)
}

#[test]
fn a_date_that_is_stated_from_a_namespace_is_not_moved_by_its_offset() -> Result<()> {
    if has_no_namespaces() {
        return Ok(());
    }
    let network = Network::keyed()?;
    let [daemon, _other] = network.agreed()?;
    output(&mut inside((-4, 0), daemon.ctl().args(["date", "--set", "now"])))?;
    let (_, date) = daemon.ctl_json(&["date"])?;
    let offset = Span::from_nanos(date["system_offset_ns"].as_i64().unwrap());
    assert!(date["evidence"] == "stated" && offset.abs() < Span::from_secs(2), "{date}");
    Ok(())
}
