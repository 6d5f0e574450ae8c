//! The date moves with the others', never goes back unasked, and never steps in silence. The lab
//! tells the stories of the system clock, against a real chronyd.

use meshtime_protocol::utc::internal::{AnchorFault, Sources};
use meshtime_protocol::utc::{Evidence, Objection, StepCause, Trust};
use meshtime_protocol::{Node, NodeId, Span};

use super::{CHORUS, HOUR, SystemClock, World};
use crate::harness::{ms, secs, us};

const DAY: Span = secs(86_400);

/// After this many seconds a network's date no longer goes back unasked.
const GROWN_UP: usize = 310;

/// What some hosts' dates did for a while.
#[derive(Debug, Default)]
struct Movement {
    /// The most that one gained or lost on true time in a second.
    fastest: Span,
    /// The most that two differed.
    apart: Span,
}

impl World {
    fn node(&mut self, host: usize) -> &mut Node {
        &mut self.network.hosts[host].node
    }

    /// How far a host's date is ahead of the truth.
    fn error(&self, host: usize) -> Span {
        let date = self.network.hosts[host].node.date().unwrap();
        date.line.at(self.network.time(host)) - (self.epoch + self.network.now)
    }

    fn watch(&mut self, hosts: &[usize], seconds: usize) -> Movement {
        let errors = |world: &Self| Vec::from_iter(hosts.iter().map(|&host| world.error(host)));
        let mut movement = Movement::default();
        for _ in 0..seconds {
            let before = errors(self);
            self.run(1);
            let after = errors(self);
            let moves = before.iter().zip(&after).map(|(&before, &after)| (after - before).abs());
            movement.fastest = moves.fold(movement.fastest, Span::max);
            let spread = *after.iter().max().unwrap() - *after.iter().min().unwrap();
            movement.apart = movement.apart.max(spread);
        }
        movement
    }

    /// Each host's steps since the last call, in whole seconds.
    fn date_steps(&mut self) -> [Vec<(i64, StepCause)>; 4] {
        [0, 1, 2, 3].map(|host| {
            let steps = std::iter::from_fn(|| self.node(host).take_date_step());
            steps.map(|step| (step.by.as_secs_f64().round() as i64, step.cause)).collect()
        })
    }

    /// A line that has had the right date from its first host for over five minutes.
    fn established(seed: u64) -> Self {
        let mut world = Self::anchored(CHORUS, seed);
        world.run(GROWN_UP);
        world.date_steps();
        world
    }

    fn part_after(&mut self, host: usize) {
        self.network.hears =
            Box::new(move |from, to| from.abs_diff(to) == 1 && from.min(to) != host);
    }

    #[track_caller]
    fn expect_no_steps(&mut self, hosts: &[usize]) {
        let steps = self.date_steps();
        assert!(hosts.iter().all(|&host| steps[host].is_empty()), "{steps:?}");
    }
}

/// A slew, a crystal's error, and the noise of measuring.
const SMOOTH: Span = us(750);

#[test]
fn a_laptop_with_ntp_slews_robots_that_are_half_a_second_ahead_together() {
    for (seed, age) in [(0, 0), (1, GROWN_UP)] {
        let mut world = World::dated(seed, [ms(500), ms(500), ms(500), Span::ZERO], Some(3));
        world.run(age);
        world.date_steps();
        world.unite();
        world.boot(3, Span::ZERO);
        world.make_anchor(3, Span::ZERO);
        world.node(3).vouch_for_system_clock(true);
        assert!(world.watch(&[0, 1, 2], 60).fastest < SMOOTH);
        let correction = world.node(0).date_correction().unwrap();
        assert!(!correction.waits && (correction.remaining + ms(500)).abs() < ms(60));
        assert_eq!(world.node(0).date().unwrap().trust, Trust::Holdover);

        let movement = world.watch(&[0, 1, 2, 3], 1250);
        assert!(movement.fastest < SMOOTH && movement.apart < us(100), "{movement:?}");
        world.expect(3, Trust::Anchored, Span::ZERO, us(50));
        world.expect_no_steps(&[0, 1, 2]);
    }
}

#[test]
fn a_newcomer_whose_evidence_is_no_better_moves_nobody_else() {
    for (seed, fleets_age, its_age) in [(0, 0, 0), (1, GROWN_UP, 0), (2, 0, GROWN_UP)] {
        let mut world = World::dated(seed, [Span::ZERO; 4], Some(3));
        world.run(fleets_age);
        world.boot(3, world.error(0) + ms(700));
        world.run(its_age + 5);
        world.date_steps();
        world.unite();
        assert!(world.watch(&[0, 1, 2], 40).fastest < us(250));
        assert_eq!(world.node(0).date_correction(), None);
        assert!(world.watch(&[0, 1, 2, 3], 5).apart < us(100));
        assert_eq!(world.date_steps(), [vec![], vec![], vec![], vec![(-1, StepCause::Joined)]]);
    }
}

