use super::Outcome::{Follow, KeepTimeBy, Lead, Nothing, Resign, SameEpoch, Stand, Watch};
use super::*;
use crate::id::SessionId;

const ME: NodeId = NodeId(5);
const OURS: TimelineId = TimelineId(1);
const OTHER: TimelineId = TimelineId(2);

fn at(second: i64) -> Situation {
    let since = Span::from_secs(second);
    Situation {
        now: LocalTime::ZERO + since,
        time: NetworkTime::ZERO + since,
        listening: false,
        alone: false,
    }
}

/// A proven neighbor, one hop from node 9, whose time is so many milliseconds ahead.
fn met(term: u32, timeline: TimelineId, lead_ms: i64) -> Encounter {
    Encounter {
        sender: PeerId { node: NodeId(7), session: SessionId(0) },
        reference: Reference { term, node: NodeId(9), source: Source::Oscillator },
        timeline,
        heartbeat: Heartbeat(0),
        hops: 1,
        silence: Span::ZERO,
        lead: Span::from_millis(lead_ms),
        tolerance: Span::from_millis(1),
        proven: true,
        wild: false,
        we_are_wild: false,
        reachable: true,
        deaf: false,
        chance: 0.0,
    }
}

fn leader(nonce: u32, resumed: bool) -> Election {
    Election::new(ME, OURS, (LocalTime::ZERO, nonce), resumed)
}

/// A node that has followed node 9 in term 100 since second zero.
fn follower() -> Election {
    let mut election = leader(0, false);
    assert_eq!(election.decide(&at(0), &Event::Met(met(100, OURS, 0))), Follow);
    election.take_decision();
    election
}

/// Checks the outcome, and that the log has a line if, and only if, something has changed.
#[track_caller]
fn check(
    mut election: Election,
    situation: Situation,
    event: Event,
    expected: Outcome,
    story: &str,
) {
    let before = (election.epoch_id(), election.is_leading());
    assert_eq!(election.decide(&situation, &event), expected, "{story}");
    let changed = before != (election.epoch_id(), election.is_leading());
    assert_eq!(
        changed,
        matches!(expected, Follow | Lead | Resign | KeepTimeBy { new_epoch: true }),
        "{story}"
    );
    let logged =
        [election.take_decision(), election.take_decision()].map(|it| it.map(|it| it.epoch));
    assert_eq!(logged, [changed.then(|| election.epoch_id()), None], "{story}");
}

#[test]
fn a_follower_meets_a_neighbor() {
    let (settled, young) = (at(6), at(1));
    let (alone, listening) =
        (Situation { alone: true, ..settled }, Situation { listening: true, ..young });
    let unproven = |encounter| Encounter { proven: false, ..encounter };
    let wild = |encounter| Encounter { wild: true, ..encounter };
    let the_reference = PeerId { node: NodeId(9), session: SessionId(1) };
    for (story, situation, encounter, expected) in [
        ("a fellow", settled, met(100, OURS, 0), SameEpoch),
        ("stronger and ahead", settled, met(101, OTHER, 50), Follow),
        ("stronger and behind", settled, met(101, OTHER, -5), Lead),
        ("stronger and behind, before we serve", listening, met(101, OTHER, -5), Nothing),
        ("stronger and a little behind on our timeline", settled, met(101, OURS, -5), Follow),
        ("stronger and far behind on our timeline", settled, met(101, OURS, -50), Lead),
        ("the same, for a lone node", alone, met(101, OURS, -50), Follow),
        ("too far for even a lone node to wait", alone, met(101, OURS, -5000), Lead),
        ("weaker and ahead", settled, met(99, OTHER, 50), Stand),
        ("weaker and behind", settled, met(99, OTHER, -50), Stand),
        ("unproven and ahead", young, unproven(met(101, OTHER, 50)), Watch),
        ("unproven and close", young, unproven(met(101, OTHER, 0)), Follow),
        ("the same, for a settled node", settled, unproven(met(101, OTHER, 0)), Watch),
        (
            "beyond max_step",
            settled,
            Encounter { reachable: false, ..met(101, OTHER, 50) },
            Nothing,
        ),
        (
            "the reference follows",
            settled,
            Encounter { sender: the_reference, ..met(100, OURS, 0) },
            Lead,
        ),
        ("a fellow far behind", young, met(100, OURS, -5000), Stand),
        ("the same, with no heartbeat from another", settled, met(100, OURS, -5000), Lead),
        (
            "deaf",
            settled,
            Encounter { deaf: true, ..met(99, OTHER, 50) },
            KeepTimeBy { new_epoch: true },
        ),
        ("stronger, with no sound rate", settled, wild(met(101, OURS, 0)), Watch),
        (
            "the same, once our reference is gone",
            Situation { alone: true, ..at(10) },
            wild(met(101, OURS, 0)),
            Lead,
        ),
        (
            "the same, from the reference",
            young,
            Encounter { sender: the_reference, ..wild(met(101, OURS, 0)) },
            Lead,
        ),
        (
            "weaker, once we have lost our rate and our reference",
            Situation { alone: true, ..at(10) },
            Encounter { we_are_wild: true, ..met(99, OTHER, -5000) },
            Lead,
        ),
        ("the highest term", settled, met(u32::MAX, OURS, 0), Stand),
    ] {
        check(follower(), situation, Event::Met(encounter), expected, story);
    }
}

