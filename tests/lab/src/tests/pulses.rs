//! `meshtimectl pulse` and `edges`, with a simulated GPIO chip and with gpsd.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use meshtime_client::{Stamp, Trust};
use meshtime_protocol::{LocalTime, NetworkTime, UtcTime};
use meshtime_rig::{Daemon, Process, Span, Spread, raw_now, sh, sleep, wait_for};
use nix::pty::openpty;
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::guest::gpio::Chip;
use crate::guest::{Lab, SystemClock, system_clock};
use crate::job::{Fitting, Job, job};
use crate::network::Network;

pub const JOBS: &[Job] = &[
    job!(pulses_come_at_their_instants_and_none_late_or_twice).fitted(Fitting::Gpio),
    job!(edges_stamps_a_known_edge_and_names_what_is_missing).fitted(Fitting::Gpio),
    job!(gpsd_reads_the_right_seconds_from_the_sentences).fitted(Fitting::Gpio),
];

const LIMIT: Span = Span::from_micros(5);
const SECOND: Span = Span::from_secs(1);

fn pulses_come_at_their_instants_and_none_late_or_twice(lab: &Lab) -> Result<()> {
    let (chip, network) = (Chip::plug_in()?, Network::wired(2)?);
    // By default, a small correction of the date would be slewed.
    let stepping = |index| lab.node(index).set("utc.corrections", "step");
    let daemons = lab.converge((0..2).map(|index| network.place(index, stepping(index))))?;
    let node = &daemons[1];
    let start = |name: &str, words: &str| {
        let log = lab.out(&format!("{name}.log"));
        Process::spawn(node.ctl().arg("pulse").args(words.split(' ')), &log)
    };
    for (name, words, rate, seconds) in [
        ("seconds", "--gpio gpiochip0:0", 1, 20),
        ("camera", "--gpio lab:SHUTTER --rate 30 --width 2ms", 30, 10),
    ] {
        let mut pulse = start(name, words)?;
        let rises = watch(&chip, node, seconds)?;
        ensure!(pulse.stop(Signal::SIGTERM)?.success(), "{}", pulse.log());
        let errors: Spread = rises.iter().map(|&(_, utc)| off_grid(utc, rate)).collect();
        print!("{name}: the trace has {errors}; pulse says: {}", pulse.log());
        ensure!(rises.len() as i64 >= rate * seconds - 1, "only {} pulses came", rises.len());
        ensure!(errors.quantile(0.99) <= LIMIT, "the 99th percentile is over {LIMIT}");
        ensure!(chip.take_levels()?.last().is_none_or(|it| !it.1), "the line is left high");
    }

    let mut pulse = start("troubles", "--gpio 0:0 --json")?;
    let mut rises = watch(&chip, node, 3)?;
    pulse.signal(Signal::SIGSTOP)?;
    sleep(SECOND * 2);
    pulse.signal(Signal::SIGCONT)?;
    rises.extend(watch(&chip, node, 3)?);
    for step in [-300, 700, -3500].map(Span::from_millis) {
        // Just after a pulse, a step back brings the same second round again.
        let now = utc_at(node, raw_now())?;
        sleep(now.next_multiple(SECOND) + Span::from_millis(100) - now);
        rises.extend(watch(&chip, node, 0)?);
        set_date(node, utc_at(node, raw_now())? + step)?;
        let after = watch(&chip, node, 6)?;
        ensure!(!after.is_empty(), "no pulse came after a step of {step}");
        rises.extend(after);
    }
    pulse.stop(Signal::SIGTERM)?;
    ensure!(rises.iter().all(|&(_, utc)| off_grid(utc, 1) <= LIMIT * 4), "{rises:?}");
    let apart = |it: &[(LocalTime, UtcTime)]| (it[1].0 - it[0].0).min(it[1].1 - it[0].1);
    ensure!(rises.windows(2).all(|it| apart(it) >= SECOND / 2), "{rises:?}");
    let summary: Value = serde_json::from_str(&pulse.log()).with_context(|| pulse.log())?;
    println!("across a stall and three steps: {summary}");
    ensure!(summary["skipped"].as_u64() >= Some(2));
    Ok(())
}

