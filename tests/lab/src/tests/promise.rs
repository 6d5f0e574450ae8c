//! The system clock under a real chronyd: it moves with the network's date, never goes back unasked,
//! and never steps in silence.
//!
//! All daemons share the guest's clock. One feeds chronyd. A host with a date of its own is a daemon
//! that took its date before the story began, and carries it on from its clock page.

use std::os::unix::net::UnixDatagram;
use std::time::UNIX_EPOCH;
use std::{fs, process, thread};

use anyhow::{Context, Result, ensure};
use meshtime_client::{Stamp, Trust};
use meshtime_protocol::control::{Command, FullStatus};
use meshtime_protocol::utc::StepCause;
use meshtime_protocol::{LocalTime, UtcTime};
use meshtime_rig::{Daemon, Link, Node, Process, Span, output, raw_now, sh, sleep, wait_for};
use nix::sys::signal::Signal;
use nix::time::ClockId;

use crate::guest::{Lab, SystemClock, chronyd, system_clock};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[
    job!(chronyd_follows_a_laptops_correction_and_no_newcomers).on_one_kernel(),
    job!(chronyd_steps_once_for_a_stated_date_and_undoes_another_programs_steps).on_one_kernel(),
    job!(chronyd_gets_the_date_from_a_laptop_from_ntp_and_from_the_last_boot).on_one_kernel(),
    job!(chronyd_keeps_to_the_feed_beside_nts_servers).on_one_kernel(),
    job!(an_anchor_that_is_1024_weeks_behind_is_refused_with_that_cause).on_one_kernel(),
];

/// These take an hour of lab time each.
pub const LONG_JOBS: &[Job] = &[job!(chronyd_slews_forward), job!(chronyd_slews_back)];

/// The system clock stays this close to the network's date.
const FOLLOWS_WITHIN: Span = Span::from_micros(500);

const WEEK: Span = Span::from_secs(7 * 86_400);

const fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

const fn secs(secs: i64) -> Span {
    Span::from_secs(secs)
}

/// Two robots that have run for an hour. The first feeds chronyd.
struct Fleet {
    clock: SystemClock,
    robots: [Daemon; 2],
    chronyd: Process,
}

/// What the system clock did for a while.
#[derive(Debug, Default)]
struct Movement {
    steps: Vec<Span>,
    /// The furthest that it was from the date of the robot that does not feed it.
    astray: Span,
}

fn chronyd_follows_a_laptops_correction_and_no_newcomers(lab: &Lab) -> Result<()> {
    let mut pi = dated(lab, "pi", ms(700), false)?;
    let mut laptop = dated(lab, "laptop", ms(-500), true)?;
    let fleet = Fleet::start(lab)?;

    pi.restart()?;
    fleet.watch_for(secs(60))?.is_smooth("a Pi that is 0.7 s ahead joins")?;
    ensure!(status(&fleet.robots[0])?.date_correction.is_none(), "the Pi corrects the date");
    let lead = pi.status()?.utc.system_offset_ns.map(Span::from_nanos);
    ensure!(lead.is_some_and(|it| it.abs() <= FOLLOWS_WITHIN), "the Pi is {lead:?} off");
    drop(pi);

    laptop.restart()?;
    fleet.watch_for(secs(150))?.is_smooth("a laptop with NTP that is 0.5 s behind joins")?;
    print!("{}", output(fleet.robots[0].ctl().arg("date"))?);
    let remaining = status(&fleet.robots[0])?.date_correction.map(|it| it.remaining_ns);
    ensure!(remaining.is_some_and(|it| it < ms(-400).as_nanos()), "{remaining:?} ns remain");
    Ok(())
}

fn chronyd_slews_forward(lab: &Lab) -> Result<()> {
    slew(lab, ms(1500))
}

fn chronyd_slews_back(lab: &Lab) -> Result<()> {
    slew(lab, ms(-1500))
}

