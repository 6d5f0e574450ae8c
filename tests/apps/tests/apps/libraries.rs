//! The client libraries and their examples.

use std::fs;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use meshtime_apps::{CLibrary, source};
use meshtime_client::{Clock, Error, Span, Stamp, State};
use meshtime_daemons::{Network, wait_until};
use meshtime_rig::{Daemon, output, programs};
use nix::sys::signal::{SIGCONT, SIGSTOP};
use nix::time::ClockId;

use crate::{fails, lacks};

const OLD_PAGE: &str = "ctl/client/tests/fixtures/clock-0.1";

/// Runs an example, checks that it prints a daemon's time first, and gives all that it prints.
fn run_example(example: &mut Command, unit: &str) -> Result<String> {
    let network = Network::keyed()?;
    let daemon = network.founder().start()?;
    let before = daemon.clock().now()?.time.since_origin();
    let printed = output(example.arg(daemon.node.runtime_dir()))?;
    let time: Span = format!("{}{unit}", printed.split(' ').next().unwrap()).parse()?;
    assert!((before..=daemon.clock().now()?.time.since_origin()).contains(&time), "{printed}");
    Ok(printed)
}

fn wait_for_state(daemon: &Daemon, state: State) -> Result<()> {
    wait_until(&format!("a page that is {state}"), || Ok(daemon.clock().now()?.state == state))
}

#[test]
fn readers_see_nothing_torn_and_no_decrease_through_a_step_a_kill_and_a_restart() -> Result<()> {
    let mut bench = Command::new(env!("CARGO_BIN_EXE_apps-bench"));
    let printed = output(bench.args(["readers", "--rounds=1", "--reads=500000", "--pause=20ms"]))?;
    assert!(printed.contains("none torn, no decrease"), "{printed}");
    Ok(())
}

#[test]
fn the_rust_example_wakes_on_whole_seconds() -> Result<()> {
    let printed = run_example(&mut Command::new(programs::folder().join("examples/tick")), "s")?;
    assert_eq!(printed.matches(".000000000  woke").count(), 3, "{printed}");
    Ok(())
}

#[test]
fn the_c_examples_build_with_pkg_config_and_one_converts_a_stamp() -> Result<()> {
    if lacks(&["cc", "pkg-config"]) {
        return Ok(());
    }
    let library = CLibrary::install()?;
    library.compile("ctl/libmeshtime/examples/edge.c")?;
    let example = || library.compile("ctl/libmeshtime/examples/stamp.c");
    assert!(run_example(&mut example()?, "ns")?.contains(" ns on timeline "));
    fails(example()?.arg(source("docs")), 1, "there is no clock page").map(drop)
}

#[test]
fn the_python_example_reads_and_sleeps_through_ctypes() -> Result<()> {
    if lacks(&["python3"]) {
        return Ok(());
    }
    let (library, example) = (CLibrary::install()?, source("ctl/libmeshtime/examples/now.py"));
    assert!(run_example(library.command("python3").arg(example), "ns")?.contains("after sleeping"));
    Ok(())
}

#[test]
fn every_c_function_gives_what_its_header_says() -> Result<()> {
    if lacks(&["cc", "pkg-config"]) {
        return Ok(());
    }
    let (library, folder) = (CLibrary::install()?, tempfile::tempdir()?);
    fs::write(folder.path().join("clock"), fs::read(source(OLD_PAGE))?)?;
    fs::create_dir(folder.path().join("0.2"))?;
    fs::copy(source("ctl/client/tests/fixtures/clock-0.2"), folder.path().join("0.2/clock"))?;
    let mut program = library.compile("tests/apps/tests/apps/interface.c")?;
    assert_eq!(output(program.current_dir(&folder))?, "done\n");
    Ok(())
}

#[test]
fn a_stamp_of_any_host_clock_converts_to_the_time_it_was_taken_at_and_back() -> Result<()> {
    let network = Network::keyed()?;
    let daemon = network.founder().skew_ppm(10_000.0).start()?;
    let (clock, slack) = (daemon.clock(), Span::from_millis(1));
    for (kind, id) in [
        (Stamp::Raw, ClockId::CLOCK_MONOTONIC_RAW),
        (Stamp::Monotonic, ClockId::CLOCK_MONOTONIC),
        (Stamp::Realtime, ClockId::CLOCK_REALTIME),
        (Stamp::Boottime, ClockId::CLOCK_BOOTTIME),
    ] {
        let (before, stamp, after) = (clock.now()?.time, id.now()?, clock.now()?.time);
        let stamp = Span::from(Duration::from(stamp));
        clock.sleep_until(after + Span::from_millis(300))?;
        let then = clock.time_of(kind, stamp)?.time;
        assert!((before - slack..=after + slack).contains(&then), "{kind:?}");
        assert!((clock.stamp_of(kind, then)? - stamp).abs() <= slack, "{kind:?}");
    }
    Ok(())
}

#[test]
fn a_clock_goes_stale_while_its_daemon_is_stopped_and_recovers() -> Result<()> {
    let network = Network::keyed()?;
    let mut daemon = network.founder().start()?;
    daemon.process.signal(SIGSTOP)?;
    wait_for_state(&daemon, State::Stale)?;
    daemon.process.signal(SIGCONT)?;
    wait_for_state(&daemon, State::Alone)
}

#[test]
fn the_daemon_mends_a_page_that_is_cut_or_removed_and_time_goes_on() -> Result<()> {
    let network = Network::keyed()?;
    let daemon = network.founder().start()?;
    let (folder, clock) = (daemon.node.runtime_dir(), daemon.clock());
    let page = folder.join("clock");
    for damage in [|page| fs::write(page, ""), fs::remove_file] {
        let before = clock.now()?;
        damage(&page)?;
        wait_until("a new page", || Ok(Clock::open_in(&folder)?.now()?.state == State::Alone))?;
        wait_for_state(&daemon, State::Alone)?;
        let after = clock.now()?;
        assert!(after.time > before.time && after.timeline == before.timeline);
    }
    Ok(())
}

#[test]
fn an_open_clock_refuses_the_earlier_time_of_a_daemon_that_lost_its_page() -> Result<()> {
    let network = Network::keyed()?;
    let daemon = network.founder().start()?;
    let clock = Clock::open_in(daemon.node.runtime_dir())?;
    let before = clock.now()?.time;
    let _cold = daemon.shut_down()?.start_at(Span::ZERO).start()?;
    wait_until("the refusal", || {
        let now = clock.now();
        assert!(now.iter().all(|now| now.time >= before));
        Ok(matches!(now, Err(Error::Restarted)))
    })
}

#[test]
fn nodes_that_agree_read_one_epoch() -> Result<()> {
    let network = Network::keyed()?;
    let [a, b] = network.agreed::<2>()?;
    wait_until("one epoch on both pages", || {
        let epoch = a.clock().now()?.epoch;
        Ok(epoch.is_some() && epoch == b.clock().now()?.epoch)
    })
}

#[test]
fn a_daemon_carries_on_from_a_page_of_release_0_1() -> Result<()> {
    let network = Network::keyed()?;
    let node = network.founder();
    fs::create_dir_all(node.runtime_dir())?;
    fs::write(node.runtime_dir().join("clock"), fs::read(source(OLD_PAGE))?)?;
    let status = node.start()?.status()?;
    assert_eq!((status.timeline.0, status.steps), (0xa1b2_c3d4, 3));
    Ok(())
}
