//! With no anchor: whose date wins. The lab tells the same stories with members of release 0.1.

use meshtime_protocol::utc::{Evidence, Objection, StateDateError, Trust};
use meshtime_protocol::{NetworkTime, NodeId, Span};

use super::{CHORUS, EPOCH, HOUR, SystemClock, World};
use crate::harness::{config, ms, secs};

const DAY: Span = secs(86_400);
const YEAR: Span = secs(31_556_952);

/// Long enough for a date to travel the line and back.
const SPREAD: usize = 25;

impl World {
    /// A line whose system clocks are that far ahead. The host `apart` hears nobody.
    pub(super) fn dated(seed: u64, errors: [Span; 4], apart: Option<usize>) -> Self {
        let mut world = Self::new(CHORUS, seed);
        world.clocks = errors.map(|error| SystemClock { error, ..SystemClock::default() });
        if let Some(apart) = apart {
            let hears =
                move |from: usize, to| from.abs_diff(to) == 1 && from != apart && to != apart;
            world.network.hears = Box::new(hears);
            world.boot(apart, errors[apart]);
        }
        world.run(SPREAD);
        world
    }

    pub(super) fn boot(&mut self, host: usize, error: Span) {
        self.clocks[host].error = error;
        self.network.restart(host, config(host as u32, CHORUS), false);
        self.latest[host] = NetworkTime::ZERO;
        self.network.run(ms(1));
    }

    pub(super) fn unite(&mut self) {
        self.network.hears = Box::new(|from, to| from.abs_diff(to) == 1);
    }

    pub(super) fn state(&mut self, host: usize, error: Span) -> Result<(), StateDateError> {
        let (now, utc) = (self.network.local(host), self.epoch + self.network.now + error);
        self.network.hosts[host].node.state_date(now, utc)
    }

    /// Runs on, and checks that the first three never leave the true date.
    #[track_caller]
    fn run_unmoved(&mut self) {
        for _ in 0..SPREAD {
            self.run(1);
            (0..3).for_each(|host| self.expect_of(host, 0, Trust::Unverified, Span::ZERO, ms(50)));
        }
    }

    #[track_caller]
    pub(super) fn expect_refused(&self, expected: Option<(u32, Objection)>) {
        for host in &self.network.hosts {
            let refused = host.node.refused_date();
            assert_eq!(refused.map(|it| (it.source.0, it.objection)), expected);
        }
    }
}

/// The first host is right, and the next two are stale.
fn with_last(error: Span) -> [Span; 4] {
    [Span::ZERO, -HOUR, -DAY * 40, error]
}

#[test]
fn a_visitor_that_is_decades_ahead_is_refused_and_put_right_and_all_warn_of_it() {
    for (seed, years) in [(0, 35), (1, 9), (2, 20), (3, 79), (4, 230)] {
        for ran_alone_first in [false, true] {
            let mut world = World::dated(seed, with_last(YEAR * years), Some(3));
            world.unite();
            if !ran_alone_first {
                world.boot(3, YEAR * years);
            }
            world.run_unmoved();
            world.expect(0, Trust::Unverified, Span::ZERO, ms(50));
            world.expect_refused(Some((3, Objection::Implausible)));
        }
    }
}

#[test]
fn a_visitor_that_was_there_first_does_not_keep_the_network_and_the_warning_ends() {
    let mut world = World::dated(5, [Span::ZERO, -EPOCH, -EPOCH, YEAR * 35], Some(0));
    world.unite();
    world.run(SPREAD);
    world.expect(0, Trust::Unverified, Span::ZERO, ms(50));
    world.run(620);
    world.expect_refused(None);
}

#[test]
fn a_node_that_restores_an_old_date_takes_nobody_back() {
    let restores = [(-EPOCH, -DAY * 3), (-EPOCH, -HOUR), (-YEAR, -DAY * 3), (-HOUR * 73, -DAY * 3)];
    for (seed, (woke, restored)) in (0..).zip(restores) {
        for apart in [None, Some(3)] {
            let mut world = World::dated(seed, with_last(woke), apart);
            world.set(3, restored);
            world.run(2);
            world.unite();
            world.run_unmoved();
            world.expect(0, Trust::Unverified, Span::ZERO, ms(50));
            world.expect_refused(apart.is_none().then_some((3, Objection::Restored)));
        }
    }
}

#[test]
fn a_clock_that_is_reset_to_1970_takes_nobody_back() {
    let mut world = World::dated(6, with_last(-secs(5)), None);
    world.set(3, -EPOCH);
    world.run_unmoved();
    world.expect_refused(Some((3, Objection::Outweighed)));
}

#[test]
fn setting_a_clock_that_is_right_puts_the_network_right() {
    let mut world = World::dated(7, with_last(YEAR), None);
    world.expect(3, Trust::Unverified, YEAR, ms(50));
    world.set(0, Span::ZERO);
    world.run(SPREAD);
    world.expect(0, Trust::Unverified, Span::ZERO, ms(50));
    world.boot(3, YEAR);
    world.run_unmoved();
    world.expect_refused(Some((3, Objection::Outweighed)));
}

#[test]
fn one_laptop_that_knows_the_date_puts_stale_hosts_right_even_if_they_agree() {
    for (seed, stale) in (0..).zip([secs(30), DAY * 3, YEAR * 2, YEAR * 6, EPOCH]) {
        let mut world = World::dated(seed, [Span::ZERO, -stale, -stale, -stale], Some(0));
        // They have restored their dates, which must not count as setting them.
        for host in 1..4 {
            world.boot(host, -EPOCH);
            world.run(5);
            world.set(host, -stale);
        }
        world.run(SPREAD);
        world.unite();
        world.run(SPREAD);
        world.expect(0, Trust::Unverified, Span::ZERO, ms(50));
    }
}

#[test]
fn a_synchronized_clock_outweighs_a_later_one() {
    let mut world = World::dated(8, with_last(DAY), None);
    world.network.hosts[0].node.vouch_for_system_clock(true);
    world.run(SPREAD);
    world.expect(0, Trust::Unverified, Span::ZERO, ms(50));
    assert_eq!(world.network.hosts[3].node.date_evidence(), Some(Evidence::Synchronized));
}

#[test]
fn roots_word_outweighs_every_clock_ends_the_warning_and_outlasts_a_restart() {
    let mut world = World::dated(9, with_last(YEAR * 35), None);
    world.state(1, YEAR * 35).unwrap();
    world.run(SPREAD);
    world.expect(1, Trust::Unverified, YEAR * 35, ms(50));
    world.state(0, Span::ZERO).unwrap();
    world.run(SPREAD);
    world.expect_refused(None);

    let date = world.network.hosts[2].node.date().unwrap();
    world.restart(2, Span::ZERO);
    world.network.hosts[2].node.resume_date(&date);
    assert_eq!(world.network.hosts[2].node.date_evidence(), Some(Evidence::Stated));
    world.run(5);
    world.set(2, -DAY * 41);
    world.run_unmoved();
}

#[test]
fn root_overrules_a_lost_anchor_but_not_one_at_work() {
    let mut world = World::anchored(CHORUS, 10);
    assert_eq!(world.state(3, HOUR), Err(StateDateError::Anchored(NodeId(0))));
    world.clocks[0].anchor = false;
    world.run(SPREAD);
    world.state(3, HOUR).unwrap();
    world.run(SPREAD);
    world.expect(3, Trust::Unverified, HOUR, ms(50));
    world.make_anchor(0, Span::ZERO);
    world.run(SPREAD);
    world.expect(0, Trust::Anchored, Span::ZERO, ms(1));
}