#[test]
fn hosts_that_boot_together_with_nearly_one_date_agree_at_once() {
    for seed in 0..8 {
        let mut world = World::dated(seed, [ms(900), ms(100), ms(-600), ms(1200)], None);
        assert!(world.watch(&[0, 1, 2, 3], 5).apart < ms(1), "{seed}");
        assert_eq!(world.node(0).date_correction(), None, "{seed}");
    }
}

#[test]
fn a_stated_date_is_one_step_back_on_every_member() {
    let mut world = World::dated(3, [Span::ZERO; 4], None);
    world.run(GROWN_UP);
    world.date_steps();
    world.state(1, world.error(1) - ms(3400)).unwrap();
    world.run(30);
    assert_eq!(world.date_steps(), [(); 4].map(|()| vec![(-3, StepCause::Asked)]));
}

#[test]
fn a_large_correction_steps_forward_but_waits_for_a_person_to_go_back() {
    let mut world = World::established(4);
    world.set(0, HOUR);
    world.run(30);
    assert_eq!(world.date_steps(), [(); 4].map(|()| vec![(3600, StepCause::Corrected)]));

    world.set(0, Span::ZERO);
    let movement = world.watch(&[0, 1, 2, 3], 200);
    assert!(movement.fastest < SMOOTH && movement.apart < us(250), "{movement:?}");
    assert!((0..4).all(|host| world.node(host).date_correction().unwrap().waits));
    world.expect(0, Trust::Unverified, HOUR, ms(100));

    // The last is away when the person accepts, and must not bring the old date back.
    world.part_after(2);
    let now = world.network.local(1);
    assert!(world.node(1).accept_date(now));
    world.run(200);
    world.unite();
    world.run(40);
    world.expect(0, Trust::Anchored, Span::ZERO, us(50));
    assert_eq!(world.date_steps(), [(); 4].map(|()| vec![(-3600, StepCause::Asked)]));

    // That was leave for one step.
    world.set(0, -HOUR);
    assert!(world.watch(&[0, 1, 2, 3], 60).fastest < SMOOTH);
}

#[test]
fn a_restart_and_a_newcomer_both_take_up_a_correction_that_waits() {
    let mut world = World::established(5);
    world.set(0, -HOUR);
    world.run(60);
    let memo = world.node(2).date_memo().unwrap();
    world.restart(2, Span::ZERO);
    world.node(2).resume_date_from(&memo, Span::ZERO);
    assert!(world.watch(&[0, 1, 2], 20).apart < us(100));
    world.boot(3, -DAY);
    world.run(30);
    assert!(world.watch(&[0, 1, 2, 3], 20).apart < us(100));
    let steps = world.date_steps();
    assert_eq!(steps, [vec![], vec![], vec![], vec![(86_400, StepCause::Joined)]]);
}

#[test]
fn groups_that_meet_end_with_one_date_and_neither_goes_back() {
    let mut world = World::dated(6, [Span::ZERO; 4], None);
    world.part_after(1);
    world.make_anchor(0, Span::ZERO);
    world.set(3, HOUR);
    world.run(GROWN_UP);
    world.date_steps();
    world.unite();
    world.run(60);
    world.expect(0, Trust::Unverified, HOUR, ms(100));
    let forward = vec![(3600, StepCause::Merged)];
    assert_eq!(world.date_steps(), [forward.clone(), forward, vec![], vec![]]);
}

#[test]
fn an_anchor_that_comes_back_finds_the_others_slewing_together() {
    let mut world = World::established(7);
    world.part_after(0);
    world.boot(0, ms(-300));
    world.run(GROWN_UP);
    world.unite();
    let movement = world.watch(&[1, 2, 3], 800);
    assert!(movement.fastest < SMOOTH && movement.apart < us(250), "{movement:?}");
    world.expect(0, Trust::Anchored, ms(-300), us(50));
}

#[test]
fn an_anchor_that_is_1024_weeks_behind_is_refused_and_a_sound_one_acts() {
    let mut world = World::dated(9, [Span::ZERO; 4], None);
    world.date_steps();
    world.make_anchor(0, -DAY * 7 * 1024);
    world.run(30);
    assert_eq!(world.node(0).anchor_fault(), Some(AnchorFault::LongPast));
    world.expect_refused(Some((0, Objection::Implausible)));
    world.make_anchor(3, Span::ZERO);
    world.run(120);
    world.expect(3, Trust::Anchored, Span::ZERO, us(50));
    world.expect_no_steps(&[0, 1, 2, 3]);
}