/// The rising edges of the next so many seconds, with the node's UTC at each. That is worked out
/// at once, before the clock is corrected again.
fn watch(chip: &Chip, node: &Daemon, seconds: i64) -> Result<Vec<(LocalTime, UtcTime)>> {
    let (end, mut rises) = (raw_now() + SECOND * seconds, Vec::new());
    loop {
        for (raw, _) in chip.take_levels()?.into_iter().filter(|&(_, high)| high) {
            rises.push((raw, utc_at(node, raw)?));
        }
        if raw_now() >= end {
            return Ok(rises);
        }
        sleep(Span::from_millis(97));
    }
}

fn utc_at(node: &Daemon, raw: LocalTime) -> Result<UtcTime> {
    let time = node.clock().time_of(Stamp::Raw, raw.since_origin())?.time;
    Ok(node.clock().to_utc(time)?.context("the node has no date")?.time)
}

/// How far `utc` is from the nearest of `rate` instants in each second.
fn off_grid(utc: UtcTime, rate: i64) -> Span {
    let periods = utc.phase(SECOND).as_secs_f64() * rate as f64;
    Span::from_secs_f64((periods - periods.round()).abs() / rate as f64)
}

fn set_date(node: &Daemon, date: UtcTime) -> Result<()> {
    let day = sh(format!("date -u -d @{} +%FT%T", date.as_nanos() / SECOND.as_nanos()))?;
    let date = format!("{}.{:09}Z", day.trim(), date.phase(SECOND).as_nanos());
    let before = utc_at(node, raw_now())?.since_origin() - raw_now().since_origin();
    let (_, answer) = node.ctl_json(&["date", "--set", &date])?;
    let after = utc_at(node, raw_now())?.since_origin() - raw_now().since_origin();
    ensure!((after - before).abs() > Span::from_millis(200), "the date has not stepped: {answer}");
    Ok(())
}

fn edges_stamps_a_known_edge_and_names_what_is_missing(lab: &Lab) -> Result<()> {
    let (chip, network) = (Chip::plug_in()?, Network::wired(2)?);
    let daemons = lab.converge((0..2).map(|index| network.place(index, lab.node(index))))?;
    // The stamps are on a clock that NTP slews.
    SystemClock::of_guest()?.slew(1)?;
    sleep(SECOND * 5);
    let words = ["edges", "--gpio", "gpiochip0:2", "--edge", "both", "--count", "40", "--json"];
    let mut edges = Process::spawn(daemons[1].ctl().args(words), &lab.out("edges.jsonl"))?;
    sleep(SECOND);
    for (words, cause) in [
        ("pulse --gpio 0:2", "in use by \"meshtime\""),
        ("pulse --gpio 0:4", "give a number under 4"),
        ("edges --gpio gpiochip7:0", "this host has gpiochip0 (lab)"),
        ("edges --gpio /dev/null:0", "not a GPIO chip"),
    ] {
        refuses(daemons[1].ctl().args(words.split(' ')), cause)?;
    }
    let mut nobody = Command::new("setpriv");
    nobody.args(["--reuid=65534", "meshtimectl", "pulse", "--gpio", "0:0"]);
    refuses(&mut nobody, "may not open /dev/gpiochip0")?;

    // The truth is the other node's time, as if the edges were its pulses.
    let mut known = Vec::new();
    for number in 0..40 {
        let (before, after) = chip.drive(2, number % 2 == 0)?;
        let time = |raw: LocalTime| daemons[0].clock().time_of(Stamp::Raw, raw.since_origin());
        known.push((time(before)?, after - before));
        sleep(Span::from_millis(130));
    }
    wait_for("edges to end", SECOND * 5, || Ok(edges.ended()?.is_some_and(|it| it.success())))?;
    let mut errors = Vec::new();
    for (line, (truth, _)) in edges.log().lines().zip(&known) {
        let edge: Value = serde_json::from_str(line)?;
        let field = |name: &str| edge[name].as_i64().with_context(|| format!("no {name}: {line}"));
        let error = (NetworkTime::from_nanos(field("network_ns")?) - truth.time).abs();
        let bounds =
            Span::from_nanos(field("error_bound_ns")?) + truth.error_bound.context("no bound")?;
        ensure!(error <= bounds && field("utc_ns")? > 0, "{line} is {error} off");
        errors.push(error);
    }
    ensure!(errors.len() == known.len(), "{}", edges.log());
    println!("from the call that makes an edge to its stamp: {}", Spread::from_iter(errors));
    println!("that call takes: {}", known.iter().map(|it| it.1).collect::<Spread>());

    let words = ["edges", "--gpio", "gpiochip0:2", "--count", "1"];
    let mut edges = Process::spawn(daemons[1].ctl().args(words), &lab.out("edges.txt"))?;
    let now = utc_at(&daemons[1], raw_now())?;
    sleep(now.next_multiple(SECOND) + SECOND - now);
    chip.drive(2, true)?;
    wait_for("edges to end", SECOND * 5, || Ok(edges.ended()?.is_some_and(|it| it.success())))?;
    print!("{}", edges.log());
    ensure!(edges.log().starts_with("rising") && edges.log().lines().count() == 1);
    Ok(())
}