#[test]
fn time_passes_and_clocks_change() {
    let (review, lost) =
        (Event::Review { source_lost: false }, Event::Review { source_lost: true });
    let alone = |second| Situation { alone: true, ..at(second) };
    for (story, election, situation, event, expected) in [
        ("a heartbeat is not yet overdue", follower(), at(8), review, Nothing),
        ("it is, two hops out", follower(), at(10), review, Lead),
        ("a lone node leads nobody", follower(), alone(60), review, Nothing),
        ("a reference stays", leader(0, false), at(60), review, Nothing),
        ("its source is gone", leader(0, false), at(60), lost, Lead),
        ("a restarted node looks for its network", leader(0, true), at(2), review, Nothing),
        ("and has found only followers", leader(0, true), at(6), review, Lead),
        ("a reference takes up its counter", leader(0, false), at(9), Event::ClockChanged, Lead),
        ("a reference loses its counter", leader(0, false), at(9), Event::ClockLost, Resign),
        ("with nobody to hand over to", leader(0, false), alone(9), Event::ClockLost, Nothing),
        ("a follower loses its counter", follower(), at(3), Event::ClockLost, Nothing),
        ("a reference's crystal lurches", leader(0, false), at(9), Event::RateStepped, Lead),
        ("a follower's does", follower(), at(3), Event::RateStepped, Nothing),
        ("a lurch is outvoted", follower(), at(3), Event::Outvoted, Lead),
        ("an anchor leads", follower(), at(3), Event::Anchored(OURS), Lead),
    ] {
        check(election, situation, event, expected, story);
    }
}

#[test]
fn only_a_newer_heartbeat_keeps_the_reference_alive() {
    for (heartbeat, expected) in [(0, Lead), (1, Nothing)] {
        let mut election = follower();
        let _ = election.decide(
            &at(8),
            &Event::Heartbeat { heartbeat: Heartbeat(heartbeat), hops: 2, silence: Span::ZERO },
        );
        check(election, at(10), Event::Review { source_lost: false }, expected, "");
    }
}

#[test]
fn a_later_term_can_be_had_after_the_highest_that_counts() {
    let (mut first, mut second) = (follower(), follower());
    let highest = met(TERM_HEADROOM + term_at(at(6).time), OURS, 0);
    for election in [&mut first, &mut second] {
        assert_eq!(election.decide(&at(6), &Event::Met(highest)), Follow);
    }
    assert_eq!(first.decide(&at(20), &Event::Review { source_lost: false }), Lead);
    let news = Encounter { reference: first.reference(), ..highest };
    assert_eq!(second.decide(&at(20), &Event::Met(news)), Follow);
    assert_eq!(first.epoch_id(), second.epoch_id());
}

#[test]
fn no_two_runs_of_one_node_have_the_same_epoch() {
    assert_ne!(leader(1, true).epoch_id(), leader(2, true).epoch_id());
    let [earlier, later] = [6, 9].map(|second| {
        let mut election = leader(0, true);
        assert_eq!(election.decide(&at(second), &Event::Review { source_lost: false }), Lead);
        election.epoch_id()
    });
    assert_ne!(earlier, later);
}