#[test]
fn an_anchor_that_was_paused_takes_nobody_back_and_acts_again_once_it_is_right() {
    for (seed, age, pause) in [(0, 0, ms(20_000)), (1, GROWN_UP, ms(20_400)), (2, 0, ms(1300))] {
        let mut world = World::anchored(CHORUS, seed);
        world.run(age);
        world.date_steps();
        world.network.pause(0, pause);
        world.clocks[0].error = -pause;
        assert!(world.watch(&[1, 2, 3], 120).fastest < us(250), "{pause}");
        world.expect(0, Trust::Holdover, Span::ZERO, ms(1));
        assert!(matches!(world.node(0).anchor_fault(), Some(AnchorFault::LostTime(_))));
        let caught_up = vec![(pause.as_secs_f64().round() as i64, StepCause::CaughtUp)];
        assert_eq!(world.date_steps(), [caught_up, vec![], vec![], vec![]]);

        world.set(0, Span::ZERO);
        world.run(90);
        world.expect(0, Trust::Anchored, Span::ZERO, us(50));
    }
}

#[test]
fn nobody_follows_a_fed_clock_that_is_set_or_any_that_is_set_again_and_again() {
    let mut world = World::dated(10, [Span::ZERO; 4], None);
    world.node(3).set_date_sources(Sources { fed: true, ..Sources::default() });
    world.set(3, HOUR);
    assert!(world.watch(&[0, 1, 2, 3], 30).fastest < SMOOTH);
    world.set(2, secs(30));
    world.run(30);
    for round in 2..20 {
        world.set(2, secs(30) * round);
        assert!(world.watch(&[0, 1, 2, 3], 64).fastest < SMOOTH);
    }
}

#[test]
fn a_followers_ntp_servers_put_a_network_right_that_is_a_week_behind() {
    let mut world = World::dated(11, [-DAY * 7; 4], None);
    world.run(GROWN_UP);
    world.node(3).set_date_sources(Sources { fed: true, ntp_ahead: Some(DAY * 7), saved: None });
    world.run(30);
    world.expect(3, Trust::Unverified, Span::ZERO, ms(10));
    assert_eq!(world.node(0).date_evidence(), Some(Evidence::Synchronized));
}

#[test]
fn a_network_that_drifts_behind_a_followers_ntp_servers_is_slewed_and_never_stepped() {
    let mut world = World::dated(14, [Span::ZERO; 4], None);
    world.run(GROWN_UP);
    world.date_steps();
    for ahead in (0..=25).map(|tenths| ms(100) * tenths) {
        world.node(3).set_date_sources(Sources { fed: true, ntp_ahead: Some(ahead), saved: None });
        assert!(world.watch(&[0, 1, 2, 3], 250).fastest < SMOOTH, "{ahead}");
    }
    assert!(world.error(0) > secs(1));
    world.expect_no_steps(&[0, 1, 2, 3]);
}

#[test]
fn a_cold_start_is_never_before_the_saved_date_unless_ntp_says_so() {
    for (clock, synchronized, expected) in
        [(-DAY * 90, false, -HOUR), (Span::ZERO, false, Span::ZERO), (-DAY, true, -DAY)]
    {
        let mut world = World::dated(12, [Span::ZERO; 4], Some(3));
        world.boot(3, clock);
        let saved = Some(world.epoch + world.network.now - HOUR);
        world.node(3).set_date_sources(Sources { saved, ..Sources::default() });
        world.node(3).vouch_for_system_clock(synchronized);
        world.run(5);
        world.expect_of(3, 3, Trust::Unverified, expected, secs(5));
    }
}

#[test]
fn a_member_that_takes_every_correction_at_once_is_warned_of_until_the_others_arrive() {
    let mut world = World::established(13);
    world.node(3).step_date_always(true);
    world.clocks[0] = SystemClock { error: ms(-100), anchor: true, was_set: true };
    world.run(60);
    world.expect_of(3, 0, Trust::Anchored, ms(-100), ms(1));
    let (neighbor, ahead) = world.node(2).neighbor_with_another_date().unwrap();
    assert!(neighbor == NodeId(3) && ahead < ms(-80), "{ahead}");
    world.run(330);
    world.expect(0, Trust::Anchored, ms(-100), us(50));
    assert_eq!(world.node(2).neighbor_with_another_date(), None);
}