fn refuses(command: &mut Command, cause: &str) -> Result<()> {
    let output = command.output()?;
    let said = String::from_utf8(output.stderr)?;
    let explains = said.contains(cause) && said.contains("\nhint: ");
    ensure!(output.status.code() == Some(2) && explains, "{command:?} said: {said}");
    Ok(())
}

fn gpsd_reads_the_right_seconds_from_the_sentences(lab: &Lab) -> Result<()> {
    sh("mkdir -p /dev/pts; mount -t devpts devpts /dev/pts")?;
    let (_chip, network) = (Chip::plug_in()?, Network::wired(2)?);
    let node = |index| network.place(index, lab.node(index).set("utc.anchor", index == 0));
    let daemons = lab.converge((0..2).map(node))?;
    let (ours, theirs) = null_modem()?;
    let words = ["pulse", "--gpio", "0:0", "--nmea", &ours];
    let mut pulse = Process::spawn(daemons[1].ctl().args(words), &lab.out("pulse.log"))?;
    let mut gpsd = Command::new("gpsd");
    let gpsd = Process::spawn(gpsd.args(["-N", "-n", "-b", &theirs]), &lab.out("gpsd.log"))?;
    let connect = || TcpStream::connect("127.0.0.1:2947");
    wait_for("gpsd", SECOND * 10, || Ok(connect().is_ok())).with_context(|| gpsd.log())?;
    let mut socket = connect()?;
    socket.set_read_timeout(Some((SECOND * 10).to_duration()))?;
    socket.write_all(b"?WATCH={\"enable\":true,\"json\":true}\n")?;
    let mut lines = BufReader::new(socket).lines();
    let mut next_report = || loop {
        let report: Value = serde_json::from_str(&lines.next().context("gpsd hung up")??)?;
        if report["class"] == "TPV" {
            return anyhow::Ok(report);
        }
    };

    let report = next_report()?;
    ensure!(report["mode"] == 1, "gpsd has a fix from a date that nothing vouches for: {report}");
    SystemClock::of_guest()?.vouch()?;
    wait_for("a fix", SECOND * 60, || {
        let fixed = next_report()?["mode"] == 2;
        Ok(fixed && daemons[1].status()?.utc.trust == Some(Trust::Anchored))
    })?;
    // Reports have piled up while the wait slept.
    let mut delays = Vec::new();
    while delays.len() < 20 {
        let asked = raw_now();
        let (report, came) = (next_report()?, raw_now());
        if came - asked > SECOND / 2 {
            let now = system_clock::at(came);
            let second = sh(format!("date -u -d @{} +%FT%T.000Z", now.as_nanos() / 1_000_000_000))?;
            ensure!(report["time"] == second.trim(), "at {second} gpsd says {report}");
            delays.push(now.phase(SECOND));
        }
    }
    let delays = Spread::from_iter(delays);
    ensure!(pulse.stop(Signal::SIGTERM)?.success());
    print!("gpsd names 20 seconds rightly, after {delays}\n{}", pulse.log());
    ensure!(delays.max() < Span::from_millis(430));
    Ok(())
}

/// Two pseudo-terminals. What is written to the first can be read from the second.
fn null_modem() -> Result<(String, String)> {
    let (near, far) = (openpty(None, None)?, openpty(None, None)?);
    let name = |end| anyhow::Ok(nix::unistd::ttyname(end)?.display().to_string());
    let names = (name(&near.slave)?, name(&far.slave)?);
    std::thread::spawn(move || {
        let _open = (near.slave, far.slave);
        let (mut from, mut to) = (fs::File::from(near.master), fs::File::from(far.master));
        let mut bytes = [0; 256];
        while from.read(&mut bytes).and_then(|count| to.write_all(&bytes[..count])).is_ok() {}
    });
    Ok(names)
}