fn slew(lab: &Lab, by: Span) -> Result<()> {
    let (fleet, began) = (Fleet::start(lab)?, raw_now());
    fleet.move_date(by)?;
    let mut movement = fleet.watch_for(secs(10))?;
    let remaining = status(&fleet.robots[0])?.date_correction.context("nothing is slewed")?;
    while status(&fleet.robots[0])?.date_correction.is_some() {
        ensure!(raw_now() - began < secs(3600), "it takes over an hour");
        fleet.watch(&mut movement, secs(30))?;
    }
    fleet.watch(&mut movement, secs(60))?;
    movement.is_smooth(&format!("{remaining}; done after {}", raw_now() - began - secs(60)))
}

fn chronyd_steps_once_for_a_stated_date_and_undoes_another_programs_steps(lab: &Lab) -> Result<()> {
    let mut fleet = Fleet::start(lab)?;
    let fed = &fleet.robots[0];
    for (count, by) in (1..).zip([ms(-3500), ms(2200), -WEEK]) {
        fleet.move_date(by)?;
        let steps = fleet.watch_for(secs(40))?.steps;
        println!("date --set by {by}: the system clock steps by {steps:?}");
        ensure!(steps.len() == 1 && (steps[0] - by).abs() < ms(100), "that is not one step");
        fleet.watch_for(secs(5))?.is_smooth("afterwards")?;
        let told = status(fed)?;
        for (steps, cause) in
            [(told.date_steps, StepCause::Asked), (told.system_steps, StepCause::Followed)]
        {
            let told = steps.and_then(|it| Some((it.count, it.last?.cause)));
            ensure!(told == Some((count, cause)), "status tells of {told:?}");
        }
    }

    for by in [30, -7, 3600] {
        fleet.clock.step_by(secs(by))?;
        sleep(secs(40));
        fleet.watch_for(secs(5))?.is_smooth(&format!("another program has stepped by {by} s"))?;
    }
    // A stand-in for the program, under the name of one that sets clocks.
    sh("printf '#!/bin/sh\\nsleep 600\\n' > /run/htpdate; chmod +x /run/htpdate")?;
    let _rival = Process::spawn(&mut process::Command::new("/run/htpdate"), &lab.out("rival.log"))?;
    let shown = output(fed.ctl().arg("status"))?;
    print!("{shown}{}", fed.process.log());
    ensure!(shown.contains("htpdate (process"), "status does not name the program");
    let told = status(fed)?;
    ensure!(told.date_steps.map(|it| it.count) == Some(3), "the date has followed");
    ensure!(told.warnings.concat().contains("another program"), "there is no warning");

    fleet.chronyd.stop(Signal::SIGTERM)?;
    let _ = fs::remove_file(chronyd::FEED);
    discard(chronyd::FEED)?;
    fleet.move_date(secs(5))?;
    fleet.robots[0]
        .wait_for("a warning", |it| it.warnings.concat().contains("does not follow the feed"))?;
    Ok(())
}

fn chronyd_gets_the_date_from_a_laptop_from_ntp_and_from_the_last_boot(lab: &Lab) -> Result<()> {
    let mut laptop = dated(lab, "laptop", WEEK, false)?;
    let mut fleet = Fleet::start(lab)?;
    let truth = |weeks| (system_clock::at(raw_now()) + WEEK * weeks, raw_now());
    let (laptops, ntps) = (truth(1), truth(2));

    laptop.restart()?;
    fleet.reaches(laptops, secs(30), "a laptop meets Pis that are a week behind")?;
    drop(laptop);

    fleet.chronyd.stop(Signal::SIGTERM)?;
    let server = chronyd::serve_ntp(ntps.0 + (raw_now() - ntps.1))?;
    fleet.chronyd = chronyd::follow(lab, &fleet.clock, &server)?;
    fleet.reaches(ntps, secs(60), "a follower's NTP server is a week ahead")?;
    ensure!(
        fleet.robots[1].ctl_json(&["date"])?.1["evidence"] == "synchronized",
        "it is no evidence"
    );

    // The power fails, and the clock is back at the day of installation.
    sleep(secs(65));
    let Fleet { clock, robots: [mut fed, other], chronyd } = fleet;
    fed.process.stop(Signal::SIGKILL)?;
    drop((other, chronyd));
    fs::remove_dir_all(fed.node.runtime_dir())?;
    clock.step_by(-WEEK * 2)?;
    let (_chronyd, _fed) = (chronyd::follow(lab, &clock, "")?, fed.node.start()?);
    let behind = || ntps.0 + (raw_now() - ntps.1) - system_clock::at(raw_now());
    let took = wait_for("the saved date", secs(30), || Ok(behind() < secs(120)))?;
    println!("after a power cut: {} behind after {took}", behind());
    Ok(())
}

