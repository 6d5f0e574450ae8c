use meshtime_air::Load;

use super::*;
use crate::air::Heat;

const EVERYONE: [u8; 6] = [0xff; 6];

fn plan(layout: Layout, roles: &[Role], trouble: Trouble) -> Plan {
    let none = Delay::constant(Span::ZERO);
    let station = |&role| Station { role, send: none.clone(), receive: none.clone() };
    Plan::new(layout, roles.iter().map(station).collect(), trouble)
}

/// Sends one IPv4 frame with that TOS byte, and gives each receiver with the microseconds that it took.
fn marked_trip(
    model: &mut Model<'_>,
    at_ms: i64,
    from: usize,
    to: [u8; 6],
    tos: u8,
) -> Vec<(usize, i64)> {
    let (sent, mut arrivals) = (TrueTime::ZERO + Span::from_millis(at_ms), Vec::new());
    model.send(sent, from, &[&to[..], &address(from), &[8, 0, 0x45, tos], &[0; 184]].concat());
    while let Some(now) = model.next_delivery() {
        arrivals.extend(model.poll(now).map(|(to, _)| (to, (now - sent).as_nanos() / 1000)));
    }
    arrivals
}

fn trip(model: &mut Model<'_>, at_ms: i64, from: usize, to: [u8; 6]) -> Vec<(usize, i64)> {
    marked_trip(model, at_ms, from, to, 0)
}

#[test]
fn a_held_broadcast_reaches_all_stations_at_once_after_the_dtim_beacon() {
    let roles = [Role::Awake, Role::Awake, Role::SavesPower, Role::Wired];
    let plan = plan(Layout::HoldingAccessPoint, &roles, Trouble::default());
    let arrivals = trip(&mut Model::new(&plan, 1), 10, 0, EVERYONE);
    let [(3, wired), (1, first), (2, second)] = arrivals[..] else { panic!("{arrivals:?}") };
    assert!(wired < 300 && first == second && (194_800..196_000).contains(&first), "{arrivals:?}");
}

#[test]
fn copies_of_a_broadcast_arrive_one_after_another() {
    let plan = plan(Layout::CopyingAccessPoint, &[Role::Awake; 3], Trouble::default());
    let arrivals = trip(&mut Model::new(&plan, 1), 10, 0, EVERYONE);
    let [(1, first), (2, second)] = arrivals[..] else { panic!("{arrivals:?}") };
    assert!(first < 500 && second > first + 150, "{arrivals:?}");
}

#[test]
fn a_dozing_station_gets_its_frame_after_a_dtim_beacon_and_then_stays_awake_for_a_while() {
    let plan =
        plan(Layout::HoldingAccessPoint, &[Role::Awake, Role::SavesPower], Trouble::default());
    let mut model = Model::new(&plan, 1);
    let took = [10, 250, 400].map(|at_ms| trip(&mut model, at_ms, 0, address(1))[0].1 / 1000);
    assert_eq!(took, [195, 0, 9]);
}

#[test]
fn a_line_forwards_hop_by_hop_and_delivers_once() {
    let plan = plan(Layout::Line, &[Role::Awake; 5], Trouble::default());
    let mut model = Model::new(&plan, 1);
    let flood = trip(&mut model, 10, 1, EVERYONE);
    let [(0, near), (2, also_near), (3, far), (4, farthest)] = flood[..] else {
        panic!("{flood:?}")
    };
    assert!(near == also_near && far > 2 * near && farthest > 3 * near, "{flood:?}");
    let unicast = trip(&mut model, 20, 4, address(1));
    assert!(matches!(unicast[..], [(1, 400..1000)]), "{unicast:?}");
}

#[test]
fn a_burst_of_load_delays_the_last_stations_frames_unless_they_are_marked_for_voice() {
    let uplink = Some(Delay::constant(Span::from_millis(50)));
    let load = Some(Load { uplink, honors_priority: true, ..Load::default() });
    let bursts = Some((Span::from_secs(1), Span::from_secs(3)));
    let plan =
        plan(Layout::HoldingAccessPoint, &[Role::Awake; 2], Trouble { load, bursts, heat: None });
    let mut model = Model::new(&plan, 1);
    let took = [(1000, 1, 0), (2100, 1, 0), (2300, 1, 48 << 2), (2500, 0, 0), (3100, 1, 0)].map(
        |(at_ms, from, tos)| {
            marked_trip(&mut model, at_ms, from, address(1 - from), tos)[0].1 / 1000
        },
    );
    assert_eq!(took, [0, 50, 0, 0, 0]);
}

#[test]
fn a_warm_clock_lengthens_the_way_to_it_by_as_much_as_it_shortens_the_way_back() {
    let heat = Some(Heat { at: Span::from_secs(10), lasting: Span::from_secs(20), ppm: 2.0 });
    let mut plan = plan(Layout::Direct, &[Role::Awake; 2], Trouble { heat, ..Trouble::default() });
    plan.stations.iter_mut().for_each(|it| it.send = Delay::constant(Span::from_micros(500)));
    let mut model = Model::new(&plan, 1);
    let [cold, there, back] = [(1000, 0), (70_000, 0), (70_010, 1)]
        .map(|(at_ms, from)| trip(&mut model, at_ms, from, address(1 - from))[0].1);
    assert!((there - cold - 100).abs() <= 1 && (cold - back - 100).abs() <= 1, "{there}, {back}");
}
