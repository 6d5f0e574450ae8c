//! Whose date wins among real daemons of this release and an earlier one.
//!
//! All share the guest's system clock. So a host with a date of its own is a daemon that took its
//! date while the others were not running, and carries it on from its clock page.

use std::cell::Cell;

use anyhow::{Context, Result, ensure};
use meshtime_rig::{Daemon, Link, Node, Span, output, sleep, wait_for};
use nix::sys::signal::Signal;
use nix::time::ClockId;

use crate::extra::Extra;
use crate::guest::{Lab, SystemClock};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[job!(one_wrong_host_spoils_no_date_in_a_network_of_two_releases)
    .on_one_kernel()
    .needs(Extra::EarlierRelease)];

const DAY: i64 = 86_400;
const YEAR: i64 = 365 * DAY;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Release {
    This,
    Earlier,
}

struct Story<'a> {
    lab: &'a Lab,
    clock: &'a SystemClock,
    /// How many daemons all stories have had.
    started: &'a Cell<usize>,
    name: String,
    /// The release of the host that the story is about.
    release: Release,
}

fn one_wrong_host_spoils_no_date_in_a_network_of_two_releases(lab: &Lab) -> Result<()> {
    let (clock, started) = (&SystemClock::of_guest()?, &Cell::new(0));
    let story =
        |name, release| Story { lab, clock, started, name: format!("{name}-{release:?}"), release };
    for release in [Release::This, Release::Earlier] {
        story("visitor", release).a_visitor_is_35_years_ahead()?;
        story("restorer", release).a_node_restores_a_date_three_days_old()?;
        story("laptop", release).a_laptop_meets_stale_hosts()?;
    }
    story("correction", Release::This).an_anchor_is_corrected()?;
    // Release 0.1 cannot notice that.
    story("setter", Release::This).a_clock_that_is_right_is_set()
}

impl Story<'_> {
    fn a_visitor_is_35_years_ahead(&self) -> Result<()> {
        let visitor = self.dated(35 * YEAR, || Ok(vec![self.start(self.release)?]))?;
        let all = meet(self.members()?, visitor)?;
        self.expect(&all, 0, true)?;
        let warnings = all[0].status()?.warnings.concat();
        ensure!(warnings.contains("35 years ahead"), "{}: the warning is {warnings:?}", self.name);
        Ok(())
    }

    fn a_node_restores_a_date_three_days_old(&self) -> Result<()> {
        let members = self.dated(0, || self.members())?;
        self.clock.step(-55 * YEAR)?;
        let restorer = self.start(self.release)?;
        self.clock.step(55 * YEAR - 3 * DAY)?;
        sleep(Span::from_secs(3));
        let mut all = meet(vec![restorer], members)?;
        all.rotate_left(1);
        self.expect(&all, 3 * DAY, true)?;
        drop(all);
        self.clock.step(3 * DAY)
    }

    fn a_clock_that_is_right_is_set(&self) -> Result<()> {
        let all = meet(Vec::new(), self.dated(YEAR, || self.members())?)?;
        self.expect(&all, YEAR, true)?;
        // As `date -s` with the right time, which moves the clock by next to nothing.
        ClockId::CLOCK_REALTIME.set_time(ClockId::CLOCK_REALTIME.now()?)?;
        self.expect(&all, 0, false)
    }

    fn a_laptop_meets_stale_hosts(&self) -> Result<()> {
        let laptop = self.dated(0, || Ok(vec![self.start(self.release)?]))?;
        self.clock.step(-YEAR)?;
        self.expect(&meet(self.members()?, laptop)?, YEAR, false)?;
        self.clock.step(YEAR)
    }

    /// An earlier release takes both corrections at once, and this one in its own time.
    fn an_anchor_is_corrected(&self) -> Result<()> {
        let anchor = self.node().start_at(Span::from_secs(3600)).set("utc.anchor", true).start()?;
        self.clock.vouch()?;
        let all = [anchor, self.start(Release::Earlier)?, self.start(Release::This)?];
        for (by, accepted) in [(Span::from_millis(-30), false), (Span::from_secs(-60), true)] {
            sleep(Span::from_secs(30));
            self.clock.step_by(by)?;
            self.clock.vouch()?;
            sleep(Span::from_secs(30));
            let warnings = all[2].status()?.warnings.concat();
            ensure!(warnings.contains("though both share"), "the warnings are {warnings:?}");
            if accepted {
                output(all[2].ctl().args(["date", "--accept"]))?;
            }
            let took = wait_for("one date", Span::from_secs(200), || {
                sleep(Span::from_secs(2));
                let offsets = all.iter().map(|it| Ok(it.status()?.utc.system_offset_ns));
                let offsets = offsets.collect::<Result<Vec<_>>>()?;
                Ok(offsets.iter().all(|it| it.is_some_and(|nanos| nanos.abs() < 100_000)))
            })?;
            println!(
                "{}: all are within 100 µs of a correction by {by} after {took} more",
                self.name
            );
        }
        Ok(())
    }

    /// One of each release, this one's first, which agree on the system clock's date.
    fn members(&self) -> Result<Vec<Daemon>> {
        let members = vec![self.start(Release::This)?, self.start(Release::Earlier)?];
        sleep(Span::from_secs(5));
        Ok(members)
    }

    /// Daemons that took their date from a clock that many seconds ahead, and are now halted.
    fn dated(&self, lead: i64, start: impl Fn() -> Result<Vec<Daemon>>) -> Result<Vec<Daemon>> {
        self.clock.step(lead)?;
        let mut daemons = start()?;
        daemons.iter_mut().try_for_each(|it| it.process.stop(Signal::SIGKILL).map(drop))?;
        self.clock.step(-lead)?;
        Ok(daemons)
    }

    /// Checks that all end that many seconds ahead of the system clock. If `steady`, the first is
    /// so throughout.
    fn expect(&self, daemons: &[Daemon], lead: i64, steady: bool) -> Result<()> {
        let check = |daemon: &Daemon| {
            let offset = daemon.status()?.utc.system_offset_ns.context("a node has no date")?;
            let error = -Span::from_nanos(offset) - Span::from_secs(lead);
            ensure!(
                error.abs() < Span::from_secs(1),
                "{}: {} is {error} off",
                self.name,
                daemon.node.name()
            );
            Ok(())
        };
        for _ in 0..60 {
            daemons.iter().take(usize::from(steady)).try_for_each(check)?;
            sleep(Span::from_millis(500));
        }
        daemons.iter().try_for_each(check)?;
        println!("{}: all {} have the right date", self.name, daemons.len());
        Ok(())
    }

    fn node(&self) -> Node {
        let node = self.lab.node(self.started.replace(self.started.get() + 1));
        node.link(Link::udp("127.255.255.255:4790"))
    }

    fn start(&self, release: Release) -> Result<Daemon> {
        let node = self.node();
        let daemon = match release {
            Release::This => node.start()?,
            Release::Earlier => node.built_in(Extra::EarlierRelease.in_guest()).start()?,
        };
        wait_for("a date", Span::from_secs(30), || Ok(daemon.status()?.utc.trust.is_some()))?;
        Ok(daemon)
    }
}

fn meet(mut running: Vec<Daemon>, mut halted: Vec<Daemon>) -> Result<Vec<Daemon>> {
    halted.iter_mut().try_for_each(Daemon::restart)?;
    running.append(&mut halted);
    Ok(running)
}