fn chronyd_keeps_to_the_feed_beside_nts_servers(lab: &Lab) -> Result<()> {
    let (_server, trust) = chronyd::serve_nts(lab)?;
    sleep(secs(2));
    // To the client they all seem 30 s off, so they would outvote the feed if they could.
    let servers = ["127.0.0.2 nts", "127.0.0.3 nts", "127.0.0.4"]
        .map(|server| format!("server {server} iburst minpoll 2 maxpoll 2 offset 30\n"));
    let date = system_clock::at(raw_now()) + secs(10);
    let fleet = Fleet::start_with(lab, &format!("{trust}{}", servers.concat()), Some(date))?;
    fleet.watch_for(secs(90))?.is_smooth("beside two NTS servers and a plain one")?;
    let sources = chronyd::sources()?;
    print!("{sources}");
    let answering = sources.lines().filter(|line| line.starts_with('^') && line.contains(" 377 "));
    ensure!(sources.contains("#* MESH") && answering.count() == 3, "that proves nothing");
    let warnings = fleet.robots[0].status()?.warnings.concat();
    ensure!(warnings.contains("this host's NTP servers"), "the warnings are {warnings:?}");
    Ok(())
}

fn an_anchor_that_is_1024_weeks_behind_is_refused_with_that_cause(lab: &Lab) -> Result<()> {
    let clock = SystemClock::of_guest()?;
    let robot = veteran(lab, "robot", 0).start()?;
    sleep(secs(5));
    clock.step_by(-WEEK * 1024)?;
    clock.vouch()?;
    let anchor = member(lab, "gps", 1).set("utc.anchor", true).start()?;
    // The robot's own clock has leapt too, and it tells of one refusal a minute.
    sleep(secs(70));
    for (daemon, words) in [(&robot, "1,024 weeks"), (&anchor, "does not count as an anchor")] {
        let status = daemon.status()?;
        let behind = -Span::from_nanos(status.utc.system_offset_ns.context("there is no date")?);
        println!("{}", status.warnings.join("\n"));
        ensure!(
            (behind - WEEK * 1024).abs() < secs(1) && status.utc.trust == Some(Trust::Unverified)
        );
        ensure!(status.warnings.concat().contains(words), "no warning says {words:?}");
    }
    Ok(())
}

impl Fleet {
    fn start(lab: &Lab) -> Result<Self> {
        Self::start_with(lab, "", None)
    }

    /// Returns once the system clock follows. Root has stated that it is `stated` now, if given.
    fn start_with(lab: &Lab, chrony_settings: &str, stated: Option<UtcTime>) -> Result<Self> {
        let clock = SystemClock::of_guest()?;
        discard("/run/discard.sock")?;
        let other =
            veteran(lab, "robot", 1).set("utc.chrony_socket", "/run/discard.sock").start()?;
        other.wait_for("a date", |status| status.utc.trust.is_some())?;
        stated.into_iter().try_for_each(|date| state(&other, date))?;
        let fed = member(lab, "robot", 0).set("utc.chrony_socket", chronyd::FEED);
        let fed = fed.set("utc.chrony_port", 323).start()?;
        let chronyd = chronyd::follow(lab, &clock, chrony_settings)?;
        output(fed.ctl().args(["date", "--wait", "60s"]))?;
        sleep(secs(20));
        // What its first meeting did is not part of any story.
        let mut robots = [fed, other];
        robots[0].restart()?;
        sleep(secs(15));
        Ok(Self { clock, robots, chronyd })
    }

    fn date(&self) -> Result<(UtcTime, UtcTime)> {
        let (raw, clock) = (raw_now(), self.robots[1].clock());
        let system = system_clock::at(raw);
        let date = clock.to_utc(clock.time_of(Stamp::Raw, raw.since_origin())?.time)?;
        Ok((date.context("there is no date")?.time, system))
    }

    /// Runs `meshtimectl date --set` on the robot that does not feed chronyd.
    fn move_date(&self, by: Span) -> Result<()> {
        state(&self.robots[1], self.date()?.0 + by)
    }

    fn watch_for(&self, duration: Span) -> Result<Movement> {
        let mut movement = Movement::default();
        self.watch(&mut movement, duration).map(|()| movement)
    }

    fn watch(&self, movement: &mut Movement, duration: Span) -> Result<()> {
        let (end, mut booted) = (raw_now() + duration, boot_date()?);
        while raw_now() < end {
            sleep(ms(410));
            let (date, system) = self.date()?;
            let step = boot_date()? - booted;
            booted += step;
            movement.steps.extend(Some(step).filter(|step| step.abs() > ms(1)));
            movement.astray = movement.astray.max((system - date).abs());
        }
        Ok(())
    }

    /// Waits until the system clock is on a date that read `date` at `then`.
    fn reaches(&self, (date, then): (UtcTime, LocalTime), limit: Span, story: &str) -> Result<()> {
        let off = || system_clock::at(raw_now()) - (date + (raw_now() - then));
        let took = wait_for(story, limit, || Ok(off().abs() < ms(200)))?;
        println!("{story}: right after {took}");
        Ok(())
    }
}

impl Movement {
    fn is_smooth(&self, story: &str) -> Result<()> {
        println!("{story}: the system clock is within {} of the date", self.astray);
        ensure!(self.steps.is_empty(), "it has stepped by {:?}", self.steps);
        ensure!(self.astray <= FOLLOWS_WITHIN, "that is over {FOLLOWS_WITHIN}");
        Ok(())
    }
}

/// A member that has run for an hour.
fn veteran(lab: &Lab, group: &str, index: usize) -> Node {
    member(lab, group, index).start_at(secs(3600))
}

fn member(lab: &Lab, group: &str, index: usize) -> Node {
    lab.node_of(group, index).link(Link::udp("127.255.255.255:4790"))
}

/// A halted daemon that took its date from a clock so far ahead, which NTP may have `kept`.
fn dated(lab: &Lab, name: &str, lead: Span, kept: bool) -> Result<Daemon> {
    let clock = SystemClock::of_guest()?;
    clock.step_by(lead)?;
    if kept {
        clock.vouch()?;
    }
    // A daemon with a feed takes no notice of the shared clock later, and never asks the kernel.
    let node = member(lab, name, 2).set("utc.chrony_socket", "/run/discard.sock");
    let mut daemon =
        if kept { node.clone().unset("utc.chrony_socket") } else { node.clone() }.start()?;
    daemon.wait_for("a date", |status| status.utc.trust.is_some())?;
    daemon.process.stop(Signal::SIGKILL)?;
    daemon.node = node;
    clock.step_by(-lead)?;
    Ok(daemon)
}

fn state(daemon: &Daemon, date: UtcTime) -> Result<()> {
    let date = humantime::format_rfc3339_nanos(UNIX_EPOCH + date.since_origin().to_duration());
    output(daemon.ctl().args(["date", "--set", &date.to_string()])).map(drop)
}

fn status(daemon: &Daemon) -> Result<FullStatus> {
    daemon.ask(Command::Status)
}

/// Takes the samples for `path` and does nothing with them, for the rest of the job.
fn discard(path: &str) -> Result<()> {
    let socket = UnixDatagram::bind(path)?;
    thread::spawn(move || while socket.recv(&mut [0; 64]).is_ok() {});
    Ok(())
}

/// Only a step changes this.
fn boot_date() -> Result<Span> {
    let read = |clock: ClockId| anyhow::Ok(Span::from(std::time::Duration::from(clock.now()?)));
    let try_once = |_| {
        let (before, system) = (read(ClockId::CLOCK_BOOTTIME)?, read(ClockId::CLOCK_REALTIME)?);
        Ok((read(ClockId::CLOCK_BOOTTIME)? - before, system - before))
    };
    // An interrupt may fall between the readings of one try.
    Ok((0..3).map(try_once).collect::<Result<Vec<_>>>()?.into_iter().min().unwrap_or_default().1)
}
